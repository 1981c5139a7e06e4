//! The second generated file, which holds the admin rule of an `administrators` line.

use super::javascript::{ADVICE, push_escaped};
use super::{ADMINISTRATORS_PATH, header};
use crate::authority::rules::Chain;
use crate::authority::{Authority, ResolvedIdentity};
use crate::error::{Diagnostic, Result};
use crate::profile::Administrators;
use crate::system::accounts::{Accounts, User};

/// The file's content, and its digest.
pub(super) fn render(line: &Administrators) -> (String, String) {
    let mut body = format!("{ADVICE}polkit.addAdminRule(function () {{\n    return [");
    for (number, identity) in line.identities.iter().enumerate() {
        body.extend([if number > 0 { ", '" } else { "'" }, identity.kind.prefix()]);
        push_escaped(&mut body, &identity.name);
        body.push('\'');
    }
    body.push_str("];\n});\n");
    let (header, digest) = header::for_body(2, &body);
    (header + &body, digest)
}

/// Why `line` may not do what it says on the host of `authority`.
pub(crate) fn administrators_warnings(
    authority: &Authority,
    line: &Administrators,
) -> Result<Vec<Diagnostic>> {
    let (accounts, mut warnings) = (authority.accounts(), Vec::new());
    let mut warn = |message: String, help: &str| {
        warnings.push(
            Diagnostic::warning(message)
                .at(line.location.clone())
                .help(help),
        );
    };
    let (mut users, mut has_bare_uid) = (Vec::new(), false);
    for identity in &line.identities {
        match ResolvedIdentity::find(accounts, &identity.to_polkit())? {
            Some(ResolvedIdentity::User(user))
                if user.uid != 0 && accounts.user_by_uid(user.uid)?.is_none() =>
            {
                has_bare_uid = true;
                warn(
                    format!(
                        "this host has no user with uid {}, and polkitd names it all the same",
                        user.uid
                    ),
                    "check the number, or write the user's name",
                )
            }
            Some(found) => users.extend(members(accounts, found)?),
            None => warn(
                format!(
                    "this host has no {} `{}`, so polkitd leaves it out",
                    identity.kind.noun(),
                    identity.name
                ),
                "check the name, and whether it is a user's or a group's",
            ),
        }
    }
    if !users.iter().any(User::can_log_in) {
        let outcome = match users.is_empty() && !has_bare_uid {
            true => "polkit will ask for root's password",
            false => "nobody may be able to answer an administrator's prompt",
        };
        warn(
            format!("the administrators include nobody who can log in, so {outcome}"),
            "name a user who has a login shell, or add one to a group of the list",
        );
    }
    let rules = authority.engine().loading().rules(Chain::Administrators);
    for rule in rules.iter().flatten() {
        if super::sorts_before(&rule.file, ADMINISTRATORS_PATH) {
            warn(
                format!(
                    "the admin rule at {rule} answers first; where it names anybody, this line has no effect"
                ),
                &format!(
                    "remove that rule, or give its file a name that sorts after {ADMINISTRATORS_PATH}"
                ),
            );
        }
    }
    Ok(warnings)
}

/// The accounts that `administrator` stands for. A primary group counts for its members' own requests.
fn members(accounts: &Accounts, administrator: ResolvedIdentity) -> Result<Vec<User>> {
    let (mut users, names) = match administrator {
        ResolvedIdentity::User(user) => (vec![user], Vec::new()),
        ResolvedIdentity::Group(gid, group) => (
            (accounts
                .login_accounts()
                .into_iter()
                .filter(|user| user.gid == gid))
            .collect(),
            group.map(|group| group.members).unwrap_or_default(),
        ),
        ResolvedIdentity::Netgroup(name) => (
            Vec::new(),
            accounts.netgroup_users(&name).unwrap_or_default(),
        ),
    };
    for name in names {
        users.extend(accounts.user(&name)?);
    }
    Ok(users)
}
