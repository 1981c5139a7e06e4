//! `unsafe-permissions`, `unreadable-by-polkitd` and `file-encoding`: the files as they lie on disk.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use crate::authority::local::{CONFIGURATION, TREES, is_pkla};
use crate::authority::source::{self, Rights};
use crate::error::{Diagnostic, Result, Severity};
use crate::limits;
use crate::lint::{Code, Finding, LintContext};
use crate::profile::layers::EXPECTATIONS_DIRECTORY;
use crate::profile::{layers, sysconfig};
use crate::system::daemon;
use crate::system::permissions::insecure_path_trusting;
use crate::system::root::File;
use crate::system::trust;
use crate::text::line_at;

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let (root, version) = (&context.profiles.root, context.authority.version());
    let rules_directories = if version.has_rules() {
        version.rules_directories()
    } else {
        &[]
    };
    let (mut directories, mut files) = (Vec::<PathBuf>::new(), Vec::new());
    for (kind, suffix) in [
        (rules_directories, ".rules"),
        (version.action_directories(), ".policy"),
    ] {
        for directory in kind {
            files.extend(root.list_ending(directory, suffix)?);
            directories.push(directory.into());
        }
    }
    let in_force = files.len();
    for tree in TREES {
        for store in root.list(tree)? {
            files.extend(
                root.list(&store)
                    .into_iter()
                    .flatten()
                    .filter(|path| is_pkla(path)),
            );
            directories.push(store);
        }
    }
    files.extend(root.list_ending(CONFIGURATION, ".conf")?);
    directories.extend(TREES.into_iter().chain([CONFIGURATION]).map(PathBuf::from));

    let (mut findings, mut closed) = (Vec::new(), Vec::new());
    let reads_pkla = context.reads_pkla();
    for (index, path) in files.iter().enumerate() {
        let is_read = index < in_force || reads_pkla;
        let rights = if is_read {
            Rights::of(version)
        } else {
            Rights::Root
        };
        let file = source::read(root, path, limits::RULES_SIZE, rights, &mut closed)?;
        findings.extend(file.and_then(|file| encoding(context, &file)));
    }
    // An empty directory counts too, since the profiles or a package will put a file there.
    for directory in rules_directories {
        if root.metadata(directory)?.is_some() {
            let unreadable =
                daemon::unreadable_path(root, &Path::new(directory).join("any.rules"))?;
            closed.extend(unreadable.as_ref().map(Diagnostic::from));
        }
    }
    let unreadable = |fault| Finding::new(Code::UnreadableByPolkitd, Severity::Error, fault);
    findings.extend(closed.into_iter().map(unreadable));
    findings.extend(insecure_paths(
        context,
        directories.into_iter().chain(files),
    )?);
    Ok(findings)
}

fn insecure_paths(
    context: &LintContext,
    of_polkit: impl Iterator<Item = PathBuf>,
) -> Result<Vec<Finding>> {
    let (root, policy) = (&context.profiles.root, context.policy());
    // Whoever has unpacked an image without root's rights stands for root in it.
    let unpacker = root
        .metadata("/")?
        .filter(|_| !root.is_live())
        .map(|top| top.uid());
    let ours: Vec<_> = unpacker.into_iter().collect();
    // Distributions give polkit's directories to its own user, who decides everything anyway.
    let polkitd = context.authority.accounts().polkitd()?.map(|user| user.uid);
    let polkits: Vec<_> = unpacker.into_iter().chain(polkitd).collect();
    let fixed = [
        sysconfig::PATH,
        layers::DROP_IN_DIRECTORY,
        layers::PACKAGES_DIRECTORY,
        EXPECTATIONS_DIRECTORY,
    ];
    let sources = policy
        .sources
        .iter()
        .filter_map(|source| source.path.clone());
    let guards = root.list_ending(EXPECTATIONS_DIRECTORY, ".toml");
    let of_profiles = sources
        .chain(guards.into_iter().flatten())
        .chain(fixed.map(PathBuf::from));
    let mut findings = Vec::new();
    let paths = of_profiles.map(|path| (path, &ours));
    for (path, trusted) in paths.chain(of_polkit.map(|path| (path, &polkits))) {
        if root.is_overlaid(&path) {
            continue;
        }
        // What cannot be reached has a finding of another kind.
        let insecure_path = insecure_path_trusting(&root.trail(&path).unwrap_or_default(), trusted);
        let finding = |found| Finding::new(Code::UnsafePermissions, Severity::Error, found);
        findings.extend(
            insecure_path
                .and_then(|it| trust::confirmed(root, &it))
                .map(finding),
        );
    }
    Ok(findings)
}

/// A note on an odd encoding that polkit takes. One that it does not take is a syntax fault.
fn encoding(
    context: &LintContext,
    File {
        bytes, location, ..
    }: &File,
) -> Option<Finding> {
    let invalid = str::from_utf8(bytes).err();
    // JavaScript and XML end a line at CR; a key file does not.
    let is_lone = |&at: &usize| !matches!(bytes.get(at + 1), None | Some(b'\n' | b'\r'));
    let lone_cr = memchr::memchr_iter(b'\r', bytes).find(is_lone);
    let lone_cr = lone_cr.filter(|_| is_pkla(Path::new(&*location.file)));
    let oddities = [
        (
            bytes.starts_with(b"\xef\xbb\xbf").then_some(0),
            "a byte-order mark",
        ),
        (memchr::memmem::find(bytes, b"\r\n"), "CRLF line ends"),
        (
            invalid.map(|error| error.valid_up_to()),
            "text in Latin-1 or another legacy encoding",
        ),
    ];
    let first = oddities.iter().filter_map(|&(offset, _)| offset);
    let first = lone_cr.or(first.min())?;
    let loading = context.authority.engine().loading().faults.iter();
    let mut refusals = (loading.map(|fault| &fault.diagnostic))
        .chain(context.authority.actions().stops())
        .chain(context.local.faults());
    if refusals.any(|fault| {
        fault
            .location
            .as_ref()
            .is_some_and(|at| at.file == location.file)
    }) {
        return None;
    }
    let found = oddities
        .iter()
        .filter_map(|&(offset, name)| offset.and(Some(name)));
    let message = format!(
        "this file has {}; polkit reads it all the same",
        found.collect::<Vec<_>>().join(" and ")
    );
    let line = line_at(bytes, first);
    if lone_cr.is_some() {
        let fault =
            Diagnostic::error("polkit does not end a line at CR alone, so what follows is lost")
                .at(location.at(line))
                .help("save the file with Unix line ends");
        return Some(Finding::new(Code::PklaSyntax, Severity::Error, fault));
    }
    let note = Diagnostic::warning(message).at(location.at(line)).help(
        "nothing has to change; plain UTF-8 with Unix line ends is safe in every kind of file",
    );
    Some(Finding::new(Code::FileEncoding, Severity::Note, note))
}
