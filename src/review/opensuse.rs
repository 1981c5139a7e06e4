//! Where a change does something that openSUSE's tool would not have done with the same files.

use std::path::Path;

use crate::authority::detect::is_distribution;
use crate::change::Plan;
use crate::error::Diagnostic;
use crate::generate::installed::Author;
use crate::generate::{RETAINED_PATH, RULES_PATH};
use crate::profile::layers::{CONFIGURATION, LayerKind, PROFILES_DIRECTORY};
use crate::profile::{Source, opensuse};
use crate::text::count;

pub fn warnings(plan: &Plan) -> Vec<Diagnostic> {
    let Some(policy) = plan.policy().filter(|_| plan.rules_differ()) else {
        return Vec::new();
    };
    let root = plan.root();
    let is_suse = ["suse", "opensuse", "sles"]
        .iter()
        .any(|id| is_distribution(root, id));
    let built_in = policy
        .sources
        .iter()
        .filter(|it| is_suse && it.kind == LayerKind::BuiltIn);
    let mut warnings = Vec::from_iter(built_in.map(fallback));

    // After our first run on a host, these files and lines are in force already.
    let is_directory_layout = || root.exists(PROFILES_DIRECTORY).unwrap_or(false);
    let installed = plan.installed.get(RULES_PATH);
    let follows_their_tool = match installed.map(|it| it.author()) {
        _ if plan.installed.get(RETAINED_PATH).is_some() => false,
        Some(Author::Us(_) | Author::UsThenEdited) => false,
        Some(Author::OpenSuse) => true,
        Some(Author::Unknown) | None => is_suse || is_directory_layout(),
    };
    for source in policy.sources.iter().filter(|_| follows_their_tool) {
        let is_new = |path: &Path| {
            (plan.edits.iter()).any(|(it, before)| it.path == path && before.is_none())
        };
        let Some(path) = source.path.as_deref().filter(|path| !is_new(path)) else {
            continue;
        };
        let entries = policy.entries_of(source);
        if !opensuse::reads(root, path) && !entries.is_empty() {
            let message = format!(
                "openSUSE's tool ignored this file, and it now takes effect, with {}",
                count(entries.len(), "entry", "entries")
            );
            let help = "read it, and move it away if it is a leftover";
            warnings.push(
                Diagnostic::warning(message)
                    .at(source.location.clone())
                    .help(help),
            );
        } else if let Some(glob) = entries
            .iter()
            .find(|it| installed.is_some() && it.action.is_glob())
        {
            let message =
                "a line with `*` had no effect with openSUSE's tool, and now takes effect";
            let help = "check the lines with `*` in this file, and remove those that are not meant";
            warnings.push(
                Diagnostic::warning(message)
                    .at(glob.location.clone())
                    .help(help),
            );
        }
    }
    warnings
}

fn fallback(source: &Source) -> Diagnostic {
    let name = source.location.file.rsplit('/').next().unwrap_or_default();
    Diagnostic::warning(format!(
        "this SUSE host has no file for the profile `{name}`, so the built-in one is used; it is \
         not SUSE's, and may be much looser"
    ))
    .help(format!(
        "restore {PROFILES_DIRECTORY}/{name} or {CONFIGURATION}.{name} from SUSE's polkit-default-privs package"
    ))
}
