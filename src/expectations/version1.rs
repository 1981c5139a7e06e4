//! What version 1 of the format means: a part of the requests that version 2 means.
//!
//! The details are as given and otherwise absent, the seat and the like are the usual ones, and
//! users are today's accounts and the names that the policy holds.

use std::collections::BTreeSet;

use super::Expectation;
use super::scope::{Scope, account, in_any_groups, with_uid};
use crate::analysis::{Account, Analysis, Input, Observation, Request, Set, Space};
use crate::authority::actions::Action;
use crate::authority::local::{Who, names};
use crate::authority::rules::Chain;
use crate::error::Result;
use crate::generate::is_generated;
use crate::model::{Identity, IdentityKind, Session, Subject};

/// The requests of `set` that have just the given details, no unit, and the usual seat and session.
pub fn with_usual_facts(space: &Space, expectation: &Expectation, set: Set) -> Set {
    let usual = Subject::new(Subject::STAND_IN_USER, Session::Active);
    let is_given = |key: &str| expectation.details.contains_key(key);
    let narrow = |set, input: Input| match (&input, &usual.seat, &usual.session_id) {
        (Input::Detail(key), ..) if !is_given(key) => space.and(set, space.absent(input)),
        (Input::Relation(it), ..) if !is_given(&it.detail) => space.assuming(set, &input, false),
        (Input::HasSession, ..) => {
            let (has_id, service) = (space.holds(input), space.session(Session::None));
            space.and(set, space.choose(service, space.not(has_id), has_id))
        }
        (Input::SystemUnit, ..) => space.and(set, space.absent(input)),
        (Input::NoNewPrivileges, ..) => space.assuming(set, &input, false),
        (Input::Seat, Some(value), _) | (Input::SessionId, _, Some(value)) => {
            space.and(set, space.equals(input, value))
        }
        _ => set,
    };
    space.inputs(set).into_iter().fold(set, narrow)
}

/// The request of the same user in the same login, with the usual facts.
pub fn usual_request(expectation: &Expectation, request: Request) -> Request {
    Request {
        details: expectation.details.clone(),
        has_session: None,
        seat: None,
        session_id: None,
        system_unit: None,
        no_new_privileges: false,
        ..request
    }
}

/// Those whom the policy for some actions names, whether they exist or not.
pub struct Named {
    pub users: Vec<Account>,
    /// Groups and netgroups.
    pub memberships: Vec<Identity>,
    /// The requests of these users and of an unnamed one, in any of the named groups.
    pub set: Set,
}

impl Named {
    /// An account that is in one of `except_groups` today is left out, whichever groups it may leave.
    pub fn new(analysis: &Analysis, actions: &[&Action], except_groups: &[String]) -> Result<Self> {
        let mut identities = in_rules(analysis);
        for action in actions {
            let overrides = analysis.overrides().into_iter();
            let lines = overrides.flat_map(|it| it.matching(&action.id));
            identities.extend(lines.filter_map(|(_, line)| line.identity.clone()));
            // Where these files matter, a failure to read them fails the request itself.
            let local = analysis.authority.local().into_iter();
            let entries = local.flat_map(|local| local.covering(&action.id));
            identities.extend(entries.flat_map(|it| &it.identities).flat_map(matched_by));
        }
        let (users, memberships): (Vec<_>, _) =
            (identities.into_iter()).partition(|it| it.kind == IdentityKind::User);
        let names = users.iter().map(|user| user.name.as_str());
        let mut users = (names.chain([Subject::STAND_IN_USER]))
            .map(|name| account(analysis, name))
            .collect::<Result<Vec<_>>>()?;
        users.retain(|user| user.uid.map_or(user.name != "root", |uid| uid != 0));
        users.retain(|user| !except_groups.iter().any(|it| user.groups.contains(it)));
        let space = analysis.space;
        let set = space.any(users.iter().map(|user| {
            let uid = with_uid(space, user.uid.unwrap_or(Subject::STAND_IN_UID));
            space.and(in_any_groups(space, user), uid)
        }));
        Ok(Self {
            users,
            memberships,
            set,
        })
    }

    /// For each named group and netgroup, an unnamed user who is in that one.
    pub fn members(&self) -> impl Iterator<Item = Account> {
        let member = |identity| Subject::for_identity(Some(identity), Session::None);
        self.memberships.iter().map(member).map(|it| Account {
            alias: None,
            name: it.user,
            uid: None,
            groups: it.groups,
            netgroups: it.netgroups.into_iter().collect(),
        })
    }
}

/// Whether the expectation is about users in any groups, and not only about today's.
pub fn is_about_everybody(scope: &Scope) -> bool {
    scope.users.is_empty() && scope.groups.is_empty()
}

/// The names that the rules compare with, and each word of a rules file: as a user, and as a group
/// if the file may read `subject.groups`.
fn in_rules(analysis: &Analysis) -> BTreeSet<Identity> {
    let mut found = BTreeSet::new();
    for (_, observed) in analysis.observations(Chain::Results) {
        if let Observation::Compared(input, name) | Observation::Searched(input, _, name) =
            &observed.observation
        {
            found.extend(match input {
                Input::User => Some(Identity::new(IdentityKind::User, &**name)),
                Input::Groups => Some(Identity::new(IdentityKind::Group, &**name)),
                _ => None,
            });
        }
    }
    for script in analysis.authority.engine().scripts() {
        if is_generated(&script.location) && analysis.overrides().is_some() {
            continue;
        }
        let source = String::from_utf8_lossy(&script.source);
        let kinds: &[_] = match source.contains("groups") {
            true => &[IdentityKind::User, IdentityKind::Group],
            false => &[IdentityKind::User],
        };
        let lines = source.lines();
        for line in lines.filter(|line| !line.trim_start().starts_with("//")) {
            let bare = line.split(|c: char| !c.is_alphanumeric() && !"._-@".contains(c));
            let quoted = ['"', '\''].map(|quote| line.split(quote).skip(1).step_by(2));
            let quoted = quoted.into_iter().flatten();
            let words = bare.filter(|word| !is_of_the_language(word)).chain(quoted);
            found.extend(
                words.flat_map(|word| kinds.iter().map(move |&it| Identity::new(it, word))),
            );
        }
    }
    let actions = analysis.authority.actions();
    found.retain(|Identity { name, .. }| {
        let is_action = || actions.iter().any(|action| action.id.starts_with(name));
        !(name.is_empty()
            || name.contains(['/', ':', '\0'])
            || name.matches('.').count() > 1 && is_action())
    });
    found
}

/// Whether nearly every rules file has `word`, so that it is a name only in quotes.
fn is_of_the_language(word: &str) -> bool {
    const WORDS: &str =
        "action else false for function if null polkit return subject true undefined var";
    let object = word.split('.').next().unwrap_or_default();
    object.is_empty() || WORDS.split(' ').any(|it| it == object)
}

/// Identities that the `Identity=` of a `.pkla` entry matches.
fn matched_by(who: &Who) -> Vec<Identity> {
    match who {
        Who::Default => Vec::new(),
        Who::Netgroup(name) => vec![Identity::new(IdentityKind::Netgroup, name)],
        Who::Glob(pattern) => {
            let name = pattern.split_once(':').map_or(&**pattern, |(_, name)| name);
            let name = name.replace(['*', '?'], "x");
            [IdentityKind::User, IdentityKind::Group]
                .into_iter()
                .filter(|&kind| names(pattern, kind, &name))
                .map(|kind| Identity::new(kind, &name))
                .collect()
        }
    }
}
