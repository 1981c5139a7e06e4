//! A running process as the subject of a question.

use rustix::process::{Pid, PidfdFlags, pidfd_open};
use std::os::fd::AsFd;
use zruntime::SharedRuntime;

use super::bus::{Peers, Unit};
use super::logins::Login;
use super::subject::rules_ask_about_units;
use super::users;
use crate::authority::Authority;
use crate::error::{Diagnostic, Result};
use crate::model::Subject;
use crate::system::fault::describe;
use crate::system::logins::Logins;
use crate::system::process::Process;

/// How a mechanism names its client to polkit.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum NamedBy {
    /// As D-Bus services do. From polkit 124, rules then see the process's own groups and unit.
    BusName,
    /// As pkexec does.
    Pid,
}

/// The process `pid` as polkit would see it, and what a reader should know about it.
pub fn subject(
    authority: &Authority,
    pid: u32,
    named_by: NamedBy,
) -> Result<(Subject, Vec<String>)> {
    let failed = |error: std::io::Error| {
        let message = format!("cannot look at the process {pid}: {}", describe(&error));
        Diagnostic::error(message).help("name a running process; `echo $$` prints a shell's pid")
    };
    let process = Process::find(pid).map_err(failed)?;
    let (gids, logins) = (process.gids().map_err(failed)?, Logins::load());
    let (login, unit) = match &logins {
        Some(logins) => (
            Login::of_process(logins, pid).map_err(failed)?,
            logins.unit_of(pid).map_err(failed)?,
        ),
        None => (Login::default(), None),
    };

    let account = users::look_up(authority, process.real_uid, &[])?;
    let in_unit = unit.as_ref().map(|unit| format!(", in {unit}"));
    let (name, user, in_unit) = (&process.name, &account.user, in_unit.unwrap_or_default());
    let mut notes = vec![format!("Process {pid} is {name}, of {user}{in_unit}.")];
    if let Some(id) = login.session.as_ref().filter(|_| !login.is_inside) {
        notes.push(format!(
            "It is in no login, so polkit takes {user}'s main one, session {id}."
        ));
    }
    let by_name = named_by == NamedBy::BusName;
    let takes_own_groups = by_name && authority.version().takes_groups_from_the_bus();
    let own_groups = authority.accounts().group_names(&gids)?;
    notes.extend(compare_groups(&account, &own_groups, takes_own_groups));

    let mut unit = unit.filter(|_| by_name).map(Unit::named);
    if unit.is_some() && rules_ask_about_units(authority) {
        match ask_systemd(pid) {
            Some(known) => unit = Some(known),
            None => notes.push(
                "systemd could not be asked, so the unit's NoNewPrivileges= is taken to be off."
                    .to_owned(),
            ),
        }
    }
    let user = match takes_own_groups {
        true => users::look_up(authority, process.real_uid, &gids)?,
        false => account,
    };
    if !process.is_unchanged() {
        return Err(failed(std::io::Error::from_raw_os_error(libc::ESRCH)).into());
    }
    let subject = Subject {
        pid,
        ..login.apply_to(user, unit.as_ref())
    };
    Ok((subject, notes))
}

/// A sentence for each way in which a process's groups differ from those of its user's `account`.
pub fn compare_groups(account: &Subject, own: &[String], takes_own: bool) -> Vec<String> {
    let lacking = |all: &[String], others: &[String]| {
        let names = all.iter().filter(|name| !others.contains(name));
        Some(names.cloned().collect::<Vec<_>>().join(", ")).filter(|names| !names.is_empty())
    };
    let effect = match takes_own {
        true => "polkit goes by the groups of the process, so that counts only in a new login",
        false => "this check goes by the account database, so that counts already",
    };
    let user = &account.user;
    let changes = [
        ("joined", lacking(&account.groups, own)),
        ("left", lacking(own, &account.groups)),
    ];
    let sentence = |(verb, names): (&str, Option<String>)| {
        Some(format!(
            "{user} has {verb} {} since logging in; {effect}.",
            names?
        ))
    };
    changes.into_iter().filter_map(sentence).collect()
}

fn ask_systemd(pid: u32) -> Option<Unit> {
    let pidfd = pidfd_open(Pid::from_raw(pid.try_into().ok()?)?, PidfdFlags::empty()).ok()?;
    zbus::block_on(async {
        let peers = Peers::connect(&SharedRuntime::current().ok()?).await.ok()?;
        peers.unit_of(pidfd.as_fd()).await.ok()?
    })
}
