//! `/etc/sysconfig/security`: the three variables that choose the profiles.

mod script;
mod shell;

use super::document::Document;
use super::layers::Profiles;
use crate::encoding;
use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::limits;
use crate::system::permissions::InsecurePath;
use crate::system::root::{File, Root};
use crate::text::is_blank;
use script::{ShellScript, Variable};

pub const PATH: &str = "/etc/sysconfig/security";

const PROFILES: &str = "POLKIT_DEFAULT_PRIVS";
const MODE: &str = "CHECK_POLKIT_PRIVS";
const PERMISSIONS: &str = "PERMISSION_SECURITY";
const VARIABLES: [&str; 3] = [PROFILES, MODE, PERMISSIONS];

/// `CHECK_POLKIT_PRIVS`
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    /// Install.
    Set,
    /// Only say what would change.
    Warn,
    /// Do nothing.
    No,
}

/// What the file says. Where it has errors the defaults stand in, so that the errors of the other
/// files can be shown with them.
#[derive(Debug)]
pub struct Sysconfig {
    pub profiles: Profiles,
    pub mode: Mode,
    /// `None` if there is no such file.
    pub location: Option<Location>,
    pub insecure_path: Option<InsecurePath>,
    pub diagnostics: Vec<Diagnostic>,
}

impl Sysconfig {
    pub fn load(root: &Root) -> Self {
        let file = root.read(PATH, limits::FILE_SIZE).map_err(Diagnostic::from);
        let text = file
            .as_ref()
            .map_err(Clone::clone)
            .and_then(|file| decode(file.as_ref()));
        let mut script = ShellScript::read(text.as_deref().unwrap_or_default());
        script.diagnostics.extend(text.as_ref().err().cloned());
        script.report_misspelt();
        script.report_inherited();
        let (profiles, mode) = (script.profiles(), script.mode());
        let (location, insecure_path) = file
            .ok()
            .flatten()
            .map(|file| (file.location, file.insecure_path))
            .unzip();
        Self {
            profiles,
            mode,
            location,
            insecure_path: insecure_path.flatten(),
            diagnostics: script.diagnostics,
        }
    }
}

/// The file's content with `names` as the profiles, and all else as it is.
pub fn with_profiles(root: &Root, names: &[String]) -> Result<Vec<u8>> {
    let plain = |c: char| c.is_alphanumeric() || "._-+@".contains(c);
    if let Some(odd) = names
        .iter()
        .find(|name| name.is_empty() || !name.chars().all(plain))
    {
        return Err(
            Diagnostic::error(format!("`{odd}` cannot be the name of a profile"))
                .help("use letters, digits, dots, hyphens and underscores")
                .into(),
        );
    }
    let file = root.read(PATH, limits::FILE_SIZE)?;
    let text = decode(file.as_ref())?;
    let script = ShellScript::read(&text);
    let mut document = Document::new(file.as_ref())?;
    let assignment = |quote: &str| format!("{PROFILES}={quote}{}{quote}", names.join(" "));
    match script.variables.get(PROFILES) {
        Some(Variable {
            value: Some(value), ..
        }) if value.split_whitespace().eq(names) => {}
        Some(Variable { span, .. }) => {
            let single = text
                .get(span.clone())
                .is_some_and(|old| old.ends_with('\''));
            document.replace_span(span.clone(), &assignment(if single { "'" } else { "\"" }));
        }
        None => document.push(&assignment("\"")),
    }
    let content = document.to_bytes();
    // An open quote or compound command before the end could swallow a new line.
    let result = Sysconfig::load(&root.clone().with_file(PATH, Some(&content)));
    Error::check(result.diagnostics)?;
    if !result.profiles.names.iter().eq(names) {
        return Err(
            Diagnostic::error(format!("cannot set {PROFILES} in this file"))
                .at(Location::file(PATH))
                .help("edit the file by hand")
                .into(),
        );
    }
    Ok(content)
}

fn decode(file: Option<&File>) -> Result<String, Diagnostic> {
    file.map_or(Ok(String::new()), |file| {
        encoding::decode(&file.bytes, &file.location)
    })
}

impl ShellScript<'_> {
    /// Whether the value of `name` has any bearing: the security level has none beside a profile.
    fn is_consulted(&self, name: &str) -> bool {
        name != PERMISSIONS || self.value(PROFILES).trim_matches(is_blank).is_empty()
    }

    /// A misspelt name is an error where a default would take the place of what it was to set.
    fn report_misspelt(&mut self) {
        for (name, meant, span) in std::mem::take(&mut self.misspelt) {
            let is_unset = self.value(meant).trim_matches(is_blank).is_empty();
            let (severity, message) = match is_unset && self.is_consulted(meant) {
                true => (
                    Severity::Error,
                    format!("nothing reads {name}, and {meant} is not set"),
                ),
                false => (Severity::Warning, format!("nothing reads {name}")),
            };
            self.report(severity, span, message, format!("did you mean {meant}?"));
        }
    }

    /// openSUSE's script sources the file, so a variable that it does not assign comes from the
    /// environment. The next run, by a package or a unit, will not have that environment.
    fn report_inherited(&mut self) {
        for name in VARIABLES {
            if let Some(value) = self.inherited.get(name).filter(|_| self.is_consulted(name)) {
                let warning = Diagnostic::warning(format!(
                    "{name}=\"{value}\" comes from the environment, and holds for this run only"
                ));
                let help = format!("to keep it, assign it in {PATH}; to ignore it, unset it");
                self.diagnostics.push(warning.help(help));
            }
        }
    }

    fn profiles(&self) -> Profiles {
        let mut names: Vec<_> = self
            .value(PROFILES)
            .split(is_blank)
            .filter(|name| !name.is_empty())
            .map(str::to_owned)
            .collect();
        if names.is_empty() {
            let level = self.value(PERMISSIONS).to_lowercase();
            names.push(
                if level.contains("secure") || level.contains("paranoid") {
                    "restrictive"
                } else {
                    "standard"
                }
                .to_owned(),
            );
        }
        let origin = self
            .variables
            .get(PROFILES)
            .map(|variable| self.point_at(variable.span.clone(), Diagnostic::error("")));
        Profiles { names, origin }
    }

    fn mode(&mut self) -> Mode {
        match (
            self.value(MODE).trim_matches(is_blank),
            self.variables.get(MODE),
        ) {
            ("warn", _) => return Mode::Warn,
            ("no", _) => return Mode::No,
            ("" | "set", _) => {}
            (other, variable) => {
                let message = format!(
                    "`{other}` is not a value of {MODE}; the rules are installed, as with `set`"
                );
                let warning = Diagnostic::warning(message).help("write set, warn or no");
                self.diagnostics.push(match variable {
                    Some(variable) => self.point_at(variable.span.clone(), warning),
                    None => warning,
                });
            }
        }
        Mode::Set
    }
}
