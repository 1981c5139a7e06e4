//! `uncovered-action`: an action that no profile lists, and that upstream gives without an administrator.

use crate::analysis::{Request, Source};
use crate::error::{Diagnostic, Result, Severity};
use crate::lint::examples::Example;
use crate::lint::{Code, Finding, LintContext};
use crate::model::{Authorization, Session};

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    // Whoever chooses that profile expects nothing to be open by oversight.
    let mut sources = context.policy().sources.iter().map(|it| &it.location);
    let names = &context.policy().profiles;
    let is_strict = context.profiles.in_use && names.iter().any(|it| it == "restrictive");
    let strict_profile = sources.find(|it| is_strict && it.file.ends_with("restrictive"));
    let is_new = strict_profile.is_some_and(|it| context.is_judged(it));
    let severity = if is_strict {
        Severity::Warning
    } else {
        Severity::Note
    };
    let mut findings = Vec::new();
    let (overrides, accounts) = (&context.policy().overrides, context.authority.accounts());
    let ordinary = Session::LOGINS.map(|it| (Request::new(it), Request::new(it).subject()));
    for action in context.authority.actions().iter() {
        let id = &action.id;
        let open = ordinary.iter().find(|(request, subject)| {
            let by_default = || {
                let own = context.analysis.own(action);
                (context.space.value_at(&own, request)).is_ok_and(|it| it.source == Source::Default)
            };
            let is_touched = || {
                context
                    .space
                    .value_at(&context.touched(action).into(), request)
                    == Ok(&true)
            };
            action.defaults.get(subject.field()) >= Authorization::AuthSelf
                && (is_new || is_touched())
                && overrides.line_for(id, subject, accounts).is_none()
                && by_default()
        });
        let Some((request, subject)) = open else {
            continue;
        };
        let default = action.defaults.get(subject.field());
        let example = Example {
            action,
            request: request.clone(),
        };
        let Some(witness) = context.confirm_own(&example, &action.location, default)? else {
            continue;
        };
        let message = format!("no profile covers {witness}, and its default is `{default}`");
        let diagnostic = Diagnostic::warning(message).at(action.location.clone()).help(format!(
            "decide with `polkit-privs set {id} VALUE`; the value `upstream` accepts the defaults"
        ));
        let finding = Finding::new(Code::UncoveredAction, severity, diagnostic);
        findings.push(finding.shown_by(witness).involving(strict_profile));
    }
    Ok(findings)
}
