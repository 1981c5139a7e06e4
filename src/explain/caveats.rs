//! What a reader has to know about a host to trust an explanation.

use crate::authority::{Authority, VersionSource};
use crate::generate::RULES_PATH;
use crate::generate::status::{State, Status};
use crate::profile::{Policy, resolve};

/// The caveats; and the profiles, if they can be read, with whether they are what is installed.
pub fn about_host(authority: &Authority) -> (Vec<String>, Option<(Policy, bool)>) {
    let mut caveats = Vec::new();
    let version = authority.version();
    if *authority.version_source() == VersionSource::Assumed {
        caveats.push(format!(
            "The version of polkit was not found, so the newest, {version}, is \
                 assumed; --polkit-version sets it."
        ));
    }
    caveats.extend(version.note_if_unknown().map(|note| note.message + "."));
    if !version.has_rules() {
        caveats.push(format!(
            "polkit {version} reads no .rules files, so the profiles have no effect."
        ));
        return (caveats, None);
    }
    let configured = resolve(authority.root())
        .and_then(|policy| Ok((Status::of(authority.root(), &policy)?, policy)));
    caveats.extend(match &configured {
        Ok((
            Status {
                state: State::Current,
                ..
            },
            _,
        )) => None,
        Ok((Status { state, reason, .. }, _)) => Some(format!(
            "{RULES_PATH} is {}: {reason}. `polkit-privs diff` shows what applying \
                 would change.",
            state.as_str()
        )),
        Err(_) => Some(
            "The profiles cannot be read, so their lines are not shown and the \
                 installed rules may be stale; `polkit-privs status` says why."
                .to_owned(),
        ),
    });
    let policy = configured
        .ok()
        .map(|(status, policy)| (policy, status.state == State::Current));
    (caveats, policy)
}
