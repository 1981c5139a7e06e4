//! The groups of arguments that several commands share.

use std::path::PathBuf;

use clap::builder::NonEmptyStringValueParser;
use clap::{Args, ValueEnum};

use super::output;
use crate::authority::version::Version;
use crate::authority::{Authority, Options};
use crate::change::FileChange;
use crate::error::{Diagnostic, Result, Severity};
use crate::generate::render_policy;
use crate::limits;
use crate::model::{Identity, IdentityKind, Session, Subject};
use crate::profile::{layers, resolve};
use crate::system::accounts::Accounts;
use crate::system::root::Root;

/// Which host to work on, and how to play its polkit.
#[derive(Args)]
pub struct HostArgs {
    /// Read and write in this tree, accounts included, and not on the running system
    #[arg(long, value_name = "DIR", global = true, value_hint = clap::ValueHint::DirPath, display_order = 100)]
    root: Option<PathBuf>,
    /// Decide as this version of polkit does [default: the installed one]
    #[arg(long, value_name = "VERSION", global = true, display_order = 101)]
    polkit_version: Option<Version>,
    /// Run the helper programs that rules spawn; never as root
    #[arg(long, global = true, display_order = 102)]
    allow_spawn: bool,
}

pub struct Context {
    pub root: Root,
    pub options: Options,
}

impl HostArgs {
    pub fn open(&self) -> Result<Context> {
        let root = self.root.as_ref().map_or_else(Root::system, Root::open)?;
        Ok(Context {
            root,
            options: Options {
                version: self.polkit_version,
                allow_spawn: self.allow_spawn,
            },
        })
    }
}

impl Context {
    /// The name by which polkitd knows `identity`, with a note if that is another one.
    pub fn canonical(&self, identity: Identity) -> Result<Identity> {
        canonical(&Accounts::load(&self.root)?, identity)
    }

    /// Has `work` ask the host's authority, and warns of the broken files that it met.
    pub fn with_authority<T>(&self, work: impl FnOnce(&Authority) -> Result<T>) -> Result<T> {
        let authority = Authority::load_with(&self.root, self.options)?;
        let outcome = work(&authority);
        output::report(
            authority
                .faults()
                .filter(|fault| fault.severity != Severity::Note),
        );
        outcome
    }
}

fn canonical(accounts: &Accounts, identity: Identity) -> Result<Identity> {
    let Some(canonical) = accounts.canonical(&identity)? else {
        return Ok(identity);
    };
    let message = identity.describe_as_alias_of(&canonical) + ", so that name is used";
    output::report([&Diagnostic::new(Severity::Note, message)]);
    Ok(canonical)
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// Profiles and files to try before they are installed.
#[derive(Args)]
pub struct CandidateArgs {
    /// Preview a switch to these profiles
    #[arg(long = "profile", value_name = "NAMES")]
    profiles: Vec<String>,
    /// Preview this file: NAME.local as a drop-in, any other as the local file. Repeatable
    #[arg(long, value_name = "FILE")]
    local: Vec<PathBuf>,
}

impl CandidateArgs {
    pub fn is_empty(&self) -> bool {
        self.profiles.is_empty() && self.local.is_empty()
    }

    /// `root` as it would be with these profiles and files applied.
    pub fn as_applied(&self, context: &Context, mut root: Root) -> Result<Root> {
        if !self.profiles.is_empty() {
            for change in FileChange::profiles(&root, &profile_names(&self.profiles))? {
                root = root.with_file(change.path, change.content.as_deref());
            }
        }
        for path in &self.local {
            let destination = layers::destination(&root, path)?;
            output::report([&Diagnostic::new(
                Severity::Note,
                format!("{} is taken as {}", path.display(), destination.display()),
            )]);
            root = root.with_candidate(
                destination,
                context.root.read_operand(path, limits::FILE_SIZE)?,
            );
        }
        let policy = resolve(&root)?;
        output::report(&policy.warnings);
        Ok(render_policy(&policy)?.installed_in(root))
    }
}

/// What is supposed of a subject, beyond what its account says.
#[derive(Args)]
pub struct SuppositionArgs {
    /// Take the user to be in this group too; the user then need not exist. Repeatable
    #[arg(long = "group", value_name = "NAME", requires = "user")]
    groups: Vec<String>,
    /// A detail that the mechanism passes, such as program=/usr/bin/id. Repeatable
    #[arg(long = "detail", value_name = "KEY=VALUE", value_parser = key_and_value)]
    details: Vec<(String, String)>,
    /// Ask as a mechanism does that has root checked like anybody else (polkit 125 and later)
    #[arg(long)]
    always_check: bool,
}

impl SuppositionArgs {
    /// The same, with each group under the name by which polkitd knows it.
    pub fn with_canonical_groups(&self, authority: &Authority) -> Result<Self> {
        let group = |name| {
            let identity = Identity::new(IdentityKind::Group, name);
            Ok(canonical(authority.accounts(), identity)?.name)
        };
        Ok(Self {
            groups: self.groups.iter().map(group).collect::<Result<_>>()?,
            details: self.details.clone(),
            always_check: self.always_check && authority.version().can_check_root(),
        })
    }

    /// `user` is a name, or else a uid.
    pub fn subject(&self, authority: &Authority, user: &str, session: Session) -> Result<Subject> {
        if let Ok(uid) = user.parse::<u32>()
            && authority.accounts().user(user)?.is_none()
            && let Some(account) = authority.accounts().user_by_uid(uid)?
        {
            return Ok(self.suppose(authority.subject_of(&account, session)?));
        }
        let needs_account = self.groups.is_empty() || authority.accounts().user(user)?.is_some();
        Ok(self.suppose(if needs_account {
            authority.subject(user, session)?
        } else {
            Subject::new(user, session)
        }))
    }

    pub fn suppose(&self, mut subject: Subject) -> Subject {
        subject.always_check = self.always_check;
        let member = self.groups.iter().fold(subject, Subject::with_group);
        self.details.iter().fold(member, |subject, (key, value)| {
            subject.with_detail(key, value)
        })
    }
}

/// What is supposed of a login, where that is not the usual for its kind.
#[derive(Args)]
pub struct LoginArgs {
    /// The seat of a local login [default: seat0]
    #[arg(long, value_name = "NAME", requires = "user", value_parser = NonEmptyStringValueParser::new())]
    seat: Option<String>,
    /// The session id, which a process can keep after its login has ended [default: 1 in a login]
    #[arg(long, value_name = "ID", requires = "user", value_parser = NonEmptyStringValueParser::new())]
    session_id: Option<String>,
    /// The process has no seat and no session id, like a program under systemd --user
    #[arg(long, requires = "user", conflicts_with_all = ["seat", "session_id"])]
    no_session_id: bool,
    /// The system unit that the process runs in (polkit 124 and later)
    #[arg(long, value_name = "UNIT", requires = "user")]
    system_unit: Option<String>,
    /// That unit has NoNewPrivileges set
    #[arg(long, requires = "system_unit")]
    no_new_privileges: bool,
}

impl LoginArgs {
    /// Applies them to each of `subjects`, and notes what no rule will see.
    pub fn apply(&self, authority: &Authority, subjects: &mut [Subject]) {
        let note = |message: &str| output::report([&Diagnostic::new(Severity::Note, message)]);
        if self.seat.is_some() && !subjects.iter().any(|it| it.local) {
            note("--seat has no effect, since only a local login has a seat");
        }
        if self.system_unit.is_some() && !authority.version().has_system_unit() {
            note("--system-unit has no effect, since rules see the unit only from polkit 124");
        }
        for subject in subjects {
            if self.no_session_id {
                (subject.seat, subject.session_id) = (None, None);
            }
            if self.seat.is_some() && subject.local {
                subject.seat.clone_from(&self.seat);
            }
            if self.session_id.is_some() {
                subject.session_id.clone_from(&self.session_id);
            }
            if self.system_unit.is_some() {
                subject.system_unit.clone_from(&self.system_unit);
                subject.no_new_privileges = self.no_new_privileges;
            }
        }
    }
}

fn key_and_value(text: &str) -> Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .ok_or("write KEY=VALUE")
}

/// The sessions that were asked for, or else the three in which people log in.
pub fn sessions_or_logins(sessions: &[Session]) -> &[Session] {
    if sessions.is_empty() {
        &Session::LOGINS
    } else {
        sessions
    }
}

/// Profile names, of which one argument may hold several, as in sysconfig.
pub fn profile_names(arguments: &[String]) -> Vec<String> {
    arguments
        .iter()
        .flat_map(|names| names.split([' ', ',']))
        .filter(|name| !name.is_empty())
        .map(str::to_owned)
        .collect()
}

/// The user's language, as gettext finds it.
pub fn locale() -> String {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let locale = ["LC_ALL", "LC_MESSAGES", "LANG"]
        .into_iter()
        .find_map(variable)
        .unwrap_or_default();
    let preferred = variable("LANGUAGE").filter(|_| !["C", "POSIX"].contains(&locale.as_str()));
    preferred
        .and_then(|list| list.split(':').next().map(str::to_owned))
        .unwrap_or(locale)
}
