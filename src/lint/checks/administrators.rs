//! `unknown-identity` and `bypassed-entry` for the `administrators` line.

use crate::authority::rules::Chain;
use crate::authority::{Authority, ResolvedIdentity};
use crate::error::{Diagnostic, Result, Severity};
use crate::generate::{ADMINISTRATORS_PATH, sorts_before};
use crate::lint::{Code, Finding, LintContext};
use crate::profile::Administrators;
use crate::system::accounts::{Accounts, User};

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    match &context.policy().administrators {
        Some(line) if context.is_judged(&line.location) && context.has_accounts() => {
            of_line(context.authority, line)
        }
        _ => Ok(Vec::new()),
    }
}

/// Why `line` may not do what it says on the host of `authority`.
pub fn of_line(authority: &Authority, line: &Administrators) -> Result<Vec<Finding>> {
    let (accounts, mut findings) = (authority.accounts(), Vec::new());
    let finding = |code, message: String, help: &str| {
        let warning = Diagnostic::warning(message).at(line.location.clone());
        Finding::new(code, Severity::Warning, warning.help(help))
    };
    let (mut users, mut has_bare_uid) = (Vec::new(), false);
    for identity in &line.identities {
        let (message, help) = match ResolvedIdentity::find(accounts, &identity.to_polkit())? {
            Some(ResolvedIdentity::User(user))
                if user.uid != 0 && accounts.user_by_uid(user.uid)?.is_none() =>
            {
                has_bare_uid = true;
                let uid = user.uid;
                (
                    format!(
                        "this host has no user with uid {uid}, and polkitd names it all the same"
                    ),
                    "check the number, or write the user's name",
                )
            }
            Some(found) => {
                users.extend(members(accounts, found)?);
                continue;
            }
            None => {
                let (noun, name) = (identity.kind.noun(), &identity.name);
                (
                    format!("this host has no {noun} `{name}`, so polkitd leaves it out"),
                    "check the name, and whether it is a user's or a group's",
                )
            }
        };
        findings.push(finding(Code::UnknownIdentity, message, help));
    }
    if !users.iter().any(User::can_log_in) {
        let outcome = match users.is_empty() && !has_bare_uid {
            true => "polkit will ask for root's password",
            false => "nobody may be able to answer an administrator's prompt",
        };
        let message = format!("the administrators include nobody who can log in, so {outcome}");
        let help = "name a user who has a login shell, or add one to a group of the list";
        match findings.last_mut() {
            Some(cause) => cause.diagnostic.message += &format!("; {message}"),
            None => findings.push(finding(Code::UnknownIdentity, message, help)),
        }
    }
    let rules = authority.engine().loading().rules(Chain::Administrators);
    for rule in (rules.iter().flatten()).filter(|it| sorts_before(&it.file, ADMINISTRATORS_PATH)) {
        let message = format!(
            "the admin rule at {rule} answers first; where it names anybody, this line has no effect"
        );
        let help = format!(
            "remove that rule, or give its file a name that sorts after {ADMINISTRATORS_PATH}"
        );
        findings.push(finding(Code::BypassedEntry, message, &help).involving([rule]));
    }
    Ok(findings)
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
