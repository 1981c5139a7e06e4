//! The three answers, and having the evaluator confirm a counterexample.

use std::fmt;

use serde::Serialize;

use super::Analysis;
use super::sets::{Cause, Request, Set, Undetermined};
use crate::authority::actions::Action;
use crate::authority::{Decision, Depth};
use crate::error::Result;
use crate::model::Authorization;

/// The answer to "is there a request that...?".
#[derive(Debug)]
pub enum Verdict {
    /// There is none.
    Holds,
    /// There is this one, and the evaluator gave it this decision.
    Counterexample(Box<(Witness, Decision)>),
    Undetermined(Undetermined),
}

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
    /// Looks for a request in `set`, which should be those whose decision on `action` `shows`
    /// something. The evaluator has the last word on that.
    pub fn find(
        &self,
        action: &Action,
        set: Set,
        shows: impl Fn(&Decision) -> bool,
    ) -> Result<Verdict> {
        let request = match self.space.example(set) {
            Ok(Some(request)) => request,
            Ok(None) => return Ok(Verdict::Holds),
            Err(reason) => return Ok(Verdict::Undetermined(self.locate(&action.id, reason))),
        };
        let decision = self
            .evaluate(&[(action, &request)], Depth::Trace)?
            .pop()
            .flatten();
        Ok(
            match decision.filter(|it| it.result().is_some() && shows(it)) {
                Some(decision) => {
                    let action = action.id.clone();
                    Verdict::Counterexample(Box::new((Witness { action, request }, decision)))
                }
                None => Verdict::Undetermined(self.locate(&action.id, request.doubt())),
            },
        )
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
