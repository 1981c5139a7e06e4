//! What a result leaves unsaid: how long it is remembered, and when another login's result applies.

use std::time::Duration;

use crate::authority::actions::Action;
use crate::authority::{Authority, Decision, Depth, expiry};
use crate::error::Result;
use crate::limits;
use crate::mechanism::Mechanism;
use crate::model::{Authorization, Session, Subject};
use crate::text::count;

/// The result in plain words, with the time for which this host remembers an authentication.
pub fn meaning(result: Authorization, expiry: Duration) -> String {
    let time = match expiry.as_secs() {
        _ if !result.is_kept() => return result.meaning().to_owned(),
        _ if expiry == expiry::DEFAULT => "five minutes".to_owned(),
        seconds if seconds % 60 == 0 => count(seconds as usize / 60, "minute", "minutes"),
        seconds => count(seconds as usize, "second", "seconds"),
    };
    format!("{} for {time}", result.meaning())
}

/// How long `*_keep` lasts. Only polkitd from 127 and polkit-authorityd read `ExpirationSeconds`.
pub fn expiry_on(authority: &Authority) -> Duration {
    let root = authority.root();
    let has_switched = || {
        let unit = root.read("/etc/systemd/system/polkit.service", limits::FILE_SIZE);
        let text = unit.ok().flatten().map(|unit| unit.bytes);
        String::from_utf8_lossy(&text.unwrap_or_default()).contains("/polkit-authorityd")
    };
    expiry::configured(root, &mut Vec::new())
        .filter(|_| authority.version().has_configurable_expiry() || has_switched())
        .unwrap_or(expiry::DEFAULT)
}

pub fn notes(
    authority: &Authority,
    action: &Action,
    subject: &Subject,
    decision: &Decision,
) -> Result<Vec<String>> {
    let mut notes = Vec::new();
    if decision.result().is_some_and(Authorization::is_kept) {
        notes.push(scope_of_keeping(authority, action).to_owned());
    }
    if subject.is_exempt() && authority.version().can_check_root() {
        let mechanism = Mechanism::of(action);
        notes.push(match mechanism.and_then(|known| Some((known, known.checks_root_since.as_ref()?))) {
            Some((mechanism, since)) => format!(
                "From version {since}, {} has root checked for this action, and this result then \
                 does not apply. --always-check shows the one that does.",
                mechanism.name
            ),
            None => "A mechanism can have root checked like anybody else. --always-check shows \
                     that result."
                .to_owned(),
        });
    }
    notes.extend(second_login(authority, action, subject, decision)?);
    Ok(notes)
}

/// Follows `subject_equal_for_authz`. The subject of pkexec is its parent.
fn scope_of_keeping(authority: &Authority, action: &Action) -> &'static str {
    if Mechanism::of(action).is_some_and(Mechanism::is_pkexec) {
        "It is remembered for the shell that ran pkexec, whatever the program and its arguments."
    } else if authority.version().keeps_for_a_terminal() {
        "It is remembered for that process and, if the bus passes pidfds, for later commands of \
         the same shell and terminal, whatever their details."
    } else {
        "It is remembered for that one process, so the next command asks again."
    }
}

/// Says so if the user can get a looser result by being logged in twice.
fn second_login(
    authority: &Authority,
    action: &Action,
    subject: &Subject,
    decision: &Decision,
) -> Result<Option<String>> {
    let user = &subject.user;
    let route = match subject.session() {
        Session::Remote => format!(
            "While {user} is also logged in at the machine, a user service started from here \
             (systemd-run --user) counts as an active local login"
        ),
        Session::Inactive => {
            format!("While {user} is also logged in remotely, this login counts as an active one")
        }
        Session::Active | Session::None => return Ok(None),
    };
    let active = subject.clone().in_session(Session::Active);
    let other = authority.decide(&action.id, &active, Depth::Result)?;
    let results = decision.result().zip(other.result());
    let looser = results.filter(|(own, other)| other > own);
    Ok(looser.map(|(_, other)| format!("{route}, and gets {other}.")))
}
