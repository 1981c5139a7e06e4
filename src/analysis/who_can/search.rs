//! Finding the grants of each action, and having the evaluator confirm them.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::administrators::{AdministratorSearch, naming_the_asker};
use super::regions::Regions;
use super::{ActionGrants, Grant, Grants, Scope, WhoCan};
use crate::analysis::root_grants::RootFinder;
use crate::analysis::sets::AccountIndex;
use crate::analysis::{Analysis, Cause, Condition, Outcome, Request, Set, Undetermined, lines};
use crate::authority::actions::Action;
use crate::authority::{Decision, Depth};
use crate::error::Result;
use crate::mechanism::{ActionVerdict, RootVerdict, VerdictKind};
use crate::model::{Authorization, Identity};

pub struct GrantSearch<'s, 'h> {
    analysis: &'s Analysis<'h>,
    /// Set if the grants get a verdict on root.
    finder: Option<RootFinder<'s>>,
    scope: Scope,
    regions: Regions<'h>,
}

impl<'s, 'h> GrantSearch<'s, 'h> {
    pub fn new(analysis: &'s Analysis<'h>, finder: Option<RootFinder<'s>>, scope: Scope) -> Self {
        Self {
            analysis,
            finder,
            scope,
            regions: Regions::new(analysis.space),
        }
    }

    /// The finder, if the question is who can become root.
    fn only_root(&self) -> Option<&RootFinder<'s>> {
        self.finder.as_ref().filter(|_| self.scope == Scope::Root)
    }

    pub fn run<'a>(mut self, actions: &[&'a Action]) -> Result<WhoCan<'a>> {
        let (analysis, mut found) = (self.analysis, Vec::new());
        let mut administrators = AdministratorSearch::new(analysis);
        for &action in actions {
            let is_harmless = || ActionVerdict::of(action).kind == VerdictKind::NoKnownWay;
            if self.only_root().is_some() && is_harmless() {
                continue;
            }
            let mut of_action = self.grants(action)?;
            if let Some(finder) = self.only_root() {
                let undetermined = administrators.add(finder, action)?;
                of_action.found.undetermined.extend(undetermined);
            }
            for found in [&mut of_action.found, &mut of_action.not_assessed] {
                self.confirm(action, found)?;
                found.put_in_order(analysis, action);
            }
            found.push(of_action);
        }
        let mut accounts = AccountIndex::new(analysis.space, analysis.accounts()?);
        name_accounts(&mut found, &mut accounts);
        Ok(WhoCan {
            actions: found,
            administrators: administrators.finish(accounts.all())?,
            account_count: accounts.all().len(),
            second_roots: match self.only_root() {
                Some(_) => analysis.authority.accounts().second_roots(),
                None => Vec::new(),
            },
        })
    }

    /// The grants that the analysis finds, not yet confirmed and without their accounts.
    fn grants<'a>(&mut self, action: &'a Action) -> Result<ActionGrants<'a>> {
        let (analysis, space) = (self.analysis, self.analysis.space);
        let mut all = ActionGrants {
            action,
            found: Grants::default(),
            not_assessed: Grants::default(),
        };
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
            self.doubt(&mut all, Set::TOO_LARGE, || vec![Cause::Bound.into()]);
        }
        for reason in unknown.values().iter().flatten() {
            let set = space.filter(&unknown, |it| it.as_ref() == Some(reason));
            self.doubt(&mut all, set, || vec![reason.clone()]);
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
            self.doubt(&mut all, region.doubtful, || {
                let example = space.example(region.doubtful);
                let of_example = example.map_or_else(Some, |it| Some(it?.doubt()));
                Vec::from_iter(of_example.into_iter().chain(space.reasons(region.doubtful)))
            });
            for (condition, decided) in &region.conditions {
                match self.witnessed(action, outcome.result, condition.clone(), *decided)? {
                    Ok(None) => {}
                    Ok(Some((condition, verdict))) => {
                        let list = match verdict {
                            Some(RootVerdict::NotAssessed { .. }) => &mut all.not_assessed,
                            _ => &mut all.found,
                        };
                        list.grants.push(Grant {
                            result: outcome.result,
                            condition,
                            source: analysis.location(action, &outcome),
                            implied_by: outcome.implied_by.clone(),
                            admin_rule: admin_rule.clone(),
                            accounts: Rc::new([]),
                            verdict: verdict.map(Rc::new),
                        });
                    }
                    Err(reason) => self.doubt(&mut all, *decided, || vec![reason]),
                }
            }
        }
        Ok(all)
    }

    /// Records that it is not known whether the requests of `set` are granted, if any is asked about.
    fn doubt(&self, all: &mut ActionGrants, set: Set, reasons: impl FnOnce() -> Vec<Undetermined>) {
        let list = match self.only_root() {
            _ if self.analysis.space.is_empty(set) => return,
            Some(finder) if finder.taking_a_way(all.action, set).is_none() => {
                if let Ok(None) = finder.assess_set(all.action, set, false) {
                    return;
                }
                &mut all.not_assessed
            }
            _ => &mut all.found,
        };
        list.undetermined.extend(reasons());
    }

    /// `condition` with the request of `decided` that is to be its witness, and that request's verdict
    /// on root; `None` if it has no request that is asked about.
    fn witnessed(
        &self,
        action: &Action,
        result: Authorization,
        mut condition: Condition,
        mut decided: Set,
    ) -> Result<Witnessed> {
        let (analysis, space, mut verdict) = (self.analysis, self.analysis.space, None);
        if let Some(finder) = &self.finder {
            let is_kept = result == Authorization::AuthSelfKeep;
            match (finder.assess_set(action, decided, is_kept), self.scope) {
                (Ok(Some(found)), scope)
                    if scope == Scope::Root || found.verdict.way().is_some() =>
                {
                    (verdict, decided, condition.example) =
                        (Some(found.verdict), found.requests, found.example);
                }
                (Ok(None), Scope::Root) => return Ok(Ok(None)),
                (Err(reason), Scope::Root) => return Ok(Err(reason)),
                _ => {}
            }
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
        Ok(Ok(Some((condition, verdict))))
    }

    /// Leaves out, as undetermined, each grant whose witness the evaluator decides otherwise.
    fn confirm(&self, action: &Action, found: &mut Grants) -> Result<()> {
        let questions = Vec::from_iter(found.grants.iter().map(|it| (action, it.witness())));
        let depth = match found.grants.iter().any(|it| it.admin_rule.is_some()) {
            true => Depth::Authenticators,
            false => Depth::Result,
        };
        let shows = |index, decision: &Decision| {
            Ok(found.grants.get(index).is_some_and(|grant: &Grant| {
                decision.result() == Some(grant.result)
                    && (grant.admin_rule.is_none() || names_asker(decision, grant.witness()))
            }))
        };
        let verdicts = self.analysis.confirm_all(&questions, depth, shows)?;
        for (grant, verdict) in std::mem::take(&mut found.grants).into_iter().zip(verdicts) {
            match verdict {
                Ok(_) => found.grants.push(grant),
                Err(reason) => found.undetermined.push(Undetermined {
                    location: reason.location.or(grant.source),
                    ..reason
                }),
            }
        }
        Ok(())
    }
}

impl Grants {
    fn put_in_order(&mut self, analysis: &Analysis, action: &Action) {
        self.grants.sort_by_cached_key(|it| {
            (
                !it.is_general(),
                it.implied_by.clone(),
                it.source.clone(),
                it.condition.sessions.clone(),
            )
        });
        let reasons = &mut self.undetermined;
        *reasons = Vec::from_iter(reasons.drain(..).map(|it| analysis.locate(&action.id, it)));
        reasons.sort();
        reasons.dedup();
    }
}

type Witnessed = Result<Option<(Condition, Option<RootVerdict>)>, Undetermined>;

fn names_asker(decision: &Decision, request: &Request) -> bool {
    let (subject, named) = (request.subject(), decision.authenticators.iter());
    (named.flat_map(|it| &it.identities))
        .filter_map(|it| Identity::from_polkit(it))
        .any(|it| subject.is(&it))
}

fn name_accounts(found: &mut [ActionGrants], accounts: &mut AccountIndex) {
    let mut by_set = FxHashMap::<Set, Rc<[Rc<str>]>>::default();
    let lists = found
        .iter_mut()
        .flat_map(|it| [&mut it.found, &mut it.not_assessed]);
    for grant in lists.flat_map(|it| &mut it.grants) {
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
