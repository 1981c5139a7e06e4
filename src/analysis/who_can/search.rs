//! Finding the grants of each action, and having the evaluator confirm them.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::administrators::{AdministratorSearch, naming_the_asker};
use super::regions::Regions;
use super::{ActionGrants, Grant, Scope, WhoCan};
use crate::analysis::root_grants::{most_direct, ways_with_kept, ways_within, with_one_program};
use crate::analysis::sets::AccountIndex;
use crate::analysis::{Analysis, Cause, Condition, Outcome, Request, Set, Undetermined, lines};
use crate::authority::actions::Action;
use crate::authority::{Decision, Depth};
use crate::error::Result;
use crate::mechanism::{HostFacts, WayToRoot, reasons_for_root};
use crate::model::{Authorization, Identity};

pub struct GrantSearch<'s, 'h> {
    analysis: &'s Analysis<'h>,
    /// Set under [`Scope::Root`].
    host: Option<HostFacts>,
    regions: Regions<'h>,
}

impl<'s, 'h> GrantSearch<'s, 'h> {
    pub fn new(analysis: &'s Analysis<'h>, scope: Scope) -> Self {
        let authority = analysis.authority;
        Self {
            analysis,
            host: (scope == Scope::Root)
                .then(|| HostFacts::new(authority.root(), authority.version())),
            regions: Regions::new(analysis.space),
        }
    }

    pub fn run<'a>(mut self, actions: &[&'a Action]) -> Result<WhoCan<'a>> {
        let (analysis, mut found) = (self.analysis, Vec::new());
        let mut administrators = AdministratorSearch::new(analysis);
        for &action in actions {
            if self.host.is_some() && reasons_for_root(&action.id).next().is_none() {
                continue;
            }
            let mut of_action = self.grants(action)?;
            if let Some(host) = &self.host {
                of_action
                    .undetermined
                    .extend(administrators.add(host, action)?);
            }
            self.confirm(&mut of_action)?;
            let reasons = &mut of_action.undetermined;
            *reasons = Vec::from_iter(reasons.drain(..).map(|it| analysis.locate(&action.id, it)));
            reasons.sort();
            reasons.dedup();
            found.push(of_action);
        }
        let mut accounts = AccountIndex::new(analysis.space, analysis.accounts()?);
        name_accounts(&mut found, &mut accounts);
        Ok(WhoCan {
            actions: found,
            administrators: administrators.finish(accounts.all())?,
            account_count: accounts.all().len(),
            second_roots: match self.host {
                Some(_) => analysis.authority.accounts().second_roots(),
                None => Vec::new(),
            },
        })
    }

    /// The grants that the analysis finds, not yet confirmed and without their accounts.
    fn grants<'a>(&mut self, action: &'a Action) -> Result<ActionGrants<'a>> {
        let (analysis, space) = (self.analysis, self.analysis.space);
        let (mut grants, mut undetermined) = (Vec::new(), Vec::new());
        let (decisions, admin_rules) = (
            analysis.decisions(action),
            naming_the_asker(analysis, &action.id),
        );
        let granting = space.zip(&decisions, &admin_rules, |outcome, rule| {
            match outcome.result {
                Authorization::No => None,
                result if result.needs_administrator() => {
                    Some((outcome.clone(), Some(rule.clone()?.ok()?)))
                }
                _ => Some((outcome.clone(), None)),
            }
        });
        let unknown = space.zip(&decisions, &admin_rules, |outcome, rule| {
            (rule.clone()?.err()).filter(|_| outcome.result.needs_administrator())
        });
        if granting.is_too_large() || unknown.is_too_large() {
            undetermined.push(Cause::Bound.into());
        }
        for reason in unknown.values().iter().flatten() {
            let set = space.filter(&unknown, |it| it.as_ref() == Some(reason));
            undetermined.extend(self.is_in_scope(action, set).then(|| reason.clone()));
        }
        let offer = |(outcome, _): &(Outcome, _)| {
            let offered = analysis.entry(&outcome.source).map(|line| {
                let values = lines::values(space, line).into_iter();
                space.any(
                    values
                        .filter(|it| it.1.result() == Some(outcome.result))
                        .map(|it| it.0),
                )
            });
            (outcome.result, offered)
        };
        for ((outcome, admin_rule), region) in self.regions.of(&granting, offer) {
            if self.is_in_scope(action, region.doubtful) {
                let example = space.example(region.doubtful);
                undetermined.extend(example.map_or_else(Some, |it| Some(it?.doubt())));
                undetermined.extend(space.reasons(region.doubtful));
            }
            for (condition, decided) in &region.conditions {
                match self.witnessed(action, outcome.result, condition.clone(), *decided)? {
                    Ok(None) => {}
                    Ok(Some((condition, way))) => grants.push(Grant {
                        result: outcome.result,
                        condition,
                        source: analysis.location(action, &outcome),
                        implied_by: outcome.implied_by.clone(),
                        admin_rule: admin_rule.clone(),
                        accounts: Rc::new([]),
                        way_to_root: way.map(Rc::new),
                    }),
                    Err(reason) => undetermined.push(reason),
                }
            }
        }
        grants.sort_by_cached_key(|it| {
            (
                !it.is_general(),
                it.implied_by.clone(),
                it.source.clone(),
                it.condition.sessions.clone(),
            )
        });
        Ok(ActionGrants {
            action,
            grants,
            undetermined,
        })
    }

    /// Whether `set` may have a request that is asked about.
    fn is_in_scope(&self, action: &Action, set: Set) -> bool {
        let space = self.analysis.space;
        match &self.host {
            Some(host) => ways_within(space, host, &action.id, set).next().is_some(),
            None => !space.is_empty(set),
        }
    }

    /// `condition` with the request of `decided` that is to be its witness, and that request's way to
    /// root; `None` if it has no request that is asked about.
    fn witnessed(
        &self,
        action: &Action,
        result: Authorization,
        mut condition: Condition,
        mut decided: Set,
    ) -> Result<Witnessed> {
        let (analysis, space, mut way) = (self.analysis, self.analysis.space, None);
        if let Some(host) = &self.host {
            let kept = (result == Authorization::AuthSelfKeep).into();
            let ways = ways_with_kept(space, host, &action.id, decided, kept);
            let Some((found, taking)) = most_direct(ways) else {
                return Ok(Ok(None));
            };
            (way, decided) = (Some(found), taking);
            condition.example = match space.example(decided) {
                Ok(None) => return Ok(Ok(None)),
                Ok(Some(example)) => with_one_program(space, &decided.into(), example),
                Err(reason) => return Ok(Err(reason)),
            };
        }
        // polkitd sees the groups that a named user really has.
        if let Some(name) = &condition.example.user
            && let Some(user) = analysis.authority.accounts().user(name)?
            && user.uid != 0
        {
            let real = condition.example.clone().made_by(&analysis.account(&user)?);
            if space.value_at(&decided.into(), &real) == Ok(&true) {
                condition.example = real;
            }
        }
        Ok(Ok(Some((condition, way))))
    }

    /// Leaves out, as undetermined, each grant whose witness the evaluator decides otherwise.
    fn confirm(&self, found: &mut ActionGrants) -> Result<()> {
        let questions = Vec::from_iter(found.grants.iter().map(|it| (found.action, it.witness())));
        let depth = match found.grants.iter().any(|it| it.admin_rule.is_some()) {
            true => Depth::Authenticators,
            false => Depth::Result,
        };
        let mut decisions = self.analysis.evaluate(&questions, depth)?.into_iter();
        found.grants.retain(|grant| {
            let is_confirmed = decisions.next().flatten().is_some_and(|decision| {
                decision.result() == Some(grant.result)
                    && (grant.admin_rule.is_none() || names_asker(&decision, grant.witness()))
            });
            found
                .undetermined
                .extend((!is_confirmed).then(|| Undetermined {
                    location: grant.source.clone(),
                    ..grant.witness().doubt()
                }));
            is_confirmed
        });
        Ok(())
    }
}

type Witnessed = Result<Option<(Condition, Option<WayToRoot>)>, Undetermined>;

fn names_asker(decision: &Decision, request: &Request) -> bool {
    let (subject, named) = (request.subject(), decision.authenticators.iter());
    (named.flat_map(|it| &it.identities))
        .filter_map(|it| Identity::from_polkit(it))
        .any(|it| subject.is(&it))
}

fn name_accounts(found: &mut [ActionGrants], accounts: &mut AccountIndex) {
    let mut by_set = FxHashMap::<Set, Rc<[Rc<str>]>>::default();
    for grant in found.iter_mut().flat_map(|it| &mut it.grants) {
        let set = grant.condition.set;
        let names = || {
            accounts
                .within(set)
                .map(|it| it.name.as_str().into())
                .collect()
        };
        grant.accounts = by_set.entry(set).or_insert_with(names).clone();
    }
}
