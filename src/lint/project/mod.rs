//! The polkit files of a project's repository, judged without any host.

mod template;

use std::path::{Path, PathBuf};

use super::candidates::{self, Candidate};
use super::{Code, Finding, examine, in_order};
use crate::authority::Options;
use crate::encoding;
use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::limits;
use crate::system::fault::describe;
use crate::system::root::{File, Root};

/// What a build system's input adds to the name of its output.
const TEMPLATE_ENDINGS: [&str; 5] = [".in", ".cmake", ".template", ".tmpl", ".tpl"];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Rules,
    Policy,
    Pkla,
}

/// The findings about those of `paths` that are polkit's files, or templates of them. A directory
/// stands for the files below it.
///
/// A project often keeps alternatives, for several distributions or as examples. So no two rules
/// files are judged together, nor two `.policy` files; a rule sees the actions of all of them.
pub fn project(paths: &[PathBuf], options: Options) -> Result<Vec<Finding>> {
    let scratch = tempfile::tempdir().map_err(|error| {
        Diagnostic::error(format!(
            "cannot create a temporary directory: {}",
            describe(&error)
        ))
        .help("check that $TMPDIR, or /tmp, can be written")
    })?;
    let empty = Root::open(scratch.path())?;
    let (mut files, mut errors, mut findings) = (Vec::new(), Vec::new(), Vec::new());
    for path in files_in(paths)? {
        match read(&empty, &path, &mut findings) {
            Ok(file) => files.extend(file),
            Err(error) => errors.extend(error.diagnostics),
        }
    }
    Error::check(errors)?;
    for (kind, candidate) in &files {
        let policies = files
            .iter()
            .filter(|(it, _)| *it == Kind::Policy && *kind != Kind::Policy);
        let round = Vec::from_iter(
            policies
                .map(|(_, it)| it.clone())
                .chain([candidate.clone()]),
        );
        let found = examine(&candidates::install(&empty, &round), options, None, &round)?;
        let mut found = candidates::concerning(found, &round);
        found.retain(|it| {
            let place = it.diagnostic.location.as_ref();
            place.is_some_and(|it| it.file == candidate.file.location.file) && !needs_a_host(it)
        });
        findings.extend(found);
    }
    Ok(in_order(findings))
}

/// Whether `finding` rests on what only a host or a build can tell.
fn needs_a_host(finding: &Finding) -> bool {
    match finding.code {
        Code::UncoveredAction => true,
        Code::ImpossibleCondition | Code::UnknownAction | Code::UnknownIdentity => {
            template::has_placeholder(&finding.diagnostic.message)
        }
        _ => false,
    }
}

fn files_in(paths: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for path in paths {
        match path.is_dir() {
            true => files.extend(candidates::files_below(
                &Root::open(path)?,
                Path::new("/"),
                path,
            )?),
            false => files.push(path.clone()),
        }
    }
    Ok(files)
}

/// `None` if `path` is not polkit's. Adds to `findings` what of a template cannot be judged.
fn read(
    empty: &Root,
    path: &Path,
    findings: &mut Vec<Finding>,
) -> Result<Option<(Kind, Candidate)>> {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let mut name = &*name;
    while let Some(rest) = TEMPLATE_ENDINGS.iter().find_map(|it| name.strip_suffix(it)) {
        name = rest;
    }
    let kind = match name.rsplit_once('.') {
        Some((_, "rules")) => Kind::Rules,
        Some((_, "policy")) => Kind::Policy,
        Some((_, "pkla")) => Kind::Pkla,
        _ => return Ok(None),
    };
    let file = empty.read_operand(path, limits::RULES_SIZE)?;
    if !is_for_polkit(kind, path, &encoding::readable(&file.bytes)) {
        return Ok(None);
    }
    let location = Location::file(path.strip_prefix(".").unwrap_or(path));
    let filled = str::from_utf8(&file.bytes)
        .ok()
        .map(|it| template::fill(kind, it));
    for (line, placeholder) in filled.iter().flat_map(|it| &it.unknown) {
        let message = format!("what {placeholder} stands for was not judged");
        let note = (Diagnostic::warning(message).at(location.at(*line)))
            .help("to judge that too, lint the file that the build makes");
        findings.push(Finding::new(Code::NotChecked, Severity::Note, note));
    }
    let bytes = filled.map_or(file.bytes, |it| it.text.into_bytes());
    let candidate = Candidate {
        destination: candidates::destination(empty, Path::new(name.trim_start_matches('.')))?,
        file: File {
            bytes,
            location,
            ..file
        },
    };
    Ok(Some((kind, candidate)))
}

/// udev, auditd and others have `.rules` files too, and SELinux and Java `.policy` files. A file in a
/// directory of polkit's counts whatever it holds, so that a broken one is not passed over.
fn is_for_polkit(kind: Kind, path: &Path, text: &str) -> bool {
    let is_comment = |line: &&str| line.trim_start().starts_with('#');
    let mut code = text
        .lines()
        .filter(|line| !is_comment(line))
        .map(str::to_lowercase);
    let words: &[_] = match kind {
        Kind::Rules => &["addrule", "addadminrule", "polkit.result", "polkit.add"],
        Kind::Policy => &["<policyconfig", "<action id", "policykit policy"],
        Kind::Pkla => return true,
    };
    let mut directories = path.iter().rev().skip(1).take(2);
    directories.any(|it| it == "polkit-1")
        || code.any(|line| words.iter().any(|it| line.contains(it)))
}
