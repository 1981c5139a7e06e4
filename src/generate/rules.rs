//! The content of all generated files of one policy.

use super::javascript::{ADVICE, Code, administrators_array};
use super::read::read_administrators;
use super::retained::RetainedLines;
use super::sections::{RETAINED_RULE, Sections};
use super::{
    ADMINISTRATORS_PATH, END_PATH, MANDATORY_PATH, PATHS, RETAINED_PATH, RULES_PATH, callers,
    header,
};
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::profile::{Administrators, Overrides, Policy};
use crate::system::root::Root;

#[derive(Debug)]
pub struct Rules {
    /// The rules file.
    pub text: String,
    /// The other files that there are to be, by their paths.
    others: Vec<(&'static str, String)>,
    /// Of the policy. It depends on the lines alone, and not on the files that hold them.
    pub digest: String,
}

/// The files of `policy`.
pub fn render_policy(policy: &Policy) -> Result<Rules> {
    let retained = (policy.opensuse.as_ref()).map(|reading| RetainedLines::of(policy, reading));
    Rules::new(&policy.overrides, policy.administrators.as_ref(), retained)
}

/// The files for these lines, on a host without openSUSE's script.
pub fn render(overrides: &Overrides, administrators: Option<&Administrators>) -> Result<Rules> {
    Rules::new(overrides, administrators, None)
}

impl Rules {
    fn new(
        overrides: &Overrides,
        administrators: Option<&Administrators>,
        retained: Option<RetainedLines>,
    ) -> Result<Self> {
        let (ordinary, mandatory) = match overrides.has_mandatory() {
            true => (
                Code::of(&overrides.without_mandatory()),
                Some(Code::of(&overrides.mandatory_alone())),
            ),
            false => (Code::of(overrides), None),
        };
        let administrators = administrators.map(|line| administrators_array(&line.identities));
        let body = [ADVICE, &ordinary.text].concat();
        let (plain_header, mut digest) = header::for_body(ordinary.format, &body);
        if let Some(list) = &administrators {
            digest = header::joint_digest(&digest, &format_2_administrators(list).1);
        }
        if let Some(code) = &mandatory {
            digest = header::joint_digest(&digest, &code.text);
        }
        let definitions = Sections {
            administrators: administrators.as_deref(),
            mandatory: mandatory.as_ref().map(|code| code.text.as_str()),
            ..Sections::default()
        };
        let callers = [
            (MANDATORY_PATH, mandatory.is_some()),
            (ADMINISTRATORS_PATH, administrators.is_some()),
            (END_PATH, retained.is_some()),
        ];
        let callers = callers.into_iter().filter(|&(_, is_needed)| is_needed);
        let mut others = Vec::from_iter(callers.map(|(path, _)| (path, callers::content(path))));
        if let Some(RetainedLines { answers, upstream }) = retained {
            let upstream = upstream.as_ref().map(Code::of);
            let sections = Sections {
                retained: Some(&Code::of(&answers).text),
                upstream: upstream.as_ref().map(|code| code.text.as_str()),
                rule: RETAINED_RULE,
                ..definitions
            };
            others.push((RETAINED_PATH, sections.join()));
        }
        let text = match others.is_empty() {
            true => plain_header + &body,
            false => Sections {
                policy: Some(&digest),
                rule: &ordinary.text,
                ..definitions
            }
            .join(),
        };
        let rules = Self {
            text,
            others,
            digest,
        };
        rules.require_size().map(|()| rules)
    }

    fn require_size(&self) -> Result<()> {
        let mut contents = PATHS.into_iter().filter_map(|path| self.content(path));
        if contents.all(|text| text.len() <= limits::RULES_SIZE) {
            return Ok(());
        }
        let message = format!(
            "the rules file would be larger than the limit of {} MiB",
            limits::RULES_SIZE >> 20
        );
        Err(Diagnostic::error(message)
            .help("cover whole subsystems with one line each, such as `org.example.* no`")
            .into())
    }

    /// `None` if there is to be no file at `path`.
    pub fn content(&self, path: &str) -> Option<&str> {
        match self.others.iter().find(|(its, _)| *its == path) {
            Some((_, text)) => Some(text),
            None => (path == RULES_PATH).then_some(&self.text),
        }
    }

    /// `root` as it would be with these files installed.
    pub fn installed_in(&self, root: Root) -> Root {
        PATHS.into_iter().fold(root, |root, path| {
            root.with_file(path, self.content(path).map(str::as_bytes))
        })
    }

    /// All files in polkitd's order, with `rules_file` in place of the rules file.
    pub fn as_one_script(&self, rules_file: &str) -> String {
        let content = |path| match path {
            RULES_PATH => Some(rules_file),
            _ => self.content(path),
        };
        PATHS.into_iter().filter_map(content).collect()
    }
}

const FORMAT_2_ADMINISTRATORS: [&str; 2] =
    ["polkit.addAdminRule(function () {\n    return ", ";\n});\n"];

/// The file at [`ADMINISTRATORS_PATH`] as release 0.2.0 wrote it, with the array `list` in it, and
/// its digest.
pub(super) fn format_2_administrators(list: &str) -> (String, String) {
    let [start, end] = FORMAT_2_ADMINISTRATORS;
    let body = [ADVICE, start, list, end].concat();
    let (header, digest) = header::for_body(2, &body);
    (header + &body, digest)
}

/// The array in such a file.
pub(super) fn list_in_format_2(content: &[u8]) -> Option<&str> {
    let [start, end] = FORMAT_2_ADMINISTRATORS;
    let body = header::body(str::from_utf8(content).ok()?)?;
    let list = (body.strip_prefix(ADVICE)?.strip_prefix(start)?).strip_suffix(end);
    list.filter(|list| read_administrators(list).is_some())
}
