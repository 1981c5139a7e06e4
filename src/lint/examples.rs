//! Taking examples from the analysis, and having the evaluator confirm them. Whatever fails on the
//! way is recorded for a `not-checked` note.

use std::slice;

use super::context::LintContext;
use super::finding::ConfirmedWitness;
use crate::analysis::{Account, Diagram, Input, Request, Set, Undetermined, Witness};
use crate::authority::actions::Action;
use crate::authority::decision::{AdminRuleAnswer, Basis};
use crate::authority::{Decision, Depth};
use crate::error::{Location, Result};
use crate::model::{Authorization, Field, Identity, IdentityKind, Session, Subject};

/// Accounts with the memberships of a witness that are put to the evaluator.
const MOST_ACCOUNTS_TRIED: usize = 4;

/// A request for an action, which the evaluator has not seen yet.
#[derive(Clone)]
pub struct Example<'a> {
    pub action: &'a Action,
    pub request: Request,
}

impl LintContext<'_> {
    fn or_note<T>(&self, action: &Action, found: Result<T, Undetermined>) -> Option<T> {
        let note = |reason| {
            let reason = self.analysis.locate(&action.id, reason);
            self.undetermined.borrow_mut().insert(reason)
        };
        found.map_err(note).ok()
    }

    /// The simplest request of `set`. Where that needs a user's name, an existing one is preferred.
    pub fn example<'b>(&self, action: &'b Action, set: Set) -> Option<Example<'b>> {
        let mut request = self.or_note(action, self.space.example(set))??;
        if request
            .user
            .as_ref()
            .is_some_and(|it| !self.login_names.contains(it))
        {
            let as_theirs = |account: &Account| {
                let theirs = self.space.equals(Input::User, &account.name);
                let theirs = self.space.example(self.space.and(set, theirs)).ok()??;
                (theirs.complexity() <= request.complexity()).then_some(theirs)
            };
            request = self
                .login_accounts
                .iter()
                .find_map(as_theirs)
                .unwrap_or(request);
        }
        Some(Example { action, request })
    }

    /// The same for a set that tests the action's id, on the first action that has one.
    pub fn example_on_any_action(&self, set: Set) -> Option<Example<'_>> {
        (self.actions_in(set)).find_map(|(action, set)| self.example(action, set))
    }

    /// The simplest request for each value of `diagram`; `None` if that is undetermined.
    pub fn try_examples<'b, T: Clone>(
        &self,
        action: &'b Action,
        diagram: &Diagram<Option<T>>,
    ) -> Option<Vec<(T, Example<'b>)>> {
        if !diagram.is_too_large() && diagram.values().iter().all(Option::is_none) {
            return Some(Vec::new());
        }
        let examples = self
            .or_note(action, self.space.examples(diagram))?
            .into_iter();
        let example =
            |(value, request): (&Option<T>, _)| Some((value.clone()?, Example { action, request }));
        Some(examples.filter_map(example).collect())
    }

    /// As [`LintContext::try_examples`], for a check that concludes nothing from finding none.
    pub fn examples<'b, T: Clone>(
        &self,
        action: &'b Action,
        diagram: &Diagram<Option<T>>,
    ) -> Vec<(T, Example<'b>)> {
        self.try_examples(action, diagram).unwrap_or_default()
    }

    /// Whether the request is that of a named user who has no login account.
    pub fn is_service(&self, request: &Request) -> bool {
        (request.user.as_ref()).is_some_and(|user| !self.login_names.contains(user))
    }

    /// Lower for an example that makes a better witness: simple, and in a login that fits the user.
    pub fn rank(&self, Example { action, request }: &Example) -> impl Ord + use<> {
        let facts = request.groups.len() + request.netgroups.len() + request.details.len();
        let is_local = matches!(request.session, Session::Active | Session::Inactive);
        (
            request.depends_on.is_some(),
            !self.is_installed(&action.id),
            facts + usize::from(request.user.is_some()),
            request.user.is_some(),
            is_local && self.is_service(request),
            request.complexity(),
        )
    }

    /// The field that counts for each request.
    pub fn fields(&self) -> Diagram<Field> {
        let [local, active] = [Input::Local, Input::Active].map(|it| self.space.holds(it).into());
        self.space
            .zip(&local, &active, |&local, &active| Field::of(local, active))
    }

    /// The account of `identity`, if that is an existing user.
    pub fn account_of(&self, identity: Option<&Identity>) -> Result<Option<Account>> {
        let Some(Identity {
            kind: IdentityKind::User,
            name,
        }) = identity
        else {
            return Ok(None);
        };
        let user = self.authority.accounts().user(name)?;
        user.map(|user| self.analysis.account(&user)).transpose()
    }

    /// The witness for `example`, if the evaluator's decision `shows` what a finding at `place` says.
    pub fn confirm(
        &self,
        example: &Example,
        place: &Location,
        shows: impl Fn(&Subject, &Decision) -> Result<bool>,
    ) -> Result<Option<ConfirmedWitness>> {
        let &Example {
            action,
            ref request,
        } = example;
        let ask = |request: &Request| {
            let shows = |decision: &Decision| shows(&request.subject(), decision);
            (self.analysis).confirm((action, request), Depth::Result, shows)
        };
        let decision = match ask(request)? {
            Ok(decision) => decision,
            Err(mut doubt) => {
                doubt.location.get_or_insert_with(|| place.clone());
                self.undetermined.borrow_mut().insert(doubt);
                return Ok(None);
            }
        };
        let said = |it: &Decision| (it.result(), it.basis.location().cloned());
        let is_alike = |other: &Request| -> Result<bool> {
            Ok(ask(other)?.is_ok_and(|theirs| said(&theirs) == said(&decision)))
        };
        let mut request = request.clone();
        if !request.groups.is_sorted() {
            let mut sorted = request.clone();
            sorted.groups.sort();
            if is_alike(&sorted)? {
                request = sorted;
            }
        }
        if self.is_service(&request) && request.session == Session::Remote {
            let as_service = Request {
                session: Session::None,
                ..request.clone()
            };
            if is_alike(&as_service)? {
                request = as_service;
            }
        }
        let user = request
            .user
            .as_ref()
            .map(|it| Identity::new(IdentityKind::User, it));
        let named = self.account_of(user.as_ref())?;
        let accounts = if user.is_some() {
            named.as_slice()
        } else {
            &self.login_accounts
        };
        let fits = |account: &&Account| {
            request.groups.iter().all(|it| account.groups.contains(it))
                && request.netgroups.is_subset(&account.netgroups)
                && account.uid != Some(0)
        };
        let mut account = None;
        for candidate in accounts.iter().filter(fits).take(MOST_ACCOUNTS_TRIED) {
            if is_alike(&request.clone().made_by(candidate))? {
                account = Some(candidate.name.clone());
                break;
            }
        }
        Ok(Some(ConfirmedWitness {
            witness: Witness {
                action: action.id.clone(),
                request,
            },
            result: decision.result(),
            account,
        }))
    }

    /// The same for a finding that rests on the action's own result alone.
    pub fn confirm_own(
        &self,
        example: &Example,
        place: &Location,
        own: Authorization,
    ) -> Result<Option<ConfirmedWitness>> {
        self.confirm(example, place, |_, decision| Ok(gives(decision, own)))
    }

    /// The same for a finding that the rule's source shows, and whose witness only tells the outcome.
    pub fn illustrate(
        &self,
        example: &Example,
        place: &Location,
    ) -> Result<Option<ConfirmedWitness>> {
        self.confirm(example, place, |_, _| Ok(true))
    }

    /// What the evaluator says with only the rules from `position` on.
    pub fn ask_from(
        &self,
        action: &Action,
        subject: &Subject,
        position: usize,
        depth: Depth,
    ) -> Result<Option<Decision>> {
        let cells = [((action, 0), position)];
        Ok((self
            .authority
            .decide_alone(cells, slice::from_ref(subject), depth)?)
        .pop())
    }

    /// Whether the rule at `position`, if it were asked, would give `result`.
    pub fn rule_gives(
        &self,
        action: &Action,
        subject: &Subject,
        position: usize,
        result: Authorization,
    ) -> Result<bool> {
        let decision = self.ask_from(action, subject, position, Depth::Result)?;
        Ok(decision.is_some_and(|it| it.basis.position() == Some(position) && gives(&it, result)))
    }

    /// What the admin rules from `position` on say.
    pub fn ask_admin_rules_from(
        &self,
        action: &Action,
        subject: &Subject,
        position: usize,
    ) -> Result<Option<AdminRuleAnswer>> {
        let cells = [((action, 0), position)].into_iter();
        Ok((self
            .authority
            .ask_admin_rules(cells, slice::from_ref(subject))?)
        .pop())
    }
}

/// Whether the action's own result is `own`, and no failure or unknown is behind it.
pub fn gives(decision: &Decision, own: Authorization) -> bool {
    decision.own == own
        && decision.missing.is_none()
        && !matches!(decision.basis, Basis::Failure { .. })
}
