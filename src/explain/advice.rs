//! What to write to change a decision.
//!
//! Advice is for one user, one kind of login and the details that identify the request. The
//! evaluator has decided the request on the tree with the lines in force before they are offered.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::remedy::beyond_reach;
use crate::analysis::root_grants::{most_direct, ways_within};
use crate::analysis::{Space, lines};
use crate::authority::actions::Action;
use crate::authority::decision::Basis;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Location, Result};
use crate::generate::{RULES_PATH, render};
use crate::limits;
use crate::mechanism::{HostFacts, Mechanism, WayToRoot};
use crate::model::{Authorization, Identity, IdentityKind, Subject, Triple};
use crate::profile::syntax::parse_line;
use crate::profile::sysconfig::Mode;
use crate::profile::{
    ActionPattern, Alternative, Condition, Entry, Overrides, Policy, Statement, Value, layers,
    resolve,
};
use crate::system::root::Root;
use crate::text::listing;

/// Where a host with polkit 0.105 takes the entries; its directory is read last.
const PKLA_FILE: &str = "/etc/polkit-1/localauthority/90-mandatory.d/local.pkla";

/// How to change a result.
#[derive(Clone, Debug, Serialize)]
pub struct Advice {
    pub text: String,
    /// The lines to write, if any can do it. Never a grant of root without conditions.
    pub lines: Vec<String>,
    /// Why granting this amounts to root, if it does. `text` says so too.
    pub amounts_to_root: Option<String>,
}

impl Advice {
    fn without_lines(text: String) -> Self {
        Self {
            text,
            lines: Vec::new(),
            amounts_to_root: None,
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
    let goal = Goal {
        authority,
        action,
        subject,
        wanted: match decision.result() {
            Some(Authorization::Yes) => Authorization::No,
            _ => Authorization::Yes,
        },
    };
    let root = goal.line(&action.id).and_then(|it| goal.way_to_root(&it));
    let advice = match &root {
        Some(reason) if goal.conditions().is_empty() => goal.instead_of_bare_grant(reason),
        _ => goal.checked_advice(root.as_deref())?,
    };
    Ok(Advice {
        amounts_to_root: root,
        ..advice
    })
}

/// The result that one request should get.
struct Goal<'a> {
    authority: &'a Authority,
    action: &'a Action,
    subject: &'a Subject,
    wanted: Authorization,
}

/// The file that takes the new lines.
enum Destination {
    /// No later file of `policy` has an entry.
    Profile { path: PathBuf, policy: Box<Policy> },
    /// Holds the present content of [`PKLA_FILE`].
    Pkla(Vec<u8>),
}

impl Goal<'_> {
    fn verb(&self) -> &'static str {
        match self.wanted {
            Authorization::Yes => "allow",
            _ => "refuse",
        }
    }

    /// A test for each detail that identifies the request. A `.pkla` entry can have none.
    fn conditions(&self) -> Vec<Condition> {
        let mechanism = Mechanism::of(self.action);
        let is_passed = |key: &str| {
            self.authority.version().has_rules()
                && !key.starts_with("polkit.")
                && key.chars().all(Condition::is_key_character)
                && mechanism.is_none_or(|it| it.may_pass(key))
        };
        let details = &self.subject.details;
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

    /// The line for the action `id`. An implying action is asked with the same details, so it gets
    /// the same conditions. `None` if no line can hold these names and values as they are.
    fn line(&self, id: &str) -> Option<Statement> {
        let line = Statement {
            is_mandatory: false,
            identity: Some(Identity::new(IdentityKind::User, &self.subject.user)),
            action: ActionPattern::new(id).ok().filter(|it| !it.is_glob())?,
            conditions: self.conditions(),
            values: Triple::from_fn(|field| match field == self.subject.field() {
                true => Value::Result(self.wanted),
                false => Value::Inherit,
            }),
        };
        let read_back = parse_line(&line.to_string()).ok()??.statement;
        (read_back == line).then_some(line)
    }

    /// How `line` gives root, through its own action or one that this implies.
    fn way_to_root(&self, line: &Statement) -> Option<String> {
        if self.wanted != Authorization::Yes {
            return None;
        }
        let (space, actions) = (Space::default(), self.authority.actions());
        let host = HostFacts::new(self.authority.root(), self.authority.version());
        let granted = lines::admitted(&space, line);
        let first_way = |action: &Action| -> Option<WayToRoot> {
            Some(most_direct(ways_within(&space, &host, &action.id, granted))?.0)
        };
        let through_implied = || {
            let is_implied =
                |it: &&Action| actions.impliers(&it.id).any(|by| by.id == self.action.id);
            actions.iter().filter(is_implied).find_map(|implied| {
                let reason = first_way(implied)?.reason();
                Some(format!("it implies {}, and {reason}", implied.id))
            })
        };
        (first_way(self.action).map(|way| way.reason())).or_else(through_implied)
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

    fn checked_advice(&self, way_to_root: Option<&str>) -> Result<Advice> {
        let Ok(destination) = Destination::find(self.authority) else {
            return Ok(Advice::without_lines(
                "No line is offered, as the present files cannot be read; `polkit-privs lint` says why."
                    .to_owned(),
            ));
        };
        let lines = match self.lines_that_work(&destination)? {
            Ok(lines) => lines,
            Err(text) => return Ok(Advice::without_lines(text)),
        };
        let warning = way_to_root.map(|reason| {
            let narrower = self
                .missing_details()
                .map(|options| format!(" For a narrower line, explain with {options}."));
            format!(
                "Warning: this grant amounts to root: {reason}.{} ",
                narrower.unwrap_or_default()
            )
        });
        let scope = match self.conditions().is_empty() {
            true => "",
            false => " and with these details",
        };
        let text = format!(
            "{}To {} this for {} in such a login{scope}, {}:",
            warning.unwrap_or_default(),
            self.verb(),
            self.subject.user,
            destination.instruction()
        );
        Ok(Advice {
            lines: lines
                .iter()
                .flat_map(|line| destination.text(line, self))
                .collect(),
            ..Advice::without_lines(text)
        })
    }

    /// Adds a line for each action that `imply` brings in, until the evaluator gives every line
    /// its stated result. Otherwise says what is in the way.
    fn lines_that_work(&self, destination: &Destination) -> Result<Result<Vec<Statement>, String>> {
        let verb = self.verb();
        let (mut lines, mut needed) = (Vec::<Statement>::new(), vec![self.action.id.clone()]);
        while !needed.is_empty() {
            for id in std::mem::take(&mut needed) {
                let Some(line) = self.line(&id) else {
                    return Ok(Err(format!(
                        "No line can {verb} this: a name or a detail has a character that a line cannot hold."
                    )));
                };
                lines.push(line);
            }
            let root = destination.with_lines(self, &lines)?;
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
    fn obstacle(&self, changed: &Authority, decision: &Decision) -> String {
        let verb = self.verb();
        match (
            &decision.missing,
            beyond_reach(changed, decision),
            decision.basis.location(),
        ) {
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
        }
    }
}

impl Destination {
    fn find(authority: &Authority) -> Result<Self> {
        let root = authority.root();
        if !authority.version().has_rules() {
            let file = root.read(PKLA_FILE, limits::FILE_SIZE)?;
            return Ok(Self::Pkla(file.map(|it| it.bytes).unwrap_or_default()));
        }
        let local = layers::local_file(root)?;
        let policy = match root.exists(local)? {
            true => resolve(root)?,
            false => resolve(&root.clone().with_file(local, Some(b"")))?,
        };
        // Sysconfig can name further profiles after the local file, and their lines would win.
        let last = policy
            .sources
            .iter()
            .rfind(|source| source.path.as_deref() == Some(local) || !source.entries.is_empty());
        let path: &Path = last.and_then(|it| it.path.as_deref()).unwrap_or(local);
        Ok(Self::Profile {
            path: path.to_owned(),
            policy: Box::new(policy),
        })
    }

    fn instruction(&self) -> String {
        match self {
            Self::Pkla(_) => format!("write in {PKLA_FILE}"),
            Self::Profile { path, policy, .. } => {
                let switch = match policy.mode {
                    Mode::Set => "",
                    _ => ", set CHECK_POLKIT_PRIVS to \"set\"",
                };
                format!(
                    "add to {}{switch} and run set_polkit_default_privs",
                    path.display()
                )
            }
        }
    }

    /// `line` as this file takes it.
    fn text(&self, line: &Statement, goal: &Goal) -> Vec<String> {
        let Self::Pkla(_) = self else {
            return vec![line.to_string()];
        };
        let (user, field) = (&goal.subject.user, goal.subject.field());
        let key = Triple {
            any: "Any",
            inactive: "Inactive",
            active: "Active",
        }
        .get(field);
        // Sections of one name are merged, so each entry has its own.
        vec![
            format!("[{} for {user}, {}]", line.action, field.as_str()),
            format!("Identity=unix-user:{}", user.replace('\\', "\\\\")),
            format!("Action={}", line.action),
            format!("Result{key}={}", goal.wanted),
        ]
    }

    /// The tree as it is once `lines` are added and applied.
    fn with_lines(&self, goal: &Goal, lines: &[Statement]) -> Result<Root> {
        let root = goal.authority.root().clone();
        match self {
            Self::Pkla(present) => {
                let added: Vec<_> = lines
                    .iter()
                    .flat_map(|line| self.text(line, goal))
                    .collect();
                let content = [present, b"\n".as_slice(), added.join("\n").as_bytes()].concat();
                Ok(root.with_file(PKLA_FILE, Some(&content)))
            }
            Self::Profile { path, policy } => {
                let mut entries = policy.overrides.entries().to_vec();
                let added = lines.iter().map(|line| Entry {
                    statement: line.clone(),
                    location: Location::file(path),
                });
                entries.extend(added);
                let rules = render(&Overrides::new(entries))?;
                Ok(root.with_file(RULES_PATH, Some(rules.text.as_bytes())))
            }
        }
    }
}
