//! One concrete request, and one concrete account.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;

use super::input::{Input, Test, Undetermined, shown};
use crate::model::{Session, Subject};
use crate::system::accounts::Accounts;

/// A request for some action. What is `None` or empty does not matter, or must be absent.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub(crate) struct Request {
    /// `None` for any name that the policy does not single out.
    pub user: Option<String>,
    /// All that the user is in, in the order of the user's list.
    pub groups: Vec<String>,
    pub netgroups: BTreeSet<String>,
    pub details: BTreeMap<String, String>,
    pub session: Session,
    /// Whether the process has a session id, and so a seat if it is local. `None` stands for the
    /// usual: every login has one, and a service has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub has_session: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uid: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seat: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub session_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub system_unit: Option<String>,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub no_new_privileges: bool,
    /// Set if the request is in the set that it was taken from only for some value of something
    /// that the analysis does not model.
    #[serde(skip)]
    pub depends_on: Option<Undetermined>,
}

impl Request {
    /// That of a user whom nothing singles out, without details.
    pub fn new(session: Session) -> Self {
        Self {
            user: None,
            groups: Vec::new(),
            netgroups: BTreeSet::new(),
            details: BTreeMap::new(),
            session,
            has_session: None,
            uid: None,
            seat: None,
            session_id: None,
            system_unit: None,
            no_new_privileges: false,
            depends_on: None,
        }
    }

    /// The subject to put to the evaluator. It owes nothing to the host's accounts.
    pub fn subject(&self) -> Subject {
        let user = self.user.as_deref().unwrap_or(Subject::STAND_IN_USER);
        let plain = Subject::new(user, self.session);
        Subject {
            uid: self.uid,
            groups: match self.groups.is_empty() {
                true => vec![Subject::STAND_IN_USER.to_owned()],
                false => self.groups.clone(),
            },
            has_added_groups: true,
            netgroups: self.netgroups.iter().cloned().collect(),
            has_no_other_netgroups: true,
            seat: self.text(&Input::Seat).map(str::to_owned),
            session_id: self.text(&Input::SessionId).map(str::to_owned),
            system_unit: self.system_unit.clone(),
            no_new_privileges: self.no_new_privileges,
            details: self.details.clone(),
            always_check: self.uid == Some(0) && user == "root",
            ..plain
        }
    }

    fn is_in_session(&self) -> bool {
        self.has_session.unwrap_or(self.session.has_id())
    }

    /// Whether it has a session id although it is no login, or lacks one although it is.
    fn has_unusual_session(&self) -> bool {
        self.is_in_session() != self.session.has_id()
    }

    /// The string that a rule finds as `input`.
    fn text(&self, input: &Input) -> Option<&str> {
        match input {
            Input::User => Some(self.user.as_deref().unwrap_or(Subject::STAND_IN_USER)),
            Input::Seat => (self.is_in_session() && self.session.is_local())
                .then(|| self.seat.as_deref().unwrap_or(Subject::USUAL_SEAT)),
            Input::SessionId => (self.is_in_session())
                .then(|| (self.session_id.as_deref()).unwrap_or(Subject::USUAL_SESSION_ID)),
            Input::SystemUnit => self.system_unit.as_deref(),
            Input::Detail(key) => self.details.get(&**key).map(String::as_str),
            _ => None,
        }
    }

    /// The same login and details, asked for by `account`.
    pub fn made_by(self, account: &Account) -> Self {
        Self {
            user: Some(account.name.clone()),
            groups: account.groups.clone(),
            netgroups: account.netgroups.clone(),
            uid: account.uid,
            ..self
        }
    }

    /// Lower for a request that is easier to read and to try.
    pub fn complexity(&self) -> impl Ord + use<> {
        let optional = [&self.user, &self.seat, &self.session_id, &self.system_unit];
        let facts = optional.iter().filter(|it| it.is_some()).count()
            + (self.groups.len() + self.netgroups.len() + self.details.len())
            + usize::from(self.has_unusual_session());
        let sessions = [
            Session::Active,
            Session::Remote,
            Session::Inactive,
            Session::None,
        ];
        let session = sessions.iter().position(|&it| it == self.session);
        (
            self.depends_on.is_some(),
            facts,
            self.user.is_some(),
            session,
        )
    }

    /// "an ordinary user", "a member of group ops", "user ann".
    pub fn who(&self) -> String {
        let groups = self.groups.iter().map(|name| format!("group {name}"));
        let netgroups = self.netgroups.iter().map(|name| format!("netgroup {name}"));
        let memberships = groups.chain(netgroups).collect::<Vec<_>>().join(" and ");
        let who = match (&self.user, memberships.is_empty()) {
            (None, true) => "an ordinary user".to_owned(),
            (None, false) => format!("a member of {memberships}"),
            (Some(user), true) => format!("user {user}"),
            (Some(user), false) => format!("user {user} as a member of {memberships}"),
        };
        match self.uid {
            Some(uid) => format!("{who} with uid {uid}"),
            None => who,
        }
    }

    /// `KEY=VALUE` for the details, and for the seat and the like where they matter.
    pub fn facts(&self) -> Vec<String> {
        let is_unusual = self.has_unusual_session();
        let others = [
            ("seat", Input::Seat, self.seat.is_some()),
            (
                "session",
                Input::SessionId,
                self.session_id.is_some() || is_unusual,
            ),
            ("system_unit", Input::SystemUnit, true),
        ];
        let others = others.into_iter().filter_map(|(key, input, matters)| {
            Some((key, self.text(&input).filter(|_| matters)?))
        });
        let details = self
            .details
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()));
        (details.chain(others))
            .map(|(key, value)| format!("{key}={}", shown(value)))
            .chain((is_unusual && !self.is_in_session()).then(|| "no session id".to_owned()))
            .chain(
                self.no_new_privileges
                    .then(|| "no_new_privileges".to_owned()),
            )
            .collect()
    }

    /// How it answers a test; `None` for one of an unknown value.
    pub(super) fn passes(&self, input: &Input, test: &Test) -> Option<bool> {
        Some(match input {
            Input::Local => self.session.is_local(),
            Input::Active => self.session.is_active(),
            Input::HasSession => self.is_in_session(),
            Input::NoNewPrivileges => self.no_new_privileges,
            Input::User | Input::Seat | Input::SessionId | Input::SystemUnit | Input::Detail(_) => {
                string_passes(self.text(input), test)
            }
            Input::Group(name) if !self.groups.is_empty() => {
                self.groups.iter().any(|own| **own == **name)
            }
            Input::Relation(it) => {
                let both = self.details.get(&*it.detail).zip(self.text(&it.other));
                both.is_some_and(|(detail, other)| {
                    (it.comparison).holds(detail, &[&it.prefix, other, &it.suffix].concat())
                })
            }
            _ => Account::of(&self.subject()).passes(input, test)?,
        })
    }
}

/// The request that `subject` makes, if it is in no netgroup but those that it lists.
impl From<&Subject> for Request {
    fn from(subject: &Subject) -> Self {
        let request = Self {
            details: subject.details.clone(),
            has_session: Some(subject.session_id.is_some())
                .filter(|&has| has != subject.session().has_id()),
            seat: subject.seat.clone(),
            session_id: subject.session_id.clone(),
            system_unit: subject.system_unit.clone(),
            no_new_privileges: subject.no_new_privileges,
            ..Self::new(subject.session())
        };
        request.made_by(&Account::of(subject))
    }
}

/// "WHO (FACTS), LOGIN".
impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.who())?;
        let facts = self.facts();
        if !facts.is_empty() {
            write!(f, " ({})", facts.join(", "))?;
        }
        write!(f, ", {}", self.session.meaning())
    }
}

/// All that a policy can see of a user.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Account {
    pub name: String,
    /// The account's own name, if polkitd knows its uid by `name`, that of an earlier account.
    pub alias: Option<String>,
    /// `None` for a name that has no account.
    pub uid: Option<u32>,
    /// The primary group first.
    pub groups: Vec<String>,
    /// Of those that the policy tests.
    pub netgroups: BTreeSet<String>,
}

impl Account {
    fn of(subject: &Subject) -> Self {
        Self {
            name: subject.user.clone(),
            alias: subject.alias.clone(),
            uid: subject.uid,
            groups: subject.groups.clone(),
            netgroups: subject.netgroups.iter().cloned().collect(),
        }
    }

    /// The account of `subject`, with those of `netgroups` that it is in.
    pub fn new(subject: &Subject, accounts: &Accounts, netgroups: &[String]) -> Self {
        let mut account = Self::of(subject);
        let is_member = |name: &&String| accounts.is_in_netgroup(subject, name);
        (account.netgroups).extend(netgroups.iter().filter(is_member).cloned());
        account
    }

    /// Whether it is another account with root's uid, which is authorized for everything.
    pub fn is_second_root(&self) -> bool {
        self.uid == Some(0) && self.name != "root"
    }

    /// How it answers a test; `None` for one that is not about who asks.
    pub(super) fn passes(&self, input: &Input, test: &Test) -> Option<bool> {
        Some(match (input, test) {
            (Input::User, _) => string_passes(Some(&self.name), test),
            (Input::Uid, Test::Below(bound)) => {
                i64::from(self.uid.unwrap_or(Subject::STAND_IN_UID).cast_signed()) < *bound
            }
            (Input::Groups, _) => self.groups.iter().any(|it| string_passes(Some(it), test)),
            (Input::Group(name), _) => self.groups.iter().any(|own| **own == **name),
            (Input::Netgroup(name), _) => self.netgroups.contains(&**name),
            (Input::Precedes(pair), _) => {
                let place =
                    |groups: &super::Groups| self.groups.iter().position(|it| groups.contains(it));
                let [first, second] = pair.each_ref().map(place);
                first < second
            }
            _ => return None,
        })
    }
}

pub(super) fn string_passes(value: Option<&str>, test: &Test) -> bool {
    match test {
        Test::Equals(constant) => constant.as_deref() == value,
        Test::Matches(pattern) => value.is_some_and(|value| pattern.language.contains(value)),
        Test::Holds | Test::Below(_) => false,
    }
}
