//! Checking one expectation on one action: the analysis finds requests, and the evaluator decides them.

use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeSet, HashSet};

use super::requirement::{Requirement, UnmetRequirement};
use super::scope::{Scope, account};
use super::version1::{self, Named};
use super::{TestResult, Version};
use crate::analysis::{Account, Input, Request, Set, Source, Undetermined};
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::rules::TraceEvent;
use crate::authority::{Decision, Depth};
use crate::error::{Diagnostic, Location, Result, Severity};
use crate::model::{Session, Subject};

/// Requests evaluated at once, which bounds the memory that their traces need.
const REQUESTS_AT_ONCE: usize = 512;

/// Requests that add groups to the samples for a rule that the analysis cannot follow.
const MOST_FOLLOW_UPS: usize = 1024;

/// A request that the evaluator did not decide as expected.
pub struct Counterexample {
    pub request: Request,
    pub subject: Subject,
    pub decision: Decision,
    pub mismatch: UnmetRequirement,
}

/// Why an expectation is not proved for one kind of login.
pub enum Unproved {
    Counterexample(Box<Counterexample>),
    Undetermined(Undetermined),
}

pub struct Check<'a, 'p, 'e> {
    pub requirement: &'a Requirement<'a, 'p>,
    pub scope: &'a Scope,
    /// The action, and then those that imply it.
    pub deciding: &'a [&'a Action],
    pub action: &'a Action,
    /// The requests of the scope that are not decided as expected.
    pub violations: Set,
    /// The accounts that the host lists, which all actions of the expectation share.
    pub accounts: &'a OnceCell<Vec<Account>>,
    pub named: OnceCell<Named>,
    /// Takes the count of questions, and the remarks.
    pub result: &'a RefCell<TestResult<'e>>,
}

impl Check<'_, '_, '_> {
    /// `None` if the expectation holds in `session`.
    pub fn run(&self, session: Session) -> Result<Option<Unproved>> {
        let analysis = self.requirement.analysis;
        let space = analysis.space;
        let violations = space.and(self.violations, space.session(session));
        let mut requests = self.of_root(session);
        requests.extend(self.example(space.certain(violations))?);
        for set in self.worth_a_remark() {
            let set = space.all([set, self.scope.set, space.session(session)]);
            requests.extend(self.example(set)?);
        }
        let mut found = self.evaluate(requests, &mut Vec::new())?;
        let mut reason = None;
        if found.is_none() && self.requirement.version == Version::One {
            let violations = version1::with_usual_facts(space, self.expectation(), violations);
            if !space.is_empty(violations) {
                found = self.sample(violations, session)?;
            }
        } else if found.is_none() {
            match space.example(violations) {
                Ok(None) => {}
                Ok(Some(request)) => {
                    reason = Some(request.doubt());
                    let requests = Vec::from_iter(request.is_worth_asking().then_some(request));
                    found = self.evaluate(requests, &mut Vec::new())?;
                    // The reason names the line of the rule, also if the evaluator has no answer.
                    found = found.filter(|it| it.decision.uncertainty().is_none());
                }
                Err(bound) => reason = Some(bound),
            }
        }
        let located = |reason| Unproved::Undetermined(analysis.locate(&self.action.id, reason));
        let found = found.map(|it| Unproved::Counterexample(Box::new(it)));
        Ok(found.or(reason.map(located)))
    }

    fn expectation(&self) -> &super::Expectation {
        self.requirement.expectation
    }

    /// The analysis leaves root out.
    fn of_root(&self, session: Session) -> Vec<Request> {
        let roots = self.scope.users.iter().filter(|user| user.uid == Some(0));
        Vec::from_iter(roots.map(|root| self.plain_request(root, session)))
    }

    fn plain_request(&self, user: &Account, session: Session) -> Request {
        version1::usual_request(self.expectation(), Request::new(session).made_by(user))
    }

    /// All requests, and those on which each failing rule fails. An example of each is evaluated
    /// even if the expectation holds.
    fn worth_a_remark(&self) -> Vec<Set> {
        let analysis = self.requirement.analysis;
        let space = analysis.space;
        let failing = space.map(&analysis.own(self.action), |outcome| match outcome.source {
            Source::Failure { position, .. } => Some(position),
            _ => None,
        });
        let rules = failing.values().iter().filter(|it| it.is_some());
        let sets = rules.map(|rule| space.certain(space.filter(&failing, |it| it == rule)));
        [Set::ALL].into_iter().chain(sets).collect()
    }

    /// A request of `set` that the expectation means: that of a new user if possible, else that of one of
    /// today's accounts, else the simplest.
    fn example(&self, set: Set) -> Result<Option<Request>> {
        let space = self.requirement.analysis.space;
        let set = match self.requirement.version {
            Version::One => version1::with_usual_facts(space, self.expectation(), set),
            Version::Two => set,
        };
        let example = |set| space.example(set).ok().flatten();
        let Some(simplest) = example(set) else {
            return Ok(None);
        };
        let by = |user: &Account| Some(example(space.set_for_account(set, user))?.made_by(user));
        let mut found = self.plainest_users()?.iter().find_map(by);
        if found.is_none() && self.scope.users.is_empty() {
            found = self.listed_accounts()?.iter().find_map(by);
        }
        if self.requirement.version == Version::Two {
            return Ok(found.or(Some(simplest)));
        }
        if found.is_none() && self.scope.users.is_empty() {
            let named = self.named()?;
            // A directory need not list its users.
            found = (named.users.iter().filter(|it| it.uid.is_some())).find_map(by);
            if found.is_none() && version1::is_about_everybody(self.scope) {
                let in_named_groups = space.assuming(set, &Input::Groups, false);
                let anybody = space.equals(Input::User, Subject::STAND_IN_USER);
                let of_named = space.and(in_named_groups, named.set);
                found = (example(space.and(of_named, anybody)))
                    .or_else(|| named.members().find_map(|it| by(&it)))
                    .or_else(|| example(of_named));
            }
        }
        Ok(found.map(|request| version1::usual_request(self.expectation(), request)))
    }

    /// Those of `user` but root, or else a new user in just the groups of `groups`.
    fn plainest_users(&self) -> Result<Vec<Account>> {
        if self.scope.users.is_empty() {
            let groups = self.scope.groups.clone();
            let anybody = account(self.requirement.analysis, Subject::STAND_IN_USER)?;
            return Ok(vec![Account { groups, ..anybody }]);
        }
        let users = self.scope.users.iter();
        Ok(users.filter(|it| it.uid != Some(0)).cloned().collect())
    }

    fn listed_accounts(&self) -> Result<&[Account]> {
        cached(self.accounts, || self.requirement.analysis.accounts()).map(Vec::as_slice)
    }

    fn named(&self) -> Result<&Named> {
        cached(&self.named, || {
            let except_groups = &self.expectation().subjects.except_groups;
            Named::new(self.requirement.analysis, self.deciding, except_groups)
        })
    }

    /// For version 1, where the analysis cannot tell: evaluates those whom the expectation means and
    /// who may be in `violations`, and then the same in the groups that the rules asked about.
    fn sample(&self, violations: Set, session: Session) -> Result<Option<Counterexample>> {
        let space = self.requirement.analysis.space;
        let is_open = version1::is_about_everybody(self.scope);
        let mut users = self.plainest_users()?;
        let mut listed: &[Account] = &[];
        if self.scope.users.is_empty() {
            let named = self.named()?;
            listed = self.listed_accounts()?;
            users.extend(
                named
                    .users
                    .iter()
                    .filter(|it| is_open || it.uid.is_some())
                    .cloned(),
            );
            users.extend(named.members().filter(|_| is_open));
        }
        let may_violate =
            |user: &&Account| !space.is_empty(space.set_for_account(violations, user));
        let requests = |users: &[Account]| {
            let users = users.iter().filter(may_violate);
            Vec::from_iter(users.map(|user| self.plain_request(user, session)))
        };
        if let Some(found) = self.evaluate(requests(listed), &mut Vec::new())? {
            return Ok(Some(found));
        }
        let mut requests = requests(&users);
        if is_open {
            let of_named = space.assuming(violations, &Input::Groups, false);
            let conditions = space.conditions(space.and(of_named, self.named()?.set));
            let examples = conditions.into_iter().flatten().map(|it| it.example);
            requests.extend(examples.map(|it| version1::usual_request(self.expectation(), it)));
        }
        let (mut seen, mut allowance) = (HashSet::new(), MOST_FOLLOW_UPS * usize::from(is_open));
        while !requests.is_empty() {
            let mut follow_ups = Vec::new();
            if let Some(found) = self.evaluate(requests, &mut follow_ups)? {
                return Ok(Some(found));
            }
            let new = follow_ups.into_iter().filter(|it| seen.insert(it.clone()));
            requests = new.take(allowance).collect();
            allowance -= requests.len();
        }
        Ok(None)
    }

    /// The first of `requests` that is in the scope and is not decided as expected. Adds to
    /// `follow_ups` each request with one more of the groups that the rules asked about.
    fn evaluate(
        &self,
        mut requests: Vec<Request>,
        follow_ups: &mut Vec<Request>,
    ) -> Result<Option<Counterexample>> {
        let analysis = self.requirement.analysis;
        let (scope, mut seen) = (self.scope.set.into(), HashSet::new());
        requests.retain(|it| {
            analysis.space.value_at(&scope, it) == Ok(&true) && seen.insert(it.clone())
        });
        let subject = |request: &Request| Subject {
            always_check: false,
            has_no_other_netgroups: self.requirement.version == Version::Two,
            ..request.subject()
        };
        for requests in requests.chunks(REQUESTS_AT_ONCE) {
            let subjects = Vec::from_iter(requests.iter().map(subject));
            let decisions =
                (analysis.authority).decide_all(&[self.action], &subjects, Depth::Trace)?;
            self.result.borrow_mut().questions += decisions.len();
            for ((request, subject), decision) in requests.iter().zip(subjects).zip(decisions) {
                self.remark_on(&decision);
                let who = || self.describe(request);
                let requirement = self.requirement;
                if let Some(mismatch) =
                    requirement.mismatch(self.action, &subject, &decision, who)?
                {
                    return Ok(Some(Counterexample {
                        request: request.clone(),
                        subject,
                        decision,
                        mismatch,
                    }));
                }
                let room = MOST_FOLLOW_UPS.saturating_sub(follow_ups.len());
                follow_ups.extend(with_asked_groups(request, &decision).take(room));
            }
        }
        Ok(None)
    }

    /// Notes what could make `decision` prove less than it seems to.
    fn remark_on(&self, decision: &Decision) {
        let mut result = self.result.borrow_mut();
        let place = |location: &Option<Location>| {
            (location.as_ref()).map_or_else(|| "a rule".to_owned(), ToString::to_string)
        };
        for (location, event) in decision.events.iter().chain(&decision.implier_events) {
            if let TraceEvent::AskedDetail(key) = event
                && self.requirement.version == Version::One
                && !self.expectation().details.contains_key(key)
            {
                let place = place(location);
                let message = format!("{place} reads the detail `{key}`, which is unset here");
                let help = "with version = 2, every value of it is checked";
                result.remark(Diagnostic::new(Severity::Note, message).help(help));
            }
        }
        if let Basis::Failure {
            location, failure, ..
        } = &decision.basis
            && decision.missing.is_none()
        {
            let message = format!("{} {failure}, which counts as `no`", place(location));
            let help = "fix the rule; the result may then be another";
            result.remark(Diagnostic::warning(message).help(help));
        }
    }

    /// "WHO (FACTS), LOGIN". It says of an account only what differs from today.
    fn describe(&self, request: &Request) -> String {
        let name = (request.user.as_deref()).filter(|name| *name != Subject::STAND_IN_USER);
        let today = name.and_then(|name| account(self.requirement.analysis, name).ok());
        let today = today.filter(|it| it.uid.is_some());
        let own =
            (today.as_ref()).filter(|it| it.groups.iter().all(|it| request.groups.contains(it)));
        let groups = (request.groups.iter())
            .filter(|name| own.is_none_or(|own| !own.groups.contains(name)))
            .map(|name| format!("in group {name}"));
        let netgroups = (request.netgroups.iter())
            .filter(|name| {
                today
                    .as_ref()
                    .is_none_or(|it| !it.netgroups.contains(*name))
            })
            .map(|name| format!("in netgroup {name}"));
        let joined = Vec::from_iter(groups.chain(netgroups)).join(" and ");
        let has_left = today.is_some() && own.is_none();
        let mut who = match (name, joined.is_empty()) {
            (None, true) => "a user in no group".to_owned(),
            (None, false) => format!("a user {joined}"),
            (Some(name), true) if today.is_none() => format!("a user named {name}"),
            (Some(name), true) if has_left => format!("{name}, if in no group"),
            (Some(name), true) => name.to_owned(),
            (Some(name), false) if has_left => format!("{name}, if only {joined}"),
            (Some(name), false) => format!("{name}, if {joined}"),
        };
        let usual_uid = today.and_then(|it| it.uid).unwrap_or(Subject::STAND_IN_UID);
        who.extend(
            (request.uid.filter(|&uid| uid != usual_uid)).map(|it| format!(" with uid {it}")),
        );
        let facts = request.facts();
        who.extend((!facts.is_empty()).then(|| format!(" ({})", facts.join(", "))));
        format!("{who}, {}", request.session.meaning())
    }
}

/// `request` once for each group or netgroup that the rules asked about, with the user in it.
fn with_asked_groups(request: &Request, decision: &Decision) -> impl Iterator<Item = Request> {
    let events = decision.events.iter().chain(&decision.implier_events);
    let mut asked = BTreeSet::new();
    events.filter_map(move |(_, event)| match event {
        TraceEvent::AskedGroup(name) if !request.groups.contains(name) && asked.insert(name) => {
            let mut member = request.clone();
            member.groups.push(name.clone());
            Some(member)
        }
        TraceEvent::AskedNetgroup(name) if !request.netgroups.contains(name) => {
            let mut member = request.clone();
            member.netgroups.insert(name.clone());
            Some(member)
        }
        _ => None,
    })
}

fn cached<T>(cell: &OnceCell<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    match cell.get() {
        Some(known) => Ok(known),
        None => make().map(|made| cell.get_or_init(|| made)),
    }
}
