//! Files named on the command line: where each would be installed, and which findings concern it.

use std::path::{Path, PathBuf};

use super::{Code, Finding};
use crate::authority::local::{CONFIGURATION, TREES};
use crate::authority::version::Version;
use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::generate::RULES_DIRECTORY;
use crate::limits;
use crate::profile::sysconfig::{self, Sysconfig};
use crate::profile::{Policy, layers};
use crate::system::root::{File, Root};

const ACTIONS_DIRECTORY: &str = "/usr/share/polkit-1/actions";
const PKLA_DIRECTORY: &str = "/etc/polkit-1/localauthority/50-local.d";

#[derive(Clone, Debug)]
pub struct Candidate {
    /// Its location is the name that it was given by.
    pub file: File,
    pub destination: PathBuf,
}

/// `paths`, with the files for polkit or for the profiles below each directory in its place.
pub fn expand_directories(root: &Root, paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        let is_directory = |it: &PathBuf| {
            root.metadata(it)
                .is_ok_and(|it| it.is_some_and(|it| it.is_dir()))
        };
        let (tree, top) = match root.locate(path).filter(is_directory) {
            Some(inside) => (root.clone(), inside),
            None if path.is_dir() => (Root::open(path)?, PathBuf::from("/")),
            None => {
                files.push(path.clone());
                continue;
            }
        };
        let earlier = files.len();
        files.extend(
            files_below(&tree, &top, path)?
                .into_iter()
                .filter(|it| is_for_lint(it)),
        );
        if files.len() == earlier {
            return Err(Diagnostic::error(
                "this directory holds no .local, .rules, .pkla or .policy file",
            )
            .at(Location::file(path))
            .help("name files of other names one by one; for a host's whole tree, use --root")
            .into());
        }
    }
    Ok(files)
}

/// The files below the directory `top` of `tree`, which the command line calls `name`.
pub fn files_below(tree: &Root, top: &Path, name: &Path) -> Result<Vec<PathBuf>> {
    let as_named = |it: PathBuf| name.join(it.strip_prefix(top).unwrap_or(&it));
    let unreadable = |closed| {
        Diagnostic::error("this directory cannot be read")
            .at(Location::file(as_named(closed)))
            .help("run as a user who may read it, or name the files")
            .into()
    };
    let found = tree.files_below(top).into_iter();
    found
        .map(|it| it.map(as_named).map_err(unreadable))
        .collect()
}

/// Whether a file that is found in a directory is a candidate.
fn is_for_lint(path: &Path) -> bool {
    let is_in = |directory: &str| path.parent().is_some_and(|it| it.ends_with(directory));
    match suffix(path) {
        // udev and auditd have .rules files too.
        b"rules" => !path.iter().any(|name| name == "udev" || name == "audit"),
        b"policy" | b"pkla" => true,
        b"local" => !path.ends_with("rc.local"),
        b"conf" => is_in("localauthority.conf.d"),
        _ => path.ends_with("local") || path.ends_with("sysconfig/security"),
    }
}

/// Reads `paths`, failing with every one that cannot be read or has no place in the tree.
pub fn read(root: &Root, readable: &Root, paths: &[PathBuf]) -> Result<Vec<Candidate>> {
    let policy = Policy::despite_errors(readable, Sysconfig::load(readable));
    let read_one = |path: &Path| -> Result<Candidate> {
        let file = File {
            location: Location::file(path),
            ..root.read_operand(path, limits::RULES_SIZE)?
        };
        let destination = match root.locate(path).filter(|at| is_in_place(at, &policy)) {
            Some(present) => present,
            None => destination(readable, path)?,
        };
        Ok(Candidate { file, destination })
    };
    let (mut candidates, mut diagnostics) = (Vec::new(), Vec::new());
    for path in paths {
        match read_one(path) {
            Ok(candidate) => candidates.push(candidate),
            Err(error) => diagnostics.extend(error.diagnostics),
        }
    }
    Error::check(diagnostics)?;
    Ok(candidates)
}

/// Whether a file of the tree already stands where files of its kind are looked for.
fn is_in_place(path: &Path, policy: &Policy) -> bool {
    let is_in = |directories: &[&str], levels: usize| {
        let above = path.ancestors().nth(levels);
        directories
            .iter()
            .any(|&known| above == Some(Path::new(known)))
    };
    match suffix(path) {
        b"rules" => is_in(Version::NEWEST.rules_directories(), 1),
        b"policy" => is_in(Version::NEWEST.action_directories(), 1),
        b"pkla" => is_in(&TREES, 2),
        _ => (policy.sources.iter()).any(|source| source.path.as_deref() == Some(path)),
    }
}

pub fn destination(root: &Root, path: &Path) -> Result<PathBuf> {
    let name = path.file_name().unwrap_or_default();
    let refuse = |message: &str, help: &str| {
        Err(Diagnostic::error(message)
            .at(Location::file(path))
            .help(help)
            .into())
    };
    let directory = match suffix(path) {
        b"pkla" | b"local" if name.as_encoded_bytes().starts_with(b".") => {
            return refuse(
                "a hidden file of this kind would never be read",
                "give it a name that does not start with a dot",
            );
        }
        b"toml" => {
            return refuse(
                "lint takes .local, .rules, .pkla and .policy files",
                "check expectations with `polkit-privs test FILE`",
            );
        }
        b"rules" => RULES_DIRECTORY,
        b"policy" => ACTIONS_DIRECTORY,
        b"pkla" => PKLA_DIRECTORY,
        b"conf" => CONFIGURATION,
        _ if Path::new(sysconfig::PATH).file_name() == Some(name) => {
            return Ok(sysconfig::PATH.into());
        }
        _ => return layers::destination(root, path),
    };
    Ok(Path::new(directory).join(name))
}

/// What follows the last dot of the name.
fn suffix(path: &Path) -> &[u8] {
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    let after_dot = memchr::memrchr(b'.', name).and_then(|dot| name.get(dot + 1..));
    after_dot.unwrap_or_default()
}

/// The sets of candidates to install together. Those with one destination, such as the local files
/// of several hosts, take turns.
pub fn rounds(candidates: Vec<Candidate>) -> Vec<Vec<Candidate>> {
    let mut rivals: Vec<Vec<Candidate>> = Vec::new();
    for candidate in candidates {
        let is_rival = |other: &Candidate| other.destination == candidate.destination;
        match rivals.iter_mut().find(|known| known.iter().any(is_rival)) {
            Some(known) => known.push(candidate),
            None => rivals.push(vec![candidate]),
        }
    }
    let round = |turn: usize| {
        let present = rivals
            .iter()
            .filter_map(|all| all.get(turn).or(all.first()));
        present.cloned().collect()
    };
    (0..rivals.iter().map(Vec::len).max().unwrap_or(0))
        .map(round)
        .collect()
}

pub fn install(root: &Root, candidates: &[Candidate]) -> Root {
    candidates.iter().fold(root.clone(), |root, candidate| {
        root.with_candidate(&candidate.destination, candidate.file.clone())
    })
}

/// The findings in which a candidate takes part, or which would keep it from having effect.
pub fn concerning(mut findings: Vec<Finding>, candidates: &[Candidate]) -> Vec<Finding> {
    for location in findings
        .iter_mut()
        .filter_map(|finding| finding.diagnostic.location.as_mut())
    {
        let path = Path::new(&*location.file);
        if let Some(candidate) = candidates.iter().find(|it| it.destination == path) {
            location.file = candidate.file.location.file.clone();
        }
    }
    findings.retain(|finding| {
        let Some(location) = &finding.diagnostic.location else {
            return true;
        };
        let takes_part = |candidate: &Candidate| {
            let mut places = finding.related.iter().chain([location]);
            places.any(|place| place.file == candidate.file.location.file)
        };
        let is_in_the_way = match finding.code {
            Code::ProfileSyntax | Code::SysconfigSyntax => {
                finding.diagnostic.severity == Severity::Error
                    && candidates.iter().any(Candidate::is_profile)
            }
            Code::UnreadableByPolkitd => {
                (candidates.iter()).any(|it| it.destination.starts_with(&*location.file))
            }
            _ => false,
        };
        is_in_the_way || candidates.iter().any(takes_part)
    });
    findings
}

impl Candidate {
    /// Whether it is one of the files that the generated rules come from.
    fn is_profile(&self) -> bool {
        !matches!(
            suffix(&self.destination),
            b"rules" | b"policy" | b"pkla" | b"conf"
        )
    }
}

/// A note for each part of the host that had to be left out.
pub fn blind_spots(readable: &Root) -> Vec<Finding> {
    let mut paths = readable.skipped_paths();
    paths.dedup_by(|path, above| path.starts_with(above));
    let note = |path| {
        let note = Diagnostic::error("you may not read this, so the files were judged without it")
            .at(Location::file(path))
            .help("run as root to take it into account, or name an image with --root");
        Finding::new(Code::NotChecked, Severity::Note, note)
    };
    paths.into_iter().map(note).collect()
}
