//! A diff for people: the gravest first, and each fact once.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::sessions;
use crate::analysis::diff::{
    AdministratorSet, Diff, Direction, Effect, Fact, RootGrant, RootGrants, Section, SideDecision,
};
use crate::analysis::{Cause, Condition, Set};
use crate::cli::output::{
    BOLD, FAINT, GREEN, PLAIN, RED, Table, YELLOW, hanging, paint, paragraph, style_of,
};
use crate::cli::view::action_names::{MOST_DESCRIBED, by_prefix, heading};
use crate::model::{Authorization, Session};
use crate::text::{count, listing};

/// Entries for actions that are not installed which the short text lists.
const MOST_DORMANT: usize = 20;

/// The conditions that the short text repeats for one way to root. All follow among the looser changes.
const MOST_WITH_ROOT: usize = 8;

/// Users that the short text names among those who stop being administrators.
const MOST_USERS: usize = 8;

/// The short text merges and counts, but leaves out no change. The verbose one has every action by
/// itself, with exactly the requests that change.
pub fn text(diff: &Diff, is_verbose: bool) -> String {
    Text { diff, is_verbose }.whole()
}

struct Text<'a> {
    diff: &'a Diff,
    is_verbose: bool,
}

impl Text<'_> {
    fn whole(&self) -> String {
        let Diff {
            actions,
            undetermined,
            summary,
            ..
        } = self.diff;
        let mut text = self.root()
            + &self.administrators(Direction::Looser)
            + &self.changes(Direction::Looser)
            + &self.undetermined()
            + &self.administrators(Direction::Stricter)
            + &self.changes(Direction::Stricter);
        let is_counted = |it: &Section| it.actions.len() > MOST_DESCRIBED;
        let is_counted = summary.sections.iter().any(is_counted);
        text += &match (actions.is_empty(), undetermined.is_empty()) {
            (true, true) => "No decision changes.\n".to_owned(),
            (true, false) => {
                "No change was found, but there may be one in what is undetermined.\n".to_owned()
            }
            _ if self.is_verbose => String::new(),
            _ if summary.is_widened && is_counted => {
                let note =
                    "Some of these requests had that result already. --verbose lists each action.";
                paragraph(0, FAINT, note)
            }
            _ if is_counted => paragraph(0, FAINT, "--verbose lists each action."),
            _ => String::new(),
        };
        text + &self.dormant()
    }

    fn most(&self, in_short_text: usize) -> usize {
        if self.is_verbose {
            usize::MAX
        } else {
            in_short_text
        }
    }

    fn sections(&self, direction: Direction) -> impl Iterator<Item = &Section> {
        let sections = self.diff.summary.sections.iter();
        sections.filter(move |it| it.effect.direction() == direction)
    }

    /// The id and the description of each action at `places`.
    fn actions(&self, places: &[usize]) -> Vec<(&str, &str)> {
        let actions = places.iter().filter_map(|&it| self.diff.actions.get(it));
        actions.map(|it| (&*it.id, &*it.description)).collect()
    }

    fn root(&self) -> String {
        let RootGrants {
            found,
            undetermined,
        } = &self.diff.root;
        let mut text = String::new();
        for alike in found.chunk_by(|a, b| {
            (a.way.0.rank, &a.way.1, a.actions) == (b.way.0.rank, &b.way.1, b.actions)
        }) {
            let most = self.most(MOST_WITH_ROOT);
            for RootGrant { condition, .. } in alike.iter().take(most) {
                text += &hanging(
                    2,
                    6,
                    BOLD,
                    &format!("{} ({})", self.whom(condition), logins(condition)),
                );
            }
            if let Some(rest) = alike.len().checked_sub(most).filter(|&it| it > 0) {
                text += &paragraph(2, BOLD, &format!("and for {rest} more of those below"));
            }
            if let Some(RootGrant {
                way: (way, id),
                actions,
                ..
            }) = alike.first()
            {
                text += &paragraph(4, PLAIN, &format!("through {id}: {}", way.reason()));
                let others = count(actions - 1, "more action", "more actions");
                text.extend(
                    (*actions > 1).then(|| paragraph(4, PLAIN, &format!("and through {others}"))),
                );
            }
        }
        for (id, reason) in undetermined {
            text += &paragraph(
                2,
                YELLOW,
                &format!("perhaps through {id}: {}", reason.cause),
            );
        }
        let title = if found.is_empty() {
            "May give root"
        } else {
            "Gives root"
        };
        match text.is_empty() {
            true => text,
            false => format!("{}\n\n{text}\n", paint(RED.bold(), title)),
        }
    }

    fn administrators(&self, direction: Direction) -> String {
        let mut text = String::new();
        let sections = Vec::from_iter(self.sections(direction));
        for sections in sections.chunk_by(|a, b| a.effect == b.effect) {
            let Some(Effect::Administrators(_, [before, after])) =
                sections.first().map(|it| &it.effect)
            else {
                continue;
            };
            let (style, title) = mark(direction);
            let title =
                format!("{title}: the administrators, who can become root with their own password");
            text += &paragraph(0, style.bold(), &title);
            text += "\n";
            let mut table = Table::default();
            for (label, names) in [
                ("become one:", only_in(after, before, usize::MAX)),
                (
                    "stop being one:",
                    only_in(before, after, self.most(MOST_USERS)),
                ),
            ] {
                table.row([(PLAIN, label), (PLAIN, &names)]);
            }
            text += &table.render(2);
            text += &(self.where_asked(sections) + "\n");
        }
        text
    }

    /// The requests on which the administrators change. Those that concern everybody are only counted.
    fn where_asked(&self, sections: &[&Section]) -> String {
        let is_general = |it: &Fact| {
            it.condition.set == Set::ALL
                && it.condition.user.is_none()
                && is_any_login(&it.condition)
        };
        let general = sections.iter().filter(|it| it.facts.iter().any(is_general));
        let general = BTreeSet::from_iter(general.flat_map(|it| &it.actions));
        let mut text = match general.len() > MOST_DESCRIBED {
            true => paragraph(
                2,
                PLAIN,
                &format!("for everyone, on {} actions", general.len()),
            ),
            false => String::new(),
        };
        let is_told = |it: &Section| {
            general.len() > MOST_DESCRIBED && it.actions.iter().all(|it| general.contains(it))
        };
        for Section { actions, facts, .. } in sections.iter().filter(|it| !is_told(it)) {
            text += &heading(2, &self.actions(actions));
            for Fact { condition, .. } in facts {
                let whom = format!("{} ({})", self.whom(condition), logins(condition));
                text += &hanging(4, 8, PLAIN, &whom);
            }
        }
        text
    }

    fn changes(&self, direction: Direction) -> String {
        let (body, actions) = match self.is_verbose {
            true => (
                self.each_action(direction),
                self.diff.actions_going(direction).count(),
            ),
            false => self.merged(direction),
        };
        if actions == 0 {
            return String::new();
        }
        let (style, title) = mark(direction);
        let title = format!("{title}: {}", count(actions, "action", "actions"));
        format!("{}\n\n{body}", paint(style.bold(), title))
    }

    /// The results that change in `direction`, and on how many actions.
    fn merged(&self, direction: Direction) -> (String, usize) {
        let mut by_actions = BTreeMap::<_, Vec<_>>::new();
        for section in self.sections(direction) {
            if let Effect::Result(_, Reverse(after)) = section.effect {
                let of_actions = by_actions.entry(&section.actions).or_default();
                of_actions.extend(section.facts.iter().map(|fact| (after, fact)));
            }
        }
        let mut all = Vec::from_iter(by_actions.keys().copied().flatten());
        all.sort_unstable();
        all.dedup();
        let mut blocks = Vec::from_iter(by_actions);
        // What allows the most comes first, and what refuses the most.
        blocks.sort_by_cached_key(|(actions, facts)| {
            let results = facts.iter().map(|&(after, _)| after);
            match direction {
                Direction::Looser => (Reverse(results.max()), None, Reverse(actions.len())),
                Direction::Stricter => (Reverse(None), results.min(), Reverse(actions.len())),
            }
        });
        let block = |(actions, facts): (&Vec<usize>, Vec<(Option<Authorization>, &Fact)>)| {
            let mut rows = BTreeMap::<_, Vec<_>>::new();
            for (after, fact) in facts {
                let of_results = rows.entry((Reverse(after), &fact.before)).or_default();
                of_results.push(&*fact.condition);
            }
            let rows = rows
                .into_iter()
                .map(|((Reverse(after), before), conditions)| {
                    let before = Vec::from_iter(before.iter().map(|&it| word(it)));
                    let results = [listing(&before, "or", usize::MAX), word(after).to_owned()];
                    (results, conditions)
                });
            heading(2, &self.actions(actions)) + &self.rows(rows) + "\n"
        };
        (blocks.into_iter().map(block).collect(), all.len())
    }

    fn each_action(&self, direction: Direction) -> String {
        let mut text = String::new();
        for action in self.diff.actions_going(direction) {
            let mut rows = BTreeMap::<_, Vec<_>>::new();
            for change in action
                .changes
                .iter()
                .filter(|it| it.transition.direction == direction)
            {
                rows.entry(&change.transition)
                    .or_default()
                    .push(&change.condition);
            }
            let rows = rows.into_iter().map(|(it, conditions)| {
                ([&it.before, &it.after].map(with_administrators), conditions)
            });
            text += &(heading(2, &[(&action.id, &action.description)]) + &self.rows(rows) + "\n");
        }
        text
    }

    /// For each pair of results, before and after, whom it is for.
    fn rows<'c>(&self, rows: impl Iterator<Item = ([String; 2], Vec<&'c Condition>)>) -> String {
        let mut text = String::new();
        for ([before, after], mut conditions) in rows {
            conditions.sort_by_key(|it| (Reverse(it.sessions.len()), &it.sessions));
            for alike in conditions.chunk_by_mut(|a, b| a.sessions == b.sessions) {
                unusual_first(alike);
                let (last, listed) = match &*alike {
                    [only] => (format!("{} ({})", self.whom(only), logins(only)), &[][..]),
                    [first, ..] => (format!("({})", logins(first)), &*alike),
                    [] => continue,
                };
                let mut table = Table::default();
                table.row([
                    (style_of(&before), &*before),
                    (PLAIN, "->"),
                    (style_of(&after), &after),
                    (PLAIN, &last),
                ]);
                text += &table.render(4);
                text.extend(
                    listed
                        .iter()
                        .map(|it| hanging(6, 10, PLAIN, &self.whom(it))),
                );
            }
        }
        text
    }

    /// "for members of ops, when unit is web.service".
    fn whom(&self, condition: &Condition) -> String {
        match self.is_verbose {
            true => format!("for {condition}"),
            false => format!("for {}", condition.brief()),
        }
    }

    fn undetermined(&self) -> String {
        let mut reasons = BTreeMap::<_, Vec<&str>>::new();
        for open in &self.diff.undetermined {
            reasons.entry(&open.reason).or_default().push(&open.action);
        }
        if reasons.is_empty() {
            return String::new();
        }
        let actions = self.diff.undetermined_actions();
        let title = format!("Undetermined: {}", count(actions, "action", "actions"));
        let mut text = format!("{}\n\n", paint(YELLOW.bold(), title));
        for (reason, actions) in reasons {
            let help = match reason.cause {
                Cause::Helper(_) => "; --allow-spawn tries it on some requests",
                _ => "",
            };
            text += &paragraph(2, PLAIN, &format!("{reason}{help}"));
            text += &match self.is_verbose {
                true => paragraph(4, PLAIN, &actions.join(", ")),
                false => by_prefix(4, PLAIN, &actions),
            };
        }
        text + "\n"
    }

    fn dormant(&self) -> String {
        let dormant = &self.diff.dormant;
        if dormant.is_empty() {
            return String::new();
        }
        let entries = count(dormant.len(), "entry", "entries");
        let title = format!("Without effect until the action is installed: {entries}\n");
        if dormant.len() > self.most(MOST_DORMANT) {
            return title + "  --verbose lists them.\n";
        }
        let mut table = Table::default();
        for entry in dormant {
            table.row([
                (PLAIN, entry.action.clone()),
                (PLAIN, format!("{:#} -> {:#}", entry.before, entry.after)),
            ]);
        }
        title + &table.render(2)
    }
}

fn mark(direction: Direction) -> (anstyle::Style, &'static str) {
    match direction {
        Direction::Looser => (RED, "Looser"),
        Direction::Stricter => (GREEN, "Stricter"),
    }
}

fn is_any_login(condition: &Condition) -> bool {
    condition.sessions.len() == Session::ALL.len()
}

fn logins(condition: &Condition) -> String {
    match is_any_login(condition) {
        true => "any login".to_owned(),
        false => Vec::from_iter(sessions(condition).map(Session::as_str)).join(", "),
    }
}

fn word(result: Option<Authorization>) -> &'static str {
    result.map_or("absent", Authorization::as_str)
}

/// The result, with the administrators if they change.
fn with_administrators(side: &SideDecision) -> String {
    let Some(admin_set) = &side.administrators else {
        return side.word().to_owned();
    };
    let names = Vec::from_iter(admin_set.identities.iter().map(ToString::to_string));
    format!("{} ({})", side.word(), names.join(", "))
}

/// The identities and today's users that `admin_set` has and `other` lacks, with up to `most` names.
fn only_in(admin_set: &AdministratorSet, other: &AdministratorSet, most: usize) -> String {
    let identities = admin_set.identities.difference(&other.identities);
    let identities = Vec::from_iter(identities.map(ToString::to_string)).join(", ");
    let users = (admin_set.users.iter()).filter(|it| other.users.binary_search(it).is_err());
    match (
        identities.is_empty(),
        listing(&Vec::from_iter(users), "and", most),
    ) {
        (true, users) if users.is_empty() => "nobody".to_owned(),
        (true, users) => users,
        (false, users) if users.is_empty() => format!("{identities} (today no further account)"),
        (false, users) => format!("{identities} (today {users})"),
    }
}

/// Puts first the conditions that have the least in common with the others, so that one odd grant
/// stands out from hundreds of like ones.
fn unusual_first(conditions: &mut [&Condition]) {
    let shape = |condition: &Condition| {
        let phrases = condition.when.iter().flat_map(|it| it.split(' ').take(2));
        let kind = (condition.user.is_some(), condition.member_of.is_some());
        (kind, phrases.collect::<Vec<_>>().join(" "))
    };
    let (mut shapes, mut phrases) = (FxHashMap::default(), FxHashMap::default());
    for &condition in conditions.iter() {
        *shapes.entry(shape(condition)).or_insert(0) += 1;
        for phrase in &condition.when {
            *phrases.entry(phrase).or_insert(0) += 1;
        }
    }
    conditions.sort_by_cached_key(|&condition| {
        let shared = condition.when.iter().filter_map(|it| phrases.get(it)).max();
        (shapes.get(&shape(condition)).copied(), shared.copied())
    });
}
