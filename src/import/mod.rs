//! Turning `.pkla` entries into profile lines with the same meaning.
//!
//! Entries are split into statements, put in order, and then compared with the local authority for
//! every request. Whatever the lines cannot say is named.

mod accounts;
mod administrators;
mod findings;
mod inode_order;
mod order;
mod render;
mod rules;
mod sources;
mod split;
mod verify;

use std::path::PathBuf;

use crate::analysis::Space;
use crate::authority::Authority;
use crate::authority::local::LocalAuthority;
use crate::authority::source::Rights;
use crate::error::Result;
use crate::profile::Overrides;
use findings::Findings;
use verify::Verifier;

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
    /// How many of today's accounts, and how many actions, the lines were checked for.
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
    let space = Space::default();
    let verifier = Verifier::new(&space, host, local);
    let mut accounts = accounts::index(&space, host, local)?;
    let exceptions = verifier.exceptions(&lines, &mut accounts, &mut findings)?;
    verifier.name_differences(&lines, &mut findings);
    inode_order::check(&verifier, &mut findings);
    let all = Overrides::new([lines.entries(), &exceptions].concat());
    if !verifier.actions.is_empty() {
        verifier.check_profiles(&all, &mut findings)?;
        rules::check(&verifier, &all, &mut findings)?;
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
        users: accounts.all().len(),
        actions: verifier.actions.len(),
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
