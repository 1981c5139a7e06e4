//! `AdminIdentities` as an `administrators` line.

use super::findings::Findings;
use crate::authority::Authority;
use crate::authority::actions::Action;
use crate::authority::local::LocalAuthority;
use crate::error::Result;
use crate::model::{Authorization, Identity, Session, Subject};
use crate::profile::{Administrators, syntax};

/// The line for the `AdminIdentities` of `local`, if it names anybody.
pub fn line(
    host: &Authority,
    local: &LocalAuthority,
    findings: &mut Findings,
) -> Result<Option<Administrators>> {
    let Some((items, location)) = local.admin_identities() else {
        return Ok(None);
    };
    let mut identities = Vec::new();
    for identity in items.iter().filter_map(|item| Identity::from_polkit(item)) {
        match syntax::parse_administrator_arguments(&[identity.to_string()]) {
            Ok(_) => identities.push(identity),
            Err(refusal) => findings.loss(
                location,
                format!(
                    "`{identity}` is left out of the administrators: {}",
                    refusal.message
                ),
                refusal.help.unwrap_or_default(),
            ),
        }
    }
    if identities.is_empty() {
        return Ok(None);
    }
    // The setting may have had no effect since the host left polkit 0.105.
    let action = Action::new("unnamed.action", location.clone());
    let anybody = Subject::for_identity(None, Session::Active);
    let today = host.challenge(&action, &anybody, Authorization::AuthAdmin)?;
    if let Some(today) = today.authenticators.as_deref()
        && let Some(rule) = today.location.as_ref().filter(|&it| it != location)
        && today.identities != items
    {
        let named = today.identities.join(" ");
        findings.note(
            location,
            format!(
                "today {rule} names other administrators, whom this line is to replace: {named}"
            ),
        );
    }
    Ok(Some(Administrators {
        identities,
        location: location.clone(),
    }))
}
