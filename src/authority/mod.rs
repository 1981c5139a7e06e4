//! The authority core: reads what polkitd reads, and decides as it does.

pub(crate) mod actions;
mod administrators;
pub(crate) mod decision;
pub(crate) mod detect;
mod evaluate;
pub(crate) mod expiry;
mod helpers;
pub(crate) mod local;
pub(crate) mod rules;
pub(crate) mod source;
pub(crate) mod uncertainty;
pub(crate) mod version;

use std::sync::Arc;

use crate::error::{Diagnostic, Error, ErrorKind, Location, Result};
use crate::model::{Session, Subject};
use crate::system::accounts::{Accounts, User};
use crate::system::parallel;
use crate::system::root::Root;
use crate::text::nearest;
use actions::{Action, Actions};
pub(crate) use administrators::ResolvedIdentity;
use decision::Basis;
pub use decision::Decision;
pub(crate) use evaluate::Depth;
use helpers::Host;
pub(crate) use helpers::PklaHelper;
use local::LocalAuthority;
use rules::{Chain, Engine, UnportableFile};
use uncertainty::Uncertainty;
use version::{JsEngine, Version};

/// How to load an [`Authority`].
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Options {
    /// The version of polkit to behave as; by default the tree's.
    pub version: Option<Version>,
    /// Whether `polkit.spawn` runs programs.
    pub allow_spawn: bool,
}

impl Options {
    /// The version of polkit to behave as: the given one, else the tree's, else the newest.
    pub fn resolve_version(&self, root: &Root) -> (Version, VersionSource) {
        let (version, source) = match self.version {
            Some(version) => (version, VersionSource::Given),
            None => detect::detect(root).map_or(
                (Version::NEWEST, VersionSource::Assumed),
                |(version, place)| (version, VersionSource::Detected(place)),
            ),
        };
        let is_given = source == VersionSource::Given;
        (detect::with_build(root, version, is_given), source)
    }
}

/// Where the version of polkit came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum VersionSource {
    Given,
    /// Holds a description of the place in the tree that named it.
    Detected(String),
    Assumed,
}

/// The actions, rules and accounts of a tree, from which authorization is decided.
///
/// Rules run in a child process without root's rights, which ends when this is dropped.
#[derive(Debug)]
pub struct Authority {
    host: Host,
    version_source: VersionSource,
    actions: Arc<Actions>,
    engine: Engine,
    /// Rules files that polkitd cannot open.
    skipped: Vec<Diagnostic>,
    /// A helper that a rules file spawned while loading, and that was not run. It makes every
    /// decision of the rules undetermined, since any rule may depend on its output.
    missing_at_load: Option<Uncertainty>,
}

impl Authority {
    /// Reads the tree as its own version of polkit would. No helper program is ever run: a
    /// decision that depends on one is undetermined.
    pub fn load(root: &Root) -> Result<Self> {
        Self::load_with(root, Options::default())
    }

    pub(crate) fn load_with(root: &Root, options: Options) -> Result<Self> {
        let (version, source) = options.resolve_version(root);
        let (rules, actions) = parallel::both(
            || Self::with_actions(root, options, (version, source), Arc::default()),
            || Actions::load(root, version),
        );
        let actions = Arc::new(actions?);
        if actions.iter().len() == 0 {
            detect::require_supported(root)?;
        }
        Ok(Self { actions, ..rules? })
    }

    /// Reads the rules and accounts again from `root`, and shares the actions with `self`.
    pub(crate) fn with_new_rules(&self, root: &Root, options: Options) -> Result<Self> {
        let version = (self.version(), self.version_source.clone());
        Self::with_actions(root, options, version, self.actions.clone())
    }

    fn with_actions(
        root: &Root,
        options: Options,
        (version, version_source): (Version, VersionSource),
        actions: Arc<Actions>,
    ) -> Result<Self> {
        let host = Host::new(root, version, options.allow_spawn)?;
        let (scripts, skipped) = if version.has_rules() {
            rules::files::read(root, version)?
        } else {
            Default::default()
        };
        let (engine, spawns) = Engine::start(scripts, version, &host)?;
        let missing_at_load = spawns
            .into_iter()
            .find_map(|spawn| spawn.outcome.missing(spawn.location));
        Ok(Self {
            host,
            version_source,
            actions,
            engine,
            skipped,
            missing_at_load,
        })
    }

    /// The user of that name in the tree's accounts, with their groups.
    pub fn subject(&self, user: &str, session: Session) -> Result<Subject> {
        let accounts = self.accounts();
        let Some(account) = accounts.user(user)? else {
            let users = accounts.users();
            let similar = nearest(user, users.iter().map(|user| user.name.as_str()));
            let guess = similar
                .first()
                .map(|name| format!("did you mean `{name}`? "))
                .unwrap_or_default();
            let help = format!("{guess}For a user who has no account, add --group NAME");
            return Err(Diagnostic::error(format!("there is no user `{user}`"))
                .help(help)
                .of_kind(ErrorKind::UnknownUser)
                .into());
        };
        self.subject_of(&account, session)
    }

    pub(crate) fn subject_of(&self, user: &User, session: Session) -> Result<Subject> {
        self.host.subject_of(user, session)
    }

    /// Decides whether `subject` may perform `action`. An action that is not registered is an error.
    pub fn check(&self, action: &str, subject: &Subject) -> Result<Decision> {
        self.decide(action, subject, Depth::Trace)
    }

    pub(crate) fn action(&self, id: &str) -> Result<&Action> {
        self.actions().get(id).ok_or_else(|| {
            Error::from(
                Diagnostic::error(format!("the action `{id}` is not registered"))
                    .help(format!(
                        "if the id is right, its .policy file or the package with that file is \
                         missing, and no line or rule can help; otherwise, {}",
                        self.suggest_action(id)
                    ))
                    .of_kind(ErrorKind::UnknownAction),
            )
        })
    }

    /// The help text for an action id that is not installed.
    pub(crate) fn suggest_action(&self, id: &str) -> String {
        match nearest(id, self.actions().iter().map(|action| action.id.as_str())).as_slice() {
            [] => "`polkit-privs actions` lists the installed actions".to_owned(),
            similar => format!("did you mean {}?", similar.join(" or ")),
        }
    }

    pub(crate) fn actions(&self) -> &Actions {
        &self.actions
    }

    pub(crate) fn accounts(&self) -> &Accounts {
        &self.host.accounts
    }

    pub(crate) fn engine(&self) -> &Engine {
        &self.engine
    }

    /// Where the rule that answered or failed was added.
    pub(crate) fn rule_location(&self, basis: &Basis) -> Option<&Location> {
        self.engine
            .loading()
            .rules(Chain::Results)
            .get(basis.position()?)?
            .as_ref()
    }

    /// The `.pkla` files, which are read on first use.
    pub(crate) fn local(&self) -> Result<&LocalAuthority> {
        self.host.local()
    }

    /// What pkla-admin-identities(8) prints.
    pub(crate) fn pkla_administrators(&self) -> Result<String> {
        self.host.pkla_administrators()
    }

    /// The sorted names of the users that the administrators' `identities` stand for today, when
    /// `subject` asks.
    pub(crate) fn administrator_names(
        &self,
        identities: &[String],
        subject: &Subject,
    ) -> Result<Vec<String>> {
        let users = administrators::expand(self.accounts(), self.version(), identities, subject)?;
        let names = users.into_iter().map(|user| user.name);
        Ok(Vec::from_iter(
            names.collect::<std::collections::BTreeSet<_>>(),
        ))
    }

    pub(crate) fn root(&self) -> &Root {
        &self.host.root
    }

    pub(crate) fn version(&self) -> Version {
        self.host.version
    }

    /// The engine of the tree's polkitd. The rules run in Duktape here, whichever it is.
    pub(crate) fn js_engine(&self) -> JsEngine {
        self.version().js_engine()
    }

    /// The rules files for which Duktape cannot stand for the tree's SpiderMonkey. Beyond those,
    /// an answer is undetermined if a rule meets a built-in that Duktape lacks, raises a
    /// `TypeError`, `ReferenceError`, `SyntaxError` or `RangeError`, or has to be stopped.
    pub(crate) fn unportable_files(&self) -> &[UnportableFile] {
        &self.engine.loading().unportable
    }

    /// The options that give an authority like this one.
    pub(crate) fn options(&self) -> Options {
        Options {
            version: Some(self.version()),
            allow_spawn: self.host.allow_spawn,
        }
    }

    pub(crate) fn version_source(&self) -> &VersionSource {
        &self.version_source
    }

    /// The warnings about broken files that have been read so far.
    pub(crate) fn faults(&self) -> impl Iterator<Item = &Diagnostic> {
        let loading = self
            .engine
            .loading()
            .faults
            .iter()
            .map(|fault| &fault.diagnostic);
        self.actions()
            .faults()
            .iter()
            .chain(&self.skipped)
            .chain(loading)
            .chain(self.host.local_faults())
    }
}
