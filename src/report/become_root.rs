//! The section "Who can become root".

use std::collections::BTreeMap;
use std::fmt::Display;

use super::html::{Escaped, Prose, badge, each};
use crate::analysis::Undetermined;
use crate::analysis::who_can::{
    AdministratorGroup, Block, MOST_NAMED, NotAssessed, SharedGrant, WhoCan,
};
use crate::text::listing;

/// A cell with more actions than this is folded.
const MOST_UNFOLDED: usize = 3;

pub fn markup(answer: &WhoCan) -> String {
    let listed = answer.blocks(false);
    let grants = match listed.is_empty() {
        true => format!("<p>{}</p>\n", answer.without_grants_of_root()),
        false => table(
            "root-grants",
            [
                "Without an administrator",
                "Action",
                "Result",
                "Accounts today",
                "Decided by",
            ],
            each(&listed, |block| rows(answer, block)),
        ),
    };
    let administrators = match answer.administrators.is_empty() {
        true => String::new(),
        false => table(
            "root-administrators",
            [
                "Administrators, with their own password",
                "Actions",
                "Accounts today",
                "Named by",
            ],
            each(&answer.administrators, |group| {
                administrator_row(answer, group)
            }),
        ),
    };
    let second_roots = each(answer.second_roots_in_words(), |it| {
        format!("<p>{}</p>\n", Escaped(it))
    });
    let not_assessed = each(NotAssessed::of(answer), |it| not_assessed(answer, &it));
    second_roots + &grants + &undetermined(&answer.undetermined()) + &administrators + &not_assessed
}

fn undetermined(reasons: &BTreeMap<&Undetermined, Vec<&str>>) -> String {
    each(reasons, |(reason, ids)| {
        format!(
            "<p>{} There may be more: {}. <span class=\"faint\">{}</span></p>\n",
            badge("undetermined"),
            Prose(&reason.to_string()),
            Escaped(listing(ids, "and", MOST_NAMED))
        )
    })
}

fn not_assessed(answer: &WhoCan, found: &NotAssessed) -> String {
    let own = each(&found.own, |block| rows(answer, block));
    let of_packages = each(&found.of_packages, |(file, ids)| {
        format!(
            "<tr><th scope=\"row\">as a package or profile has it</th><td colspan=\"3\">{}</td><td><code>{}</code></td></tr>\n",
            actions(ids),
            Escaped(file)
        )
    });
    let titles = [
        NotAssessed::TITLE,
        "Actions",
        "Result",
        "Accounts today",
        "Decided by",
    ];
    table("root-not-assessed", titles, own + &of_packages) + &undetermined(&found.undetermined)
}

fn table<const N: usize>(id: &str, titles: [&str; N], rows: String) -> String {
    let titles = each(titles, |title| format!(r#"<th scope="col">{title}</th>"#));
    format!(
        "<table id=\"{id}\">\n<thead><tr>{titles}</tr></thead>\n<tbody>\n{rows}</tbody>\n</table>\n"
    )
}

/// The ids, folded away if they are many.
fn actions(ids: &[&str]) -> String {
    let all = Vec::from_iter(ids.iter().map(|id| format!("<code>{}</code>", Escaped(id))));
    match ids.len() {
        ..=MOST_UNFOLDED => all.join("<br>"),
        many => format!(
            "<details><summary>{many} actions</summary>{}</details>",
            all.join("<br>")
        ),
    }
}

/// A row for each grant. Only the first names more than a few actions.
fn rows(answer: &WhoCan, block: &Block) -> String {
    let ids = block.ids();
    let row = |(number, shared): (usize, &SharedGrant)| {
        let grant = shared.gravest.1;
        format!(
            "<tr><th scope=\"row\">{}{}</th><td>{}{}</td><td>{}</td><td>{}</td><td>{}{}</td></tr>\n",
            Escaped(grant.condition.brief()),
            remarks([grant.condition.logins()]),
            match number == 0 || ids.len() <= MOST_UNFOLDED {
                true => actions(&ids),
                false => format!("the same {} actions", ids.len()),
            },
            remarks(shared.why()),
            badge(grant.result.as_str()),
            Escaped(answer.accounts_in_words(&grant.accounts)),
            place(&shared.source()),
            remarks(shared.remarks())
        )
    };
    each(block.grants.iter().enumerate(), row)
}

fn administrator_row(answer: &WhoCan, group: &AdministratorGroup) -> String {
    let ids = Vec::from_iter(group.actions.iter().map(|it| &*it.id));
    format!(
        "<tr><th scope=\"row\">{}{}</th><td>{}</td><td>{}</td><td>{}</td></tr>\n",
        Escaped(group.identities.join(", ")),
        remarks(
            group
                .conditions
                .iter()
                .map(|it| format!("on requests of {it}"))
        ),
        actions(&ids),
        Escaped(answer.accounts_in_words(&group.accounts)),
        place(&group.source)
    )
}

fn remarks(texts: impl IntoIterator<Item = String>) -> String {
    each(texts, |text| format!(" <small>{}</small>", Prose(&text)))
}

fn place(location: &Option<impl Display>) -> String {
    each(location, |it| format!("<code>{}</code>", Escaped(it)))
}
