//! Where Duktape cannot stand for SpiderMonkey, with which polkit could be built until 125.
//!
//! On such a host the rules still run in Duktape, and the answer counts wherever both engines must
//! give the same. This module finds the files for which that fails. `watch.js` finds the rest while
//! the rules run: a built-in that only SpiderMonkey has, and an error that the engine raises.

mod built_ins;
mod outline;

use std::collections::HashMap;

use super::Script;
use super::protocol::{Chain, Loaded, line_of_syntax_error};
use crate::authority::uncertainty::{Uncertainty, UncertaintyKind};
use crate::authority::version::Version;
use crate::text::line_at;
pub use built_ins::{NEWER_BUILT_INS, newer_members};
use outline::{Outline, ParsedScript};

/// Reports to the host what a running rule does that SpiderMonkey may do otherwise.
pub const WATCH: &[u8] = include_bytes!("watch.js");

/// A rules file that SpiderMonkey may load or run otherwise than Duktape.
#[derive(Clone, Debug)]
pub struct UnportableFile {
    /// Its index among all rules files.
    pub script: usize,
    pub uncertainty: Uncertainty,
    pub duktape_parses: bool,
    /// The chains to which it adds rules, if it does nothing else that another file could notice.
    /// With `None` it may have changed any rule, even an earlier one.
    pub only_adds_to: Option<Vec<Chain>>,
}

impl UnportableFile {
    /// Whether it has a say in a question to `chain` that a rule of the file `answering` would
    /// otherwise end; `None` stands for a question that reaches the end of the chain.
    pub fn affects(&self, chain: Chain, answering: Option<usize>) -> bool {
        self.only_adds_to.as_ref().is_none_or(|chains| {
            chains.contains(&chain) && answering.is_none_or(|script| script >= self.script)
        })
    }
}

/// The files among `scripts` for which `loaded` does not tell what SpiderMonkey does.
pub fn unportable_files(
    scripts: &[Script],
    loaded: &Loaded,
    version: Version,
) -> Vec<UnportableFile> {
    let syntax_errors: HashMap<_, _> = (loaded.errors.iter())
        .filter(|(.., thrown)| thrown.is_none())
        .map(|(index, error, _)| (*index, error))
        .collect();
    let parsed: Vec<_> = (scripts.iter().enumerate())
        .map(|(index, script)| outline::parse(&script.source, !syntax_errors.contains_key(&index)))
        .collect();
    let outlines: Vec<_> = parsed.iter().map(ParsedScript::outline).collect();

    let examine = |(index, (script, parsed)): (usize, (&Script, &ParsedScript))| {
        let others = || {
            let all = outlines.iter().enumerate();
            all.filter_map(|(other, outline)| outline.filter(|_| other != index))
        };
        let while_loading = loaded.unportable.iter().find(|(at, ..)| *at == index);
        let error = syntax_errors.get(&index);
        let (line, reason) = match (error, &script.stopped, while_loading, parsed) {
            (Some(_), .., ParsedScript::Invalid) if version.has_standard_syntax() => return None,
            (Some(error), ..) => (
                line_of_syntax_error(error),
                format!("Duktape cannot parse the file: {error}"),
            ),
            (_, Some((_, failure)), ..) => {
                (None, format!("while loading in Duktape, it {failure}"))
            }
            (.., Some((_, place, reason)), _) => {
                let place = place.filter(|place| place.script == index);
                (place.map(|place| place.line), reason.clone())
            }
            (.., ParsedScript::Valid(outline)) => {
                let (offset, reason) = outline.unportable(others())?;
                (Some(line_at(&script.source, offset)), reason)
            }
            _ => (None, "only Duktape can parse the file".to_owned()),
        };
        let is_contained = |outline: &&Outline| outline.only_adds_rules(others());
        Some(UnportableFile {
            script: index,
            duktape_parses: error.is_none(),
            uncertainty: Uncertainty {
                location: Some(line.map_or(script.location.clone(), |n| script.location.at(n))),
                kind: UncertaintyKind::SpiderMonkey(reason),
            },
            only_adds_to: (parsed.outline().filter(is_contained))
                .map(|outline| outline.chains.clone()),
        })
    };
    (scripts.iter().zip(&parsed).enumerate())
        .filter_map(examine)
        .collect()
}
