//! Format 3: a file that defines what the [callers](super::callers) use, before its own rule.
//!
//! Each set of lines is a section with the code and the data of a file of format 1 or 2.

use super::header;
use super::javascript::ADVICE;

const POLICY: &str = "// policy: ";
/// This also takes the definitions of the retained file out of use, which is loaded earlier.
const START: &str = "polkit._defaultPrivs = {};\n";
const ADMINISTRATORS: [&str; 2] = ["polkit._defaultPrivs.administrators = ", ";\n"];
const RULE: &str = "\n// Section: the rule of this file\n";

/// The rule of the retained file. No table of openSUSE's has an id with a space.
pub(super) const RETAINED_RULE: &str = "\
// It answers only while 90-default-privs.rules is that of openSUSE's script.
polkit.addRule(function (action, subject) {
    var own = polkit._defaultPrivs;
    var result = own.retained && own.retained(action, subject);
    if (!result && own.restoresId && own.upstream && own.upstream(action, subject)) {
        action._defaultPrivsId = action.id;
        action.id = \"no action\";
    }
    return result || null;
});
";

/// The parts of a generated file of any format, as JavaScript.
#[derive(Clone, Copy, Default)]
pub(super) struct Sections<'a> {
    /// Whether it is of format 3. If not, it has nothing but its rule.
    pub has_definitions: bool,
    /// The digest of the policy.
    pub policy: Option<&'a str>,
    /// An array of identities.
    pub administrators: Option<&'a str>,
    pub mandatory: Option<&'a str>,
    /// The administrator's lines, in the retained file.
    pub retained: Option<&'a str>,
    /// Lines that answer where one of those says `upstream`.
    pub upstream: Option<&'a str>,
    pub rule: &'a str,
}

/// What stands around the section `name`. Its call of `addRule` then defines a function.
fn brackets(name: &str) -> [String; 2] {
    [
        format!("\n// Section: {name}\n(function (polkit) {{\n"),
        format!("}})({{ addRule: function (rule) {{ polkit._defaultPrivs.{name} = rule; }} }});\n"),
    ]
}

impl<'a> Sections<'a> {
    /// The file, in format 3.
    pub fn join(&self) -> String {
        let mut body = ADVICE.to_owned();
        body.extend(self.policy.into_iter().flat_map(|it| [POLICY, it, "\n"]));
        body.push_str(START);
        let [start, end] = ADMINISTRATORS;
        body.extend((self.administrators.into_iter()).flat_map(|list| [start, list, end]));
        for (name, code) in [
            ("mandatory", self.mandatory),
            ("retained", self.retained),
            ("upstream", self.upstream),
        ] {
            let [start, end] = brackets(name);
            body.extend(code.into_iter().flat_map(|code| [&start, code, &end]));
        }
        body.extend([RULE, self.rule]);
        header::for_body(3, &body).0 + &body
    }

    /// The parts of the file `text`, whose digest the caller has checked. They are not examined.
    pub fn split(text: &'a str) -> Option<Self> {
        let body = header::body(text)?;
        let is_format_3 = |rest: &&str| rest.starts_with(POLICY) || rest.starts_with(START);
        let Some(mut rest) = body.strip_prefix(ADVICE).filter(is_format_3) else {
            return Some(Self {
                rule: body,
                ..Self::default()
            });
        };
        let mut take = |start: &str, end: &str| {
            let (part, after) = rest.strip_prefix(start)?.split_once(end)?;
            rest = after;
            Some(part)
        };
        let policy = take(POLICY, "\n");
        let is_digest = |text: &str| {
            text.bytes()
                .all(|it| it.is_ascii_alphanumeric() || it == b':')
        };
        take(START, "").filter(|_| policy.is_none_or(is_digest))?;
        let administrators = take(ADMINISTRATORS[0], ADMINISTRATORS[1]);
        let [mandatory, retained, upstream] = ["mandatory", "retained", "upstream"].map(|name| {
            let [start, end] = brackets(name);
            take(&start, &end)
        });
        Some(Self {
            has_definitions: true,
            policy,
            administrators,
            mandatory,
            retained,
            upstream,
            rule: rest.strip_prefix(RULE)?,
        })
    }

    /// Whether both have the same code for their mandatory lines, and for their other lines.
    pub fn has_lines_of(&self, other: &Sections) -> bool {
        let [ours, theirs] =
            [self.rule, other.rule].map(|it| it.strip_prefix(ADVICE).unwrap_or(it));
        ours == theirs && self.mandatory == other.mandatory
    }

    /// [`Sections::split`] for a file that is untouched.
    pub fn of_intact(content: &'a [u8]) -> Option<Self> {
        header::intact_digest(content)?;
        Self::split(str::from_utf8(content).ok()?)
    }
}
