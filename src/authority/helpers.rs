//! What rules can reach outside the engine: netgroups, the two pkla helpers, and other programs.

use std::collections::HashSet;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::local::{LocalAnswer, LocalAuthority};
use super::rules::{Environment, SpawnReply};
use super::uncertainty::{UNKNOWN_PID, Uncertainty, UncertaintyKind};
use super::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::model::{Session, Subject};
use crate::system::accounts::{Accounts, User};
use crate::system::helper::{self, SpawnError};
use crate::system::root::Root;

/// Where distributions install the helpers of the pkla compatibility rule.
const PKLA_DIRECTORIES: [&str; 7] = [
    "/usr/bin",
    "/usr/sbin",
    "/bin",
    "/sbin",
    "/usr/libexec",
    "/usr/local/bin",
    "/usr/local/sbin",
];

/// A program of polkit-pkla-compat, which is answered here and never run.
#[derive(Clone, Copy)]
pub enum PklaHelper {
    CheckAuthorization,
    AdminIdentities,
}

impl PklaHelper {
    pub fn named(program: &str) -> Option<Self> {
        let name = match program.rsplit_once('/') {
            Some((directory, name)) if PKLA_DIRECTORIES.contains(&directory) => name,
            _ => program,
        };
        match name {
            "pkla-check-authorization" => Some(Self::CheckAuthorization),
            "pkla-admin-identities" => Some(Self::AdminIdentities),
            _ => None,
        }
    }
}

/// The tree and its accounts, which serve the rules' calls of `polkit.spawn` and `isInNetGroup`.
#[derive(Debug)]
pub struct Host {
    pub root: Root,
    pub version: Version,
    pub accounts: Accounts,
    pub allow_spawn: bool,
    local: OnceLock<Result<LocalAuthority>>,
    /// Commands that timed out. They are not run again, so a batch waits for each only once.
    timed_out: Mutex<HashSet<Vec<Vec<u8>>>>,
}

/// The outcome of a call of `polkit.spawn`.
#[derive(Clone, Debug)]
pub enum Spawned {
    /// Holds the command.
    NotRun(String),
    Ran,
    /// `pkla-check-authorization` was answered in-process, with the entry that matched.
    LocalCheck(Option<LocalAnswer>),
    /// `pkla-admin-identities` was answered in-process, from the setting at this place.
    LocalAdministrators(Option<Location>),
}

impl Spawned {
    /// The helper, if it was not run.
    pub fn missing(self, location: Option<Location>) -> Option<Uncertainty> {
        match self {
            Self::NotRun(command) => Some(Uncertainty {
                location,
                kind: UncertaintyKind::Helper(command),
            }),
            _ => None,
        }
    }
}

impl Host {
    pub fn new(root: &Root, version: Version, allow_spawn: bool) -> Result<Self> {
        let accounts = Accounts::load(root)?;
        Ok(Self {
            root: root.clone(),
            version,
            accounts,
            allow_spawn,
            local: OnceLock::new(),
            timed_out: Mutex::default(),
        })
    }

    pub fn local(&self) -> Result<&LocalAuthority> {
        self.local
            .get_or_init(|| LocalAuthority::load(&self.root, self.version))
            .as_ref()
            .map_err(Clone::clone)
    }

    /// The warnings about `.pkla` files, if those have been loaded.
    pub fn local_faults(&self) -> impl Iterator<Item = &Diagnostic> {
        self.local
            .get()
            .into_iter()
            .flatten()
            .flat_map(LocalAuthority::faults)
    }

    pub fn subject_of(&self, user: &User, session: Session) -> Result<Subject> {
        // polkitd's `push_subject` gives getgrouplist(3) room for this many groups. When that
        // fails, rules see no group at all.
        const MAX_GROUPS: usize = 512;
        // polkitd looks a process's user up by uid, and so finds the first account with that uid.
        let first = self.accounts.user_by_uid(user.uid)?;
        let first = first.filter(|first| first.name != user.name);
        let alias = first.is_some().then(|| user.name.clone());
        let user = first.as_ref().unwrap_or(user);
        let gids = Some(self.accounts.gids_of(user)?).filter(|gids| gids.len() <= MAX_GROUPS);
        let groups = self.accounts.group_names(&gids.unwrap_or_default())?;
        Ok(Subject {
            alias,
            uid: Some(user.uid),
            groups,
            ..Subject::new(&user.name, session)
        })
    }

    pub fn reset_timeouts(&self) {
        self.timed_out
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .clear();
    }

    /// Emulates pkla-check-authorization(8), whose arguments are user, is-local, is-active and
    /// action.
    fn check_locally(
        &self,
        arguments: &[&str],
        asking: Option<&Subject>,
    ) -> Result<(SpawnReply, Spawned)> {
        let failed = |cause: &str| {
            let failure = SpawnError::Unsuccessful {
                ending: "exited with non-zero exit status 1".to_owned(),
                stdout: String::new(),
                stderr: cause.to_owned(),
            };
            Ok((Err(failure.to_string()), Spawned::Ran))
        };
        let &[user, local, active, action] = arguments else {
            return failed("wrong number of arguments");
        };
        let (Ok(local), Ok(active)) = (local.parse(), active.parse()) else {
            return failed("invalid boolean value");
        };
        let other;
        // A uid with no account has its number as its name, which the helper rejects.
        let is_named = |subject: &&Subject| subject.uid.is_none_or(|uid| user.parse() != Ok(uid));
        let subject = match asking
            .filter(|subject| subject.user == user && !subject.has_process_groups)
            .filter(is_named)
        {
            Some(subject) if (subject.local, subject.active) == (local, active) => subject,
            same_user => {
                let known = || {
                    self.accounts
                        .user(user)?
                        .map(|user| self.subject_of(&user, Session::None))
                        .transpose()
                };
                let Some(subject) = same_user
                    .cloned()
                    .map_or_else(known, |subject| Ok(Some(subject)))?
                else {
                    return failed("no such user");
                };
                other = Subject {
                    local,
                    active,
                    ..subject
                };
                &other
            }
        };
        let answer = self.local()?.check(&self.accounts, subject, action);
        let output = answer
            .as_ref()
            .map(|answer| format!("{}\n", answer.result))
            .unwrap_or_default();
        Ok((Ok(output.into_bytes()), Spawned::LocalCheck(answer)))
    }

    /// Emulates pkla-admin-identities(8), which prints the configured identities that exist.
    pub fn pkla_administrators(&self) -> Result<String> {
        let configured = self.local()?.admin_identities();
        let mut output = String::new();
        for identity in configured.iter().flat_map(|(identities, _)| *identities) {
            if super::administrators::ResolvedIdentity::find(&self.accounts, identity)?.is_some() {
                output.extend([identity, "\n"]);
            }
        }
        Ok(output)
    }

    fn run(&self, argv: &[Vec<u8>]) -> Result<Vec<u8>, SpawnError> {
        let timed_out = || {
            self.timed_out
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
        };
        if timed_out().contains(argv) {
            return Err(SpawnError::TimedOut);
        }
        let mut output = helper::run(&self.root, argv).inspect_err(|failure| {
            if let SpawnError::TimedOut = failure {
                timed_out().insert(argv.to_vec());
            }
        })?;
        // polkitd's `utils_child_watch_cb` reads with GLib's `g_io_channel_read_to_end`, which
        // fails on a byte that is not UTF-8.
        if let Err(invalid) = str::from_utf8(&output) {
            output.truncate(invalid.valid_up_to());
        }
        Ok(output)
    }
}

impl Environment for Host {
    type Spawned = Spawned;

    fn spawn(&self, argv: &[Vec<u8>], subject: Option<&Subject>) -> Result<(SpawnReply, Spawned)> {
        let words: Vec<_> = argv
            .iter()
            .map(|word| String::from_utf8_lossy(word))
            .collect();
        let words: Vec<&str> = words.iter().map(AsRef::as_ref).collect();
        let (program, arguments) = words
            .split_first()
            .map_or(("", &[][..]), |(program, arguments)| (program, arguments));
        // A helper could tell nothing true of a process that does not exist.
        let command = (words.join(" ")).replace(&Subject::STAND_IN_PID.to_string(), UNKNOWN_PID);
        let lacks_process = subject.is_some_and(|it| it.pid == Subject::STAND_IN_PID)
            && command.contains(UNKNOWN_PID);
        match PklaHelper::named(program) {
            Some(PklaHelper::CheckAuthorization) => self.check_locally(arguments, subject),
            Some(PklaHelper::AdminIdentities) if arguments.is_empty() => {
                let place = self.local()?.admin_identities().map(|(_, it)| it.clone());
                Ok((
                    Ok(self.pkla_administrators()?.into_bytes()),
                    Spawned::LocalAdministrators(place),
                ))
            }
            _ if self.allow_spawn && !lacks_process => Ok((
                self.run(argv).map_err(|failure| failure.to_string()),
                Spawned::Ran,
            )),
            _ => Ok((
                Err("Error spawning helper: helpers are not run".to_owned()),
                Spawned::NotRun(command),
            )),
        }
    }

    fn in_netgroup(&self, user: &str, netgroup: &str, subject: Option<&Subject>) -> bool {
        match subject.filter(|subject| subject.user == user) {
            Some(subject) => self.accounts.is_in_netgroup(subject, netgroup),
            None => self.accounts.in_netgroup(user, netgroup),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pkla_helper_refuses_a_uid_that_has_no_account() {
        let tree = tempfile::tempdir().unwrap();
        let host = Host::new(&Root::open(tree.path()).unwrap(), Version::NEWEST, false).unwrap();
        let succeeds = |uid| {
            let subject = Subject {
                uid,
                ..Subject::new("7777", Session::Active)
            };
            let (reply, _) = host
                .check_locally(&["7777", "true", "true", "a"], Some(&subject))
                .unwrap();
            reply.is_ok()
        };
        assert!(!succeeds(Some(7777)));
        assert!(succeeds(None));
    }
}
