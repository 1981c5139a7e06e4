//! From an entry, with its lists and globs, to statements about one identity and one pattern each.

use super::findings::Findings;
use crate::authority::Authority;
use crate::authority::local::{self, Who};
use crate::error::{Diagnostic, Result};
use crate::limits;
use crate::model::{Identity, IdentityKind, glob};
use crate::profile::{ActionPattern, Entry, Statement, Value, syntax};

/// The rounds in which the local authority goes through its entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PassKind {
    Default,
    Group,
    User,
}

/// One identity and one action pattern of an entry. Unset results are `inherit`.
#[derive(Clone, Debug)]
pub struct EntryPart {
    pub pass: PassKind,
    pub store: usize,
    pub line: Entry,
}

/// The parts of all entries, in their order.
pub fn parts(
    entries: &[local::Entry],
    host: &Authority,
    findings: &mut Findings,
) -> Result<Vec<EntryPart>> {
    let mut parts = Vec::new();
    for entry in entries {
        let values = entry
            .results
            .map(|result| result.map_or(Value::Inherit, Value::Result));
        let actions: Vec<_> = entry
            .actions
            .iter()
            .flat_map(|glob| patterns(glob, entry, host, findings))
            .collect();
        for who in &entry.identities {
            for (pass, identity) in identities(who, entry, host, findings) {
                for action in &actions {
                    let statement = Statement {
                        is_mandatory: false,
                        identity: identity.clone(),
                        action: action.clone(),
                        conditions: Vec::new(),
                        values,
                    };
                    let line = Entry {
                        statement,
                        location: entry.location.clone(),
                    };
                    if can_be_written(&line, findings) {
                        check_count(parts.len(), &line)?;
                        parts.push(EntryPart {
                            pass,
                            store: entry.store,
                            line,
                        });
                    }
                }
            }
        }
    }
    Ok(parts)
}

/// Refuses to go on after `count` lines, if profiles could hold no more.
pub fn check_count(count: usize, line: &Entry) -> Result<()> {
    if count < limits::ENTRIES {
        return Ok(());
    }
    let message = format!(
        "the import would pass the limit of {} profile entries",
        limits::ENTRIES
    );
    Err(Diagnostic::error(message)
        .at(line.location.clone())
        .help("name groups rather than users, and globs rather than actions")
        .into())
}

/// Whether the line would be read back as it is meant.
pub fn can_be_written(line: &Entry, findings: &mut Findings) -> bool {
    let read_back = syntax::parse_line(&line.statement.to_string());
    let is_same = matches!(read_back, Ok(Some(parsed)) if parsed.statement == line.statement);
    if !is_same {
        findings.loss(
            &line.location,
            format!("no profile line can name `{}`", line.head()),
            "check the names in the entry",
        );
    }
    is_same
}

/// The pattern for just the action `id`, if there is one.
pub fn exactly(id: &str) -> Option<ActionPattern> {
    ActionPattern::new(id)
        .ok()
        .filter(|pattern| !pattern.is_glob())
}

fn patterns(
    glob: &str,
    entry: &local::Entry,
    host: &Authority,
    findings: &mut Findings,
) -> Vec<ActionPattern> {
    if let Ok(pattern) = ActionPattern::new(glob) {
        return vec![pattern];
    }
    let matching = host
        .actions()
        .iter()
        .filter(|action| glob::matches(glob, &action.id));
    let patterns: Vec<_> = matching.filter_map(|action| exactly(&action.id)).collect();
    if !glob.is_empty() {
        let (message, help) = match glob.contains('?') {
            true => (
                format!(
                    "profiles have no `?`: `{glob}` stands only for the actions that it \
                     matches today ({})",
                    patterns.len()
                ),
                "use `*`, or add lines for actions that are installed later",
            ),
            false => (
                format!("no profile line can name the action `{glob}`"),
                "check the name; `polkit-privs actions` lists them",
            ),
        };
        findings.loss(&entry.location, message, help);
    }
    patterns
}

/// `None` is everyone.
fn identities(
    who: &Who,
    entry: &local::Entry,
    host: &Authority,
    findings: &mut Findings,
) -> Vec<(PassKind, Option<Identity>)> {
    let pattern = match who {
        Who::Default => return vec![(PassKind::Default, None)],
        Who::Netgroup(name) => {
            return vec![(
                PassKind::User,
                Some(Identity::new(IdentityKind::Netgroup, name)),
            )];
        }
        Who::Glob(pattern) => pattern,
    };
    if !pattern.contains(['*', '?']) {
        let pass = |identity: &Identity| {
            if identity.kind == IdentityKind::Group {
                PassKind::Group
            } else {
                PassKind::User
            }
        };
        // The reader has reported what is no identity at all.
        return Identity::from_polkit(pattern)
            .map(|identity| (pass(&identity), Some(identity)))
            .into_iter()
            .collect();
    }
    let mut found = Vec::new();
    for (pass, kind) in [
        (PassKind::Group, IdentityKind::Group),
        (PassKind::User, IdentityKind::User),
    ] {
        if names_all(pattern, kind) {
            found.push((pass, None));
            continue;
        }
        let names = host.accounts().names(kind);
        let matching = names
            .into_iter()
            .filter(|name| local::names(pattern, kind, name));
        found.extend(matching.map(|name| (pass, Some(Identity::new(kind, name)))));
    }
    if found.is_empty() || found.iter().any(|(_, identity)| identity.is_some()) {
        let message = format!(
            "profiles have no globs for identities: `{pattern}` stands only for the \
             accounts that it matches today ({})",
            found.len()
        );
        findings.loss(
            &entry.location,
            message,
            "put them in a group, and write a `unix-group:` line for that",
        );
    }
    found
}

/// Whether a glob matches every identity of a kind.
fn names_all(pattern: &str, kind: IdentityKind) -> bool {
    pattern.ends_with('*') && glob::matches(pattern, kind.prefix())
}
