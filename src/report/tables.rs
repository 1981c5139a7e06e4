//! The matrix of each user, and the explanations of its cells.
//!
//! Cells share most of their steps, so each is written once and a cell lists the positions of its
//! own. Users whose cells are all alike, explanations included, share a table.

use std::cmp::Ordering;

use super::html::{Escaped, MarkupPool, each};
use crate::authority::actions::Action;
use crate::authority::{Authority, Decision};
use crate::error::{Location, Result};
use crate::explain::explanation::{Explainer, Explanation, Step};
use crate::model::{Authorization, Session, Subject};
use crate::report::matrix::Matrix;

pub struct UserTables<'a> {
    pub tables: Vec<UserTable<'a>>,
    /// The parts of all explanations, one element each.
    pub explanations: Vec<String>,
}

pub struct UserTable<'a> {
    pub users: Vec<&'a Subject>,
    pub counts: CellCounts,
    rows: String,
}

/// How many cells of a table are of each kind.
#[derive(Default)]
pub struct CellCounts {
    /// For each session.
    pub without_password: Vec<usize>,
    pub looser: usize,
    pub stricter: usize,
    pub undetermined: usize,
}

struct RowWriter<'a> {
    authority: &'a Authority,
    locale: &'a str,
    explanations: MarkupPool,
}

impl<'a> UserTables<'a> {
    pub fn new(
        authority: &Authority,
        explainer: &Explainer,
        matrix: &'a Matrix,
        locale: &str,
    ) -> Result<Self> {
        let mut writer = RowWriter {
            authority,
            locale,
            explanations: MarkupPool::default(),
        };
        let (mut bodies, mut tables) = (MarkupPool::default(), Vec::<UserTable>::new());
        let width = matrix.sessions.len();
        let actions = matrix.actions.iter();
        let cells: Vec<_> = actions
            .flat_map(|&action| (0..width).map(move |session| (action, session)))
            .collect();
        for (position, subjects) in matrix.subjects.chunks(width).enumerate() {
            let rows = matrix.decisions.chunks(matrix.subjects.len());
            let decisions: Vec<_> = rows
                .flat_map(|row| row.iter().skip(position * width).take(width).cloned())
                .collect();
            let explanations = explainer.explain(&cells, subjects, &decisions)?;
            let mut counts = CellCounts {
                without_password: vec![0; width],
                ..CellCounts::default()
            };
            let answers = decisions.chunks(width).zip(explanations.chunks(width));
            let body = each(matrix.actions.iter().zip(answers), |(action, answers)| {
                writer.row(action, subjects, answers, &mut counts)
            });
            match tables.get_mut(bodies.add(body)) {
                Some(table) => table.users.extend(subjects.first()),
                None => tables.push(UserTable {
                    users: Vec::from_iter(subjects.first()),
                    counts,
                    rows: String::new(),
                }),
            }
        }
        for (table, rows) in tables.iter_mut().zip(bodies.into_pieces()) {
            table.rows = rows;
        }
        Ok(Self {
            tables,
            explanations: writer.explanations.into_pieces(),
        })
    }
}

impl UserTable<'_> {
    pub fn names(&self) -> String {
        let names: Vec<_> = self.users.iter().map(|user| user.user.as_str()).collect();
        names.join(", ")
    }

    /// The table, as the one at `position` in the page.
    pub fn markup(&self, position: usize, sessions: &[Session]) -> String {
        let groups = |user: &&Subject| match user.groups.as_slice() {
            [] => format!("{} is in no group. ", Escaped(&user.user)),
            groups => format!(
                "{} is in {}. ",
                Escaped(&user.user),
                Escaped(groups.join(", "))
            ),
        };
        let column = |session: &Session| {
            let meaning = session.meaning();
            format!(r#"<th scope="col" class="{session}" title="{meaning}">{session}</th>"#)
        };
        format!(
            r#"<section class="user" id="table-{position}">
<h3 id="users-{position}">{names}</h3>
<p class="faint">{groups}</p>
<table class="matrix" aria-labelledby="users-{position}">
<thead><tr><th scope="col">Action <span class="for">for {names}</span></th>{columns}<th scope="col" class="source">Decided by</th></tr></thead>
<tbody>
{rows}</tbody>
</table>
<p class="empty" hidden>No action matches.</p>
</section>
"#,
            names = Escaped(self.names()),
            groups = each(&self.users, groups),
            columns = each(sessions, column),
            rows = self.rows
        )
    }
}

impl RowWriter<'_> {
    fn row(
        &mut self,
        action: &Action,
        subjects: &[Subject],
        (decisions, explanations): (&[Decision], &[Explanation]),
        counts: &mut CellCounts,
    ) -> String {
        let (mut cells, mut sources) = (String::new(), Vec::<&Location>::new());
        let answers = subjects.iter().zip(decisions).zip(explanations);
        for (((subject, decision), explanation), without_password) in
            answers.zip(&mut counts.without_password)
        {
            let upstream = self.authority.upstream(action, subject);
            let drift = decision.result().map(|result| result.cmp(&upstream));
            *without_password += usize::from(decision.result() == Some(Authorization::Yes));
            match drift {
                None => counts.undetermined += 1,
                Some(Ordering::Greater) => counts.looser += 1,
                Some(Ordering::Less) => counts.stricter += 1,
                Some(Ordering::Equal) => {}
            }
            cells += &self.cell(explanation, upstream, drift);
            let deciding = explanation.steps.iter().find(|step| step.decides);
            let source = deciding.and_then(|step| step.location.as_ref());
            sources.extend(source.filter(|source| !sources.contains(source)));
        }
        let description = action.description(self.locale).split_whitespace();
        format!(
            "<tr><th scope=\"row\"><code>{}</code> <span>{}</span></th>{cells}<td class=\"source\">{}</td></tr>\n",
            Escaped(&action.id),
            Escaped(description.collect::<Vec<_>>().join(" ")),
            each(sources, |source| format!(
                "<code>{}</code> ",
                Escaped(source)
            ))
        )
    }

    fn cell(
        &mut self,
        explanation: &Explanation,
        upstream: Authorization,
        drift: Option<Ordering>,
    ) -> String {
        let Explanation {
            session, result, ..
        } = explanation;
        let drift = drift.and_then(|drift| match drift {
            Ordering::Greater => Some("looser"),
            Ordering::Less => Some("stricter"),
            Ordering::Equal => None,
        });
        let verdict = format!(
            "<p>{} {}.{}</p>",
            badge(result),
            Escaped(&explanation.meaning),
            each(drift, |drift| format!(
                " That is {drift} than upstream&#39;s <code>{upstream}</code>."
            ))
        );
        let parts = [verdict].into_iter().chain(authenticators(explanation));
        let parts = parts.chain(explanation.steps.iter().map(step));
        let positions: Vec<_> = parts
            .map(|part| self.explanations.add(part).to_string())
            .collect();
        format!(
            r#"<td class="{session}"><button class="{result}" data-why="{}">{result}{}</button></td>"#,
            positions.join(" "),
            each(drift, |drift| format!(
                r#" <small class="{drift}">{drift}</small>"#
            ))
        )
    }
}

/// A result's word in its colour.
pub fn badge(word: &'static str) -> String {
    format!(r#"<span class="badge {word}">{word}</span>"#)
}

/// Only administrators are named: a user's own name would keep them from sharing a table.
fn authenticators(explanation: &Explanation) -> Option<String> {
    let note = explanation.authenticators_note.as_ref()?;
    let names = Some(explanation.authenticators.join(", ")).filter(|names| !names.is_empty());
    Some(format!(
        r#"<p>Who may authenticate: <b>{}</b> <span class="faint">({})</span></p>"#,
        Escaped(names.as_deref().unwrap_or("undetermined")),
        Escaped(note)
    ))
}

fn step(step: &Step) -> String {
    let (class, mark) = match step.decides {
        true => (r#" class="decides""#, " <em>decides</em>"),
        false => ("", ""),
    };
    format!(
        r#"<li{class}><b>{}</b> {}{mark} {}<span class="faint">{}</span></li>"#,
        step.kind.label(),
        each(step.result, badge),
        each(&step.location, |place| format!(
            "<code>{}</code> ",
            Escaped(place)
        )),
        Escaped(&step.note)
    )
}
