//! The page for an auditor: one file that can be read without its script, and loads nothing.

mod become_root;
mod conditions;
mod findings;
mod html;
pub mod kinds;
pub mod matrix;
pub mod overview;
mod rows;
pub mod search;
mod summary;
mod tables;

use base64::prelude::{BASE64_STANDARD, Engine};
use sha2::{Digest, Sha256};

use crate::analysis::who_can::{Scope, WhoCan};
use crate::error::Result;
use crate::explain::explanation::Explainer;
use crate::lint;
use crate::model::{Authorization, Session};
use html::{Escaped, Prose, badge, each};
use matrix::Matrix;
use tables::{UserTable, UserTables};

const STYLE: &str = include_str!("page.css");
const SCRIPT: &str = include_str!("page.js");

/// Descriptions are in `locale`.
pub fn page(matrix: &Matrix, locale: &str) -> Result<String> {
    let authority = matrix.authority;
    let explainer = Explainer::new(authority);
    let UserTables {
        tables,
        explanations,
    } = UserTables::new(&explainer, matrix, locale)?;
    let actions = Vec::from_iter(authority.actions().iter());
    let root = WhoCan::new(authority, explainer.installed(), &actions, Scope::Root)?;
    let sessions = &matrix.sessions;
    let options = |(position, table): (usize, &UserTable)| {
        each(&table.users, |user| {
            format!(
                r#"<option value="table-{position}">{}</option>"#,
                Escaped(user.name())
            )
        })
    };
    Ok(format!(
        include_str!("page.html"),
        style = STYLE,
        style_digest = digest(STYLE),
        script = SCRIPT,
        script_digest = digest(SCRIPT),
        version = env!("CARGO_PKG_VERSION"),
        host = Escaped(summary::host_name(authority.root())),
        facts = summary::facts(authority, matrix),
        caveats = each(&explainer.caveats, |caveat| {
            format!("<p class=\"caveat\">{}</p>\n", Prose(caveat))
        }),
        become_root = become_root::markup(&root),
        figures = summary::figures(&tables, sessions),
        conditions = conditions::markup(authority, explainer.installed(), matrix),
        legend = legend(sessions),
        findings = findings::markup(&lint::host(authority)?),
        users = each(tables.iter().enumerate(), options),
        remote_state = if sessions.contains(&Session::Remote) {
            ""
        } else {
            " disabled"
        },
        tables = each(tables.iter().enumerate(), |(position, table)| table
            .markup(position, sessions)),
        explanations = explanations.join("\n"),
    ))
}

/// The form in which a Content-Security-Policy allows one inline script or style, and no other.
fn digest(source: &str) -> String {
    format!("sha256-{}", BASE64_STANDARD.encode(Sha256::digest(source)))
}

fn legend(sessions: &[Session]) -> String {
    let entry = |term: String, meaning| format!("<dt>{term}</dt><dd>{meaning}</dd>\n");
    let results = each(Authorization::ALL.into_iter().rev(), |result| {
        entry(badge(result.as_str()), result.meaning())
    });
    let open = entry(
        badge("undetermined"),
        "depends on a helper program that was not run",
    );
    results
        + &open
        + &each(sessions, |session| {
            entry(session.to_string(), session.meaning())
        })
}
