//! What is judged: the host as its profiles want it, and who is answerable for each file.

use std::collections::{BTreeSet, HashMap};
use std::path::Path;

use super::Candidate;
use crate::authority::actions::Action;
use crate::authority::local::LocalAuthority;
use crate::authority::rules::{Chain, Script};
use crate::authority::source::Rights;
use crate::authority::{Authority, Decision};
use crate::error::{Diagnostic, Location, Result};
use crate::generate::installed::{GeneratedFile, Installed};
use crate::generate::{RULES_PATH, is_generated, render_policy};
use crate::model::Subject;
use crate::profile::layers::{BUILT_IN, LayerKind};
use crate::profile::sysconfig::{Mode, Sysconfig};
use crate::profile::{ActionPattern, Entry, Policy, syntax};
use crate::system::root::Root;

/// An id that no rule singles out.
pub const ANY_ACTION: &str = "org.example.any-other-action";

/// Ids taken from one rules file.
pub const MOST_IDS_OF_A_FILE: usize = 1000;

/// A tree's profiles, and whether they count.
pub struct Profiles {
    pub root: Root,
    /// Its warnings include the errors.
    pub policy: Policy,
    /// False on a host that has never used profiles, or has switched them off.
    pub in_use: bool,
    /// The tree with the profiles applied, if they are in use and not applied yet.
    pub pending: Option<Root>,
}

impl Profiles {
    pub fn read(root: &Root) -> Result<Self> {
        let sysconfig = Sysconfig::load(root);
        let is_chosen = sysconfig.profiles.origin.is_some();
        let policy = Policy::despite_errors(root, sysconfig);
        let installed = Installed::read(root)?;
        let mut sources = policy.sources.iter();
        let is_written = sources.any(|it| it.kind != LayerKind::BuiltIn && !it.entries.is_empty());
        let mut paths = policy
            .sources
            .iter()
            .filter_map(|source| source.path.as_ref());
        let has_candidate = paths.any(|path| root.is_overlaid(path));
        let in_use =
            (is_chosen || is_written || policy.administrators.is_some() || installed.is_some())
                && (policy.mode != Mode::No || has_candidate)
                && !root.is_overlaid(Path::new(RULES_PATH));
        let rules = in_use.then(|| render_policy(&policy)).transpose()?;
        let administrators = Installed::read_administrators(root)?;
        let pending = rules
            .filter(|rules| {
                let files =
                    GeneratedFile::both(Some(rules), administrators.as_ref(), installed.as_ref());
                files.iter().any(GeneratedFile::differs)
            })
            .map(|rules| rules.installed_in(root.clone()));
        Ok(Self {
            root: root.clone(),
            policy,
            in_use,
            pending,
        })
    }
}

pub struct Scene<'a> {
    /// Has the profiles applied, if they are in use.
    pub authority: &'a Authority,
    pub profiles: &'a Profiles,
    /// Every `.pkla` file, whether or not polkit reads it.
    pub local: LocalAuthority,
    /// Whether the host has actions of its own. A machine that only runs CI has none.
    pub has_polkit: bool,
    /// Actions that are not installed, to try rules and lines on.
    pub stand_ins: Vec<Action>,
    candidates: &'a [Candidate],
    layers: HashMap<&'a str, LayerKind>,
    /// The position of the rule that the profiles give.
    generated: Option<usize>,
}

impl<'a> Scene<'a> {
    pub fn new(
        authority: &'a Authority,
        profiles: &'a Profiles,
        candidates: &'a [Candidate],
    ) -> Result<Self> {
        let sources = profiles.policy.sources.iter();
        let mut rules = authority.engine().loading().rules(Chain::Results).iter();
        let mut scene = Self {
            authority,
            profiles,
            local: LocalAuthority::load_as(authority.root(), authority.version(), Rights::Root)?,
            has_polkit: false,
            stand_ins: Vec::new(),
            candidates,
            layers: sources.map(|it| (&*it.location.file, it.kind)).collect(),
            generated: rules
                .position(|rule| rule.as_ref().is_some_and(is_generated))
                .filter(|_| profiles.in_use),
        };
        let mut actions = authority.actions().iter();
        scene.has_polkit = actions.any(|action| !scene.is_candidate(&action.location));
        scene.stand_ins = scene.find_stand_ins();
        Ok(scene)
    }

    /// Well-known ids first, since they make the best witnesses.
    fn find_stand_ins(&self) -> Vec<Action> {
        let mut ids = if self.has_polkit {
            Vec::new()
        } else {
            well_known_ids()
        };
        if self.takes_stand_ins() {
            let exact = self
                .policy()
                .local_entries()
                .filter(|it| !it.action.is_glob());
            ids.extend(exact.map(|entry| entry.action.to_string()));
        }
        let scripts = self.authority.engine().scripts().iter();
        let own: Vec<_> = scripts.filter(|it| self.is_own(&it.location)).collect();
        for id in own.iter().flat_map(|script| ids_in(script)) {
            let filled = filled_in(&id);
            ids.extend([id].into_iter().chain(filled));
        }
        ids.extend((!own.is_empty()).then(|| ANY_ACTION.to_owned()));
        let mut seen = BTreeSet::new();
        ids.retain(|id| !self.is_installed(id) && seen.insert(id.clone()));
        let nowhere = Location::file("<not installed>");
        ids.iter()
            .map(|id| Action::new(id, nowhere.clone()))
            .collect()
    }

    /// Whether a fault counts even if it takes an action that is not installed: candidates may be
    /// meant for other hosts.
    pub fn takes_stand_ins(&self) -> bool {
        !self.has_polkit || !self.candidates.is_empty()
    }

    pub fn is_installed(&self, id: &str) -> bool {
        self.authority.actions().get(id).is_some()
    }

    pub fn policy(&self) -> &'a Policy {
        &self.profiles.policy
    }

    pub fn is_candidate(&self, place: &Location) -> bool {
        (self.candidates.iter()).any(|candidate| candidate.file.location.file == place.file)
    }

    /// Whether the administrator wrote the file, and not a package, a distribution or we.
    pub fn is_own(&self, place: &Location) -> bool {
        const OF_PACKAGES: [&str; 2] = ["/usr/share/", "/var/lib/"];
        // Many guides have administrators write here, and not in the same directories below /etc.
        const OF_SITES: [&str; 4] = ["20-org.d/", "30-site.d/", "50-local.d/", "90-mandatory.d/"];
        let is_packaged = || match place.file.strip_prefix("/var/lib/polkit-1/localauthority/") {
            Some(below) => !OF_SITES.iter().any(|store| below.starts_with(store)),
            None => OF_PACKAGES.iter().any(|top| place.file.starts_with(top)),
        };
        match self.layer(place) {
            _ if self.is_candidate(place) => true,
            Some(kind) => kind.is_administrators(),
            None => !is_packaged() && !is_generated(place),
        }
    }

    /// What kind of profile `place` is in, if it is in one.
    pub fn layer(&self, place: &Location) -> Option<LayerKind> {
        self.layers.get(&*place.file).copied()
    }

    /// The lines of the administrator's profiles and local files, and of candidates.
    pub fn own_entries(&self) -> impl Iterator<Item = &'a Entry> {
        let policy = self.policy();
        let own = policy.sources.iter().filter(|it| self.is_own(&it.location));
        own.flat_map(|source| policy.entries_of(source))
    }

    /// The line that speaks for `action` and `subject`, whether or not it is heard.
    pub fn entry_for(&self, action: &str, subject: &Subject) -> Option<&'a Entry> {
        let overrides = &self.policy().overrides;
        overrides.line_for(action, subject, self.authority.accounts())
    }

    /// Whether the profiles gave `decision` its own result.
    pub fn is_by_profiles(&self, decision: &Decision) -> bool {
        self.generated.is_some() && decision.basis.position() == self.generated
    }

    /// Whether a rule that runs before the profiles gave `decision` its own result.
    pub fn is_before_profiles(&self, decision: &Decision) -> bool {
        let positions = decision.basis.position().zip(self.generated);
        positions.is_some_and(|(position, generated)| position < generated)
    }

    /// The line that gave `decision` its own result: of a profile, not of the generated file.
    pub fn source(&self, action: &str, subject: &Subject, decision: &Decision) -> Option<Location> {
        match self.is_by_profiles(decision) {
            true => self.entry_for(action, subject).map(|entry| &entry.location),
            false => decision.basis.location(),
        }
        .cloned()
    }

    pub fn script(&self, place: &Location) -> Option<&'a Script> {
        let mut scripts = self.authority.engine().scripts().iter();
        scripts.find(|script| script.location.file == place.file)
    }

    pub fn entry_at(&self, place: &Location) -> Option<&'a Entry> {
        let policy = self.policy();
        let source = policy
            .sources
            .iter()
            .find(|it| it.location.file == place.file)?;
        let entries = policy.entries_of(source);
        entries.get(
            entries
                .binary_search_by(|entry| entry.location.cmp(place))
                .ok()?,
        )
    }

    /// A diagnostic at `place`, which quotes it if it is a line of a rules file or a profile.
    pub fn about(&self, place: &Location, message: String) -> Diagnostic {
        if let Some(script) = self.script(place) {
            return script.warning(place.line, message);
        }
        let diagnostic = Diagnostic::warning(message).at(place.clone());
        match self
            .entry_at(place)
            .map(|entry| entry.statement.to_string())
        {
            Some(line) => diagnostic.quoting(&line, 0..line.len()),
            None => diagnostic,
        }
    }
}

/// The actions that the built-in profiles list.
pub fn well_known_ids() -> Vec<String> {
    let lines = BUILT_IN.iter().take(1).flat_map(|(_, text)| text.lines());
    let statements = lines.filter_map(|line| Some(syntax::parse_line(line).ok()??.statement));
    statements
        .filter(|statement| statement.identity.is_none() && !statement.action.is_glob())
        .map(|statement| statement.action.to_string())
        .collect()
}

/// The strings of a rules file that could be action ids, or the start of some; each once.
pub fn all_ids_in(script: &Script) -> Vec<String> {
    let (mut literals, mut seen) = (script.literals(), BTreeSet::new());
    literals.retain(|text| {
        text.matches('.').count() >= 2
            && ActionPattern::new(text).is_ok()
            && seen.insert(text.clone())
    });
    literals
}

/// For a string with `*`, an id that it matches if a rule takes it as a glob or a regular expression.
pub fn filled_in(id: &str) -> Option<String> {
    id.contains('*').then(|| id.replace('*', "other"))
}

/// Those of [`all_ids_in`] that are tried.
pub fn ids_in(script: &Script) -> Vec<String> {
    let mut ids = all_ids_in(script);
    ids.truncate(MOST_IDS_OF_A_FILE);
    ids
}
