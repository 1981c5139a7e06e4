//! What a command is about to do to a host. Making a plan writes nothing.

use std::fmt::Write;
use std::path::PathBuf;

use crate::error::{Diagnostic, Error, Location, Result, Severity};
use crate::generate::installed::{Author, GeneratedFile, InstalledFiles};
use crate::generate::steps::{self, Step};
use crate::generate::verify::Verification;
use crate::generate::{PATHS, RULES_PATH, Rules, render_policy};
use crate::limits;
use crate::profile::edit::LocalFile;
use crate::profile::layers::EXPECTATIONS_DIRECTORY;
use crate::profile::sysconfig::{self, Mode, Sysconfig};
use crate::profile::{Policy, layers, resolve};
use crate::system::journal;
use crate::system::permissions::insecure_path;
use crate::system::root::Root;
use crate::system::trust;
use crate::text::count;

/// New content for one of the administrator's files, or its removal.
#[derive(Clone, Debug)]
pub struct FileChange {
    pub path: PathBuf,
    pub content: Option<Vec<u8>>,
}

impl FileChange {
    /// The changes that select the profiles `names`, each of which must exist: to sysconfig, and to
    /// the local file if it holds copies of lines from a profile that is then not in use.
    pub fn profiles(root: &Root, names: &[String]) -> Result<Vec<Self>> {
        let root = &journal::undone(root)?;
        layers::require(root, names)?;
        let content = sysconfig::with_profiles(root, names)?;
        let switched = root.clone().with_file(sysconfig::PATH, Some(&content));
        let mut changes = vec![Self {
            path: sysconfig::PATH.into(),
            content: Some(content),
        }];
        // A local file that cannot be read is reported with all other faults, by the plan.
        if let Ok(mut local) = LocalFile::open(&switched) {
            let policy = Policy::despite_errors(&switched, Sysconfig::load(&switched));
            if !local.remove_copies_of_unused_profiles(&policy).is_empty() {
                changes.push(Self::from(&local));
            }
        }
        Ok(changes)
    }
}

impl From<&LocalFile> for FileChange {
    fn from(local: &LocalFile) -> Self {
        Self {
            path: local.path().to_owned(),
            content: local.content(),
        }
    }
}

#[derive(Debug)]
pub struct Plan {
    root: Root,
    /// Those that differ from what is there, each with what is there.
    pub edits: Vec<(FileChange, Option<Vec<u8>>)>,
    /// What is to be in force; `None` for upstream's defaults.
    pub wanted: Option<(Policy, Rules)>,
    pub installed: InstalledFiles,
    /// Whether the installed files do what the wanted ones would.
    is_current: bool,
    /// Whether the expectations that the edits change or remove no longer bind the new rules.
    pub retires_expectations: bool,
    /// The number of the change that the edits take back, and its record marked as undone.
    pub undoes: Option<(u64, FileChange)>,
}

impl Plan {
    /// The warnings about sysconfig, if its `CHECK_POLKIT_PRIVS` says to do nothing. The profiles are
    /// then not even read.
    pub fn switched_off(root: &Root) -> Option<Vec<Diagnostic>> {
        let sysconfig = Sysconfig::load(root);
        let is_sound = sysconfig
            .diagnostics
            .iter()
            .all(|found| found.severity != Severity::Error);
        let is_off = sysconfig.mode == Mode::No
            && is_sound
            && trust::require(root, sysconfig.insecure_path.as_ref()).is_ok();
        is_off.then_some(sysconfig.diagnostics)
    }

    /// Makes `changes`, and installs the rules that the profiles then give.
    pub fn apply(root: &Root, changes: Vec<FileChange>) -> Result<Self> {
        let root = &journal::undone(root)?;
        let (mut edited, mut edits, mut insecure_paths) = (root.clone(), Vec::new(), Vec::new());
        for change in changes {
            let present = root
                .read(&change.path, limits::FILE_SIZE)?
                .map(|file| file.bytes);
            if present != change.content {
                // A file that is removed can do no harm, but the directories above it can.
                let mut trail = root.trail(&change.path)?;
                trail.retain(|(path, _)| change.content.is_some() || *path != change.path);
                insecure_paths.extend(insecure_path(&trail));
                edited = edited.with_file(&change.path, change.content.as_deref());
                edits.push((change, present));
            }
        }
        let mut policy = resolve(&edited)?;
        policy.insecure_paths.extend(insecure_paths);
        Ok(Self {
            edits,
            ..Self::install(root, policy)?
        })
    }

    /// Saves the local file, and installs the rules that the profiles then give.
    pub fn edit(root: &Root, local: &LocalFile) -> Result<Self> {
        Self::apply(root, vec![local.into()])
    }

    /// Installs the rules for `policy`.
    pub fn install(root: &Root, policy: Policy) -> Result<Self> {
        let insecure_paths = policy.insecure_paths.iter();
        let mut diagnostics: Vec<_> = insecure_paths
            .filter_map(|insecure_path| trust::require(root, Some(insecure_path)).err())
            .collect();
        diagnostics.sort_by(|a, b| a.location.cmp(&b.location));
        diagnostics.dedup();
        Error::check(diagnostics)?;
        let rules = render_policy(&policy)?;
        let installed = InstalledFiles::read(root)?;
        Ok(Self {
            root: root.clone(),
            edits: Vec::new(),
            is_current: installed.are_current(&policy, &rules),
            wanted: Some((policy, rules)),
            installed,
            retires_expectations: false,
            undoes: None,
        })
    }

    /// Removes the generated files, if that is what they are.
    pub fn reset(root: &Root) -> Result<Self> {
        let plan = Self {
            root: root.clone(),
            edits: Vec::new(),
            wanted: None,
            installed: InstalledFiles::read(root)?,
            is_current: false,
            retires_expectations: false,
            undoes: None,
        };
        let is_foreign = |file: &GeneratedFile| {
            file.installed
                .is_some_and(|it| it.author() == Author::Unknown)
        };
        if let Some(file) = plan.generated_files().into_iter().find(is_foreign) {
            return Err(Diagnostic::error(
                "neither polkit-default-privs nor openSUSE's tool generated this file, so \
                 it was not removed",
            )
            .at(Location::file(file.path))
            .help("read it, and move or remove it yourself")
            .into());
        }
        Ok(plan)
    }

    pub fn root(&self) -> &Root {
        &self.root
    }

    pub fn policy(&self) -> Option<&Policy> {
        self.wanted.as_ref().map(|(policy, _)| policy)
    }

    pub fn mode(&self) -> Mode {
        self.policy().map_or(Mode::Set, |policy| policy.mode)
    }

    pub fn policy_warnings(&self) -> impl Iterator<Item = &Diagnostic> {
        self.policy().into_iter().flat_map(|it| &it.warnings)
    }

    fn rules(&self) -> Option<&Rules> {
        self.wanted.as_ref().map(|(_, rules)| rules)
    }

    fn generated_files(&self) -> [GeneratedFile<'_>; PATHS.len()] {
        self.installed.beside(self.rules())
    }

    /// The generated files that have to be written or removed.
    pub fn differing_files(&self) -> impl Iterator<Item = GeneratedFile<'_>> {
        let files = self.generated_files().into_iter();
        files.filter(|file| !self.is_current && file.differs())
    }

    /// What carrying the plan out does to the generated files, in order.
    pub(super) fn steps(&self) -> Vec<Step> {
        match self.changes_rules() {
            true => steps::between(&self.installed, self.rules()),
            false => Vec::new(),
        }
    }

    /// Whether the installed files are not those that are wanted.
    pub fn rules_differ(&self) -> bool {
        self.differing_files().next().is_some()
    }

    /// Whether carrying the plan out replaces or removes the rules file.
    pub fn changes_rules(&self) -> bool {
        self.mode() == Mode::Set && self.rules_differ()
    }

    /// Starts the check that the wanted rules give the resolved table, if they are new.
    pub fn start_verifying(&self) -> Result<Option<Verification<'_>>> {
        let wanted = self.wanted.as_ref().filter(|_| self.rules_differ());
        wanted
            .map(|(policy, rules)| Verification::of_policy(rules, policy))
            .transpose()
    }

    pub fn changes_anything(&self) -> bool {
        self.changes_rules() || !self.edits.is_empty() || self.undoes.is_some()
    }

    /// The tree as it was when the plan was made, even once that is carried out.
    pub fn before(&self) -> Root {
        let unedited = (self.edits.iter()).fold(self.root.clone(), |root, (change, previous)| {
            root.with_file(&change.path, previous.as_deref())
        });
        (self.generated_files().iter()).fold(unedited, |root, file| {
            root.with_file(file.path, file.content())
        })
    }

    /// The tree with the edits made and the wanted rules installed.
    pub fn after(&self) -> Root {
        let edited = self
            .edits
            .iter()
            .fold(self.root.clone(), |root, (change, _)| {
                root.with_file(&change.path, change.content.as_deref())
            });
        (self.generated_files().iter())
            .fold(edited, |root, file| root.with_file(file.path, file.wanted))
    }

    /// The tree of [`Plan::after`], but whose only expectations are those that the edits change or
    /// remove, as they were. `None` if there are none, or if they do not bind.
    pub fn under_outgoing_expectations(&self) -> Result<Option<Root>> {
        let outgoing: Vec<_> = self
            .edits
            .iter()
            .filter(|(change, _)| change.path.starts_with(EXPECTATIONS_DIRECTORY))
            .filter_map(|(change, previous)| Some((&change.path, previous.as_deref()?)))
            .collect();
        if outgoing.is_empty() || self.retires_expectations || !self.rules_differ() {
            return Ok(None);
        }
        let mut root = self.after();
        for path in root.list(EXPECTATIONS_DIRECTORY)? {
            root = root.with_file(path, None);
        }
        for (path, content) in outgoing {
            root = root.with_file(path, Some(content));
        }
        Ok(Some(root))
    }

    /// One line on what the plan did.
    pub fn summary(&self) -> String {
        let mut parts: Vec<_> = self
            .edits
            .iter()
            .map(|(change, _)| {
                format!(
                    "{} {}",
                    if change.content.is_some() {
                        "wrote"
                    } else {
                        "removed"
                    },
                    change.path.display()
                )
            })
            .collect();
        if let Some((number, _)) = &self.undoes {
            parts.insert(0, format!("undid change {number}"));
        }
        for file in self.differing_files().filter(|_| self.changes_rules()) {
            match &self.wanted {
                Some(_) if file.wanted.is_some() && file.path != RULES_PATH => {
                    parts.push(format!("installed {}", file.path))
                }
                Some((policy, rules)) if file.wanted.is_some() => {
                    let mut line = format!("installed {RULES_PATH}: ");
                    if !policy.profiles.is_empty() {
                        let _ = write!(line, "profile {}, ", policy.profiles.join(" "));
                    }
                    let (entries, files) = (
                        count(policy.overrides.entries().len(), "entry", "entries"),
                        count(policy.sources.len(), "file", "files"),
                    );
                    parts.push(format!(
                        "{line}{entries} from {files}, {:.19}",
                        rules.digest
                    ));
                }
                _ => parts.push(format!("removed {}", file.path)),
            }
        }
        parts.join("; ")
    }
}
