//! Holding the imported lines against the local authority, for the host's users.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::ffi::OsStr;
use std::path::Path;

use super::findings::Findings;
use super::people::Class;
use super::split::{can_be_written, check_count, exactly};
use crate::authority::local::{LocalAnswer, LocalAuthority};
use crate::authority::version::Version;
use crate::authority::{Authority, Decision, Depth, Options, rules};
use crate::error::{Location, Result};
use crate::generate::{self, RULES_PATH};
use crate::model::{Field, Identity, IdentityKind, Session, Triple};
use crate::profile::{self, Entry, Overrides, Statement, Value};

/// The rules file through which polkit reads `.pkla` files, where it still does.
const COMPATIBILITY_RULE: &str = "49-polkit-pkla-compat.rules";

/// What the `.pkla` files say on one action for one class of users.
pub struct Expected<'a> {
    pub action: &'a str,
    class: &'a Class,
    /// For each of [`Session::LOGINS`], and so for each [`Field`].
    answers: [Option<LocalAnswer>; 3],
    /// The last entry for the action, for want of one that answers.
    last: &'a Location,
}

impl Expected<'_> {
    fn answer(&self, field: Field) -> Option<&LocalAnswer> {
        self.answers.get(field as usize)?.as_ref()
    }

    fn winner<'o>(&self, lines: &'o Overrides, field: Field) -> Option<&'o Entry> {
        lines.winner(
            self.action,
            field,
            &self.class.subject.details,
            |identity| self.class.subject.is(identity),
        )
    }
}

/// The answers for each action that an entry covers, whether installed or only named.
pub fn expectations<'a>(
    host: &'a Authority,
    local: &'a LocalAuthority,
    classes: &'a [Class],
) -> Vec<Expected<'a>> {
    let named = local
        .entries()
        .iter()
        .flat_map(|entry| &entry.actions)
        .filter(|id| exactly(id).is_some());
    let ids: BTreeSet<_> = host
        .actions()
        .iter()
        .map(|action| &action.id)
        .chain(named)
        .collect();
    let logins: Vec<_> = classes
        .iter()
        .map(|class| Session::LOGINS.map(|session| class.subject.clone().in_session(session)))
        .collect();
    let mut expectations = Vec::new();
    for action in ids {
        let covering = local.covering(action);
        let Some(last) = covering.last() else {
            continue;
        };
        for (class, logins) in classes.iter().zip(&logins) {
            let answers = logins
                .each_ref()
                .map(|subject| local.decide(&covering, host.accounts(), subject));
            expectations.push(Expected {
                action,
                class,
                answers,
                last: &last.location,
            });
        }
    }
    expectations
}

/// Lines for single users that mend each answer in which `lines` fall short.
pub fn exceptions(
    expectations: &[Expected<'_>],
    lines: &Overrides,
    findings: &mut Findings,
) -> Result<Vec<Entry>> {
    let mut exceptions = Vec::new();
    for expected in expectations {
        let mut source = None;
        let values = Triple::from_fn(|field| {
            let (wanted, line) = (expected.answer(field), expected.winner(lines, field));
            if wanted.map(|answer| answer.result)
                == line.and_then(|line| line.values.get(field).result())
            {
                return Value::Inherit;
            }
            source = Some(
                wanted
                    .map(|answer| &answer.location)
                    .or(line.map(|line| &line.location))
                    .unwrap_or(expected.last),
            );
            wanted.map_or(Value::Upstream, |answer| Value::Result(answer.result))
        });
        let Some(location) = source else { continue };
        let Some(action) = exactly(expected.action) else {
            findings.loss(
                location,
                format!("no profile line can name the action `{}`", expected.action),
                "write a rule for it",
            );
            continue;
        };
        for name in &expected.class.names {
            let identity = Some(Identity::new(IdentityKind::User, name));
            let line = Entry {
                statement: Statement {
                    identity,
                    action: action.clone(),
                    conditions: Vec::new(),
                    values,
                },
                location: location.clone(),
            };
            if can_be_written(&line, findings) {
                check_count(lines.entries().len() + exceptions.len(), &line)?;
                exceptions.push(line);
            }
        }
        findings.loss(
            location,
            "what this entry does to some users can only be kept by lines that name \
             them",
            "look over the last block of lines: it will not follow changes to accounts \
             or installed actions",
        );
    }
    exceptions.sort_by(|a, b| a.identity.cmp(&b.identity));
    Ok(exceptions)
}

/// Reports each `upstream` that sets aside what the host's profiles say, which silence would not.
pub fn check_profiles(
    host: &Authority,
    expectations: &[Expected<'_>],
    lines: &Overrides,
    findings: &mut Findings,
) -> Result<()> {
    if !lines
        .entries()
        .iter()
        .any(|line| line.values.values().contains(&Value::Upstream))
    {
        return Ok(());
    }
    let policy = profile::resolve(host.root())?;
    let mut reported = HashSet::new();
    for (expected, field) in expectations
        .iter()
        .flat_map(|expected| Field::ALL.map(|field| (expected, field)))
    {
        if expected.answer(field).is_none()
            && let Some(line) = expected.winner(lines, field)
            && let Some(action) = host.actions().get(expected.action)
            && let Some(overruled) = expected.winner(&policy.overrides, field)
            && overruled
                .values
                .get(field)
                .result()
                .is_some_and(|result| result != action.defaults.get(field))
            && reported.insert(&line.location)
        {
            let message = format!(
                "this entry leaves a result unset, which became `upstream`; that also sets \
                 aside `{}` ({})",
                overruled.statement, overruled.location
            );
            findings.loss(
                &line.location,
                message,
                "replace `upstream` by the result that you want",
            );
        }
    }
    Ok(())
}

/// Runs the rules that `lines` would generate, among the host's other rules, and reports where the
/// answer is not that of the `.pkla` files.
pub fn check_rules(
    host: &Authority,
    expectations: &[Expected<'_>],
    lines: &Overrides,
    findings: &mut Findings,
) -> Result<()> {
    let version = Some(host.version())
        .filter(|version| version.has_rules())
        .unwrap_or(Version::NEWEST);
    let mut root = host
        .root()
        .clone()
        .with_file(RULES_PATH, Some(generate::render(lines)?.text.as_bytes()));
    for path in rules::files::paths(&root, version)?
        .into_iter()
        .filter(|path| path.ends_with(COMPATIBILITY_RULE))
    {
        root = root.with_file(path, None);
    }
    let candidate = Authority::load_with(
        &root,
        Options {
            version: Some(version),
            ..Options::default()
        },
    )?;
    let (mut subjects, mut cells, mut wanted) = (Vec::new(), Vec::new(), Vec::new());
    let mut places = HashMap::new();
    for expected in expectations {
        let Some(action) = candidate.actions().get(expected.action) else {
            continue;
        };
        for (session, answer) in Session::LOGINS.into_iter().zip(&expected.answers) {
            let Some(answer) = answer else { continue };
            let place = *places
                .entry((&expected.class.subject.user, session))
                .or_insert_with(|| {
                    subjects.push(expected.class.subject.clone().in_session(session));
                    subjects.len() - 1
                });
            cells.push(((action, place), 0));
            wanted.push((expected, session, answer));
        }
    }
    let mut reported = HashSet::new();
    for ((expected, session, answer), decision) in
        wanted
            .into_iter()
            .zip(candidate.decide_alone(cells, &subjects, Depth::Result)?)
    {
        if decision.result() != Some(answer.result)
            && reported.insert((&answer.location, decision.location().cloned()))
        {
            report_other_answer(expected, session, answer, &decision, findings);
        }
    }
    Ok(())
}

fn report_other_answer(
    expected: &Expected<'_>,
    session: Session,
    answer: &LocalAnswer,
    decision: &Decision,
    findings: &mut Findings,
) {
    let case = format!("{}, {}", expected.class.subject.user, session.meaning());
    let (action, wanted) = (expected.action, answer.result);
    if let Some(helper) = decision.uncertainty() {
        let message = format!("whether {case}, gets `{wanted}` for {action} depends on {helper}");
        return findings.loss(
            &answer.location,
            message,
            "after `apply`, ask `polkit-privs explain --allow-spawn`",
        );
    }
    let rule = decision
        .location()
        .map_or_else(|| "another rule".to_owned(), ToString::to_string);
    let message = format!(
        "{rule} answers before the profiles do: {case}, gets `{}` for {action}, not `{wanted}`",
        decision.word()
    );
    let name = decision
        .location()
        .and_then(|location| Path::new(&*location.file).file_name());
    match name.is_some_and(|name| name < OsStr::new(COMPATIBILITY_RULE)) {
        true => findings.note(
            &answer.location,
            format!("{message}; it comes before the compatibility rule too"),
        ),
        false => findings.loss(
            &answer.location,
            message,
            "change that rule, or give its file a name that sorts after 90-default-privs.rules",
        ),
    }
}
