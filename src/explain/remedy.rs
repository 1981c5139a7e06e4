//! The lines that keep `imply` from granting an action.

use std::collections::BTreeMap;

use crate::authority::actions::Action;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Location, Result};
use crate::generate::runs_earlier;
use crate::model::{Authorization, Field, Identity, Subject, Triple};
use crate::profile::{ActionPattern, Statement, Value};

/// Lines to add at the end of the local file, merged by identity and action.
#[derive(Clone, Debug, Default)]
pub struct Remedy {
    lines: BTreeMap<(Option<Identity>, ActionPattern), Triple<Value>>,
    /// Rules that run before ours and grant an implying action, which no line can stop.
    pub obstacles: Vec<Location>,
}

impl Remedy {
    /// Gives `field` of `action` at most `result`.
    pub fn limit(
        &mut self,
        identity: Option<&Identity>,
        action: &str,
        field: Field,
        result: Authorization,
    ) {
        let Ok(action) = ActionPattern::new(action) else {
            return;
        };
        let values = self
            .lines
            .entry((identity.cloned(), action))
            .or_insert(Triple::all(Value::Inherit));
        let strictest = Value::Result(
            values
                .get(field)
                .result()
                .map_or(result, |earlier| earlier.min(result)),
        );
        *values = Triple::from_fn(|other| {
            if other == field {
                strictest
            } else {
                values.get(other)
            }
        });
    }

    /// Notes a rule that no line can overrule, if `decision` comes from one. Tells whether it does.
    pub fn is_obstructed(&mut self, authority: &Authority, decision: &Decision) -> bool {
        let Some(obstacle) = beyond_reach(authority, decision) else {
            return false;
        };
        if !self.obstacles.contains(obstacle) {
            self.obstacles.push(obstacle.clone());
        }
        true
    }

    /// Those for everyone first.
    pub fn statements(&self) -> impl Iterator<Item = Statement> {
        self.lines
            .iter()
            .map(|((identity, action), &values)| Statement {
                identity: identity.clone(),
                action: action.clone(),
                conditions: Vec::new(),
                values,
            })
    }
}

/// Where `decision` was made, if that is somewhere that comes before any profile line.
pub fn beyond_reach<'a>(authority: &Authority, decision: &'a Decision) -> Option<&'a Location> {
    let rule = authority.rule_location(&decision.basis)?;
    decision
        .basis
        .location()
        .filter(|_| runs_earlier(&rule.file))
}

/// Each action that implies `action`, directly or through others, and its own decision for each of
/// `subjects`. `imply` goes one level deep, but a line for an implying action would in turn be
/// defeated by what implies that one.
pub fn implying<'a>(
    authority: &'a Authority,
    action: &'a Action,
    subjects: &[Subject],
) -> Result<Vec<(&'a Action, Vec<Decision>)>> {
    let (mut found, mut pending) = (Vec::<(&Action, Vec<Decision>)>::new(), vec![action]);
    while let Some(implied) = pending.pop() {
        for candidate in authority.actions().impliers(&implied.id) {
            if candidate.id != action.id && !found.iter().any(|(known, _)| known.id == candidate.id)
            {
                let decisions = authority.decide_alone(
                    (0..subjects.len()).map(|subject| ((candidate, subject), 0)),
                    subjects,
                    Depth::Result,
                )?;
                if decisions
                    .iter()
                    .any(|decision| decision.own == Authorization::Yes)
                {
                    pending.push(candidate);
                }
                found.push((candidate, decisions));
            }
        }
    }
    Ok(found)
}
