//! The lines that keep `imply` from granting an action.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::analysis::{Analysis, Diagram, Outcome, Set, Undetermined, lines};
use crate::authority::actions::Action;
use crate::authority::rules::Chain;
use crate::error::Location;
use crate::generate::{runs_before_mandatory, runs_earlier};
use crate::model::{Authorization, Field, Identity, Triple};
use crate::profile::{ActionPattern, Condition, Entry, Overrides, Statement, Value};

/// The lines for one action whose value is worked out for their own identity and conditions, which
/// takes a pass over the policy for each. Further ones get the value that is safe for everyone.
const MOST_EXACT_LINES: usize = 24;

/// Whether a line is mandatory, and what it is for.
type LineHead = (bool, Option<Identity>, ActionPattern, Vec<Condition>);

/// Lines to add at the end of the local file, merged by identity, action and conditions.
#[derive(Clone, Debug, Default)]
pub struct Remedy {
    lines: BTreeMap<LineHead, Triple<Value>>,
    /// What grants an implying action before those lines are asked, each with whether a mandatory
    /// line would be asked earlier still.
    obstacles: Vec<(Location, bool)>,
}

impl Remedy {
    /// Adds `line`. Where an earlier one is about the same, the stricter value counts.
    fn add(&mut self, line: Statement) {
        let key = (
            line.is_mandatory,
            line.identity,
            line.action,
            line.conditions,
        );
        let values = self.lines.entry(key).or_insert(line.values);
        *values = Triple::from_fn(|field| {
            let results = [*values, line.values].map(|it| it.get(field).result());
            (results.into_iter().flatten().min()).map_or(Value::Inherit, Value::Result)
        });
    }

    /// What to do, if anything is known to help.
    pub(super) fn help(&self) -> Option<String> {
        let lines: String = self.statements().map(|line| format!("\n{line}")).collect();
        let advice = (!lines.is_empty()).then(|| {
            format!(
                "add these lines at the end of the local file, or use `polkit-privs set \
                 --with-implying`:{lines}"
            )
        });
        let obstacles = self.obstacles.iter().map(|(place, yields)| match yields {
            true => format!(
                "{place} grants an implying action first: change it, or make this line \
                 mandatory and use `polkit-privs set --with-implying`"
            ),
            false => format!(
                "change {place}, which grants an implying action before any profile line is asked"
            ),
        });
        Some(Vec::from_iter(obstacles.chain(advice)).join("\n")).filter(|it| !it.is_empty())
    }

    /// Those for everyone first.
    pub fn statements(&self) -> impl Iterator<Item = Statement> {
        self.lines.iter().map(
            |((is_mandatory, identity, action, conditions), &values)| Statement {
                is_mandatory: *is_mandatory,
                identity: identity.clone(),
                action: action.clone(),
                conditions: conditions.clone(),
                values,
            },
        )
    }
}

/// For each line of `overrides` that is `wanted` and that `imply` defeats, the lines that would make
/// it hold. What is too large to work out is left out; `implied-grant` reports that.
pub fn remedies<'a>(
    analysis: &Analysis,
    overrides: &'a Overrides,
    wanted: impl Fn(&Entry) -> bool,
) -> Vec<(&'a Entry, Remedy)> {
    let (space, actions) = (analysis.space, analysis.authority.actions());
    let line = |index: usize| overrides.entries().get(index).filter(|it| wanted(it));
    let mut found = BTreeMap::<_, (_, Remedy)>::new();
    for action in actions.iter() {
        let is_implied = actions.impliers(&action.id).next().is_some();
        if !is_implied
            || !overrides
                .matching(&action.id)
                .iter()
                .any(|(_, it)| wanted(it))
        {
            continue;
        }
        let claims = space.map(&lines::winners(space, overrides, &action.id), |winner| {
            let (entry, value) = winner.filter(|&(index, _)| line(index).is_some())?;
            let stated = value.result()?;
            Some(Claim { entry, stated })
        });
        let defeated = space.zip(&claims, &analysis.decisions(action), |claim, outcome| {
            claim.filter(|it| it.stated != Authorization::Yes && outcome.implied_by.is_some())
        });
        let mut finder = RemedyFinder::new(analysis, action, &claims);
        for (claim, request) in space.examples(&defeated).unwrap_or_default() {
            if let Some(claim) = claim.filter(|_| request.depends_on.is_none())
                && let Some(entry) = line(claim.entry)
            {
                let (_, remedy) = found
                    .entry(claim.entry)
                    .or_insert((entry, Remedy::default()));
                let _ = finder.extend(remedy, claim.entry, entry);
            }
        }
    }
    found.into_values().collect()
}

/// Where `outcome` is given, if that comes before the lines that are not mandatory; and whether a
/// mandatory line can overrule it. It does not use the space.
fn earlier_rule(
    analysis: &Analysis,
    action: &Action,
    outcome: &Outcome,
) -> Option<(Location, bool)> {
    if let Some(line) = analysis.entry(&outcome.source) {
        return line.is_mandatory.then(|| (line.location.clone(), true));
    }
    let rule = analysis.rule_location(Chain::Results, analysis.position(&outcome.source)?)?;
    let place = runs_earlier(&rule.file).then(|| analysis.location(action, outcome))??;
    Some((place, !runs_before_mandatory(&rule.file)))
}

/// The entry that wins for a request, by its index, and the result that it states.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Claim {
    entry: usize,
    stated: Authorization,
}

/// What allows an implying action.
#[derive(Clone, PartialEq, Eq, Hash)]
struct ImplyingGrant {
    /// As [`earlier_rule`] gives it.
    earlier: Option<(Location, bool)>,
    /// If it is a line that has an identity.
    grantee: Option<Identity>,
}

/// For an entry and a field, the result that it states and each grant that meets it.
type Grants = FxHashMap<(usize, Field), Vec<(Authorization, ImplyingGrant)>>;

/// Finds the remedies for the entries of one action.
struct RemedyFinder<'f, 'a> {
    analysis: &'f Analysis<'a>,
    action: &'f Action,
    claims: &'f Diagram<Option<Claim>>,
    /// By the id of the implying action.
    grants: FxHashMap<&'a str, Rc<Grants>>,
    /// By the id of the implying action and whether the line is mandatory: for each result but `yes`, the requests that get it.
    restrictions: FxHashMap<(&'a str, bool), Vec<(Authorization, Set)>>,
    exact_lines_left: usize,
    strictest_for_everyone: FxHashMap<(&'a str, bool, Field), Authorization>,
    done: FxHashSet<usize>,
}

impl<'f, 'a> RemedyFinder<'f, 'a> {
    fn new(
        analysis: &'f Analysis<'a>,
        action: &'f Action,
        claims: &'f Diagram<Option<Claim>>,
    ) -> Self {
        Self {
            analysis,
            action,
            claims,
            grants: FxHashMap::default(),
            restrictions: FxHashMap::default(),
            exact_lines_left: MOST_EXACT_LINES,
            strictest_for_everyone: FxHashMap::default(),
            done: FxHashSet::default(),
        }
    }

    /// Adds the lines that take the implying actions from those whom `entry` restricts, and that
    /// loosen nothing for anyone. `number` is its [`Claim::entry`].
    ///
    /// `imply` goes one level deep, but a line for an implying action would in turn be overruled
    /// by what implies that one, so those get lines too.
    fn extend(
        &mut self,
        remedy: &mut Remedy,
        number: usize,
        entry: &Entry,
    ) -> Result<(), Undetermined> {
        if !self.done.insert(number) {
            return Ok(());
        }
        let actions = self.analysis.authority.actions();
        for field in Field::ALL {
            let mut pending = vec![self.action.id.as_str()];
            let mut seen = FxHashSet::from_iter(pending.clone());
            while let Some(implied) = pending.pop() {
                for implying in actions.impliers(implied).filter(|it| seen.insert(&it.id)) {
                    let grants = self.grants_of(implying)?;
                    for (stated, grant) in grants.get(&(number, field)).into_iter().flatten() {
                        match &grant.earlier {
                            Some(obstacle) if !(entry.is_mandatory && obstacle.1) => {
                                if !remedy.obstacles.contains(obstacle) {
                                    remedy.obstacles.push(obstacle.clone());
                                }
                            }
                            // A grant that only one identity has is taken from that identity alone.
                            _ => {
                                let identity = entry.identity.as_ref().or(grant.grantee.as_ref());
                                let line = self.line(implying, identity, entry, (field, *stated));
                                line.into_iter().for_each(|line| remedy.add(line));
                            }
                        }
                    }
                    pending.extend(
                        grants
                            .contains_key(&(number, field))
                            .then_some(implying.id.as_str()),
                    );
                }
            }
        }
        Ok(())
    }

    /// The grants of `implying` to the requests that the claims restrict.
    fn grants_of(&mut self, implying: &'a Action) -> Result<Rc<Grants>, Undetermined> {
        if let Some(known) = self.grants.get(implying.id.as_str()) {
            return Ok(known.clone());
        }
        let (analysis, space) = (self.analysis, self.analysis.space);
        let granted = space.map(&analysis.own(implying), |outcome| {
            (outcome.result == Authorization::Yes).then(|| ImplyingGrant {
                earlier: earlier_rule(analysis, implying, outcome),
                grantee: (analysis.entry(&outcome.source)).and_then(|it| it.identity.clone()),
            })
        });
        let met = space.zip(self.claims, &granted, |claim, grant| {
            claim
                .filter(|it| it.stated != Authorization::Yes)
                .zip(grant.clone())
        });
        let mut grants = Grants::default();
        for field in Field::ALL {
            for (found, request) in space.examples(&space.within(&met, space.field(field)))? {
                if let (Some(Some((claim, grant))), None) = (found, request.depends_on) {
                    let known = grants.entry((claim.entry, field)).or_default();
                    known.push((claim.stated, grant.clone()));
                }
            }
        }
        Ok(self
            .grants
            .entry(&implying.id)
            .or_insert(grants.into())
            .clone())
    }

    /// The line that gives `identity` at most `stated` in `field` of `implying`. polkitd asks about
    /// an implying action with the same details, so the line has the conditions of `entry`.
    fn line(
        &mut self,
        implying: &'a Action,
        identity: Option<&Identity>,
        entry: &Entry,
        (field, stated): (Field, Authorization),
    ) -> Option<Statement> {
        let line = Statement {
            is_mandatory: entry.is_mandatory,
            identity: identity.cloned(),
            action: ActionPattern::new(&implying.id).ok()?,
            conditions: entry.conditions.clone(),
            values: Triple::all(Value::Inherit),
        };
        let result = match stated {
            Authorization::No => stated,
            _ => self.strictest(implying, &line, field).min(stated),
        };
        // A line with conditions cannot give `*_keep`.
        let result = match result {
            Authorization::AuthAdminKeep if !line.conditions.is_empty() => Authorization::AuthAdmin,
            Authorization::AuthSelfKeep if !line.conditions.is_empty() => Authorization::AuthSelf,
            result => result,
        };
        let value = |other| {
            if other == field {
                Value::Result(result)
            } else {
                Value::Inherit
            }
        };
        Some(Statement {
            values: Triple::from_fn(value),
            ..line
        })
    }

    /// The strictest own result of `implying` that `line` would replace in `field`.
    fn strictest(&mut self, implying: &'a Action, line: &Statement, field: Field) -> Authorization {
        let (analysis, space) = (self.analysis, self.analysis.space);
        let restrictions = self
            .restrictions
            .entry((&implying.id, line.is_mandatory))
            .or_insert_with(|| {
                let own = analysis.own(implying);
                let getting = |result| {
                    let is_replaced = |it: &Outcome| {
                        it.result == result
                            && earlier_rule(analysis, implying, it)
                                .is_none_or(|(_, yields)| yields && line.is_mandatory)
                    };
                    (result, space.filter(&own, is_replaced))
                };
                (Authorization::ALL
                    .into_iter()
                    .filter(|&it| it != Authorization::Yes))
                .map(getting)
                .collect()
            });
        let within = |set: Set| {
            let is_met = |(_, getting): &&(_, Set)| !space.is_empty(space.and(*getting, set));
            (restrictions
                .iter()
                .filter(is_met)
                .map(|&(result, _)| result))
            .fold(Authorization::Yes, Ord::min)
        };
        match self.exact_lines_left.checked_sub(1) {
            Some(left) => {
                self.exact_lines_left = left;
                within(space.and(space.field(field), lines::admitted(space, line)))
            }
            None => *(self
                .strictest_for_everyone
                .entry((&implying.id, line.is_mandatory, field)))
            .or_insert_with(|| within(space.field(field))),
        }
    }
}
