//! The `*-syntax` codes, and rules files that fail as they load: what the readers have met.

use std::path::Path;

use crate::authority::Authority;
use crate::authority::rules::{self, LoadFaultKind};
use crate::error::{Diagnostic, Result, Severity};
use crate::generate::RULES_PATH;
use crate::lint::{Code, Finding, LintContext};
use crate::profile::sysconfig;

/// How the error ends that `polkit.spawn` throws without `--allow-spawn`.
const HELPERS_NOT_RUN: &str = "helpers are not run";

pub fn check(context: &LintContext) -> Result<Vec<Finding>> {
    let mut findings = load_faults(context, context.authority);
    findings.extend(installed_file(context)?);
    for fault in &context.policy().warnings {
        let is_sysconfig = fault.location.as_ref().is_none_or(|place| {
            &*place.file == sysconfig::PATH
                || (context.policy().sysconfig.as_ref()).is_some_and(|it| it.file == place.file)
        });
        let code = if is_sysconfig {
            Code::SysconfigSyntax
        } else {
            Code::ProfileSyntax
        };
        findings.push(Finding::new(code, fault.severity, fault.clone()));
    }
    // A fault without a line is about where a file lies, which other checks report.
    let has_line =
        |fault: &&Diagnostic| fault.location.as_ref().is_some_and(|it| it.line.is_some());
    let is_own = |fault: &Diagnostic| fault.location.as_ref().is_some_and(|it| context.is_own(it));
    let actions = context.authority.actions();
    for fault in actions.faults().iter().filter(has_line) {
        let severity = match () {
            () if actions.stops().contains(fault) => Severity::Error,
            () if is_own(fault) => Severity::Warning,
            () => fault.severity,
        };
        findings.push(Finding::new(Code::PolicySyntax, severity, fault.clone()));
    }
    let reads_pkla = context.reads_pkla();
    for fault in context.local.faults().iter().filter(has_line) {
        let severity = match () {
            () if is_own(fault) => Severity::Error,
            () if reads_pkla => Severity::Warning,
            () => Severity::Note,
        };
        findings.push(Finding::new(Code::PklaSyntax, severity, fault.clone()));
    }
    Ok(findings)
}

fn load_faults(context: &LintContext, authority: &Authority) -> Vec<Finding> {
    let faults = authority.engine().loading().faults.iter();
    faults
        .map(|fault| {
            if fault.diagnostic.message.ends_with(HELPERS_NOT_RUN) {
                let note = Diagnostic {
                    message:
                        "this file runs a helper as it loads, so the rest of it was not judged"
                            .to_owned(),
                    ..fault.diagnostic.clone()
                };
                let note = note.help("--allow-spawn runs it, without root's rights");
                let is_own = note.location.as_ref().is_some_and(|it| context.is_own(it));
                let severity = if is_own {
                    Severity::Warning
                } else {
                    Severity::Note
                };
                return Finding::new(Code::NotChecked, severity, note);
            }
            let code = match fault.kind {
                LoadFaultKind::Syntax => Code::RulesSyntax,
                LoadFaultKind::Threw => Code::RulesException,
                LoadFaultKind::Stopped => Code::RulesRunaway,
            };
            Finding::new(code, Severity::Error, fault.diagnostic.clone())
        })
        .collect()
}

/// The faults of a generated file that is still in force, although the context has a new one.
fn installed_file(context: &LintContext) -> Result<Vec<Finding>> {
    let root = &context.profiles.root;
    if context.profiles.pending.is_none() || !root.exists(RULES_PATH)? {
        return Ok(Vec::new());
    }
    let others = rules::files::paths(root, context.authority.version())?.into_iter();
    let others = others.filter(|path| path != Path::new(RULES_PATH));
    let alone = others.fold(root.clone(), |root, path| root.with_file(path, None));
    let mut findings = load_faults(
        context,
        &Authority::load_with(&alone, context.authority.options())?,
    );
    for finding in &mut findings {
        finding.diagnostic.help = Some("run `polkit-privs apply` to generate it anew".to_owned());
    }
    Ok(findings)
}
