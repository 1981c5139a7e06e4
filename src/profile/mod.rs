//! The administrator's side: sysconfig, profiles and local files, resolved into overrides.

mod condition;
mod document;
pub(crate) mod edit;
mod entry;
pub(crate) mod layers;
mod layout;
mod mark;
pub(crate) mod opensuse;
mod overrides;
pub(crate) mod syntax;
pub(crate) mod sysconfig;
mod warnings;

use std::ops::Range;
use std::path::PathBuf;

use crate::error::{Diagnostic, Error, Location, Result};
use crate::limits;
use crate::system::permissions::InsecurePath;
use crate::system::root::Root;
pub(crate) use condition::{Alternative, Condition, Details};
pub(crate) use entry::{ActionPattern, Administrators, Entry, Statement, Value};
use layers::{Layer, LayerKind};
use opensuse::{ScriptReading, SharedLines};
pub(crate) use overrides::Overrides;
use sysconfig::{Mode, Sysconfig};

/// The profiles and local files of a tree, read and layered.
#[derive(Debug)]
pub struct Policy {
    pub(crate) profiles: Vec<String>,
    pub(crate) mode: Mode,
    /// Where the sysconfig file is, if there is one.
    pub(crate) sysconfig: Option<Location>,
    /// Earliest first.
    pub(crate) sources: Vec<Source>,
    pub(crate) overrides: Overrides,
    /// The last such line.
    pub(crate) administrators: Option<Administrators>,
    pub(crate) warnings: Vec<Diagnostic>,
    /// What openSUSE's script makes of the same files, if the host has it.
    pub(crate) opensuse: Option<ScriptReading>,
    /// The inputs that others than root can write.
    pub(crate) insecure_paths: Vec<InsecurePath>,
}

/// One file of a [`Policy`].
#[derive(Debug)]
pub(crate) struct Source {
    pub kind: LayerKind,
    /// Where it is in the tree; `None` for a built-in profile or a file named on the command line.
    pub path: Option<PathBuf>,
    pub location: Location,
    /// Its share of [`Overrides::entries`].
    pub entries: Range<usize>,
}

/// Reads `/etc/sysconfig/security` and the files that it selects. Nothing is written.
pub fn resolve(root: &Root) -> Result<Policy> {
    Policy::configured(root, Sysconfig::load(root))
}

impl Policy {
    /// The names of the active profiles, in order.
    pub fn profiles(&self) -> &[String] {
        &self.profiles
    }

    /// What is doubtful in the files, without being wrong.
    pub fn warnings(&self) -> Vec<String> {
        self.warnings.iter().map(ToString::to_string).collect()
    }

    pub(crate) fn configured(root: &Root, sysconfig: Sysconfig) -> Result<Self> {
        Self::despite_errors(root, sysconfig).checked()
    }

    /// The sound lines, with the errors among the warnings. This is for reports, never to install.
    pub(crate) fn despite_errors(root: &Root, sysconfig: Sysconfig) -> Self {
        let Sysconfig {
            profiles,
            mode,
            location,
            insecure_path,
            mut diagnostics,
        } = sysconfig;
        let layers = layers::find(root, &profiles, &mut diagnostics);
        let copies = warnings::copies(&layers);
        let shared = opensuse::has_script(root).then(|| SharedLines::of(root, &layers));
        let mut policy = Self::parse(layers, diagnostics);
        policy.opensuse = shared.map(|lines| lines.read(root, &policy));
        policy.insecure_paths.extend(insecure_path);
        policy.profiles = profiles.names;
        let warnings = warnings::about(root, &policy, &copies);
        policy.warnings.extend(warnings);
        Self {
            mode,
            sysconfig: location,
            ..policy
        }
    }

    /// Parses `layers`, failing with every error in them and in `diagnostics`.
    pub(crate) fn layered(layers: Vec<Layer>, diagnostics: Vec<Diagnostic>) -> Result<Self> {
        Self::parse(layers, diagnostics).checked()
    }

    fn checked(self) -> Result<Self> {
        let warnings = Error::check(self.warnings)?;
        Ok(Self { warnings, ..self })
    }

    fn parse(layers: Vec<Layer>, mut diagnostics: Vec<Diagnostic>) -> Self {
        let (mut entries, mut sources, mut insecure_paths) = (Vec::new(), Vec::new(), Vec::new());
        let mut administrators = None;
        for Layer { kind, path, file } in layers {
            let first = entries.len();
            administrators =
                syntax::parse_file(&file, &mut entries, &mut diagnostics).or(administrators);
            insecure_paths.extend(file.insecure_path);
            sources.push(Source {
                kind,
                path,
                location: file.location,
                entries: first..entries.len(),
            });
            if let Some(excess) = entries.get(limits::ENTRIES) {
                let message = format!(
                    "the profiles hold more than the limit of {} entries",
                    limits::ENTRIES
                );
                diagnostics.push(
                    Diagnostic::error(message).at(excess.location.clone()).help(
                        "cover whole subsystems with one line each, such as `org.example.* no`",
                    ),
                );
                break;
            }
        }
        Self {
            profiles: Vec::new(),
            mode: Mode::Set,
            sysconfig: None,
            sources,
            overrides: Overrides::new(entries),
            administrators,
            warnings: diagnostics,
            opensuse: None,
            insecure_paths,
        }
    }

    /// The source that a `# kept from` comment calls `file`.
    fn source_named(&self, file: &str) -> Option<&Source> {
        self.sources.iter().find(|source| match &source.path {
            Some(path) => crate::text::printable(&path.to_string_lossy()) == file,
            None => &*source.location.file == file,
        })
    }

    pub(crate) fn entries_of(&self, source: &Source) -> &[Entry] {
        self.overrides
            .entries()
            .get(source.entries.clone())
            .unwrap_or_default()
    }

    /// The entries that the administrator wrote, as opposed to a distribution, a package or us.
    pub(crate) fn local_entries(&self) -> impl Iterator<Item = &Entry> {
        self.sources
            .iter()
            .filter(|source| source.kind.is_administrators())
            .flat_map(|source| self.entries_of(source))
    }
}
