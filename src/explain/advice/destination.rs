//! The file that takes advised lines, and the host as it is with them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use crate::analysis::diff::Comparison;
use crate::analysis::{Analysis, Space};
use crate::authority::Authority;
use crate::error::{Location, Result};
use crate::generate::render_policy;
use crate::limits;
use crate::lint::{self, Change, Finding, HostProfiles};
use crate::model::{Subject, Triple};
use crate::profile::layers::LayerKind;
use crate::profile::sysconfig::Mode;
use crate::profile::{Entry, Overrides, Policy, Source, Statement, layers, opensuse, resolve};
use crate::system::root::Root;

/// Where a host with polkit 0.105 takes the entries; its directory is read last.
const PKLA_FILE: &str = "/etc/polkit-1/localauthority/90-mandatory.d/local.pkla";

/// Stands for the file in the places of the lines, which are not written yet.
const ADVISED: &str = "<advised>";

pub enum Destination {
    /// No later file of `policy` has an entry.
    Profile { path: PathBuf, policy: Box<Policy> },
    /// Holds the present content of [`PKLA_FILE`].
    Pkla(Vec<u8>),
}

impl Destination {
    pub fn find(authority: &Authority) -> Result<Self> {
        let root = authority.root();
        if !authority.version().has_rules() {
            let file = root.read(PKLA_FILE, limits::FILE_SIZE)?;
            return Ok(Self::Pkla(file.map(|it| it.bytes).unwrap_or_default()));
        }
        let local = layers::local_file(root)?;
        let policy = match root.exists(local)? {
            true => resolve(root)?,
            false => resolve(&root.clone().with_file(local, Some(b"")))?,
        };
        // Sysconfig can name further profiles after the local file, and their lines would win.
        let last = policy
            .sources
            .iter()
            .rfind(|source| source.path.as_deref() == Some(local) || !source.entries.is_empty());
        let path: &Path = last.and_then(|it| it.path.as_deref()).unwrap_or(local);
        Ok(Self::Profile {
            path: path.to_owned(),
            policy: Box::new(policy),
        })
    }

    pub fn instruction(&self) -> String {
        match self {
            Self::Pkla(_) => format!("write in {PKLA_FILE}"),
            Self::Profile { path, policy, .. } => {
                let switch = match policy.mode {
                    Mode::Set => "",
                    _ => ", set CHECK_POLKIT_PRIVS to \"set\"",
                };
                let command = match policy.opensuse {
                    Some(_) => "polkit-privs apply",
                    None => "set_polkit_default_privs",
                };
                format!("add to {}{switch} and run {command}", path.display())
            }
        }
    }

    /// `line` as this file takes it.
    pub fn text(&self, line: &Statement, subject: &Subject) -> Vec<String> {
        if let Self::Profile { policy, .. } = self {
            let text = line.to_string();
            let other = (policy.opensuse.as_ref()).and_then(|_| opensuse::harmless_spelling(&text));
            return vec![other.unwrap_or(text)];
        }
        let (user, field) = (&subject.user, subject.field());
        let key = Triple {
            any: "Any",
            inactive: "Inactive",
            active: "Active",
        }
        .get(field);
        // Sections of one name are merged, so each entry has its own.
        vec![
            format!("[{} for {user}, {}]", line.action, field.as_str()),
            format!("Identity=unix-user:{}", user.replace('\\', "\\\\")),
            format!("Action={}", line.action),
            format!("Result{key}={}", line.values.get(field)),
        ]
    }

    /// The tree as it is once `lines` are added and applied.
    pub fn with_lines(
        &self,
        authority: &Authority,
        subject: &Subject,
        lines: &[Statement],
    ) -> Result<Root> {
        let root = authority.root().clone();
        match self {
            Self::Pkla(present) => {
                let added: Vec<_> = lines
                    .iter()
                    .flat_map(|line| self.text(line, subject))
                    .collect();
                let content = [present, b"\n".as_slice(), added.join("\n").as_bytes()].concat();
                Ok(root.with_file(PKLA_FILE, Some(&content)))
            }
            Self::Profile { policy, .. } => {
                Ok(render_policy(&extended(policy, lines)?)?.installed_in(root))
            }
        }
    }

    /// What lint finds of `lines` once they are added. `.pkla` entries have no conditions to check.
    pub fn findings(&self, authority: &Authority, lines: &[Statement]) -> Result<Vec<Finding>> {
        let Self::Profile { policy, .. } = self else {
            return Ok(Vec::new());
        };
        let policy = extended(policy, lines)?;
        let profiles = HostProfiles {
            root: render_policy(&policy)?.installed_in(authority.root().clone()),
            policy: &policy,
            in_use: true,
            pending: None,
        };
        let (new, space) = (
            authority.with_new_rules(&profiles.root, authority.options())?,
            Space::default(),
        );
        let comparison = Comparison {
            old: Analysis::new(&space, authority, None),
            new: Analysis::new(&space, &new, Some(&policy.overrides)),
            is_one_host: true,
        };
        let places = (1..=lines.len()).map(|number| Location::file(ADVISED).at(number));
        let change = Change::new(&comparison, &policy.overrides, &BTreeSet::new(), places);
        let mut found = lint::added(comparison.new, &profiles, change)?;
        found.retain(|finding| finding.places().any(|it| &*it.file == ADVISED));
        Ok(found)
    }
}

/// `policy` with `lines` at its end.
fn extended(policy: &Policy, lines: &[Statement]) -> Result<Policy> {
    let (mut entries, location) = (policy.overrides.entries().to_vec(), Location::file(ADVISED));
    let first = entries.len();
    entries.extend(lines.iter().zip(1..).map(|(line, number)| Entry {
        statement: line.clone(),
        location: location.at(number),
    }));
    let copy = |it: &Source| Source {
        path: it.path.clone(),
        location: it.location.clone(),
        entries: it.entries.clone(),
        ..*it
    };
    let advised = Source {
        kind: LayerKind::Local,
        path: None,
        location,
        entries: first..entries.len(),
    };
    Ok(Policy {
        sources: policy.sources.iter().map(copy).chain([advised]).collect(),
        overrides: Overrides::new(entries),
        administrators: policy.administrators.clone(),
        ..Policy::layered(Vec::new(), Vec::new())?
    })
}
