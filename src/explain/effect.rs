//! Whether profile lines have the effect that they state, with every other file in play.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::remedy::{self, Remedy};
use crate::analysis::cast::{Actor, Cast};
use crate::authority::actions::Action;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Diagnostic, Location, Result};
use crate::mechanism::Mechanism;
use crate::model::{Authorization, Field, Identity, Session, Subject};
use crate::profile::{Entry, Overrides};

/// A question on which a line falls short.
#[derive(Clone, Debug)]
pub struct Witness {
    pub action: String,
    pub actor: Actor,
    pub session: Session,
    pub stated: Authorization,
    pub actual: Authorization,
}

#[derive(Clone, Debug)]
pub enum Cause {
    /// It matches no installed action.
    UnknownAction,
    /// The host has no such user, group or netgroup.
    UnknownIdentity,
    /// It has another name for this account, and polkitd compares only with this one.
    Alias(Identity),
    /// It is for root, and no known mechanism has root checked for its actions.
    Root,
    /// The action `by` is authorized, and implies this one.
    Implied {
        witness: Witness,
        by: String,
        remedy: Remedy,
    },
    /// A rule that runs before ours answers otherwise.
    Preempted { witness: Witness, by: Location },
}

#[derive(Clone, Debug)]
pub struct Shortfall<'a> {
    pub entry: &'a Entry,
    pub cause: Cause,
}

/// Whether a mechanism is known to have root checked for an action that `entry` matches.
pub fn checks_root(authority: &Authority, entry: &Entry) -> bool {
    let mut actions = authority.actions().iter();
    authority.version().can_check_root()
        && actions.any(|action| {
            entry.action.matches(&action.id)
                && Mechanism::of(action).is_some_and(|known| known.checks_root_since.is_some())
        })
}

/// The ways in which `entries` fall short, in their order. `authority` has the rules for
/// `overrides` installed.
pub fn shortfalls<'a>(
    authority: &Authority,
    overrides: &'a Overrides,
    entries: impl IntoIterator<Item = &'a Entry>,
) -> Result<Vec<Shortfall<'a>>> {
    let entries: Vec<_> = entries.into_iter().collect();
    let ranks: HashMap<_, _> = entries
        .iter()
        .enumerate()
        .map(|(rank, entry)| (&entry.location, rank))
        .collect();
    let cast = Cast::gather(&[authority], 0)?;
    let subjects = cast.subjects(authority, &Session::LOGINS)?;
    let mut trial = Trial {
        authority,
        overrides,
        cast: &cast,
        subjects: &subjects,
        found: BTreeMap::new(),
        strictest: HashMap::new(),
    };
    let mut matched = HashSet::<usize>::new();
    let (mut cells, mut claims) = (Vec::new(), Vec::new());
    for action in authority.actions().iter() {
        let matching = overrides.matching(&action.id);
        let ours: Vec<_> = matching
            .iter()
            .filter_map(|(_, entry)| ranks.get(&entry.location))
            .collect();
        for (index, subject) in subjects.iter().enumerate().filter(|_| !ours.is_empty()) {
            let winner = Overrides::last_say(&matching, subject.field(), |line| {
                line.applies(&subject.details, |identity| {
                    authority.accounts().holds(subject, identity)
                })
            });
            let claim = winner.and_then(|(_, entry)| {
                Some((
                    *ranks.get(&entry.location)?,
                    entry,
                    entry.values.get(subject.field()).result()?,
                ))
            });
            cells.extend(claim.map(|_| (action, index)));
            claims.extend(claim);
        }
        matched.extend(ours);
    }
    for (cells, claims) in cells.chunks(20_000).zip(claims.chunks(20_000)) {
        for ((&cell, &claim), decision) in
            cells
                .iter()
                .zip(claims)
                .zip(authority.decide_cells(cells, &subjects, Depth::Result)?)
        {
            trial.judge(cell, claim, &decision)?;
        }
    }
    let mut found: Vec<_> = trial
        .found
        .into_iter()
        .map(|((rank, _), shortfall)| (rank, shortfall))
        .collect();
    for (rank, &entry) in entries.iter().enumerate() {
        let is_root = |actor: Actor| {
            actor
                .subjects(authority, &[Session::None])
                .map(|subjects| subjects.iter().any(|subject| subject.uid == Some(0)))
        };
        let canonical = entry
            .identity
            .as_ref()
            .map(|it| authority.accounts().canonical(it));
        if let Some(canonical) = canonical.transpose()?.flatten() {
            let cause = Cause::Alias(canonical);
            found.push((rank, Shortfall { entry, cause }));
            continue;
        }
        let cause = match &entry.identity {
            _ if !matched.contains(&rank) => Cause::UnknownAction,
            Some(identity) if !authority.accounts().knows(identity)? => Cause::UnknownIdentity,
            Some(identity)
                if is_root(Actor::of(Some(identity)))? && !checks_root(authority, entry) =>
            {
                Cause::Root
            }
            _ => continue,
        };
        found.push((rank, Shortfall { entry, cause }));
    }
    found.sort_by_key(|&(rank, _)| rank);
    Ok(found.into_iter().map(|(_, shortfall)| shortfall).collect())
}

struct Trial<'a, 'b> {
    authority: &'b Authority,
    overrides: &'a Overrides,
    cast: &'b Cast,
    subjects: &'b [Subject],
    /// By the entry's rank, and the earlier rule that is to blame if one is.
    found: BTreeMap<(usize, Option<Location>), Shortfall<'a>>,
    /// The answers of [`Trial::strictest`], each of which costs a decision for every subject.
    strictest: HashMap<(String, Option<Identity>, Field), Authorization>,
}

impl<'a> Trial<'a, '_> {
    fn judge(
        &mut self,
        (action, index): (&Action, usize),
        (rank, entry, stated): (usize, &'a Entry, Authorization),
        decision: &Decision,
    ) -> Result<()> {
        let (Some(subject), Some(actor)) = (
            self.subjects.get(index),
            self.cast.actors.get(index / Session::LOGINS.len()),
        ) else {
            return Ok(());
        };
        let Some(actual) = decision.result().filter(|&actual| actual != stated) else {
            return Ok(());
        };
        let witness = Witness {
            action: action.id.clone(),
            actor: actor.clone(),
            session: subject.session(),
            stated,
            actual,
        };
        if let Some(by) =
            remedy::beyond_reach(self.authority, decision).filter(|_| decision.own != stated)
        {
            let cause = Cause::Preempted {
                witness,
                by: by.clone(),
            };
            self.found
                .entry((rank, Some(by.clone())))
                .or_insert(Shortfall { entry, cause });
        } else if let Some((by, _)) = decision.implied_by.as_deref() {
            let cause = Cause::Implied {
                witness,
                by: by.clone(),
                remedy: Remedy::default(),
            };
            let mut shortfall = self
                .found
                .remove(&(rank, None))
                .unwrap_or(Shortfall { entry, cause });
            if let Cause::Implied { remedy, .. } = &mut shortfall.cause {
                self.extend(remedy, entry, action, subject, stated)?;
            }
            self.found.insert((rank, None), shortfall);
        }
        Ok(())
    }

    /// Adds the lines that take the implying actions from `subject`, and loosen nothing for anyone.
    fn extend(
        &mut self,
        remedy: &mut Remedy,
        entry: &Entry,
        action: &Action,
        subject: &Subject,
        stated: Authorization,
    ) -> Result<()> {
        let (field, accounts) = (subject.field(), self.authority.accounts());
        for (implying, decisions) in
            remedy::implying(self.authority, action, std::slice::from_ref(subject))?
        {
            if decisions.iter().any(|decision| {
                decision.own != Authorization::Yes || remedy.is_obstructed(self.authority, decision)
            }) {
                continue;
            }
            // A grant that only one identity has is taken from that identity alone.
            let granting = self.overrides.line_for(&implying.id, subject, accounts);
            let identity = entry
                .identity
                .as_ref()
                .or(granting.and_then(|line| line.identity.as_ref()));
            let strictest = self.strictest(implying, identity, field)?;
            remedy.limit(identity, &implying.id, field, strictest.min(stated));
        }
        Ok(())
    }

    /// The strictest own result that anybody who is `identity` now has in `field` of `action`.
    fn strictest(
        &mut self,
        action: &Action,
        identity: Option<&Identity>,
        field: Field,
    ) -> Result<Authorization> {
        let key = (action.id.clone(), identity.cloned(), field);
        if let Some(&known) = self.strictest.get(&key) {
            return Ok(known);
        }
        let is_affected = |other: &Subject| {
            other.field() == field
                && identity.is_none_or(|identity| self.authority.accounts().holds(other, identity))
        };
        let affected = self
            .subjects
            .iter()
            .enumerate()
            .filter(|(_, other)| is_affected(other))
            .map(|(index, _)| ((action, index), 0));
        let present = self
            .authority
            .decide_alone(affected, self.subjects, Depth::Result)?;
        let results = present.iter().map(|decision| decision.own);
        let strictest = results.fold(Authorization::Yes, Ord::min);
        self.strictest.insert(key, strictest);
        Ok(strictest)
    }
}

impl Witness {
    fn describe(&self) -> String {
        format!(
            "{} gives `{}` to {}, {}, not `{}`",
            self.action,
            self.actual,
            self.actor,
            self.session.meaning(),
            self.stated
        )
    }
}

impl Shortfall<'_> {
    /// A warning at the entry, with what would achieve it.
    pub fn warning(&self, authority: &Authority) -> Diagnostic {
        let Self { entry, cause } = self;
        let (message, help) = match cause {
            Cause::UnknownAction => (
                format!("no installed action matches `{}`", entry.action),
                authority.suggest_action(&entry.action.as_str().replace('*', "")),
            ),
            Cause::Alias(canonical) => {
                let alias = entry.identity.as_ref().unwrap_or(canonical);
                let message = alias.describe_as_alias_of(canonical) + ", so the line is for nobody";
                (message, format!("write `{canonical}`"))
            }
            Cause::UnknownIdentity => {
                let identity = entry
                    .identity
                    .as_ref()
                    .map(|identity| format!("{} `{}`", identity.kind.noun(), identity.name))
                    .unwrap_or_default();
                (
                    format!("this host has no {identity}, so the line is for nobody"),
                    "check the name, or create the account".to_owned(),
                )
            }
            Cause::Root if authority.version().can_check_root() => (
                "root is authorized without any line being asked, unless the mechanism has root \
                 checked"
                    .to_owned(),
                "the line counts only for such a mechanism, and none is known for this action"
                    .to_owned(),
            ),
            Cause::Root => (
                format!(
                    "in polkit {}, root is always authorized, whatever a line says",
                    authority.version()
                ),
                "the line can count from polkit 125, where a mechanism has root checked".to_owned(),
            ),
            Cause::Preempted { witness, by } => (
                format!("{}: {by} answers first", witness.describe()),
                "no profile line can overrule that file; change it, or give it a name that \
                 sorts after 90-default-privs.rules"
                    .to_owned(),
            ),
            Cause::Implied {
                witness,
                by,
                remedy,
            } => {
                let lines: String = remedy
                    .statements()
                    .map(|line| format!("\n{line}"))
                    .collect();
                let advice = (!lines.is_empty()).then(|| {
                    format!(
                        "add these lines at the end of the local file, or use `polkit-privs set \
                         --with-implying`:{lines}"
                    )
                });
                let obstacles = remedy.obstacles.iter().map(|rule| {
                    format!(
                        "change {rule}, which grants an implying action before any profile line \
                         is asked"
                    )
                });
                (
                    format!("{}: {by} is allowed and implies it", witness.describe()),
                    obstacles.chain(advice).collect::<Vec<_>>().join("\n"),
                )
            }
        };
        let line = entry.statement.to_string();
        Diagnostic::warning(message)
            .at(entry.location.clone())
            .quoting(&line, 0..line.len())
            .help(help)
    }
}
