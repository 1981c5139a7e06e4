//! The registered actions, read from `.policy` files as polkitd reads them.

mod action;
mod policy;
mod skim;
mod xml;

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;

use super::source::{self, Rights};
use super::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::system::root::Root;
pub use action::{Action, variants as locale_variants};

/// The annotation that lists the actions which an action grants along with itself.
const IMPLY: &str = "org.freedesktop.policykit.imply";

/// All actions of a tree.
#[derive(Debug, Default)]
pub struct Actions {
    /// Sorted by id.
    actions: Vec<Action>,
    /// For an id, the indexes in `actions` of those that imply it.
    impliers: HashMap<String, Vec<usize>>,
    faults: Vec<Diagnostic>,
    stops: Vec<Diagnostic>,
}

impl Actions {
    /// Reads all `.policy` files in the order of polkitd's `ensure_all_files`.
    pub fn load(root: &Root, version: Version) -> Result<Self> {
        let mut loaded = Self::default();
        let mut by_id = BTreeMap::new();
        let mut complete_names = HashSet::new();
        for directory in version.action_directories() {
            let paths = match version.sorts_action_files() {
                true => root.list(directory)?,
                false => root.list_as_stored(directory)?,
            };
            for path in paths {
                let name = path.file_name().unwrap_or_default().to_owned();
                let is_hidden = version.sorts_action_files() && complete_names.contains(&name);
                if !name.as_encoded_bytes().ends_with(b".policy") || is_hidden {
                    continue;
                }
                let Some(file) = source::read(
                    root,
                    &path,
                    limits::FILE_SIZE,
                    Rights::of(version),
                    &mut loaded.faults,
                )?
                else {
                    continue;
                };
                let policy = policy::read(&file.bytes, &file.location);
                // A broken file does not hide one of its name in a later directory.
                if policy.complete {
                    complete_names.insert(name);
                } else {
                    loaded.stops.extend(policy.faults.last().cloned());
                }
                loaded.faults.extend(policy.faults);
                let mut repeats = Vec::new();
                for action in policy.actions {
                    let later = action.location.clone();
                    if let Some(earlier) = by_id.insert(action.id.clone(), action)
                        && repeats.len() < limits::FAULTS_PER_FILE
                    {
                        repeats.push(defined_twice(&earlier, later, version));
                    }
                }
                loaded.faults.extend(repeats);
            }
        }
        loaded.actions = by_id.into_values().collect();
        loaded.index_impliers();
        loaded.faults.sort_by(|a, b| a.location.cmp(&b.location));
        Ok(loaded)
    }

    fn index_impliers(&mut self) {
        for (place, action) in self.actions.iter().enumerate() {
            // polkitd's `check_authorization_sync` splits at spaces only, so a tab is part of an
            // id.
            for id in action
                .annotation(IMPLY)
                .iter()
                .flat_map(|ids| ids.split(' '))
            {
                let places = self.impliers.entry(id.to_owned()).or_default();
                if places.last() != Some(&place) {
                    places.push(place);
                }
            }
        }
    }

    pub fn get(&self, id: &str) -> Option<&Action> {
        let place = self
            .actions
            .binary_search_by(|action| action.id.as_str().cmp(id));
        self.actions.get(place.ok()?)
    }

    /// Sorted by id, byte-wise.
    pub fn iter(&self) -> std::slice::Iter<'_, Action> {
        self.actions.iter()
    }

    /// The actions whose `imply` annotation names `id`, sorted by id.
    pub fn impliers<'a>(&'a self, id: &str) -> impl Iterator<Item = &'a Action> + use<'a> {
        let places = self.impliers.get(id).into_iter().flatten();
        places.filter_map(|&place| self.actions.get(place))
    }

    /// Warnings about what polkitd rejects, or reads differently from what the author meant.
    pub fn faults(&self) -> &[Diagnostic] {
        &self.faults
    }

    /// Those of [`Self::faults`] at which polkitd stops reading a file.
    pub fn stops(&self) -> &[Diagnostic] {
        &self.stops
    }
}

fn defined_twice(earlier: &Action, later: Location, version: Version) -> Diagnostic {
    let directory = |place: &Location| Path::new(&*place.file).parent().map(Path::to_owned);
    let outcome = if version.sorts_action_files()
        || earlier.location.file == later.file
        || directory(&earlier.location) != directory(&later)
    {
        "polkitd uses this definition"
    } else {
        "polkitd uses this one, but only as its file happens to have the higher inode number"
    };
    let Action { id, location, .. } = earlier;
    Diagnostic::warning(format!(
        "the action `{id}` is also defined at {location}; {outcome}"
    ))
    .at(later)
    .help("remove one of the two; to change an action's defaults, use `polkit-privs set`")
}
