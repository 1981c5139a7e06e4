//! The host's other rules, which may answer before the imported lines do.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::path::Path;

use super::accounts;
use super::findings::Findings;
use super::verify::{Verifier, not_checked};
use crate::analysis::local::LocalAnswer;
use crate::analysis::sets::AccountIndex;
use crate::analysis::{Analysis, Request, Set, Source, Space};
use crate::authority::version::Version;
use crate::authority::{Authority, Decision, Depth, Options, rules};
use crate::error::Result;
use crate::generate;
use crate::model::Session;
use crate::profile::Overrides;

/// The rules file through which polkit reads `.pkla` files, where it still does.
const COMPATIBILITY_RULE: &str = "49-polkit-pkla-compat.rules";

/// Reports where, with `lines` installed and the compatibility rule gone, another rule gives any
/// request another result than the `.pkla` files did.
pub fn check(verifier: &Verifier, lines: &Overrides, findings: &mut Findings) -> Result<()> {
    let (space, candidate) = (verifier.space, with_lines(verifier.host, lines)?);
    let analysis = Analysis::new(space, &candidate, Some(lines));
    let mut overruled = Vec::new();
    for covered in &verifier.actions {
        let Some(action) = candidate.actions().get(covered.id) else {
            continue;
        };
        let pairs = space.zip(
            &covered.answers,
            &analysis.own(action),
            |answer, outcome| {
                let is_of_rule = !matches!(outcome.source, Source::Default | Source::Entry(_));
                let answer = answer
                    .clone()
                    .filter(|it| is_of_rule && it.result != outcome.result);
                Some((answer?, analysis.location(action, outcome)))
            },
        );
        overruled.push((covered, action, pairs));
    }
    let mut accounts = accounts::index(space, verifier.host, verifier.local)?;
    let (mut tried, mut reported) = (HashSet::new(), HashSet::new());
    for (covered, action, pairs) in &overruled {
        let examples = space.examples(pairs).unwrap_or_else(|reason| {
            not_checked(
                covered.last,
                covered.id,
                &analysis.locate(covered.id, reason),
                findings,
            );
            Vec::new()
        });
        for (pair, example) in examples {
            let Some((answer, _)) = pair.as_ref().filter(|&it| tried.insert(it)) else {
                continue;
            };
            let set = space.filter(pairs, |it| it == pair);
            let (case, request) = of_an_account(space, &mut accounts, set)
                .unwrap_or_else(|| (example.to_string(), example.clone()));
            let cells = request.is_worth_asking().then_some(((*action, 0), 0));
            let decision = candidate
                .decide_alone(cells, &[request.subject()], Depth::Result)?
                .pop();
            match decision.filter(|it| it.result() != Some(answer.result)) {
                Some(decision) => {
                    if reported.insert((&answer.location, decision.location().cloned())) {
                        report_other_answer(covered.id, &case, answer, &decision, findings);
                    }
                }
                None => {
                    let reason = analysis.locate(covered.id, request.doubt());
                    if reported.insert((&answer.location, reason.location.clone())) {
                        not_checked(&answer.location, covered.id, &reason, findings);
                    }
                }
            }
        }
    }
    Ok(())
}

/// `host` with `lines` in place of its profiles, and without the compatibility rule.
fn with_lines(host: &Authority, lines: &Overrides) -> Result<Authority> {
    let version = Some(host.version()).filter(|version| version.has_rules());
    let version = version.unwrap_or(Version::NEWEST);
    let mut root = generate::render(lines, None)?.installed_in(host.root().clone());
    for path in rules::files::paths(&root, version)? {
        if path.ends_with(COMPATIBILITY_RULE) {
            root = root.with_file(path, None);
        }
    }
    let options = Options {
        version: Some(version),
        ..Options::default()
    };
    Authority::load_with(&root, options)
}

/// A request of `set` by the first of today's accounts that has one, and the words for it.
fn of_an_account(
    space: &Space,
    accounts: &mut AccountIndex,
    set: Set,
) -> Option<(String, Request)> {
    accounts.within(set).find_map(|account| {
        let own = space.set_for_account(set, account);
        let in_login = |session| space.example(space.and(own, space.session(session))).ok()?;
        let request = Session::LOGINS.into_iter().find_map(in_login)?;
        let facts = Some(request.facts()).filter(|it| !it.is_empty());
        let facts = facts
            .map(|it| format!(" ({})", it.join(", ")))
            .unwrap_or_default();
        let case = format!("{}{facts}, {}", account.name, request.session.meaning());
        Some((case, request.made_by(account)))
    })
}

fn report_other_answer(
    action: &str,
    case: &str,
    answer: &LocalAnswer,
    decision: &Decision,
    findings: &mut Findings,
) {
    let wanted = answer.result;
    if let Some(helper) = decision.uncertainty() {
        let message = format!("whether {case}, gets `{wanted}` for {action} depends on {helper}");
        return findings.loss(
            &answer.location,
            message,
            "after `apply`, ask `polkit-privs explain --allow-spawn`",
        );
    }
    let rule = decision
        .location()
        .map_or_else(|| "another rule".to_owned(), ToString::to_string);
    let message = format!(
        "{rule} answers before the profiles do: {case}, gets `{}` for {action}, not `{wanted}`",
        decision.word()
    );
    let name = decision
        .location()
        .and_then(|location| Path::new(&*location.file).file_name());
    match name.is_some_and(|name| name < OsStr::new(COMPATIBILITY_RULE)) {
        true => findings.note(
            &answer.location,
            format!("{message}; it comes before the compatibility rule too"),
        ),
        false => findings.loss(
            &answer.location,
            message,
            "change that rule, or give its file a name that sorts after 90-default-privs.rules",
        ),
    }
}
