//! Turning `.pkla` entries into profile lines with the same meaning.
//!
//! Entries are split into statements, put in order, and then held against the local authority for
//! the host's users. Whatever the lines cannot say is named.

mod administrators;
mod findings;
mod order;
mod people;
mod render;
mod sources;
mod split;
mod verify;

use std::path::PathBuf;

use crate::authority::Authority;
use crate::authority::local::LocalAuthority;
use crate::authority::source::Rights;
use crate::error::Result;
use crate::profile::Overrides;
use findings::Findings;

/// The outcome of an import.
#[derive(Debug)]
pub(crate) struct Import {
    /// Profile lines, with comments.
    pub text: String,
    pub findings: Findings,
    pub entries: usize,
    pub lines: usize,
    /// Whether there is an `administrators` line besides those.
    pub has_administrators: bool,
    /// How many users and actions the lines were checked for.
    pub users: usize,
    pub actions: usize,
}

/// Imports the files and directories `paths`; if there are none, all that polkit would read.
pub(crate) fn import(host: &Authority, paths: &[PathBuf]) -> Result<Import> {
    let mut faults = Vec::new();
    let local = &match paths {
        // polkit 0.105 ran as root, so its directories are often closed to polkitd.
        [] => LocalAuthority::load_as(host.root(), host.version(), Rights::Root)?,
        _ => sources::read(host.root(), host.version(), paths, &mut faults)?,
    };
    let mut findings = Findings::default();
    for fault in faults.iter().chain(local.faults()) {
        findings.add(fault.clone());
    }
    name_what_profiles_lack(local, &mut findings);

    let parts = split::parts(local.entries(), host, &mut findings)?;
    let lines = Overrides::new(order::lines(&parts, host.accounts(), &mut findings)?);
    let classes = people::classes(host, local)?;
    let expectations = verify::expectations(host, local, &classes);
    let exceptions = verify::exceptions(&expectations, &lines, &mut findings)?;
    let all = Overrides::new([lines.entries(), &exceptions].concat());
    if !expectations.is_empty() {
        verify::check_profiles(host, &expectations, &all, &mut findings)?;
        verify::check_rules(host, &expectations, &all, &mut findings)?;
    }
    let administrators = administrators::line(host, local, &mut findings)?;
    Ok(Import {
        text: render::text(
            local,
            lines.entries(),
            &exceptions,
            administrators.as_ref(),
            &findings,
        ),
        has_administrators: administrators.is_some(),
        findings,
        entries: local.entries().len(),
        lines: all.entries().len(),
        users: classes.iter().map(|class| class.names.len()).sum(),
        actions: expectations.chunk_by(|a, b| a.action == b.action).count(),
    })
}

fn name_what_profiles_lack(local: &LocalAuthority, findings: &mut Findings) {
    for entry in local
        .entries()
        .iter()
        .filter(|entry| !entry.return_values.is_empty())
    {
        let help = "polkit has dropped it since 0.106; check that no program relies on it";
        findings.loss(
            &entry.location,
            "profiles have nothing like `ReturnValue`",
            help,
        );
    }
}
