//! Names that systemd does not pass as `unit`.

use super::{ConditionFault, DetailUse, TestKind, ValueTest};
use crate::mechanism::HostFacts;
use crate::model::glob;

/// Kinds of unit that usually have no file, so that the host's files do not tell whether one exists.
const WITHOUT_FILES: [&str; 5] = [".mount", ".device", ".scope", ".swap", ".slice"];

pub fn fault(host: &HostFacts, usage: &DetailUse, test: &ValueTest) -> Option<ConditionFault> {
    let (text, is_glob) = (&test.text, test.kind == TestKind::Glob);
    if test.kind == TestKind::Other {
        return None;
    }
    let is_allowed =
        |c: char| c.is_ascii_alphanumeric() || ":_.@-\\".contains(c) || is_glob && c == '*';
    if let Some(c) = text.chars().find(|&c| !is_allowed(c)) {
        let (what, help) = match c {
            '*' => (
                "a star".to_owned(),
                "in a rule, test with a regular expression; in a line, leave out the quotes",
            ),
            _ => (
                format!("`{c}`"),
                "in a line, only `*` stands for other text, and commas separate alternatives",
            ),
        };
        let message =
            format!("`{text}` is compared as it stands, and no unit has {what} in its name");
        return Some(ConditionFault::certain(message, help));
    }
    if let Some((template, suffix)) = text
        .split_once("@.")
        .filter(|(_, it)| !it.contains(['.', '*']))
    {
        let message = format!("`{text}` is a template, and systemd passes the name of an instance");
        let help = format!("name one, or in a line write `{template}@*.{suffix}` for all");
        return Some(ConditionFault::certain(message, help));
    }
    let units = host.units()?;
    let instance = text
        .split_once('@')
        .and_then(|(_, it)| Some(it.rsplit_once('.')?.0));
    let instance = instance.unwrap_or_default();
    let with_instance = |name: &str| name.replacen("@.", &format!("@{instance}."), 1);
    if let Some(primary) = units.primary_name(text) {
        let message = format!("`{text}` is an alias, and systemd passes the unit's primary name");
        return Some(
            ConditionFault::certain(message, format!("write `{primary}`")).passing(primary),
        );
    }
    let names = || units.names().map(with_instance);
    let matches =
        |pattern: &str, name: &str| pattern == name || is_glob && glob::matches(pattern, name);
    if units.has(text) || names().any(|name| matches(text, &name)) {
        return None;
    }
    let lower = text.to_lowercase();
    if let Some(name) = names().find(|name| matches(&lower, &name.to_lowercase())) {
        let message =
            format!("`{text}` differs in case from the unit `{name}`, so it does not match");
        return Some(ConditionFault::certain(message, "write it in that case").passing(name));
    }
    if !usage.restricts || WITHOUT_FILES.iter().any(|it| text.ends_with(it)) {
        return None;
    }
    let stem = text.rsplit_once('.').map_or(0, |(stem, _)| stem.len());
    let most_edits = if stem > 4 { 2 } else { 1 };
    let near = names()
        .filter(|name| name.len().abs_diff(text.len()) <= most_edits && !name.contains("@."))
        .map(|name| (strsim::osa_distance(text, &name), name));
    let (_, name) = near
        .min()
        .filter(|&(edits, _)| edits <= most_edits && (!is_glob || !instance.is_empty()))?;
    let name = units.primary_name(&name).unwrap_or(name);
    let message = format!("this host has no unit `{text}`, so this does not restrict `{name}`");
    Some(ConditionFault::likely(message, format!("did you mean `{name}`?")).passing(name))
}
