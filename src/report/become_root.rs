//! The section "Who can become root".

use super::html::{Escaped, each};
use super::tables::badge;
use crate::analysis::who_can::{AdministratorGroup, Grant, Listed, MOST_NAMED, WhoCan};
use crate::error::Location;
use crate::text::listing;

pub fn markup(answer: &WhoCan) -> String {
    let listed = answer.listed();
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
            each(&listed, |(action, parts)| {
                each(parts, |part| rows(answer, &action.id, part))
            }),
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
    let undetermined = each(answer.undetermined(), |(reason, ids)| {
        format!(
            "<p>{} There may be more: {}. <span class=\"faint\">{}</span></p>\n",
            badge("undetermined"),
            Escaped(reason),
            Escaped(listing(&ids, "and", MOST_NAMED))
        )
    });
    let second_roots = each(answer.second_roots_in_words(), |it| {
        format!("<p>{}</p>\n", Escaped(it))
    });
    second_roots + &grants + &undetermined + &administrators
}

fn table<const N: usize>(id: &str, titles: [&str; N], rows: String) -> String {
    let titles = each(titles, |title| format!(r#"<th scope="col">{title}</th>"#));
    format!(
        "<table id=\"{id}\">\n<thead><tr>{titles}</tr></thead>\n<tbody>\n{rows}</tbody>\n</table>\n"
    )
}

fn rows(answer: &WhoCan, action: &str, part: &Listed) -> String {
    let action = Escaped(action);
    let row = |grant: &Grant| {
        format!(
            "<tr><th scope=\"row\">{}{}</th><td><code>{action}</code>{}</td><td>{}</td><td>{}</td><td>{}{}</td></tr>\n",
            Escaped(&grant.condition),
            remarks([grant.condition.logins()]),
            remarks(grant.why_root()),
            badge(grant.result.as_str()),
            Escaped(answer.accounts_in_words(&grant.accounts)),
            place(&grant.source),
            remarks(grant.remarks())
        )
    };
    match part {
        Listed::Grants(grants) => each(*grants, row),
        Listed::AsBefore(words) => format!(
            "<tr><th scope=\"row\">{}</th><td colspan=\"4\"><code>{action}</code></td></tr>\n",
            Escaped(words)
        ),
    }
}

fn administrator_row(answer: &WhoCan, group: &AdministratorGroup) -> String {
    let ids = Vec::from_iter(group.actions.iter().map(|it| &it.id));
    format!(
        "<tr><th scope=\"row\">{}{}</th><td><code>{}</code></td><td>{}</td><td>{}</td></tr>\n",
        Escaped(group.identities.join(", ")),
        remarks(
            group
                .conditions
                .iter()
                .map(|it| format!("on requests of {it}"))
        ),
        Escaped(listing(&ids, "and", 2)),
        Escaped(answer.accounts_in_words(&group.accounts)),
        place(&group.source)
    )
}

fn remarks(texts: impl IntoIterator<Item = String>) -> String {
    each(texts, |text| format!(" <small>{}</small>", Escaped(text)))
}

fn place(location: &Option<Location>) -> String {
    each(location, |it| format!("<code>{}</code>", Escaped(it)))
}
