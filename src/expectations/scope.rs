//! The requests that an expectation is about, as a set. What it leaves open means all of it.

use super::{Expectation, Subjects};
use crate::analysis::{Account, Analysis, Input, Set, Space, lines};
use crate::error::{Diagnostic, Result};
use crate::model::{Identity, IdentityKind, Session, Subject};
use crate::text::nearest;

pub struct Scope {
    /// Root's requests are in no set; see [`Scope::users`].
    pub set: Set,
    /// Those of `user`, with the groups of `groups` added. Root may be one.
    pub users: Vec<Account>,
    /// Those of `groups`, by the names that polkitd knows.
    pub groups: Vec<String>,
    /// Why a part of the expectation cannot be checked.
    pub errors: Vec<Diagnostic>,
    pub warnings: Vec<Diagnostic>,
}

impl Scope {
    /// Call it after making the diagrams that it is for, as with [`Analysis::accounts`].
    pub fn of(analysis: &Analysis, expectation: &Expectation) -> Result<Self> {
        let (space, subjects) = (analysis.space, &expectation.subjects);
        let mut scope = Self {
            set: details(space, expectation),
            users: Vec::new(),
            groups: Vec::new(),
            errors: Vec::new(),
            warnings: Vec::new(),
        };
        if space.is_empty(scope.set) && !expectation.except_details.is_empty() {
            let error = Diagnostic::error("`except_details` leaves nothing of `details`");
            scope.errors.push(error.help("remove one of the two"));
        }
        scope.look_up_groups(analysis, subjects)?;
        scope.look_up_users(analysis, subjects)?;
        let excepted = scope.exceptions(analysis, subjects)?;
        let sessions = expectation.sessions.iter().map(|&it| space.session(it));
        let users = scope.users.iter().map(|user| {
            let memberships = memberships(space, &user.groups);
            space.and(in_any_groups(space, user), memberships)
        });
        let who = match subjects.users.is_empty() {
            true => memberships(space, &scope.groups),
            false => space.any(users),
        };
        scope.set = space.all([scope.set, space.any(sessions), who, space.not(excepted)]);
        Ok(scope)
    }

    /// A profile line for an alias matches nobody, so it must not count for a supposed member.
    fn look_up_groups(&mut self, analysis: &Analysis, subjects: &Subjects) -> Result<()> {
        let accounts = analysis.authority.accounts();
        for name in subjects.groups.iter().flatten() {
            let group = Identity::new(IdentityKind::Group, name);
            let canonical = accounts.canonical(&group)?;
            if let Some(canonical) = &canonical {
                let warning = Diagnostic::warning(group.describe_as_alias_of(canonical));
                (self.warnings).push(warning.help("that name is checked; write it instead"));
            } else if !accounts.knows(&group)? {
                let warning = Diagnostic::warning(format!("this host has no group `{name}`"));
                let help = "check the name; a member is supposed all the same";
                self.warnings.push(warning.help(help));
            }
            self.groups.push(canonical.unwrap_or(group).name);
        }
        Ok(())
    }

    fn look_up_users(&mut self, analysis: &Analysis, subjects: &Subjects) -> Result<()> {
        for name in &subjects.users {
            let mut user = account(analysis, name)?;
            if user.uid.is_none() && subjects.groups.is_none() {
                self.errors.push(missing_user(analysis, name));
            }
            for group in &self.groups {
                if !user.groups.contains(group) {
                    user.groups.push(group.clone());
                }
            }
            if let Some(group) = (subjects.except_groups.iter()).find(|it| user.groups.contains(it))
            {
                let message = format!("`{name}` is in group `{group}`, and so is not checked");
                let help = "if that is not meant, remove the group from `except_groups`";
                self.warnings.push(Diagnostic::warning(message).help(help));
            }
            self.users.push(user);
        }
        Ok(())
    }

    /// The requests of those who are left out. An alias leaves out nobody, as in a profile line.
    fn exceptions(&mut self, analysis: &Analysis, subjects: &Subjects) -> Result<Set> {
        let users = (subjects.except_users.iter()).map(|it| Identity::new(IdentityKind::User, it));
        let groups = subjects.except_groups.iter();
        let mut sets = Vec::new();
        for identity in users.chain(groups.map(|it| Identity::new(IdentityKind::Group, it))) {
            if let Some(canonical) = analysis.authority.accounts().canonical(&identity)? {
                let warning = Diagnostic::warning(identity.describe_as_alias_of(&canonical));
                let help = "the exception leaves out nobody until it has that name";
                self.warnings.push(warning.help(help));
            }
            sets.push(analysis.space.identity(&identity));
        }
        Ok(analysis.space.any(sets))
    }
}

/// The account of that name as polkitd sees it, or a user without an account in no group.
pub fn account(analysis: &Analysis, name: &str) -> Result<Account> {
    let accounts = analysis.authority.accounts();
    match accounts.user(name)? {
        Some(user) => analysis.account(&user),
        None => {
            let subject = Subject::new(name, Session::None);
            let netgroups = analysis.space.netgroups();
            Ok(Account::new(&subject, accounts, &netgroups))
        }
    }
}

/// The requests with the name and the netgroups of `user`, and the uid if there is one.
pub fn in_any_groups(space: &Space, user: &Account) -> Set {
    let netgroups =
        (user.netgroups.iter()).map(|name| space.holds(Input::Netgroup(name.as_str().into())));
    let uid = user.uid.map(|uid| with_uid(space, uid));
    let name = space.equals(Input::User, &user.name);
    space.all(netgroups.chain(uid).chain([name]))
}

pub fn with_uid(space: &Space, uid: u32) -> Set {
    let uid = i64::from(uid.cast_signed());
    space.minus(space.uid_below(uid + 1), space.uid_below(uid))
}

fn memberships(space: &Space, groups: &[String]) -> Set {
    space.all(groups.iter().map(|name| space.equals(Input::Groups, name)))
}

/// The requests that have `details`, and match no table of `except_details`.
fn details(space: &Space, expectation: &Expectation) -> Set {
    let given = expectation.details.iter();
    let given = given.map(|(key, value)| space.equals(Input::detail(key), value));
    let excepted = expectation.except_details.iter().map(|table| {
        let conditions = table.iter();
        space.all(conditions.map(|it| lines::one_of(space, &it.key, &it.alternatives)))
    });
    space.minus(space.all(given), space.any(excepted))
}

fn missing_user(analysis: &Analysis, name: &str) -> Diagnostic {
    let users = analysis.authority.accounts().users();
    let similar = nearest(name, users.iter().map(|user| user.name.as_str()));
    let guess = similar
        .first()
        .map(|name| format!("did you mean `{name}`? "));
    Diagnostic::error(format!("there is no user `{name}`")).help(format!(
        "{}For a user who need not have an account, add groups = []",
        guess.unwrap_or_default()
    ))
}
