//! `polkit-privs matrix`

use serde_json::json;

use super::Exit;
use super::arguments::{Context, SuppositionArgs, locale, sessions_or_logins};
use super::output::{self, BOLD, PLAIN, Table, style_of};
use super::view::decision::{Cell, report_trouble};
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Diagnostic, Result, Severity};
use crate::model::{Authorization, Session, Subject};
use crate::report;
use crate::report::matrix::{Matrix, select};
use crate::text::printable;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Text,
    /// Action, user, session, result, and who may authenticate
    Tsv,
    Json,
    /// A self-contained page for an auditor
    Html,
}

#[derive(clap::Args)]
pub struct Args {
    /// An action id or glob. Repeatable [default: all]
    #[arg(long = "action", value_name = "GLOB")]
    actions: Vec<String>,
    /// Repeatable [default: the login accounts]
    #[arg(long, value_name = "NAME")]
    user: Vec<String>,
    /// A kind of login. Repeatable [default: remote, inactive and active]
    #[arg(long = "session", value_name = "SESSION", value_enum)]
    sessions: Vec<Session>,
    #[command(flatten)]
    supposed: SuppositionArgs,
    /// How to print the matrix
    #[arg(long, value_enum, default_value_t)]
    format: Format,
}

pub fn run(context: &Context, args: &Args) -> Result<Exit> {
    context.with_authority(|authority| {
        output::report(&authority.version().note_if_unknown());
        let depth = match args.format {
            Format::Text => Depth::Result,
            Format::Tsv | Format::Json => Depth::Authenticators,
            Format::Html => Depth::Trace,
        };
        let matrix = Matrix::new(
            authority,
            select(authority, &args.actions)?,
            &users(authority, args)?,
            sessions_or_logins(&args.sessions),
            depth,
        )?;
        match args.format {
            Format::Text => output::print(&text(&matrix)),
            Format::Tsv => output::print(&tsv(&matrix)),
            Format::Json => {
                let cells: Vec<_> = matrix
                    .cells()
                    .map(|(action, subject, decision)| Cell::new(&action.id, subject, decision))
                    .collect();
                output::print_json(&json!({ "cells": cells }))
            }
            Format::Html => output::print(&report::page(authority, &matrix, &locale())?),
        }?;
        Ok(report_trouble(&matrix.decisions))
    })
}

fn users(authority: &Authority, args: &Args) -> Result<Vec<Subject>> {
    let supposed = args.supposed.with_canonical_groups(authority)?;
    if !args.user.is_empty() {
        return args
            .user
            .iter()
            .map(|user| supposed.subject(authority, user, Session::None))
            .collect();
    }
    let mut users = authority
        .accounts()
        .login_accounts()
        .iter()
        .map(|user| authority.subject_of(user, Session::None))
        .collect::<Result<Vec<_>>>()?;
    if users.is_empty() {
        output::report([&Diagnostic::new(
            Severity::Note,
            "this host has no login accounts, so a user in no group stands in",
        )
        .help("--user names others")]);
        users.push(Subject::for_identity(None, Session::None));
    }
    Ok(users
        .into_iter()
        .map(|user| supposed.suppose(user))
        .collect())
}

fn text(matrix: &Matrix) -> String {
    let mut table = Table::default();
    table.row(
        ["action", "user"]
            .into_iter()
            .chain(matrix.sessions.iter().map(|session| session.as_str()))
            .map(|title| (BOLD, title.to_uppercase())),
    );
    let cells: Vec<_> = matrix.cells().collect();
    for row in cells.chunks(matrix.sessions.len()) {
        let heads = row.iter().take(1).flat_map(|(action, subject, _)| {
            [(PLAIN, action.id.as_str()), (PLAIN, subject.name())]
        });
        table.row(
            heads.chain(
                row.iter()
                    .map(|(.., decision)| (style_of(decision.word()), decision.word())),
            ),
        );
    }
    table.render(0)
}

fn tsv(matrix: &Matrix) -> String {
    let mut text = String::new();
    for (action, subject, decision) in matrix.cells() {
        let names = decision.authenticators();
        let who = if decision.uncertainty().is_some() && decision.result().is_some() {
            "undetermined".to_owned()
        } else {
            names.join(",")
        };
        let word = as_an_agent_sees_it(decision, names == [&subject.user]);
        text.extend([
            &printable(&action.id),
            "\t",
            &printable(subject.name()),
            "\t",
            subject.session().as_str(),
            "\t",
            word,
            "\t",
            &printable(&who),
            "\n",
        ]);
    }
    text
}

/// The table is what can be observed of a running polkitd, which tells an agent only whose
/// password will do: for the only administrator, that is their own. And it may announce that an
/// authorization will be kept when it will not.
fn as_an_agent_sees_it(decision: &Decision, only_self: bool) -> &'static str {
    match decision.result() {
        Some(result) if result.is_challenge() => {
            let is_own = only_self || !result.needs_administrator();
            let seen = match (is_own, decision.retains_authorization()) {
                (true, false) => Authorization::AuthSelf,
                (true, true) => Authorization::AuthSelfKeep,
                (false, false) => Authorization::AuthAdmin,
                (false, true) => Authorization::AuthAdminKeep,
            };
            seen.as_str()
        }
        _ => decision.word(),
    }
}
