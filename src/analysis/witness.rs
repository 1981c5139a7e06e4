//! Having the evaluator confirm an example that the analysis has found.

use std::fmt;

use serde::Serialize;

use super::Analysis;
use super::sets::{Cause, Request, Undetermined};
use crate::authority::actions::Action;
use crate::authority::{Decision, Depth};
use crate::error::Result;
use crate::model::Authorization;

/// A question that anybody can put to polkitd.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
pub struct Witness {
    pub action: String,
    #[serde(flatten)]
    pub request: Request,
}

/// "ACTION for WHO (FACTS), LOGIN".
impl fmt::Display for Witness {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} for {}", self.action, self.request)
    }
}

impl Request {
    /// Whether the evaluator can be asked without a long wait. A rule that reached the analysis's
    /// bound may be one that runs until polkitd's time limit.
    pub fn is_worth_asking(&self) -> bool {
        self.depends_on
            .as_ref()
            .is_none_or(|reason| reason.cause != Cause::Bound)
    }

    /// Why the evaluator did not confirm it.
    pub fn doubt(&self) -> Undetermined {
        self.depends_on
            .clone()
            .unwrap_or_else(|| Cause::Unconfirmed.into())
    }
}

impl Analysis<'_> {
    /// For each of `questions`, the evaluator's decision if that `shows` what is claimed of the
    /// question with that index. Otherwise the claim is undetermined, and this says why.
    pub fn confirm_all(
        &self,
        questions: &[(&Action, &Request)],
        depth: Depth,
        shows: impl Fn(usize, &Decision) -> Result<bool>,
    ) -> Result<Vec<Result<Decision, Undetermined>>> {
        let decisions = self.evaluate(questions, depth)?.into_iter().zip(questions);
        let judge = |(index, (decision, (_, request))): (_, (Option<Decision>, &(_, &Request)))| {
            Ok(match decision {
                Some(decision) if shows(index, &decision)? => Ok(decision),
                Some(Decision {
                    missing: Some(unknown),
                    ..
                }) => Err((*unknown).into()),
                _ => Err(request.doubt()),
            })
        };
        decisions.enumerate().map(judge).collect()
    }

    /// As [`Analysis::confirm_all`], for one question.
    pub fn confirm(
        &self,
        (action, request): (&Action, &Request),
        depth: Depth,
        shows: impl Fn(&Decision) -> Result<bool>,
    ) -> Result<Result<Decision, Undetermined>> {
        let mut found = self.confirm_all(&[(action, request)], depth, |_, it| shows(it))?;
        Ok(found.pop().unwrap_or_else(|| Err(request.doubt())))
    }

    /// The evaluator's result for `witness`; `None` if it gives none.
    pub fn result_for(
        &self,
        Witness { action, request }: &Witness,
    ) -> Result<Option<Authorization>> {
        let question = (self.authority.action(action)?, request);
        let decision = self.evaluate(&[question], Depth::Result)?.pop().flatten();
        Ok(decision.and_then(|it| it.result()))
    }

    /// The evaluator's decisions, in one exchange; `None` for a request that is not
    /// [worth asking](Request::is_worth_asking).
    pub fn evaluate(
        &self,
        questions: &[(&Action, &Request)],
        depth: Depth,
    ) -> Result<Vec<Option<Decision>>> {
        let (mut places, mut subjects) = (rustc_hash::FxHashMap::default(), Vec::new());
        let cell = |&(action, request): &(_, &'_ Request)| {
            let place = *places.entry(request.clone()).or_insert_with(|| {
                subjects.push(request.subject());
                subjects.len() - 1
            });
            (action, place)
        };
        let cells: Vec<_> = questions
            .iter()
            .filter(|(_, it)| it.is_worth_asking())
            .map(cell)
            .collect();
        let mut decisions = self
            .authority
            .decide_cells(&cells, &subjects, depth)?
            .into_iter();
        let next = |(_, request): &(_, &Request)| {
            request
                .is_worth_asking()
                .then(|| decisions.next())
                .flatten()
        };
        Ok(questions.iter().map(next).collect())
    }
}
