//! The profiles of the tree that is judged.

use std::path::Path;

use crate::error::{Location, Result};
use crate::generate::installed::{GeneratedFile, InstalledFiles};
use crate::generate::{ADMINISTRATORS_PATH, RULES_PATH, is_generated, render_policy};
use crate::profile::layers::{BUILT_IN, LayerKind, is_shipped};
use crate::profile::sysconfig::{Mode, Sysconfig};
use crate::profile::{Policy, syntax};
use crate::system::root::Root;

/// A tree's profiles, and whether they count.
pub struct HostProfiles<'a> {
    pub root: Root,
    /// Its warnings may include errors.
    pub policy: &'a Policy,
    /// False on a host that has never used profiles, or has switched them off.
    pub in_use: bool,
    /// The tree with the profiles applied, if they are in use and its files are not the installed ones.
    pub pending: Option<Root>,
}

impl<'a> HostProfiles<'a> {
    /// The sound lines of the tree's profiles, and whether sysconfig selects any.
    pub fn policy_in(root: &Root) -> (Policy, bool) {
        let sysconfig = Sysconfig::load(root);
        let is_chosen = sysconfig.profiles.origin.is_some();
        (Policy::despite_errors(root, sysconfig), is_chosen)
    }

    /// Takes what [`HostProfiles::policy_in`] gives for `root`.
    pub fn of(root: &Root, policy: &'a Policy, is_chosen: bool) -> Result<Self> {
        let installed = InstalledFiles::read(root)?;
        let mut sources = policy.sources.iter();
        let is_written = sources.any(|it| it.kind != LayerKind::BuiltIn && !it.entries.is_empty());
        let mut paths = policy
            .sources
            .iter()
            .filter_map(|source| source.path.as_ref());
        let has_candidate = paths.any(|path| root.is_overlaid(path));
        let in_use = (is_chosen
            || is_written
            || policy.administrators.is_some()
            || installed.get(RULES_PATH).is_some())
            && (policy.mode != Mode::No || has_candidate)
            && !root.is_overlaid(Path::new(RULES_PATH));
        let rules = in_use.then(|| render_policy(policy)).transpose()?;
        let pending = rules
            .filter(|rules| {
                installed
                    .beside(Some(rules))
                    .iter()
                    .any(GeneratedFile::differs)
            })
            .map(|rules| rules.installed_in(root.clone()));
        Ok(Self {
            root: root.clone(),
            policy,
            in_use,
            pending,
        })
    }

    /// What kind of profile `place` is in, if it is in one.
    pub fn layer(&self, place: &Location) -> Option<LayerKind> {
        let mut sources = self.policy.sources.iter();
        Some(sources.find(|it| it.location.file == place.file)?.kind)
    }

    /// Whether the administrator wrote the file, and not a package, a distribution or we.
    pub fn is_own(&self, place: &Location) -> bool {
        !is_shipped(&place.file) && !is_generated(place) && &*place.file != ADMINISTRATORS_PATH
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
