//! The order in which the generated files change.
//!
//! polkitd may load them between any two steps, and there may be no further step. So exactly one
//! step, a rename of the rules file, changes what it decides.

use super::installed::InstalledFiles;
use super::sections::Sections;
use super::{ADMINISTRATORS_PATH, RETAINED_PATH, RULES_PATH, Rules, callers};

/// One file to replace or remove. A path can have several steps.
#[derive(Debug)]
pub struct Step {
    pub path: &'static str,
    pub previous: Option<Vec<u8>>,
    pub content: Option<Vec<u8>>,
}

/// The steps from `installed` to `wanted`, or to no files.
pub fn between(installed: &InstalledFiles, wanted: Option<&Rules>) -> Vec<Step> {
    let mut steps: Vec<Step> = Vec::new();
    let mut put = |path: &'static str, content: Option<&str>| {
        let (previous, is_proper) = match steps.iter().rfind(|step| step.path == path) {
            Some(step) => (step.content.clone(), true),
            None => (installed.get(path))
                .map_or((None, true), |it| (Some(it.content.clone()), it.is_proper)),
        };
        let content = content.map(Vec::from);
        if content != previous || !is_proper {
            steps.push(Step {
                path,
                previous,
                content,
            });
        }
    };
    let wanted = |path| wanted.and_then(|rules| rules.content(path));

    // A file of format 2 names the administrators itself. They first move into the old rules file.
    if let Some(list) = installed.format_2_administrators() {
        let old = installed.get(RULES_PATH).map(|file| &file.content[..]);
        let old = in_format_3(old.unwrap_or_default(), Some(list));
        put(RULES_PATH, Some(&old));
        put(
            ADMINISTRATORS_PATH,
            Some(&callers::content(ADMINISTRATORS_PATH)),
        );
    }
    for path in callers::PATHS.into_iter().filter(|it| wanted(it).is_some()) {
        put(path, wanted(path));
    }
    // The retained file changes only while a rules file of format 3 keeps it out of use.
    if installed.get(RETAINED_PATH).is_some() && wanted(RETAINED_PATH).is_none() {
        let new = wanted(RULES_PATH).unwrap_or_default();
        put(RULES_PATH, Some(&in_format_3(new.as_bytes(), None)));
        put(RETAINED_PATH, None);
    }
    for path in [RULES_PATH, RETAINED_PATH]
        .into_iter()
        .chain(callers::PATHS)
    {
        put(path, wanted(path));
    }
    steps
}

/// A file of format 3 that does what the rules file `content` does, and names `administrators`.
fn in_format_3(content: &[u8], administrators: Option<&str>) -> String {
    let text = String::from_utf8_lossy(content);
    match Sections::of_intact(content) {
        Some(sections) if sections.has_definitions => text.into_owned(),
        sections => Sections {
            administrators,
            rule: sections.map_or(&*text, |it| it.rule),
            ..Sections::default()
        }
        .join(),
    }
}
