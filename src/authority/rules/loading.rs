//! The outcome of loading the rules files: where each rule was added, and which files failed.

use std::collections::HashMap;

use super::protocol::{Chain, Loaded, ScriptLine, TraceEvent, line_of_syntax_error};
use super::spidermonkey::{UnportableFile, unportable_files};
use super::{Script, location};
use crate::authority::version::{JsEngine, Version};
use crate::error::{Diagnostic, Location};
use crate::text::{count, line_at};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LoadFaultKind {
    /// None of the file ran.
    Syntax,
    /// It threw; the rules that it had added by then stay.
    Threw,
    /// It ran out of time or memory; the rules that it had added by then stay.
    Stopped,
}

/// A rules file that did not run to its end.
#[derive(Clone, Debug)]
pub struct LoadFault {
    pub kind: LoadFaultKind,
    pub diagnostic: Diagnostic,
}

#[derive(Clone, Debug)]
pub struct Loading {
    rules: Vec<Option<Location>>,
    admin_rules: Vec<Option<Location>>,
    /// Only those that polkitd has too, so none for an unportable file.
    pub faults: Vec<LoadFault>,
    pub unportable: Vec<UnportableFile>,
    /// What the files logged as they loaded.
    pub events: Vec<(Option<Location>, TraceEvent)>,
}

impl Loading {
    pub(super) fn new(scripts: &[Script], loaded: Loaded, version: Version) -> Self {
        let unportable = match version.js_engine() {
            JsEngine::Duktape => Vec::new(),
            JsEngine::SpiderMonkey => unportable_files(scripts, &loaded, version),
        };
        let portable = |index: usize| {
            let is_portable = !unportable.iter().any(|file| file.script == index);
            scripts.get(index).filter(|_| is_portable)
        };
        let mut line_starts = HashMap::new();
        let mut sites = |places: Vec<Option<ScriptLine>>, function: &str| {
            let site = |place: Option<ScriptLine>| {
                let ScriptLine {
                    script: index,
                    line,
                } = place?;
                let script = scripts.get(index)?;
                let starts = line_starts
                    .entry(index)
                    .or_insert_with(|| script.line_starts());
                Some(
                    script
                        .location
                        .at(script.start_of_call(starts, line, function)),
                )
            };
            places.into_iter().map(site).collect()
        };
        let errors = loaded
            .errors
            .into_iter()
            .filter_map(|(index, error, thrown)| {
                let script = portable(index)?;
                Some(match thrown {
                    None => syntax_fault(script, &error),
                    Some(place) => aborted(
                        LoadFaultKind::Threw,
                        script,
                        (place.script == index).then_some(place.line),
                        &format!("threw {error}"),
                    ),
                })
            });
        let stops = (0..scripts.len())
            .filter_map(portable)
            .filter_map(|script| {
                let (added, failure) = script.stopped.as_ref()?;
                Some(aborted(
                    LoadFaultKind::Stopped,
                    script,
                    None,
                    &format!(
                        "had added {} when it {failure}",
                        count(*added as usize, "rule", "rules")
                    ),
                ))
            });
        Self {
            rules: sites(loaded.rules, "addRule"),
            admin_rules: sites(loaded.admin_rules, "addAdminRule"),
            faults: errors.chain(stops).collect(),
            unportable,
            events: loaded
                .events
                .into_iter()
                .map(|(place, event)| (location(scripts, place), event))
                .collect(),
        }
    }

    /// Where each rule of a chain was added, in the order in which they run.
    pub fn rules(&self, chain: Chain) -> &[Option<Location>] {
        match chain {
            Chain::Results => &self.rules,
            Chain::Administrators => &self.admin_rules,
        }
    }
}

fn syntax_fault(script: &Script, error: &str) -> LoadFault {
    let mut line = line_of_syntax_error(error);
    let mut help = "fix the line; polkitd reads ECMAScript 5, which has no `let`, `=>`, \
         `...` or template strings";
    let mut lines = script.source.split(|&byte| byte == b'\n');
    let text = line.and_then(|line: usize| lines.nth(line.checked_sub(1)?));
    if text.is_some_and(|text| text.trim_ascii_start().starts_with(b"#")) {
        help = "in a rules file, a comment starts with `//`";
    }
    let mut cause = error.to_owned();
    if let [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, 1..=0x7f, 0, ..] | [1..=0x7f, 0, _, 0, ..] =
        script.source.as_slice()
    {
        (cause, line) = (format!("it is UTF-16 ({error})"), None);
        help = "save the file as UTF-8";
    } else if let Err(invalid) = str::from_utf8(&script.source) {
        cause = format!("this line is not UTF-8 ({error})");
        line = Some(line_at(&script.source, invalid.valid_up_to()));
        help = "save the file as UTF-8: polkitd reads no other encoding, not even in a comment";
    }
    let diagnostic = script
        .warning(line, format!("polkitd skips this whole file: {cause}"))
        .help(help);
    LoadFault {
        kind: LoadFaultKind::Syntax,
        diagnostic,
    }
}

fn aborted(kind: LoadFaultKind, script: &Script, line: Option<usize>, what: &str) -> LoadFault {
    let diagnostic = script
        .warning(line, format!("while loading, this file {what}"))
        .help(
            "fix the code outside its rules; the rules added before that point are in \
             force, the later ones are not",
        );
    LoadFault { kind, diagnostic }
}
