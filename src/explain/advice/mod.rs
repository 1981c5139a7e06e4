//! What to write to change a decision.
//!
//! Advice is for one user, one kind of login and the details that identify the request. The
//! evaluator has decided the request on the tree with the lines in force before they are offered, and
//! lint has found no fault in them.

mod destination;

use serde::Serialize;

use super::explanation::beyond_reach;
use crate::analysis::root_grants::RootFinder;
use crate::analysis::{Space, lines};
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Location, Result, Severity};
use crate::generate::{MANDATORY_PATH, is_generated};
use crate::lint::{Code, Finding};
use crate::mechanism::{HostFacts, Mechanism, RootVerdict};
use crate::model::{Authorization, Identity, IdentityKind, Subject, Triple};
use crate::profile::syntax::parse_line;
use crate::profile::{ActionPattern, Alternative, Condition, Statement, Value};
use crate::text::listing;
use destination::Destination;

/// How to change a result.
#[derive(Clone, Debug, Serialize)]
pub struct Advice {
    pub text: String,
    /// The lines to write, if any can do it. Never a grant of root without conditions.
    pub lines: Vec<String>,
    /// Why granting this amounts to root, if it does. `text` says so too.
    pub amounts_to_root: Option<String>,
    /// Why it is not known whether granting this amounts to root. `text` says so too.
    pub not_assessed: Option<String>,
}

impl Advice {
    fn without_lines(text: String) -> Self {
        Self {
            text,
            lines: Vec::new(),
            amounts_to_root: None,
            not_assessed: None,
        }
    }
}

/// How to turn a `yes` into a `no` for this request, or anything else into a `yes`.
///
/// Each call loads the rules again at least once, to check the lines.
pub fn advise(
    authority: &Authority,
    action: &Action,
    subject: &Subject,
    decision: &Decision,
) -> Result<Advice> {
    if let Basis::Root = decision.basis {
        let text = "No line or rule is asked in this check.";
        return Ok(Advice::without_lines(text.to_owned()));
    }
    let wanted = match decision.result() {
        Some(Authorization::Yes) => Authorization::No,
        _ => Authorization::Yes,
    };
    let goal = Goal {
        authority,
        action,
        subject,
        wanted,
        conditions: identifying_conditions(action, subject),
    };
    let risk = goal
        .line(&action.id)
        .map(|it| goal.risk(&it))
        .unwrap_or_default();
    let advice = match (&risk.root, goal.why_no_line()) {
        (Some(reason), _) if goal.conditions().is_empty() => goal.instead_of_bare_grant(reason),
        (_, Some(why)) => Advice::without_lines(format!(
            "{}No line is offered, as {why}.",
            risk.warning(None)
        )),
        _ => goal.checked_advice(&risk)?,
    };
    Ok(Advice {
        amounts_to_root: risk.root,
        not_assessed: risk.not_assessed,
        ..advice
    })
}

/// A test for each detail that identifies the request.
fn identifying_conditions(action: &Action, subject: &Subject) -> Vec<Condition> {
    let (mechanism, details) = (Mechanism::of(action), &subject.details);
    let is_passed = |key: &str| {
        !key.starts_with("polkit.")
            && key.chars().all(Condition::is_key_character)
            && mechanism.is_none_or(|it| it.may_pass(key))
    };
    let mut keys: Vec<_> = (mechanism.iter().flat_map(|it| &it.identified_by))
        .filter(|key| is_passed(key) && details.contains_key(*key))
        .collect();
    if keys.is_empty() {
        keys.extend(details.keys().filter(|key| is_passed(key)));
    }
    let condition = |key: &String| {
        Some(Condition {
            key: key.clone(),
            alternatives: vec![Alternative::Literal(details.get(key)?.clone())],
        })
    };
    keys.into_iter().filter_map(condition).collect()
}

/// Whether systemd-run, run0 or logind has made up the name `unit` for one use, as they do
/// `run-p3174-i148451.service`, `run-u21.service` and `session-4.scope`.
fn is_made_up(unit: &str) -> bool {
    let is_number = |part: &str| {
        let digits = part.strip_prefix(['p', 'i', 'r', 'u']).unwrap_or(part);
        digits.contains(|c: char| c.is_ascii_digit())
            && digits.chars().all(|c| c.is_ascii_hexdigit())
    };
    let stem = unit.rsplit_once('.').map_or(unit, |(stem, _)| stem);
    let numbers = stem.strip_prefix("run-").or(stem.strip_prefix("session-"));
    numbers.is_some_and(|it| it.split('-').all(is_number))
}

/// The verdict on root for a grant. With neither reason, there is no known way.
#[derive(Default)]
struct Risk {
    root: Option<String>,
    not_assessed: Option<String>,
}

impl Risk {
    /// Sentences to put before the advice. `options` would make the grant narrower.
    fn warning(&self, options: Option<String>) -> String {
        let narrower = options.map(|it| format!(" For a narrower line, explain with {it}."));
        let narrower = narrower.unwrap_or_default();
        match (&self.root, &self.not_assessed) {
            (Some(why), _) => format!("Warning: this grant amounts to root: {why}.{narrower} "),
            (_, Some(why)) => {
                format!("What this grant may lead to is not assessed: {why}.{narrower} ")
            }
            _ => String::new(),
        }
    }
}

/// Why some lines do not give the wanted result.
struct Obstacle {
    text: String,
    /// What is known to answer before them, if a mandatory line may be asked earlier still.
    earlier: Option<Location>,
}

/// The result that one request should get.
struct Goal<'a> {
    authority: &'a Authority,
    action: &'a Action,
    subject: &'a Subject,
    wanted: Authorization,
    conditions: Vec<Condition>,
}

impl Goal<'_> {
    fn verb(&self) -> &'static str {
        match self.wanted {
            Authorization::Yes => "allow",
            _ => "refuse",
        }
    }

    /// Those that a line can have. A `.pkla` entry can have none.
    fn conditions(&self) -> &[Condition] {
        match self.authority.version().has_rules() {
            true => &self.conditions,
            false => &[],
        }
    }

    /// Why no line would be right for this request, if that is plain without trying one.
    fn why_no_line(&self) -> Option<String> {
        let keys = Vec::from_iter(self.conditions.iter().map(|it| format!("`{}`", it.key)));
        if self.wanted == Authorization::Yes && self.conditions().len() < keys.len() {
            return Some(format!(
                "polkit {} cannot test details, so an entry would allow this for every {}",
                self.authority.version(),
                listing(&keys, "and", keys.len())
            ));
        }
        let unit = self.subject.details.get("unit")?;
        is_made_up(unit).then(|| {
            format!(
                "the name `{unit}` was made up for this one run, and does not recur. To allow one \
                 command, put it into a unit of its own"
            )
        })
    }

    /// The line for the action `id`. An implying action is asked with the same details, so it gets
    /// the same conditions. `None` if no line can hold these names and values as they are.
    fn line(&self, id: &str) -> Option<Statement> {
        let line = Statement {
            is_mandatory: false,
            identity: Some(Identity::new(IdentityKind::User, &self.subject.user)),
            action: ActionPattern::new(id).ok().filter(|it| !it.is_glob())?,
            conditions: self.conditions().to_vec(),
            values: Triple::from_fn(|field| match field == self.subject.field() {
                true => Value::Result(self.wanted),
                false => Value::Inherit,
            }),
        };
        let read_back = parse_line(&line.to_string()).ok()??.statement;
        (read_back == line).then_some(line)
    }

    /// What `line` gives, through its own action or one that this implies.
    fn risk(&self, line: &Statement) -> Risk {
        if self.wanted != Authorization::Yes {
            return Risk::default();
        }
        let space = Space::default();
        let host = HostFacts::new(self.authority.root(), self.authority.version());
        let (actions, granted) = (self.authority.actions(), lines::admitted(&space, line));
        let found =
            RootFinder::new(&space, &host, actions).assess_with_implied(self.action, granted);
        let through = |action: &Action, why: String| match action.id == self.action.id {
            true => Some(why),
            false => Some(format!("it implies {}, and {why}", action.id)),
        };
        let (root, not_assessed) = match found.map(|it| it.map(|(action, it)| (action, it.verdict)))
        {
            Ok(None) => (None, None),
            Ok(Some((action, RootVerdict::Root(way)))) => (through(action, way.reason()), None),
            Ok(Some((action, RootVerdict::NotAssessed { why, .. }))) => {
                (None, through(action, why.into()))
            }
            Err(reason) => (None, Some(reason.to_string())),
        };
        Risk { root, not_assessed }
    }

    /// The `--detail` options that would make the advice narrower.
    fn missing_details(&self) -> Option<String> {
        let mechanism =
            Mechanism::of(self.action).filter(|_| self.authority.version().has_rules())?;
        let options: Vec<_> = (mechanism.identified_by.iter())
            .filter(|key| !self.subject.details.contains_key(*key))
            .map(|key| format!("--detail {key}=VALUE"))
            .collect();
        match () {
            () if options.is_empty() => None,
            () if mechanism.is_pkexec() => Some("--program PATH -- ARGUMENTS".to_owned()),
            () => Some(listing(&options, "and", options.len())),
        }
    }

    fn instead_of_bare_grant(&self, reason: &str) -> Advice {
        let alternative = match self.missing_details() {
            Some(options) => {
                format!("For a line that allows one thing only, explain with {options}.")
            }
            None => {
                "Nothing in this check can narrow a grant, so let an administrator authenticate."
                    .to_owned()
            }
        };
        Advice::without_lines(format!(
            "No line is offered, as allowing this action amounts to root: {reason}. {alternative}"
        ))
    }

    fn checked_advice(&self, risk: &Risk) -> Result<Advice> {
        let Ok(destination) = Destination::find(self.authority) else {
            return Ok(Advice::without_lines(
                "No line is offered, as the present files cannot be read; `polkit-privs lint` says why."
                    .to_owned(),
            ));
        };
        let mut attempt = self.lines_that_work(&destination, false)?;
        let earlier = attempt.as_ref().err().and_then(|it| it.earlier.clone());
        if earlier.is_some() {
            attempt = self.lines_that_work(&destination, true)?;
        }
        let lines = match attempt {
            Ok(lines) => lines,
            Err(obstacle) => return Ok(Advice::without_lines(obstacle.text)),
        };
        let mut faults = destination.findings(self.authority, &lines)?;
        faults.retain(|it| self.is_reason_to_withhold(it));
        if let Some(Finding {
            code, diagnostic, ..
        }) = faults.first()
        {
            let help = diagnostic
                .help
                .as_deref()
                .unwrap_or_default()
                .replace('\n', " ");
            return Ok(Advice::without_lines(format!(
                "{}No line is offered, as the one to {} this would get the warning {code}: {}. Help: {help}",
                risk.warning(None),
                self.verb(),
                diagnostic.message
            )));
        }
        let scope = match (self.conditions().is_empty(), self.conditions.is_empty()) {
            (true, true) => "",
            (true, false) => ", whatever the details",
            (false, _) => " and with these details",
        };
        let why_mandatory = match earlier {
            Some(place) if is_generated(&place) => "A mandatory line decides this. ".to_owned(),
            Some(place) => format!("Either change {place}, or overrule it with a mandatory line. "),
            None => String::new(),
        };
        let text = format!(
            "{}{why_mandatory}To {} this for {} in such a login{scope}, {}:",
            risk.warning(self.missing_details()),
            self.verb(),
            self.subject.user,
            destination.instruction()
        );
        Ok(Advice {
            lines: lines
                .iter()
                .flat_map(|line| destination.text(line, self.subject))
                .collect(),
            ..Advice::without_lines(text)
        })
    }

    /// A verdict on root is marked instead. A user who has no account was supposed on purpose.
    fn is_reason_to_withhold(&self, finding: &Finding) -> bool {
        let is_supposed = finding.code == Code::UnknownIdentity && self.subject.uid.is_none();
        finding.diagnostic.severity != Severity::Note
            && !matches!(finding.code, Code::RiskyGrant | Code::FreeArguments)
            && !is_supposed
    }

    /// Adds a line for each action that `imply` brings in, until the evaluator gives every line
    /// its stated result. Otherwise says what is in the way.
    fn lines_that_work(
        &self,
        destination: &Destination,
        is_mandatory: bool,
    ) -> Result<Result<Vec<Statement>, Obstacle>> {
        let verb = self.verb();
        let (mut lines, mut needed) = (Vec::<Statement>::new(), vec![self.action.id.clone()]);
        while !needed.is_empty() {
            for id in std::mem::take(&mut needed) {
                let Some(line) = self.line(&id) else {
                    let text = format!(
                        "No line can {verb} this: a name or a detail has a character that a line cannot hold."
                    );
                    return Ok(Err(Obstacle {
                        text,
                        earlier: None,
                    }));
                };
                lines.push(Statement {
                    is_mandatory,
                    ..line
                });
            }
            let root = destination.with_lines(self.authority, self.subject, &lines)?;
            let changed = (self.authority).with_new_rules(&root, self.authority.options())?;
            for line in &lines {
                let decision = changed.decide(line.action.as_str(), self.subject, Depth::Trace)?;
                let has_line = |id: &str| lines.iter().any(|it| it.action.as_str() == id);
                let own = match decision.implied_by.as_deref() {
                    _ if decision.result() == Some(self.wanted) => continue,
                    Some((id, _)) if decision.own == self.wanted && !has_line(id) => {
                        needed.extend((!needed.contains(id)).then(|| id.clone()));
                        continue;
                    }
                    // `imply` goes one level deep, so this cannot defeat the first line.
                    _ if line.action.as_str() != self.action.id => continue,
                    Some((_, implying)) if decision.own == self.wanted => implying,
                    _ => &decision,
                };
                return Ok(Err(self.obstacle(&changed, own)));
            }
        }
        lines.sort_by(|a, b| a.action.cmp(&b.action));
        Ok(Ok(lines))
    }

    /// Why `decision` is not the wanted one, although its action has a line.
    fn obstacle(&self, changed: &Authority, decision: &Decision) -> Obstacle {
        let verb = self.verb();
        let of_mandatory = (decision.basis.location()).filter(|it| &*it.file == MANDATORY_PATH);
        let rule = beyond_reach(changed, decision);
        let earlier = rule.or(of_mandatory);
        let text = match (&decision.missing, rule, decision.basis.location()) {
            (Some(unknown), ..) => format!(
                "No line is offered, as it cannot be checked: the result would depend on {unknown}."
            ),
            (_, Some(rule), _) => {
                format!(
                    "To {verb} this, change {rule}: it answers before any profile line is asked."
                )
            }
            (.., Some(place)) => {
                format!(
                    "No line can {verb} this: {place} would still give `{}`.",
                    decision.own
                )
            }
            _ => format!("No line can {verb} this."),
        };
        let earlier = earlier.filter(|_| decision.missing.is_none()).cloned();
        Obstacle { text, earlier }
    }
}
