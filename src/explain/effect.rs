//! Whether profile lines have the effect that they state, with every other file in play.

use std::collections::BTreeMap;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::remedy::{Claim, Remedy, RemedyFinder, earlier_rule};
use crate::analysis::{Analysis, Diagram, Outcome, Undetermined, Witness, lines};
use crate::authority::actions::Action;
use crate::authority::{Authority, Depth};
use crate::error::{Diagnostic, Location, Result};
use crate::mechanism::Mechanism;
use crate::model::{Authorization, Identity, IdentityKind};
use crate::profile::{Entry, Overrides};

/// A request that a line decides, and that gets another result. The evaluator has confirmed it.
#[derive(Clone, Debug)]
pub struct Mismatch {
    pub witness: Witness,
    pub stated: Authorization,
    pub actual: Authorization,
}

/// Why an entry does not have its stated effect.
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
        mismatch: Mismatch,
        by: Rc<str>,
        remedy: Remedy,
    },
    /// A rule that runs before ours answers otherwise.
    Preempted { mismatch: Mismatch, by: Location },
    /// The policy for one of its actions is too large to work out.
    Undetermined(Undetermined),
}

#[derive(Clone, Debug)]
pub struct IneffectiveEntry<'a> {
    pub entry: &'a Entry,
    pub cause: Cause,
}

/// What gives a request another result than its line states.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Overruled {
    ByRule(Location, Authorization),
    ByImplying(Rc<str>),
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

/// Those of `entries` that do not have their stated effect, in their order. The host of `analysis`
/// has the rules for `overrides` installed.
pub fn ineffective_entries<'a>(
    analysis: &Analysis,
    overrides: &'a Overrides,
    entries: impl IntoIterator<Item = &'a Entry>,
) -> Result<Vec<IneffectiveEntry<'a>>> {
    let (authority, entries) = (analysis.authority, Vec::from_iter(entries));
    let ranks: FxHashMap<_, _> = (entries.iter().map(|entry| &entry.location))
        .zip(0..)
        .collect();
    let rank_of = |index: usize| {
        ranks
            .get(&overrides.entries().get(index)?.location)
            .copied()
    };
    // By the entry's rank, and the earlier rule that is to blame if one is.
    let mut causes = BTreeMap::<(usize, Option<Location>), Cause>::new();
    let mut is_matched = vec![false; entries.len()];
    for action in authority.actions().iter() {
        let matching = overrides.matching(&action.id);
        let ours = Vec::from_iter(matching.iter().filter_map(|&(index, _)| rank_of(index)));
        let Some(&last) = ours.last() else { continue };
        for rank in ours {
            is_matched
                .get_mut(rank)
                .into_iter()
                .for_each(|it| *it = true);
        }
        if !may_be_overruled(analysis, action) {
            continue;
        }
        let winners = lines::winners(analysis.space, overrides, &action.id);
        let claims = analysis.space.map(&winners, |winner| {
            let (index, value) = (*winner)?;
            Some(Claim {
                entry: rank_of(index)?,
                stated: value.result()?,
            })
        });
        if let Err(reason) = find_causes(analysis, action, &entries, &claims, &mut causes) {
            let cause = Cause::Undetermined(analysis.locate(&action.id, reason));
            causes.entry((last, None)).or_insert(cause);
        }
    }
    let mut found = confirmed(analysis, causes)?;
    for (rank, (entry, is_matched)) in entries.iter().zip(is_matched).enumerate() {
        let cause = match is_matched {
            true => fault_of_identity(authority, entry)?,
            false => Some(Cause::UnknownAction),
        };
        found.extend(cause.map(|cause| (rank, cause)));
    }
    found.sort_by_key(|&(rank, _)| rank);
    let with_entry = |(rank, cause)| {
        Some(IneffectiveEntry {
            entry: *entries.get::<usize>(rank)?,
            cause,
        })
    };
    Ok(found.into_iter().filter_map(with_entry).collect())
}

fn may_be_overruled(analysis: &Analysis, action: &Action) -> bool {
    let has_earlier_rule = |own: Diagram<Outcome>| {
        let mut outcomes = own.values().iter();
        own.is_too_large() || outcomes.any(|it| earlier_rule(analysis, action, it).is_some())
    };
    analysis
        .authority
        .actions()
        .impliers(&action.id)
        .next()
        .is_some()
        || has_earlier_rule(analysis.own(action))
}

/// Adds to `causes` what overrules the `claims` on `action`.
fn find_causes(
    analysis: &Analysis,
    action: &Action,
    entries: &[&Entry],
    claims: &Diagram<Option<Claim>>,
    causes: &mut BTreeMap<(usize, Option<Location>), Cause>,
) -> Result<(), Undetermined> {
    let space = analysis.space;
    // Which line allows an implying action is left out, so that this stays as small as the result.
    let overruling = space.map(&analysis.decisions(action), |outcome| {
        match &outcome.implied_by {
            Some(id) => Some(Overruled::ByImplying(id.clone())),
            None => earlier_rule(analysis, action, outcome)
                .map(|rule| Overruled::ByRule(rule, outcome.result)),
        }
    });
    let overruled = space.zip(claims, &overruling, |claim, by| {
        let (claim, by) = ((*claim)?, by.clone()?);
        (by.result() != claim.stated).then_some((claim, by))
    });
    let mut finder = RemedyFinder::new(analysis, action, claims);
    for (found, request) in space.examples(&overruled)? {
        let Some((claim, by)) = found.as_ref().filter(|_| request.depends_on.is_none()) else {
            continue;
        };
        let mismatch = Mismatch {
            witness: Witness {
                action: action.id.clone(),
                request,
            },
            stated: claim.stated,
            actual: by.result(),
        };
        let (key, cause) = match by.clone() {
            Overruled::ByRule(by, _) => (Some(by.clone()), Cause::Preempted { mismatch, by }),
            Overruled::ByImplying(by) => (
                None,
                Cause::Implied {
                    mismatch,
                    by,
                    remedy: Remedy::default(),
                },
            ),
        };
        if let (Cause::Implied { remedy, .. }, Overruled::ByImplying(_), Some(entry)) = (
            causes.entry((claim.entry, key)).or_insert(cause),
            by,
            entries.get(claim.entry),
        ) {
            finder.extend(remedy, claim.entry, entry)?;
        }
    }
    Ok(())
}

impl Overruled {
    fn result(&self) -> Authorization {
        match self {
            Self::ByRule(_, result) => *result,
            Self::ByImplying(_) => Authorization::Yes,
        }
    }
}

/// The `causes`, with their entries' ranks. One that the evaluator does not confirm is undetermined.
fn confirmed(
    analysis: &Analysis,
    causes: BTreeMap<(usize, Option<Location>), Cause>,
) -> Result<Vec<(usize, Cause)>> {
    let witnesses = causes
        .values()
        .filter_map(|cause| Some(&cause.mismatch()?.witness));
    let questions = witnesses
        .map(|it| Ok((analysis.authority.action(&it.action)?, &it.request)))
        .collect::<Result<Vec<_>>>()?;
    let mut decisions = analysis.evaluate(&questions, Depth::Result)?.into_iter();
    let check = |((rank, _), cause): (_, Cause)| match cause.mismatch() {
        Some(Mismatch {
            witness, actual, ..
        }) if decisions.next().flatten().and_then(|it| it.result()) != Some(*actual) => {
            let reason = analysis.locate(&witness.action, witness.request.doubt());
            (rank, Cause::Undetermined(reason))
        }
        _ => (rank, cause),
    };
    Ok(causes.into_iter().map(check).collect())
}

fn fault_of_identity(authority: &Authority, entry: &Entry) -> Result<Option<Cause>> {
    let (accounts, Some(identity)) = (authority.accounts(), &entry.identity) else {
        return Ok(None);
    };
    if let Some(canonical) = accounts.canonical(identity)? {
        return Ok(Some(Cause::Alias(canonical)));
    }
    if !accounts.knows(identity)? {
        return Ok(Some(Cause::UnknownIdentity));
    }
    let is_root = identity.kind == IdentityKind::User
        && accounts
            .user(&identity.name)?
            .is_some_and(|user| user.uid == 0);
    Ok((is_root && !checks_root(authority, entry)).then_some(Cause::Root))
}

impl Cause {
    fn mismatch(&self) -> Option<&Mismatch> {
        match self {
            Self::Implied { mismatch, .. } | Self::Preempted { mismatch, .. } => Some(mismatch),
            _ => None,
        }
    }
}

impl Mismatch {
    fn describe(&self) -> String {
        let Witness { action, request } = &self.witness;
        format!(
            "{action} gives `{}` to {request}, not `{}`",
            self.actual, self.stated
        )
    }
}

impl IneffectiveEntry<'_> {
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
                    entry
                        .identity
                        .as_ref()
                        .and_then(|it| authority.accounts().of_another_kind(it))
                        .map_or_else(
                            || "check the name, or create the account".to_owned(),
                            |other| {
                                format!(
                                    "`{}` is a {} here: name `{other}`",
                                    other.name,
                                    other.kind.noun()
                                )
                            },
                        ),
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
            Cause::Undetermined(reason) => (
                format!("cannot tell whether this line has its effect: {reason}"),
                "`polkit-privs explain` decides single requests".to_owned(),
            ),
            Cause::Preempted { mismatch, by } => (
                format!("{}: {by} answers first", mismatch.describe()),
                "no profile line can overrule that file; change it, or give it a name that \
                 sorts after 90-default-privs.rules"
                    .to_owned(),
            ),
            Cause::Implied {
                mismatch,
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
                    format!("{}: {by} is allowed and implies it", mismatch.describe()),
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
