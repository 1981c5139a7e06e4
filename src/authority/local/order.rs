//! Answers of polkit 0.105 that depend on the order of files.
//!
//! Its `polkit_backend_local_authorization_store_ensure` takes the files of a directory as GLib
//! lists them, by inode, and after each file reverses the entries of all earlier ones. Copying,
//! restoring or editing a file changes that order, so the order that a tree happens to have says
//! nothing of the host that it stands for.

use super::LocalAuthority;
use super::entry::{Entry, Pass};
use crate::authority::uncertainty::{Uncertainty, UncertaintyKind};
use crate::model::{Authorization, Subject};
use crate::system::accounts::Accounts;

/// Two of the entries `covering` an action whose order decides what `subject` gets, if there are
/// such. `default` is the result where no entry answers, if that is known.
pub fn conflict(
    local: &LocalAuthority,
    covering: &[&Entry],
    accounts: &Accounts,
    subject: &Subject,
    default: Option<Authorization>,
) -> Option<Uncertainty> {
    let result = |entry: &Entry| entry.results.get(subject.field());
    // What the passes so far can have come to, and the two entries that made it more than one.
    let mut possible = vec![default];
    let mut rivals = None;
    for pass in Pass::all(subject) {
        for store in covering.chunk_by(|a, b| a.store == b.store) {
            // Any file can end up last, and with several files any can end up reversed.
            let mut candidates: Vec<&Entry> = Vec::new();
            for file in store.chunk_by(|a, b| a.location.file == b.location.file) {
                let mut matches = file.iter().filter(|it| it.applies(pass, accounts, subject));
                let last = matches.next_back();
                let first = matches
                    .next()
                    .filter(|it| local.has_several_files(it.store));
                candidates.extend(first.into_iter().chain(last));
            }
            let Some(last) = candidates.last() else {
                continue;
            };
            if candidates.iter().all(|entry| result(entry).is_some()) {
                possible.clear();
            }
            possible.extend(candidates.iter().filter_map(|it| result(it)).map(Some));
            possible.sort();
            possible.dedup();
            let rival = candidates.iter().find(|it| result(it) != result(last));
            rivals = match possible.len() {
                1 => None,
                _ => rival.map(|rival| (*last, *rival)).or(rivals),
            };
        }
    }
    rivals.map(|(last, rival)| Uncertainty {
        location: Some(last.location.clone()),
        kind: UncertaintyKind::InodeOrder(rival.location.clone()),
    })
}
