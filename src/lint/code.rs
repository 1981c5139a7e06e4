//! The kinds of finding. Their names are a contract; `docs/reference/lint.md` has a section for each.

use std::fmt;

use clap::ValueEnum;
use serde::Serialize;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Code {
    /// A line of a profile or local file is malformed
    ProfileSyntax,
    /// /etc/sysconfig/security is malformed, or names a profile that does not exist
    SysconfigSyntax,
    /// polkitd rejects all or part of a .policy file
    PolicySyntax,
    /// polkit rejects all or part of a .pkla file
    PklaSyntax,
    /// polkitd cannot parse a rules file, and skips it
    RulesSyntax,
    /// A rule throws an exception
    RulesException,
    /// A rule returns something that is not a result
    RulesResult,
    /// A rule runs out of time or memory
    RulesRunaway,
    /// A rule names a result, and does not return it
    MissingReturn,
    /// polkitd does not look at a rules file
    RulesIgnored,
    /// Nothing reads a .pkla file
    PklaIgnored,
    /// polkitd does not look at a .policy file
    PolicyIgnored,
    /// The polkitd user cannot read a file or directory
    UnreadableByPolkitd,
    /// Others than root can change the policy
    UnsafePermissions,
    /// A rule is overruled before it is asked
    ShadowedRule,
    /// A local line never decides
    ShadowedEntry,
    /// An earlier rule or a less specific line decides in place of a local line for some requests
    BypassedEntry,
    /// An action is restricted, but one that implies it is allowed
    ImpliedGrant,
    /// A request that amounts to root needs no administrator
    RiskyGrant,
    /// A condition holds for more requests than it seems to
    WideCondition,
    /// No request meets a condition
    ImpossibleCondition,
    /// A kept authorization or another action gets round a `no`
    IncompleteDenial,
    /// No installed action has this name
    UnknownAction,
    /// The host has no such user, group or netgroup
    UnknownIdentity,
    /// An action that needs no administrator is in no profile
    UncoveredAction,
    /// A file has an unusual encoding or line ends, which polkit accepts
    FileEncoding,
    /// The installed rules are not the ones that the profiles give
    NotApplied,
    /// Something could not be checked
    NotChecked,
    /// A rules file needs SpiderMonkey, which polkit 126 no longer has
    RulesUnportable,
    /// The order of two .pkla entries depends on inode numbers
    PklaOrder,
    /// pkexec runs a program as root with arguments of the user's choice
    FreeArguments,
    /// openSUSE's script writes a wrong or a broken file from a line
    OpensuseMisread,
}

impl Code {
    /// What the code stands for, in one line.
    pub fn summary(self) -> String {
        self.to_possible_value()
            .and_then(|value| value.get_help().map(ToString::to_string))
            .unwrap_or_default()
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_possible_value()
            .map_or(Ok(()), |value| f.pad(value.get_name()))
    }
}
