//! Whose own password does where an administrator's is asked for.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::analysis::administrators::{Administrator, canonical};
use crate::analysis::root_grants::RootFinder;
use crate::analysis::{Account, AdminAnswer, Analysis, Cause, Diagram, Set, Undetermined, Witness};
use crate::authority::actions::Action;
use crate::authority::rules::Chain;
use crate::authority::{Decision, Depth};
use crate::error::{Location, Result};
use crate::model::{IdentityKind, Session, Subject};

/// Administrators that one line names for some request that amounts to root.
pub struct AdministratorGroup<'a> {
    pub identities: Vec<String>,
    /// `None` if nothing names any, which leaves root.
    pub source: Option<Location>,
    /// The requests that they are named for, in words; empty for all.
    pub conditions: Vec<String>,
    /// Today's accounts.
    pub accounts: Vec<Rc<str>>,
    pub actions: Vec<&'a Action>,
    /// For the first of the actions.
    pub witness: Witness,
}

/// For each request, the admin rule that names the user who asks, or why that is not known.
///
/// A rule does so by building an identity from `subject.user`, or by answering only those whom it names.
pub fn naming_the_asker(
    analysis: &Analysis,
    action: &str,
) -> Diagram<Option<Result<Location, Undetermined>>> {
    let (space, admin_answers) = (analysis.space, analysis.administrators(action));
    let classify = |admin_answer: &AdminAnswer| {
        let named = &admin_answer.administrators;
        if let Some(&Administrator::Unknown(term)) = named.iter().find(|it| it.is_unknown()) {
            return Some(Err(space.reason(term)));
        }
        let answers_only_the_named = || {
            let identities = named.iter().filter_map(Administrator::identity);
            let own = space.any(identities.map(|it| space.identity(&it)));
            space.is_empty(space.minus(space.filter(&admin_answers, |it| it == admin_answer), own))
        };
        let names_asker = named.contains(&Administrator::Asker)
            || admin_answers.values().len() > 1 && answers_only_the_named();
        let unplaced = || Cause::NotModelled("an admin rule that has no line".to_owned()).into();
        names_asker.then(|| source(analysis, admin_answer).ok_or_else(unplaced))
    };
    let classified = admin_answers.values().iter().map(|it| (it, classify(it)));
    let classified: rustc_hash::FxHashMap<_, _> = classified.collect();
    space.map(&admin_answers, |it| classified.get(it).cloned().flatten())
}

fn source(analysis: &Analysis, admin_answer: &AdminAnswer) -> Option<Location> {
    let of_rule = || analysis.rule_location(Chain::Administrators, admin_answer.position?);
    admin_answer.line.as_ref().or_else(of_rule).cloned()
}

/// Collects the administrators of the actions that amount to root.
pub struct AdministratorSearch<'s, 'h, 'a> {
    analysis: &'s Analysis<'h>,
    /// Each with the requests that it is named for.
    found: Vec<(AdminAnswer, Set, AdministratorGroup<'a>)>,
}

impl<'s, 'h, 'a> AdministratorSearch<'s, 'h, 'a> {
    pub fn new(analysis: &'s Analysis<'h>) -> Self {
        Self {
            analysis,
            found: Vec::new(),
        }
    }

    /// Adds those of `action`, and returns what is undetermined.
    pub fn add(&mut self, finder: &RootFinder, action: &'a Action) -> Result<Vec<Undetermined>> {
        let (analysis, space, mut undetermined) = (self.analysis, self.analysis.space, Vec::new());
        let challenged = space.filter(&analysis.results(action), |it| it.needs_administrator());
        let admin_answers = analysis.administrators(&action.id);
        for admin_answer in admin_answers.values() {
            // The asker is among the grants, and an unknown list among what they leave undetermined.
            let is_named = |it: &&Administrator| matches!(it, Administrator::Named(_));
            let named: Vec<_> = admin_answer
                .administrators
                .iter()
                .filter(is_named)
                .collect();
            if named.is_empty() && !admin_answer.administrators.is_empty() {
                continue;
            }
            let set = space.filter(&admin_answers, |it| it == admin_answer);
            let Some(taking) = finder.taking_a_way(action, space.and(set, challenged)) else {
                continue;
            };
            let mut known = self.found.iter_mut();
            if let Some((.., group)) = known.find(|it| it.0 == *admin_answer && it.1 == set) {
                group.actions.push(action);
                continue;
            }
            let shows = |decision: &Decision| {
                let given = decision.authenticators.as_ref();
                decision.result().is_some_and(|it| it.needs_administrator())
                    && given.is_some_and(|given| {
                        given.missing.is_none()
                            && named.iter().all(|it| {
                                it.identity().is_none()
                                    || given.identities.contains(&it.to_string())
                            })
                    })
            };
            let request = match analysis.space.example(taking) {
                Ok(Some(request)) => request,
                Ok(None) => continue,
                Err(reason) => {
                    undetermined.push(analysis.locate(&action.id, reason));
                    continue;
                }
            };
            let confirmed =
                analysis.confirm((action, &request), Depth::Trace, |it| Ok(shows(it)))?;
            match confirmed.and_then(|_| self.in_words(set)) {
                Err(reason) => undetermined.push(analysis.locate(&action.id, reason)),
                Ok(conditions) => {
                    let identities = canonical(named, analysis.authority.accounts());
                    let group = AdministratorGroup {
                        identities: identities.iter().map(ToString::to_string).collect(),
                        source: source(analysis, admin_answer),
                        conditions,
                        accounts: Vec::new(),
                        actions: vec![action],
                        witness: Witness {
                            action: action.id.clone(),
                            request,
                        },
                    };
                    self.found.push((admin_answer.clone(), set, group));
                }
            }
        }
        Ok(undetermined)
    }

    fn in_words(&self, set: Set) -> Result<Vec<String>, Undetermined> {
        if set == Set::ALL {
            return Ok(Vec::new());
        }
        let conditions = self.analysis.space.conditions(set)?.into_iter();
        Ok(Vec::from_iter(
            conditions.map(|it| format!("{it} ({})", it.logins())),
        ))
    }

    pub fn finish(self, accounts: &[Account]) -> Result<Vec<AdministratorGroup<'a>>> {
        let stranger = Subject::new(Subject::STAND_IN_USER, Session::None);
        let counts_primary = self.analysis.authority.version().expands_primary_group();
        let complete = |(.., mut group): (_, _, AdministratorGroup<'a>)| {
            let listed =
                (self.analysis).administrator_names(group.identities.clone(), &stranger)?;
            // polkitd counts a primary group for the requests of its own members.
            let prefix = IdentityKind::Group.prefix();
            let groups = Vec::from_iter(
                group
                    .identities
                    .iter()
                    .filter_map(|it| it.strip_prefix(prefix)),
            );
            let by_primary = accounts.iter().filter(|account| {
                counts_primary
                    && account
                        .groups
                        .first()
                        .is_some_and(|it| groups.contains(&it.as_str()))
            });
            let names = listed.iter().chain(by_primary.map(|it| &it.name));
            let names: BTreeSet<Rc<str>> = names.map(|it| it.as_str().into()).collect();
            group.accounts = names.into_iter().collect();
            Ok(group)
        };
        self.found.into_iter().map(complete).collect()
    }
}
