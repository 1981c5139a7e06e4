//! The section "Who can become root".

use std::collections::BTreeMap;

use super::html::{Escaped, each};
use super::tables::badge;
use crate::analysis::Undetermined;
use crate::analysis::who_can::{
    AdministratorGroup, Grant, Listed, MOST_NAMED, NotAssessed, WhoCan,
};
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
            Escaped(reason),
            Escaped(listing(ids, "and", MOST_NAMED))
        )
    })
}

fn not_assessed(answer: &WhoCan, found: &NotAssessed) -> String {
    let own = each(&found.own, |own| {
        let actions = listing(&own.actions, "and", MOST_NAMED);
        row(answer, &actions, own.grant, own.why.clone())
    });
    let of_packages = each(&found.of_packages, |(file, ids)| {
        format!(
            "<tr><th scope=\"row\">as a package or profile has it</th><td colspan=\"3\"><code>{}</code></td><td><code>{}</code></td></tr>\n",
            Escaped(listing(ids, "and", MOST_NAMED)),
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

fn row(answer: &WhoCan, actions: &str, grant: &Grant, why: Option<String>) -> String {
    format!(
        "<tr><th scope=\"row\">{}{}</th><td><code>{}</code>{}</td><td>{}</td><td>{}</td><td>{}{}</td></tr>\n",
        Escaped(&grant.condition),
        remarks([grant.condition.logins()]),
        Escaped(actions),
        remarks(why),
        badge(grant.result.as_str()),
        Escaped(answer.accounts_in_words(&grant.accounts)),
        place(&grant.source),
        remarks(grant.remarks())
    )
}

fn rows(answer: &WhoCan, action: &str, part: &Listed) -> String {
    match part {
        Listed::Grants(grants) => each(*grants, |it| row(answer, action, it, it.why())),
        Listed::AsBefore(words) => format!(
            "<tr><th scope=\"row\">{}</th><td colspan=\"4\"><code>{}</code></td></tr>\n",
            Escaped(words),
            Escaped(action)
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
