//! Whom an expectation is tried on.
//!
//! "Everybody" is explored rather than listed. Each time that the rules ask whether a subject is in
//! a group, a subject for whom the answer is the other one joins the queue. Every way through the
//! rules is then taken once, whichever groups exist today and however their names are computed.

use std::cell::OnceCell;
use std::collections::{BTreeSet, HashSet};
use std::rc::Rc;

use super::Whom;
use super::names::Names;
use crate::authority::Authority;
use crate::error::{Diagnostic, Result};
use crate::model::{Identity, IdentityKind, Session, Subject};
use crate::text::nearest;

/// One subject to try.
#[derive(Clone)]
pub struct Probe {
    pub subject: Subject,
    /// The groups and netgroups that were joined or left, compared with the user's account.
    pub changed: Vec<Identity>,
    /// The memberships that those who derive from this probe keep: the first so many of a list.
    /// `None` if nobody derives from it.
    settled: Option<(Rc<[Identity]>, usize)>,
}

impl Probe {
    fn fixed(subject: Subject) -> Self {
        Self {
            subject,
            changed: Vec::new(),
            settled: None,
        }
    }

    fn open(subject: Subject) -> Self {
        Self {
            settled: Some((Rc::default(), 0)),
            ..Self::fixed(subject)
        }
    }

    pub fn is_open(&self) -> bool {
        self.settled.is_some()
    }

    pub fn is_anybody(&self) -> bool {
        self.subject.user == Subject::STAND_IN_USER
    }

    /// The same user, having joined or left `identity`.
    fn toggling(mut self, identity: &Identity) -> Self {
        let list = match identity.kind {
            IdentityKind::Netgroup => &mut self.subject.netgroups,
            _ => &mut self.subject.groups,
        };
        match list.iter().position(|name| *name == identity.name) {
            Some(position) => _ = list.remove(position),
            None => list.push(identity.name.clone()),
        }
        self.subject.has_added_groups = true;
        self.changed.push(identity.clone());
        self
    }

    /// Who this is, in words.
    pub fn describe(&self) -> String {
        let Subject { user, uid, .. } = &self.subject;
        let membership = |identity: &Identity| {
            let not = if self.subject.is(identity) {
                ""
            } else {
                "not "
            };
            format!("{not}in {} {}", identity.kind.noun(), identity.name)
        };
        let changes: Vec<_> = self.changed.iter().map(membership).collect();
        match (self.is_anybody(), changes.join(" and ")) {
            (true, changes) if changes.is_empty() => "a user in no group".to_owned(),
            (true, changes) => format!("a user {changes}"),
            (false, changes) if !changes.is_empty() => format!("{user}, if {changes}"),
            (false, _) if uid.is_none() => format!("a user named {user}"),
            (false, _) => user.clone(),
        }
    }
}

pub struct Crowd<'a> {
    authority: &'a Authority,
    pub names: Names<'a>,
    /// Those that the database lists, looked up once.
    accounts: OnceCell<Result<Vec<Subject>>>,
}

impl<'a> Crowd<'a> {
    pub fn new(authority: &'a Authority) -> Result<Self> {
        Ok(Self {
            authority,
            names: Names::gather(authority)?,
            accounts: OnceCell::new(),
        })
    }

    /// A fault for each user who is asked about and has no account.
    pub fn missing_users(&self, whom: &Whom) -> Result<Vec<Diagnostic>> {
        let mut faults = Vec::new();
        for name in whom.users.iter().filter(|_| whom.groups.is_none()) {
            if self.authority.accounts().user(name)?.is_none() {
                let users = self.authority.accounts().users();
                let similar = nearest(name, users.iter().map(|user| user.name.as_str()));
                let guess = similar
                    .first()
                    .map(|name| format!("did you mean `{name}`? "));
                faults.push(
                    Diagnostic::error(format!("there is no user `{name}`")).help(format!(
                        "{}For a user who need not have an account, add groups = []",
                        guess.unwrap_or_default()
                    )),
                );
            }
        }
        Ok(faults)
    }

    /// Whom to start with, when `actions` decide the result. The plainest come first.
    pub fn first(&self, whom: &Whom, actions: &[&str]) -> Result<Vec<Probe>> {
        let groups = whom.groups.iter().flatten();
        let in_groups = |subject: Subject| {
            let add = |probe: Probe, name| match Identity::new(IdentityKind::Group, name) {
                group if probe.subject.is(&group) => probe,
                group => probe.toggling(&group),
            };
            groups.clone().fold(Probe::fixed(subject), add)
        };
        if !whom.users.is_empty() {
            let users = whom.users.iter();
            return users.map(|name| Ok(in_groups(self.user(name)?))).collect();
        }
        let named = self.names.users(actions);
        let anybody = Subject::for_identity(None, Session::None);
        let mut users = self.accounts()?.to_vec();
        let listed: HashSet<_> = users.iter().map(|user| user.user.clone()).collect();
        for name in named.iter().filter(|name| !listed.contains(*name)) {
            users.push(self.user(name)?);
        }
        users.retain(|user| {
            let is_root = user.uid.map_or(user.user == "root", |uid| uid == 0);
            let is_in = |group| user.groups.contains(group);
            !is_root
                && !whom.except_users.contains(&user.user)
                && !whom.except_groups.iter().any(is_in)
                && groups.clone().all(is_in)
        });
        if groups.clone().next().is_some() {
            let members = users.into_iter().map(Probe::fixed);
            return Ok([in_groups(anybody)].into_iter().chain(members).collect());
        }
        let others = users
            .into_iter()
            .map(|user| match named.contains(&user.user) {
                true => Probe::open(user),
                false => Probe::fixed(user),
            });
        let mut probes: Vec<_> = [Probe::open(anybody.clone())]
            .into_iter()
            .chain(others)
            .collect();
        // A trace is bounded, and the profiles can name more groups than it holds.
        for identity in self.names.in_profiles(actions) {
            if self.can_change(whom, &anybody, &identity) {
                probes.push(Probe::fixed(anybody.clone()).toggling(&identity));
            }
        }
        probes.extend(self.in_listed_groups(whom, &probes));
        Ok(probes)
    }

    /// For rules that read `subject.groups`: anybody in each group that they may look for, and each
    /// named user in all of them.
    fn in_listed_groups(&self, whom: &Whom, probes: &[Probe]) -> Vec<Probe> {
        let listed = self.names.listed_groups();
        let groups: Vec<_> = listed
            .filter(|name| !whom.except_groups.contains(name))
            .map(|name| Identity::new(IdentityKind::Group, name))
            .collect();
        let open = probes.iter().filter(|probe| probe.is_open());
        let in_each = open
            .clone()
            .filter(|probe| probe.is_anybody())
            .flat_map(|probe| groups.iter().map(|group| probe.clone().toggling(group)));
        let in_all = open.filter(|_| !groups.is_empty()).map(|probe| {
            let others = groups.iter().filter(|group| !probe.subject.is(group));
            others.fold(Probe::fixed(probe.subject.clone()), Probe::toggling)
        });
        in_each.chain(in_all).collect()
    }

    /// For each membership that was `asked` of `probe` and is not settled, a probe that differs
    /// first in that one.
    pub fn next(&self, whom: &Whom, probe: &Probe, asked: Vec<Identity>) -> Vec<Probe> {
        let Some((list, settled)) = &probe.settled else {
            return Vec::new();
        };
        let kept = list.iter().take(*settled).cloned();
        let mut seen: BTreeSet<_> = kept.clone().chain(probe.changed.iter().cloned()).collect();
        let new = asked.into_iter().filter(|identity| {
            seen.insert(identity.clone()) && self.can_change(whom, &probe.subject, identity)
        });
        let list: Rc<[_]> = kept.chain(new).collect();
        let derive = |(position, identity)| Probe {
            settled: Some((Rc::clone(&list), position + 1)),
            ..probe.clone().toggling(identity)
        };
        list.iter().enumerate().skip(*settled).map(derive).collect()
    }

    /// Whether `subject` can be supposed to join or leave `identity`, and still be meant.
    fn can_change(&self, whom: &Whom, subject: &Subject, identity: &Identity) -> bool {
        let accounts = self.authority.accounts();
        match identity.kind {
            IdentityKind::Group => !whom.except_groups.contains(&identity.name),
            IdentityKind::Netgroup => !accounts.in_netgroup(&subject.user, &identity.name),
            IdentityKind::User => false,
        }
    }

    fn user(&self, name: &str) -> Result<Subject> {
        match self.authority.accounts().user(name)? {
            Some(user) => self.authority.subject_of(&user, Session::None),
            None => Ok(Subject::new(name, Session::None)),
        }
    }

    fn accounts(&self) -> Result<&[Subject]> {
        let look_up = || {
            let users = self.authority.accounts().users();
            let subject = |user| self.authority.subject_of(user, Session::None);
            users.iter().map(subject).collect()
        };
        let accounts = self.accounts.get_or_init(look_up);
        accounts.as_deref().map_err(Clone::clone)
    }
}
