//! Which polkit a tree has, and what that version does.

use std::fmt;
use std::str::FromStr;

use crate::error::{Diagnostic, Severity};

/// The JavaScript engine of a polkitd.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum JsEngine {
    Duktape,
    SpiderMonkey,
}

/// A release of polkit, as a distribution has built it. It displays as the release alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    /// 105 stands for 0.105.
    pub release: u32,
    pub(super) js_engine: JsEngine,
    /// Whether it has SUSE's patch that reads `/etc/polkit-1/actions`, which 126 does by itself.
    pub(super) has_suse_actions: bool,
}

impl Version {
    /// The newest release whose behaviour is known.
    pub const NEWEST: Self = Self::new(128);

    /// A release as it is usually built. Duktape became the default in 121.
    pub const fn new(release: u32) -> Self {
        Self {
            release,
            js_engine: match release {
                106..121 => JsEngine::SpiderMonkey,
                _ => JsEngine::Duktape,
            },
            has_suse_actions: false,
        }
    }

    pub fn js_engine(self) -> JsEngine {
        self.js_engine
    }

    /// What to tell the user of a release that came after ours.
    pub fn note_if_unknown(self) -> Option<Diagnostic> {
        let newest = Self::NEWEST;
        let message = format!(
            "polkit {self} is newer than {newest}, the newest whose behaviour is known, and is \
             taken to decide as {newest} does"
        );
        let help = "look for a newer polkit-privs, and check important answers with pkcheck";
        (self.release > newest.release).then(|| Diagnostic::new(Severity::Note, message).help(help))
    }

    /// Whether its SpiderMonkey rejects what the standard rejects. Before mozjs 60, which came with
    /// 0.115, it had syntax of its own.
    pub fn has_standard_syntax(self) -> bool {
        self.release >= 115
    }

    /// Before 0.106 the local authority decides alone.
    pub fn has_rules(self) -> bool {
        self.release > 105
    }

    pub fn rules_directories(self) -> &'static [&'static str] {
        match self.release {
            ..126 => &["/etc/polkit-1/rules.d", "/usr/share/polkit-1/rules.d"],
            _ => &[
                "/etc/polkit-1/rules.d",
                "/run/polkit-1/rules.d",
                "/usr/local/share/polkit-1/rules.d",
                "/usr/share/polkit-1/rules.d",
            ],
        }
    }

    /// In the order in which they are read. Of two definitions of an action, the later counts.
    pub fn action_directories(self) -> &'static [&'static str] {
        match self.release {
            ..126 if self.has_suse_actions => {
                &["/usr/share/polkit-1/actions", "/etc/polkit-1/actions"]
            }
            ..126 => &["/usr/share/polkit-1/actions"],
            _ => &[
                "/etc/polkit-1/actions",
                "/run/polkit-1/actions",
                "/usr/local/share/polkit-1/actions",
                "/usr/share/polkit-1/actions",
            ],
        }
    }

    /// Whether `.policy` files are read in order of name, and only the first sound one of a name.
    pub fn sorts_action_files(self) -> bool {
        self.release >= 126
    }

    /// SpiderMonkey's builds take a result with white space around it.
    pub fn trims_results(self) -> bool {
        self.js_engine == JsEngine::SpiderMonkey
    }

    /// `subject.system_unit` and `subject.no_new_privileges`.
    pub fn has_system_unit(self) -> bool {
        self.release >= 124
    }

    /// Whether the subject counts among the administrators through their primary group.
    pub fn expands_primary_group(self) -> bool {
        self.release >= 121
    }

    /// Whether a bus name's groups are its process's, and not those of the account database.
    pub fn takes_groups_from_the_bus(self) -> bool {
        self.release >= 124
    }

    /// Whether the `Changed` signal has an argument that tells logins from the rest.
    pub fn tells_what_changed(self) -> bool {
        self.release >= 125
    }

    /// Whether a kept authorization also serves later commands of the same shell.
    pub fn keeps_for_a_terminal(self) -> bool {
        self.release >= 127
    }

    /// Whether pkexec passes the detail `cmdline_short`.
    pub fn passes_short_command_line(self) -> bool {
        self.release >= 123
    }

    /// Whether pkexec resolves links before it looks for an action and passes `program`.
    pub fn passes_real_program_path(self) -> bool {
        self.release >= 127
    }

    /// Whether a mechanism can have the rules decide for root, with the flag `ALWAYS_CHECK`.
    pub fn can_check_root(self) -> bool {
        self.release >= 125
    }

    /// `ExpirationSeconds` in polkitd.conf.
    pub fn has_configurable_expiry(self) -> bool {
        self.release >= 127
    }

    /// `subject.uid`.
    pub fn has_subject_uid(self) -> bool {
        self.release >= 127
    }
}

/// Reads `122`, `0.105`, and package versions such as `1:0.105-31+deb11u1`.
impl FromStr for Version {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let release = text
            .split_once(':')
            .map_or(text, |(_, release)| release)
            .trim();
        let release = release.strip_prefix("0.").unwrap_or(release);
        let number = release
            .split(|c: char| !c.is_ascii_digit())
            .next()
            .and_then(|digits| digits.parse().ok());
        number
            .filter(|number| (90..1000).contains(number))
            .map(Self::new)
            .ok_or_else(|| "write a polkit version such as 0.105, 122 or 127".to_owned())
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}{}",
            if self.release < 121 { "0." } else { "" },
            self.release
        )
    }
}
