//! `polkit-privs matrix`

use serde_json::json;

use super::Exit;
use super::arguments::{Context, SuppositionArgs, locale, sessions_or_logins};
use super::output::{self, BOLD, PLAIN, Table, paint, style_of};
use super::view::decision::{Cell, report_trouble};
use crate::analysis::sets::Kinds;
use crate::authority::actions::Action;
use crate::authority::{Authority, Decision, Depth};
use crate::error::{Diagnostic, Result, Severity};
use crate::model::{Authorization, Session, Subject};
use crate::report;
use crate::report::matrix::{Matrix, select};
use crate::text::{listing, printable};

/// About so many decisions are held at a time.
const BATCH: usize = 50_000;

/// The users that a row names on a terminal before it counts the rest.
const MOST_NAMED: usize = 8;

type Cells<'a> = [(&'a Action, &'a Subject, &'a Decision)];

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
        let matrix = Matrix::new(
            authority,
            select(authority, &args.actions)?,
            users(authority, args)?,
            sessions_or_logins(&args.sessions),
        );
        match args.format {
            Format::Text if output::width().is_some() => print_by_action(&matrix),
            Format::Text => print_in_parts(&matrix, Depth::Result, |cells, is_first| {
                Ok(text(&matrix.sessions, cells, is_first))
            }),
            Format::Tsv => {
                print_in_parts(&matrix, Depth::Authenticators, |cells, _| Ok(tsv(cells)))
            }
            Format::Json => print_json(&matrix),
            Format::Html => output::print(&report::page(&matrix, &locale())?),
        }?;
        Ok(report_trouble(&matrix.into_troubled()))
    })
}

/// Prints what `show` makes of each part of all cells. It is told whether that is the first.
fn print_in_parts(
    matrix: &Matrix,
    depth: Depth,
    show: impl Fn(&Cells, bool) -> Result<String>,
) -> Result<()> {
    let subjects = matrix.subjects(0..matrix.users.len());
    let parts = matrix.actions.chunks(BATCH.div_ceil(subjects.len().max(1)));
    for (number, actions) in parts.enumerate() {
        let decisions = matrix.decide(actions, &subjects, depth)?;
        let asked = actions
            .iter()
            .flat_map(|&action| subjects.iter().map(move |it| (action, it)));
        let cells = asked
            .zip(&decisions)
            .map(|((action, subject), it)| (action, subject, it));
        if !output::print_part(&show(&Vec::from_iter(cells), number == 0)?)? {
            break;
        }
    }
    Ok(())
}

fn print_json(matrix: &Matrix) -> Result<()> {
    print_in_parts(matrix, Depth::Authenticators, |cells, is_first| {
        let mut text = String::new();
        for (number, (action, subject, decision)) in cells.iter().enumerate() {
            let cell = output::json_text(&json!(Cell::new(&action.id, subject, decision)))?;
            text += if is_first && number == 0 {
                "{\n  \"cells\": ["
            } else {
                ","
            };
            text.extend(cell.lines().flat_map(|line| ["\n    ", line]));
        }
        Ok(text)
    })?;
    output::print(match matrix.actions.is_empty() {
        true => "{\n  \"cells\": []\n}\n",
        false => "\n  ]\n}\n",
    })
}

/// For a terminal: each action on a line of its own, and below it one row for the users who get the
/// same results.
fn print_by_action(matrix: &Matrix) -> Result<()> {
    let width = Authorization::AuthAdminKeep.as_str().len();
    let row = |words: &[&str], style: Option<_>, users: &str| {
        let cell = |word: &&str| (style.unwrap_or(style_of(word)), format!("{word:width$}"));
        let mut table = Table::default();
        table.row(
            words
                .iter()
                .map(cell)
                .chain([(style.unwrap_or(PLAIN), users.to_owned())]),
        );
        table.render(2)
    };
    let titles = Vec::from_iter(matrix.sessions.iter().map(|it| it.as_str().to_uppercase()));
    output::print(&row(
        &Vec::from_iter(titles.iter().map(|it| &**it)),
        Some(BOLD),
        "USERS",
    ))?;
    for (&action, kinds) in matrix
        .actions
        .iter()
        .zip(report::kinds::of_each_action(matrix))
    {
        let subjects = matrix.subjects(kinds.first.iter().copied());
        let decisions = matrix.decide(&[action], &subjects, Depth::Result)?;
        let words = Vec::from_iter(decisions.iter().map(Decision::word));
        let of_kind = Vec::from_iter(words.chunks(matrix.sessions.len()));
        let results = |user: usize| of_kind.get(*kinds.of_account.get(user)?).copied();
        let mut text = paint(BOLD, &action.id) + "\n";
        let all = matrix.users.len();
        if all > 1 && of_kind.iter().all(|it| Some(*it) == results(0)) {
            text += &row(
                results(0).unwrap_or_default(),
                None,
                &format!("all {all} users"),
            );
        } else {
            for users in Kinds::by((0..all).map(results)).members() {
                let names = users
                    .iter()
                    .filter_map(|&it| Some(matrix.users.get(it)?.name()));
                let words = users
                    .first()
                    .and_then(|&it| results(it))
                    .unwrap_or_default();
                text += &row(
                    words,
                    None,
                    &listing(&Vec::from_iter(names), "and", MOST_NAMED),
                );
            }
        }
        output::print(&text)?;
    }
    Ok(())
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

/// For a pipe: one line for each action and user.
fn text(sessions: &[Session], cells: &Cells, has_titles: bool) -> String {
    let mut table = Table::default();
    if has_titles {
        let titles = sessions.iter().map(|session| session.as_str());
        table.row(
            (["action", "user"].into_iter().chain(titles)).map(|it| (BOLD, it.to_uppercase())),
        );
    }
    for row in cells.chunks(sessions.len()) {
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

fn tsv(cells: &Cells) -> String {
    let mut text = String::new();
    for (action, subject, decision) in cells {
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
