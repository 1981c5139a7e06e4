//! One user's results for one action, and their explanations.
//!
//! Cells share most of their steps, so each is written once and a cell lists the positions of its own.

use std::cmp::Ordering;
use std::hash::Hash;

use super::html::{Escaped, MarkupPool, Prose, badge, each};
use super::matrix::Matrix;
use crate::authority::Depth;
use crate::authority::actions::Action;
use crate::error::{Location, Result};
use crate::explain::explanation::{Explainer, Explanation, Step};
use crate::model::Authorization;
use crate::text::on_one_line;

pub struct Row<'a> {
    action: &'a Action,
    /// One for each login.
    cells: Vec<Cell>,
}

struct Cell {
    result: Option<Authorization>,
    upstream: Authorization,
    explanation: Explanation,
}

/// How many cells are of each kind.
#[derive(Default)]
pub struct CellCounts {
    /// For each session.
    pub without_password: Vec<usize>,
    pub looser: usize,
    pub stricter: usize,
    pub undetermined: usize,
}

impl CellCounts {
    pub fn add(&mut self, other: &Self) {
        self.without_password
            .resize(other.without_password.len(), 0);
        for (own, other) in self
            .without_password
            .iter_mut()
            .zip(&other.without_password)
        {
            *own += other;
        }
        self.looser += other.looser;
        self.stricter += other.stricter;
        self.undetermined += other.undetermined;
    }
}

impl Cell {
    /// How the result compares with upstream's; `None` if it is undetermined.
    fn drift(&self) -> Option<Ordering> {
        self.result.map(|result| result.cmp(&self.upstream))
    }
}

impl Row<'_> {
    /// The results and the steps to them, without the words, which may hold the user's own name.
    pub fn outline(&self) -> impl Eq + Hash + use<> {
        let step = |it: &Step| (it.kind, it.result, it.location.clone(), it.decides);
        let cell = |Cell {
                        result,
                        upstream,
                        explanation,
                    }: &Cell| {
            let steps = Vec::from_iter(explanation.steps.iter().map(step));
            let administrators = (explanation.authenticators_note.as_ref())
                .map(|_| explanation.authenticators.len());
            (*result, *upstream, steps, administrators)
        };
        Vec::from_iter(self.cells.iter().map(cell))
    }

    pub fn counts(&self) -> CellCounts {
        let drifting = |drift| self.cells.iter().filter(|it| it.drift() == drift).count();
        let is_free = |it: &Cell| usize::from(it.result == Some(Authorization::Yes));
        CellCounts {
            without_password: self.cells.iter().map(is_free).collect(),
            looser: drifting(Some(Ordering::Greater)),
            stricter: drifting(Some(Ordering::Less)),
            undetermined: drifting(None),
        }
    }
}

pub struct RowWriter<'a> {
    matrix: &'a Matrix<'a>,
    explainer: &'a Explainer<'a>,
    locale: &'a str,
    explanations: MarkupPool,
}

impl<'a> RowWriter<'a> {
    pub fn new(matrix: &'a Matrix<'a>, explainer: &'a Explainer<'a>, locale: &'a str) -> Self {
        Self {
            matrix,
            explainer,
            locale,
            explanations: MarkupPool::default(),
        }
    }

    /// The row of each of `actions` for each of the matrix's `users`.
    pub fn rows<'b>(&self, actions: &[&'b Action], users: &[usize]) -> Result<Vec<Row<'b>>> {
        let subjects = self.matrix.subjects(users.iter().copied());
        let decisions = self.matrix.decide(actions, &subjects, Depth::Trace)?;
        let asked =
            (actions.iter()).flat_map(|&action| (0..subjects.len()).map(move |it| (action, it)));
        let asked = Vec::from_iter(asked);
        let explanations = self.explainer.explain(&asked, &subjects, &decisions)?;
        let mut rows = Vec::<Row>::new();
        let answers = decisions
            .iter()
            .zip(explanations)
            .zip(subjects.iter().cycle());
        for ((action, place), ((decision, explanation), subject)) in asked.into_iter().zip(answers)
        {
            if place % self.matrix.sessions.len() == 0 {
                let cells = Vec::new();
                rows.push(Row { action, cells });
            }
            if let Some(row) = rows.last_mut() {
                row.cells.push(Cell {
                    result: decision.result(),
                    upstream: self.matrix.authority.upstream(action, subject),
                    explanation,
                });
            }
        }
        Ok(rows)
    }

    pub fn markup(&mut self, Row { action, cells }: &Row) -> String {
        let mut sources = Vec::<&Location>::new();
        for cell in cells {
            let deciding = cell.explanation.steps.iter().find(|step| step.decides);
            let source = deciding.and_then(|step| step.location.as_ref());
            sources.extend(source.filter(|source| !sources.contains(source)));
        }
        format!(
            "<tr><th scope=\"row\"><code>{}</code> <span>{}</span></th>{}<td class=\"source\">{}</td></tr>\n",
            Escaped(&action.id),
            Escaped(on_one_line(action.description(self.locale))),
            each(cells, |cell| self.cell(cell)),
            each(sources, |source| format!(
                "<code>{}</code> ",
                Escaped(source)
            ))
        )
    }

    fn cell(
        &mut self,
        cell @ Cell {
            upstream,
            explanation,
            ..
        }: &Cell,
    ) -> String {
        let Explanation {
            session, result, ..
        } = explanation;
        let drift = cell.drift().and_then(|drift| match drift {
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

    /// The parts of all explanations, one element each.
    pub fn into_explanations(self) -> Vec<String> {
        self.explanations.into_pieces()
    }
}

/// Only administrators are named: a user's own name would keep them from sharing a table.
fn authenticators(explanation: &Explanation) -> Option<String> {
    let note = explanation.authenticators_note.as_ref()?;
    let names = Some(explanation.authenticators.join(", ")).filter(|names| !names.is_empty());
    Some(format!(
        r#"<p>Who may authenticate: <b>{}</b> <span class="faint">({})</span></p>"#,
        Escaped(names.as_deref().unwrap_or("undetermined")),
        Prose(note)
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
        Prose(&step.note)
    )
}
