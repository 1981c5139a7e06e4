//! Which polkit a tree has, and what that version does.

use std::fmt;
use std::str::FromStr;

/// A release of polkit: 105 stands for 0.105.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version(pub u32);

impl Version {
    /// The newest release whose behaviour is known.
    pub const NEWEST: Self = Self(127);

    /// Before 0.106 the local authority decides alone.
    pub fn has_rules(self) -> bool {
        self.0 > 105
    }

    pub fn rules_directories(self) -> &'static [&'static str] {
        match self.0 {
            ..126 => &["/etc/polkit-1/rules.d", "/usr/share/polkit-1/rules.d"],
            _ => &[
                "/etc/polkit-1/rules.d",
                "/run/polkit-1/rules.d",
                "/usr/local/share/polkit-1/rules.d",
                "/usr/share/polkit-1/rules.d",
            ],
        }
    }

    /// Of two files of one name, that in the earlier directory is read.
    pub fn action_directories(self) -> &'static [&'static str] {
        match self.0 {
            ..126 => &["/usr/share/polkit-1/actions"],
            _ => &[
                "/etc/polkit-1/actions",
                "/run/polkit-1/actions",
                "/usr/local/share/polkit-1/actions",
                "/usr/share/polkit-1/actions",
            ],
        }
    }

    /// SpiderMonkey's builds, the only ones before 121, take a result with white space around it.
    pub fn trims_results(self) -> bool {
        self.0 < 121
    }

    /// `subject.system_unit` and `subject.no_new_privileges`.
    pub fn has_system_unit(self) -> bool {
        self.0 >= 124
    }

    /// Whether the subject counts among the administrators through their primary group.
    pub fn expands_primary_group(self) -> bool {
        self.0 >= 121
    }

    /// Whether a bus name's groups are its process's, and not those of the account database.
    pub fn takes_groups_from_the_bus(self) -> bool {
        self.0 >= 124
    }

    /// Whether the `Changed` signal has an argument that tells logins from the rest.
    pub fn tells_what_changed(self) -> bool {
        self.0 >= 125
    }

    /// Whether a kept authorization also serves later commands of the same shell.
    pub fn keeps_for_a_terminal(self) -> bool {
        self.0 >= 127
    }

    /// Whether pkexec passes the detail `cmdline_short`.
    pub fn passes_short_command_line(self) -> bool {
        self.0 >= 123
    }

    /// Whether pkexec resolves links before it looks for an action and passes `program`.
    pub fn passes_real_program_path(self) -> bool {
        self.0 >= 127
    }

    /// `subject.uid`.
    pub fn has_subject_uid(self) -> bool {
        self.0 >= 127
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
            .map(Self)
            .ok_or_else(|| "write a polkit version such as 0.105, 122 or 127".to_owned())
    }
}

impl fmt::Display for Version {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.0 < 121 { "0." } else { "" }, self.0)
    }
}
