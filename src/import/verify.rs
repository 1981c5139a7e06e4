//! Comparing the imported lines with the `.pkla` files, for every user and combination of groups.

use std::collections::{BTreeSet, HashSet};

use super::findings::Findings;
use super::split::{can_be_written, check_count, exactly};
use crate::analysis::local::{LocalAnswer, answers};
use crate::analysis::sets::AccountIndex;
use crate::analysis::{Cause, Condition, Diagram, Input, Request, Set, Space, Undetermined, lines};
use crate::authority::Authority;
use crate::authority::local::LocalAuthority;
use crate::error::{Location, Result};
use crate::model::{Authorization, Field, Identity, IdentityKind, Session, Triple};
use crate::profile::{self, Entry, Overrides, Statement, Value};
use crate::text::listing;

/// Conditions that a message spells out.
const MOST_CONDITIONS: usize = 3;

/// What the `.pkla` files say on one action.
pub struct CoveredAction<'a> {
    pub id: &'a str,
    pub answers: Diagram<Option<LocalAnswer>>,
    /// The last entry for the action, for want of one that answers.
    pub last: &'a Location,
}

/// A result of the files that the lines do not give.
#[derive(Clone, PartialEq, Eq, Hash)]
struct ImportDifference {
    of_files: Option<LocalAnswer>,
    /// With the entry that the line comes from.
    of_lines: Option<(Option<Authorization>, Location)>,
}

type Mismatches = Diagram<Option<ImportDifference>>;

impl ImportDifference {
    fn between(of_files: Option<LocalAnswer>, line: Option<(&Entry, Value)>) -> Option<Self> {
        let of_lines = line.map(|(line, value)| (value.result(), line.location.clone()));
        let mismatch = Self { of_files, of_lines };
        let [files, lines] = mismatch.results();
        (files != lines).then_some(mismatch)
    }

    fn results(&self) -> [Option<Authorization>; 2] {
        [
            self.of_files.as_ref().map(|it| it.result),
            self.of_lines.as_ref().and_then(|it| it.0),
        ]
    }

    /// The entries that take part, the one that decides in the files first.
    fn entries(&self) -> impl Iterator<Item = &Location> {
        let of_files = self.of_files.iter().map(|it| &it.location);
        of_files.chain(self.of_lines.iter().map(|it| &it.1))
    }
}

/// The files of one import, as functions of the request.
pub struct Verifier<'a> {
    pub space: &'a Space,
    pub host: &'a Authority,
    pub local: &'a LocalAuthority,
    /// Each action that an entry covers, whether installed or only named.
    pub actions: Vec<CoveredAction<'a>>,
}

impl<'a> Verifier<'a> {
    pub fn new(space: &'a Space, host: &'a Authority, local: &'a LocalAuthority) -> Self {
        let named = local.entries().iter().flat_map(|entry| &entry.actions);
        let installed = host.actions().iter().map(|action| &action.id);
        let ids = BTreeSet::from_iter(installed.chain(named.filter(|id| exactly(id).is_some())));
        let covered = |id: &'a String| {
            Some(CoveredAction {
                id,
                last: &local.covering(id).pop()?.location,
                answers: answers(space, local, id),
            })
        };
        Self {
            space,
            host,
            local,
            actions: ids.into_iter().filter_map(covered).collect(),
        }
    }

    fn mismatches(&self, action: &CoveredAction, lines: &Overrides) -> Mismatches {
        let winners = lines::winners(self.space, lines, action.id);
        self.space.zip(&action.answers, &winners, |answer, winner| {
            let line = winner.and_then(|(index, value)| Some((lines.entries().get(index)?, value)));
            ImportDifference::between(answer.clone(), line)
        })
    }

    /// What the local authority and the lines give `request`, if that differs.
    fn evaluate(
        &self,
        action: &str,
        lines: &Overrides,
        request: &Request,
    ) -> Option<ImportDifference> {
        let subject = request.subject();
        let answer = self.local.check(self.host.accounts(), &subject, action);
        let answer = answer.map(|it| LocalAnswer {
            result: it.result,
            location: it.location,
        });
        let field = subject.field();
        let line = lines.winner(action, field, &subject.details, |it| subject.is(it));
        ImportDifference::between(answer, line.map(|it| (it, it.values.get(field))))
    }

    /// Lines that name today's accounts, for each result in which `lines` differ from the files.
    pub fn exceptions(
        &self,
        lines: &Overrides,
        accounts: &mut AccountIndex,
        findings: &mut Findings,
    ) -> Result<Vec<Entry>> {
        let mut exceptions = Vec::new();
        for action in &self.actions {
            let differing = self
                .space
                .filter(&self.mismatches(action, lines), Option::is_some);
            for account in accounts.within(differing) {
                let mismatches = Session::LOGINS
                    .map(|it| self.evaluate(action.id, lines, &Request::new(it).made_by(account)));
                let mut last_first = mismatches.iter().flatten().rev();
                let Some(location) = last_first.find_map(|it| it.entries().next()) else {
                    continue;
                };
                let Some(pattern) = exactly(action.id) else {
                    let message = format!("no profile line can name the action `{}`", action.id);
                    findings.loss(location, message, "write a rule for it");
                    continue;
                };
                let value = |field: Field| match mismatches.get(field as usize) {
                    Some(Some(it)) => (it.of_files.as_ref())
                        .map_or(Value::Upstream, |it| Value::Result(it.result)),
                    _ => Value::Inherit,
                };
                let line = Entry {
                    statement: Statement {
                        is_mandatory: false,
                        identity: Some(Identity::new(IdentityKind::User, &account.name)),
                        action: pattern,
                        conditions: Vec::new(),
                        values: Triple::from_fn(value),
                    },
                    location: location.clone(),
                };
                if can_be_written(&line, findings) {
                    check_count(lines.entries().len() + exceptions.len(), &line)?;
                    exceptions.push(line);
                }
                findings.loss(
                    location,
                    "what this entry does to some users can only be kept by lines that name them",
                    "look over the last block of lines: it will not follow changes to accounts \
                     or installed actions",
                );
            }
        }
        exceptions.sort_by(|a, b| a.identity.cmp(&b.identity));
        Ok(exceptions)
    }

    /// Says for whom `lines` differ from the files, before any line names an account.
    ///
    /// Lines cannot follow the order of a user's groups, so a difference that another order of the
    /// same groups would remove is a note. So is one at an entry that has a warning already.
    pub fn name_differences(&self, lines: &Overrides, findings: &mut Findings) {
        let (space, mut reported) = (self.space, HashSet::new());
        let warned: HashSet<_> = findings
            .losses()
            .filter_map(|it| it.location.clone())
            .collect();
        for (mismatches, action, ids) in self.with_equal_mismatches(lines) {
            let agreeing = space.filter(&mismatches, Option::is_none);
            let is_order = |input: &Input| matches!(input, Input::Precedes(_) | Input::Unknown(_));
            let by_order = space.project(agreeing, |input| !is_order(input));
            for (part, is_by_order) in [(space.not(by_order), false), (by_order, true)] {
                let of_part =
                    space.map(&space.within(&mismatches, part), |it| it.clone().flatten());
                let examples = space.examples(&of_part).unwrap_or_else(|reason| {
                    not_checked(action.last, action.id, &reason, findings);
                    Vec::new()
                });
                for (mismatch, example) in examples {
                    let Some(mismatch) = mismatch else { continue };
                    let location = mismatch.entries().next().unwrap_or(action.last);
                    if !reported.insert((location.clone(), mismatch.results(), is_by_order)) {
                        continue;
                    }
                    if let Some(reason) = example.depends_on.as_ref().filter(|_| is_by_order) {
                        let message = format!(
                            "the lines may differ from the files in a way that is undetermined: {}",
                            reason.cause
                        );
                        findings.note(location, message);
                        continue;
                    }
                    let set = space.filter(&of_part, |it| it.as_ref() == Some(mismatch));
                    match self.describe(action.id, lines, mismatch, (set, &example)) {
                        Err(reason) => not_checked(location, action.id, &reason, findings),
                        Ok(words) => {
                            let message = format!("on {}, {words}", listing(&ids, "and", 3));
                            match is_by_order || mismatch.entries().any(|it| warned.contains(it)) {
                                true => findings.note(location, message),
                                false => findings.loss(
                                    location,
                                    message,
                                    "decide what such a user should get, and write that",
                                ),
                            }
                        }
                    }
                }
            }
        }
    }

    /// Each distinct diagram of mismatches, with the first of its actions and the ids of all.
    fn with_equal_mismatches(
        &self,
        lines: &Overrides,
    ) -> Vec<(Mismatches, &CoveredAction<'a>, Vec<&'a str>)> {
        let mut distinct = Vec::<(_, _, Vec<_>)>::new();
        for action in &self.actions {
            let mismatches = self.mismatches(action, lines);
            match distinct.iter_mut().find(|(known, ..)| *known == mismatches) {
                Some((.., ids)) => ids.push(action.id),
                None => distinct.push((mismatches, action, vec![action.id])),
            }
        }
        distinct
    }

    /// `mismatch` and the requests of `set` in words, if the local authority confirms `example`.
    fn describe(
        &self,
        action: &str,
        lines: &Overrides,
        mismatch: &ImportDifference,
        (set, example): (Set, &Request),
    ) -> Result<String, Undetermined> {
        if self.evaluate(action, lines, example).map(|it| it.results()) != Some(mismatch.results())
        {
            return Err(example.doubt());
        }
        let conditions = self.space.conditions(set)?;
        let phrase = |it: &Condition| format!("{it} ({})", it.logins());
        let mut phrases = Vec::from_iter(conditions.iter().take(MOST_CONDITIONS).map(phrase));
        phrases.extend((conditions.len() > MOST_CONDITIONS).then(|| "and others".to_owned()));
        let [files, lines] = (mismatch.results())
            .map(|it| it.map_or("no result".to_owned(), |it| format!("`{it}`")));
        Ok(format!(
            "the lines give {lines} where the files gave {files}, to {}",
            phrases.join("; ")
        ))
    }

    /// Reports each `upstream` that sets aside what the host's profiles say, which silence would not.
    pub fn check_profiles(&self, lines: &Overrides, findings: &mut Findings) -> Result<()> {
        let has_upstream = |line: &Entry| line.values.values().contains(&Value::Upstream);
        if !lines.entries().iter().any(has_upstream) {
            return Ok(());
        }
        let (space, mut reported) = (self.space, HashSet::new());
        let profiles = profile::resolve(self.host.root())?.overrides;
        for covered in &self.actions {
            let Some(action) = self.host.actions().get(covered.id) else {
                continue;
            };
            let [own, theirs] = [lines, &profiles].map(|it| lines::winners(space, it, covered.id));
            let unset = space.zip(&covered.answers, &own, |answer, winner| {
                winner
                    .filter(|it| answer.is_none() && it.1 == Value::Upstream)
                    .map(|it| it.0)
            });
            for field in Field::ALL {
                let pairs = space.zip(
                    &space.within(&unset, space.field(field)),
                    &theirs,
                    |line, overruled| {
                        let (index, value) = (*overruled)?;
                        (value.result()? != action.defaults.get(field))
                            .then_some(((*line)??, index))
                    },
                );
                let examples = space.examples(&pairs).unwrap_or_else(|reason| {
                    not_checked(covered.last, covered.id, &reason, findings);
                    Vec::new()
                });
                for &(line, overruled) in examples.into_iter().filter_map(|(pair, _)| pair.as_ref())
                {
                    if let Some(line) = lines.entries().get(line)
                        && let Some(overruled) = profiles.entries().get(overruled)
                        && reported.insert(&line.location)
                    {
                        let message = format!(
                            "this entry leaves a result unset, which became `upstream`; that also sets \
                             aside `{}` ({})",
                            overruled.statement, overruled.location
                        );
                        let help = "replace `upstream` by the result that you want";
                        findings.loss(&line.location, message, help);
                    }
                }
            }
        }
        Ok(())
    }
}

/// Warns that the lines of `entry` are not proved right on `action`.
pub fn not_checked(entry: &Location, action: &str, reason: &Undetermined, findings: &mut Findings) {
    let help = match reason.cause {
        Cause::Helper(_) => "after `apply`, ask `polkit-privs explain --allow-spawn`",
        _ => "after `apply`, ask `polkit-privs explain` about the users that matter",
    };
    let message =
        format!("whether the lines decide {action} as the files did is undetermined: {reason}");
    findings.loss(entry, message, help);
}
