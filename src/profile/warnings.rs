//! Sets of files that are valid, but probably not what was meant.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::layers::{DROP_IN_DIRECTORY, FLAT_LOCAL, LOCAL, Layer, LayerKind};
use super::mark::{self, KEPT_FROM, Mark};
use super::syntax::parse_line;
use super::{Entry, Policy, Source};
use crate::encoding;
use crate::error::{Diagnostic, Location};
use crate::system::root::Root;
use crate::text::{count, looks_meant, shell_word};

/// Warnings about the files of `policy`, with these [`copies`], and about files that were not read.
pub fn about(root: &Root, policy: &Policy, copies: &[(Entry, String)]) -> Vec<Diagnostic> {
    let sources = &policy.sources;
    let drop_ins = root.list(DROP_IN_DIRECTORY).unwrap_or_default();
    (sources.iter().filter_map(emptied))
        .chain(drop_ins.iter().filter_map(|path| misnamed(path)))
        .chain(rivalry(sources))
        .chain(outlived(policy, copies))
        .collect()
}

/// The lines of the local files that `set` copied, each with the file that it came from.
pub fn copies(layers: &[Layer]) -> Vec<(Entry, String)> {
    let mut found = Vec::new();
    for Layer { file, .. } in layers.iter().filter(|layer| layer.kind == LayerKind::Local) {
        let text = encoding::decode(&file.bytes, &file.location).unwrap_or_default();
        for (line, number) in text
            .lines()
            .zip(1..)
            .filter(|(line, _)| line.contains(KEPT_FROM))
        {
            if let Ok(Some(parsed)) = parse_line(line)
                && let Some(Mark::KeptFrom { file: origin, .. }) = Mark::of(line, &parsed)
            {
                let (statement, location) = (parsed.statement, file.location.at(number));
                found.push((
                    Entry {
                        statement,
                        location,
                    },
                    origin,
                ));
            }
        }
    }
    found
}

/// One warning for each file whose copied lines are still in force although their originals are not.
fn outlived(policy: &Policy, copies: &[(Entry, String)]) -> Vec<Diagnostic> {
    let has_original = |copy: &Entry, origin: &str| {
        let is_original = |entry: &Entry| {
            entry.location != copy.location
                && entry.identity == copy.identity
                && entry.action.covers(&copy.action)
        };
        policy.source_named(origin).is_some_and(|source| {
            !mark::is_local(origin) || policy.entries_of(source).iter().any(is_original)
        })
    };
    let mut by_origin = BTreeMap::<_, Vec<_>>::new();
    for (copy, origin) in copies
        .iter()
        .filter(|(copy, origin)| !has_original(copy, origin))
    {
        by_origin
            .entry((&copy.location.file, origin))
            .or_default()
            .push(copy);
    }
    let warning = |((file, origin), lines): ((&Arc<str>, &String), Vec<&Entry>)| {
        let is_profile = !mark::is_local(origin);
        let mut help =
            "remove such lines, or remove the comment `# kept from` to keep one".to_owned();
        if is_profile && [FLAT_LOCAL, LOCAL].contains(&&**file) {
            let names: Vec<_> = policy
                .profiles
                .iter()
                .map(|name| shell_word(name))
                .collect();
            help += &format!(
                ". To remove them all, run: polkit-privs profile {}",
                names.join(" ")
            );
        }
        let warning = Diagnostic::warning(format!(
            "this file has {} that `set` copied from {origin}, {}",
            count(lines.len(), "line", "lines"),
            if is_profile {
                "which is no longer in use"
            } else {
                "where the original is gone"
            }
        ));
        Some(warning.at(lines.first()?.location.clone()).help(help))
    };
    by_origin.into_iter().filter_map(warning).collect()
}

/// A crash or a full disk can leave a profile empty, and every action at upstream's default.
fn emptied(source: &Source) -> Option<Diagnostic> {
    (source.kind == LayerKind::Distribution && source.entries.is_empty()).then(|| {
        Diagnostic::warning("this profile holds no entry, so it restricts nothing")
            .at(source.location.clone())
            .help("restore it from its package, or remove it to use the built-in one")
    })
}

/// A drop-in that is not read, but probably should be.
fn misnamed(path: &Path) -> Option<Diagnostic> {
    const SLIPS: [&str; 6] = [".local", ".local.txt", ".locl", ".conf", ".cfg", ".rules"];
    let name = path.file_name()?.to_string_lossy();
    (looks_meant(&name, &SLIPS) && !name.ends_with(".local")).then(|| {
        Diagnostic::warning("only names that end in .local are read here")
            .at(Location::file(path))
            .help("rename the file if it holds profile lines")
    })
}

/// A warning if both local files hold entries.
fn rivalry(sources: &[Source]) -> Option<Diagnostic> {
    let in_use = |path: &str| {
        sources.iter().any(|source| {
            source.path.as_deref() == Some(Path::new(path)) && !source.entries.is_empty()
        })
    };
    (in_use(FLAT_LOCAL) && in_use(LOCAL)).then(|| {
        Diagnostic::warning(format!(
            "both {FLAT_LOCAL} and {LOCAL} hold entries; where they differ, the second wins"
        ))
        .at(Location::file(FLAT_LOCAL))
        .help("move the entries into one of them")
    })
}
