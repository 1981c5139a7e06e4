//! The profiles of the tree that is judged.

use std::path::Path;

use crate::error::Result;
use crate::generate::installed::{GeneratedFile, Installed};
use crate::generate::{RULES_PATH, render_policy};
use crate::profile::layers::{BUILT_IN, LayerKind};
use crate::profile::sysconfig::{Mode, Sysconfig};
use crate::profile::{Policy, syntax};
use crate::system::root::Root;

/// A tree's profiles, and whether they count.
pub struct HostProfiles {
    pub root: Root,
    /// Its warnings include the errors.
    pub policy: Policy,
    /// False on a host that has never used profiles, or has switched them off.
    pub in_use: bool,
    /// The tree with the profiles applied, if they are in use and not applied yet.
    pub pending: Option<Root>,
}

impl HostProfiles {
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

/// The actions that the built-in profiles list.
pub fn well_known_ids() -> Vec<String> {
    let lines = BUILT_IN.iter().take(1).flat_map(|(_, text)| text.lines());
    let statements = lines.filter_map(|line| Some(syntax::parse_line(line).ok()??.statement));
    statements
        .filter(|statement| statement.identity.is_none() && !statement.action.is_glob())
        .map(|statement| statement.action.to_string())
        .collect()
}
