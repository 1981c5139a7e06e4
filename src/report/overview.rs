//! What each action comes to for a user whom no rule singles out, beside upstream's defaults.

use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Location, Result};
use crate::model::{Field, Session, Subject, Triple};
use crate::profile::{Entry, Overrides};

use crate::explain::explanation::Explainer;

pub struct Overview<'a> {
    pub action: &'a Action,
    /// For each field, a result's word or `undetermined`.
    pub effective: Triple<&'static str>,
    /// The lines that decide, where that is not the action's own default.
    pub sources: Vec<Location>,
    /// The identity lines in force that give somebody a result of their own.
    pub exceptions: Vec<Entry>,
    /// Whether a profile, a rule or a `.pkla` entry makes it differ from upstream.
    pub is_overridden: bool,
}

/// The overviews of `actions`, and the decisions behind them.
pub fn overviews<'a>(
    authority: &'a Authority,
    actions: &[&'a Action],
) -> Result<(Vec<Overview<'a>>, Vec<Decision>)> {
    let subjects = Session::LOGINS.map(|session| Subject::for_identity(None, session));
    let decisions = authority.decide_all(actions, &subjects, Depth::Result)?;
    let explainer = Explainer::new(authority);
    let overview = |(&action, decisions): (&&'a Action, &[Decision])| {
        let mut sources = Vec::new();
        for (subject, decision) in subjects.iter().zip(decisions) {
            let (id, deciding) = decision
                .implied_by
                .as_deref()
                .map_or((&action.id, decision), |(id, implying)| (id, implying));
            let source = explainer
                .profile_line(id, subject, deciding)
                .or(deciding.basis.location());
            sources.extend(
                source
                    .filter(|&source| *source != action.location && !sources.contains(source))
                    .cloned(),
            );
        }
        let exceptions = explainer
            .installed()
            .map(|overrides| exceptions(overrides, action))
            .unwrap_or_default();
        let differs = |(subject, decision): (&Subject, &Decision)| {
            let by_override = |decision: &Decision| !matches!(decision.basis, Basis::Default(_));
            let implied_by_override =
                decision
                    .implied_by
                    .as_deref()
                    .is_some_and(|(id, implying)| {
                        by_override(implying)
                            && authority.actions().get(id).is_some_and(|other| {
                                other.defaults.get(subject.field()) != implying.own
                            })
                    });
            decision.own != action.defaults.get(subject.field()) || implied_by_override
        };
        Overview {
            action,
            effective: Triple::from_fn(|field| {
                decisions
                    .get(field as usize)
                    .map_or("undetermined", Decision::word)
            }),
            sources,
            is_overridden: !exceptions.is_empty() || subjects.iter().zip(decisions).any(differs),
            exceptions,
        }
    };
    Ok((
        actions
            .iter()
            .zip(decisions.chunks(subjects.len()))
            .map(overview)
            .collect(),
        decisions,
    ))
}

fn exceptions(overrides: &Overrides, action: &Action) -> Vec<Entry> {
    let matching = overrides.matching(&action.id);
    let decides = |&&(position, entry): &&(usize, &Entry)| {
        let wins = |field| {
            Overrides::last_say(&matching, field, |line| {
                (line.identity.is_none() || line.identity == entry.identity)
                    && (line.conditions.is_empty() || line.has_conditions_of(entry))
            })
            .is_some_and(|(winner, _)| winner == position)
        };
        !entry.is_unconditional()
            && Field::ALL
                .into_iter()
                .any(|field| entry.values.get(field).result().is_some() && wins(field))
    };
    matching
        .iter()
        .filter(decides)
        .map(|&(_, entry)| entry.clone())
        .collect()
}
