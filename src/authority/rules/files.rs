//! Finding the rules files, and naming places in them.

use std::path::PathBuf;

use super::protocol::Failure;
use crate::authority::source::{self, Rights};
use crate::authority::version::Version;
use crate::error::{Diagnostic, Location, Result};
use crate::limits;
use crate::system::root::Root;

/// One rules file.
#[derive(Clone, Debug)]
pub struct Script {
    pub location: Location,
    pub source: Vec<u8>,
    /// If it had to be stopped while loading: after how many rules, and why.
    pub(super) stopped: Option<(u32, Failure)>,
}

impl Script {
    pub fn new(location: Location, source: Vec<u8>) -> Self {
        Self {
            location,
            source,
            stopped: None,
        }
    }

    /// Duktape gives the line on which a call ends. This finds the line on which the call of
    /// `function` starts.
    pub(super) fn start_of_call(
        &self,
        line_starts: &[usize],
        last_line: usize,
        function: &str,
    ) -> usize {
        let end = line_starts
            .get(last_line)
            .copied()
            .unwrap_or(self.source.len());
        let is_call = |&at: &usize| {
            let line = line_starts.partition_point(|&start| start <= at);
            let before = line_starts
                .get(line - 1)
                .and_then(|&start| self.source.get(start..at));
            (!before?.trim_ascii_start().starts_with(b"//")).then_some(line)
        };
        let mut calls =
            memchr::memmem::rfind_iter(self.source.get(..end).unwrap_or_default(), function);
        calls.find_map(|at| is_call(&at)).unwrap_or(last_line)
    }

    /// The offset of each line.
    pub(super) fn line_starts(&self) -> Vec<usize> {
        std::iter::once(0)
            .chain(memchr::memchr_iter(b'\n', &self.source).map(|at| at + 1))
            .collect()
    }

    /// The first line on which `text` stands between quotes.
    pub fn place_of(&self, text: &str) -> Location {
        let find =
            |quote| memchr::memmem::find(&self.source, format!("{quote}{text}{quote}").as_bytes());
        match ['"', '\''].into_iter().filter_map(find).min() {
            Some(at) => self
                .location
                .at(self.line_starts().partition_point(|&start| start <= at)),
            None => self.location.clone(),
        }
    }

    /// A warning about `line`, which it quotes.
    pub fn warning(&self, line: Option<usize>, message: String) -> Diagnostic {
        let warning = Diagnostic::warning(message)
            .at(line.map_or_else(|| self.location.clone(), |line| self.location.at(line)));
        let Some(text) = line.and_then(|line| {
            self.source
                .split(|&byte| byte == b'\n')
                .nth(line.checked_sub(1)?)
        }) else {
            return warning;
        };
        let text = String::from_utf8_lossy(text);
        let text = text.trim_end();
        warning.quoting(text, text.len() - text.trim_start().len()..text.len())
    }
}

/// The paths of all rules files, in the order of polkitd's
/// `polkit_backend_common_rules_file_name_cmp`.
pub fn paths(root: &Root, version: Version) -> Result<Vec<PathBuf>> {
    let mut paths = Vec::new();
    for directory in version.rules_directories() {
        paths.extend(root.list_ending(directory, ".rules")?);
    }
    paths.sort_by(|a, b| (a.file_name(), a.as_os_str()).cmp(&(b.file_name(), b.as_os_str())));
    Ok(paths)
}

/// All rules files, and a warning for each one that polkitd skips because it cannot read it.
pub fn read(root: &Root, version: Version) -> Result<(Vec<Script>, Vec<Diagnostic>)> {
    let (mut scripts, mut skipped) = (Vec::new(), Vec::new());
    for path in paths(root, version)? {
        let file = source::read(
            root,
            &path,
            limits::RULES_SIZE,
            Rights::Polkitd,
            &mut skipped,
        )?;
        scripts.extend(file.map(|file| Script::new(file.location, file.bytes)));
    }
    Ok((scripts, skipped))
}
