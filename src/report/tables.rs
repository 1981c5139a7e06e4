//! The table of each kind of user.
//!
//! Users who get the same results from the same lines share a table. Its explanations are those of
//! the first of them.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::html::{Escaped, each};
use super::kinds;
use super::matrix::Matrix;
use super::rows::{CellCounts, RowWriter};
use crate::analysis::sets::Kinds;
use crate::authority::actions::Action;
use crate::error::Result;
use crate::explain::explanation::Explainer;
use crate::model::{Session, Subject};
use crate::text::count;

/// The tables with the most users have every action. The others have only the rows in which they
/// differ from the largest.
const MOST_WHOLE_TABLES: usize = 12;

/// The users that a heading names before it counts the rest.
const MOST_NAMED: usize = 5;

/// The users whose answers on one action are held at a time.
const BATCH: usize = 2000;

pub struct UserTables<'a> {
    pub tables: Vec<UserTable<'a>>,
    /// The parts of all explanations, one element each.
    pub explanations: Vec<String>,
}

pub struct UserTable<'a> {
    pub users: Vec<&'a Subject>,
    pub counts: CellCounts,
    rows: String,
    /// The position of the table that has the rows which this one leaves out.
    base: Option<usize>,
}

/// The different rows that users have for one action.
struct Variants {
    kinds: Rc<Kinds>,
    /// For each kind, a place in `counts`.
    of_kind: Vec<usize>,
    counts: Vec<CellCounts>,
}

impl Variants {
    fn new(writer: &RowWriter, action: &Action, kinds: Rc<Kinds>) -> Result<Self> {
        let (mut places, mut of_kind, mut counts) = (FxHashMap::default(), Vec::new(), Vec::new());
        for users in kinds.first.chunks(BATCH) {
            for row in writer.rows(&[action], users)? {
                of_kind.push(*places.entry(row.outline()).or_insert_with(|| {
                    counts.push(row.counts());
                    counts.len() - 1
                }));
            }
        }
        Ok(Self {
            kinds,
            of_kind,
            counts,
        })
    }

    fn of_user(&self, user: usize) -> Option<usize> {
        self.of_kind.get(*self.kinds.of_account.get(user)?).copied()
    }
}

impl<'a> UserTables<'a> {
    pub fn new(explainer: &Explainer, matrix: &'a Matrix, locale: &str) -> Result<Self> {
        let mut writer = RowWriter::new(matrix, explainer, locale);
        let variants = (matrix.actions.iter().zip(kinds::of_each_action(matrix)))
            .map(|(action, kinds)| Variants::new(&writer, action, kinds))
            .collect::<Result<Vec<_>>>()?;
        let mut alike = Kinds::by(matrix.users.iter().map(|_| ()));
        for variants in variants.iter().filter(|it| it.counts.len() > 1) {
            let so_far = alike.of_account.iter().enumerate();
            alike = Kinds::by(so_far.map(|(user, &kind)| (kind, variants.of_user(user))));
        }
        let members = alike.members();
        let mut largest = Vec::from_iter(alike.first.iter().copied().enumerate());
        largest
            .sort_by_key(|&(position, _)| std::cmp::Reverse(members.get(position).map(Vec::len)));
        largest.truncate(MOST_WHOLE_TABLES);
        let mut tables = Vec::new();
        for (position, (&user, members)) in alike.first.iter().zip(&members).enumerate() {
            let base = largest
                .first()
                .filter(|_| !largest.contains(&(position, user)));
            let (mut counts, mut shown) = (CellCounts::default(), Vec::new());
            for (&action, variants) in matrix.actions.iter().zip(&variants) {
                let own = variants.of_user(user);
                own.and_then(|it| variants.counts.get(it))
                    .into_iter()
                    .for_each(|it| counts.add(it));
                shown.extend(
                    base.is_none_or(|&(_, other)| own != variants.of_user(other))
                        .then_some(action),
                );
            }
            counts.without_password.resize(matrix.sessions.len(), 0);
            tables.push(UserTable {
                users: members
                    .iter()
                    .filter_map(|&it| matrix.users.get(it))
                    .collect(),
                counts,
                rows: each(writer.rows(&shown, &[user])?, |row| writer.markup(&row)),
                base: base.map(|&(position, _)| position),
            });
        }
        Ok(Self {
            tables,
            explanations: writer.into_explanations(),
        })
    }
}

impl UserTable<'_> {
    /// "ann, bob", "ann, bob, cat, dan and 300 more".
    pub fn names(&self) -> String {
        let all = self.users.len();
        let named = if all > MOST_NAMED {
            MOST_NAMED - 1
        } else {
            all
        };
        let names =
            Vec::from_iter(self.users.iter().take(named).map(|user| user.name())).join(", ");
        match all - named {
            0 => names,
            rest => format!("{names} and {rest} more"),
        }
    }

    /// Each user with their groups, folded away if they are many.
    fn memberships(&self) -> String {
        let groups = |user: &&Subject| match user.groups.as_slice() {
            [] => format!("{} is in no group. ", Escaped(user.name())),
            groups => format!(
                "{} is in {}. ",
                Escaped(user.name()),
                Escaped(groups.join(", "))
            ),
        };
        let all = format!("<p class=\"faint\">{}</p>", each(&self.users, groups));
        match self.users.len() {
            ..=MOST_NAMED => all,
            many => format!(
                "<details><summary>All {}</summary>{all}</details>",
                count(many, "user", "users")
            ),
        }
    }

    /// The table, as the one at `position` in the page.
    pub fn markup(&self, position: usize, sessions: &[Session]) -> String {
        let column = |session: &Session| {
            let meaning = session.meaning();
            format!(r#"<th scope="col" class="{session}" title="{meaning}">{session}</th>"#)
        };
        let base = each(self.base, |base| {
            format!(
                "<p class=\"caveat\">Only these rows differ from <a href=\"#table-{base}\">the table with the most users</a>, which has all the others.</p>\n"
            )
        });
        format!(
            r#"<section class="user" id="table-{position}" data-first="{first}">
<h3 id="users-{position}">{names}</h3>
{memberships}
{base}<table class="matrix" aria-labelledby="users-{position}">
<thead><tr><th scope="col">Action <span class="for">for {names}</span></th>{columns}<th scope="col" class="source">Decided by</th></tr></thead>
<tbody>
{rows}</tbody>
</table>
<p class="empty" hidden>No action matches.</p>
</section>
"#,
            first = each(self.users.first(), |user| Escaped(user.name()).to_string()),
            names = Escaped(self.names()),
            memberships = self.memberships(),
            columns = each(sessions, column),
            rows = self.rows
        )
    }
}
