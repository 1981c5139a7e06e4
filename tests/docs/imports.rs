//! The imports in `src` follow the layers of the architecture page, and form no cycle.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use walkdir::WalkDir;

/// From the top down. A module may use its own layer and those below it.
const LAYERS: [&[&str]; 13] = [
    &["bin", "fuzzing"],
    &["cli"],
    &["service", "watch", "report"],
    &["review"],
    &["expectations"],
    &["explain", "import"],
    &["lint"],
    &["analysis"],
    &["change"],
    &["mechanism", "generate", "live"],
    &["profile", "authority"],
    &["system"],
    &["model", "encoding", "error", "text", "wrap", "limits"],
];

/// The names after `crate::`.
type ItemPath = Vec<String>;

/// For each module, the paths that it names, apart from its unit tests.
struct Imports(BTreeMap<ItemPath, Vec<ItemPath>>);

impl Imports {
    fn of_project() -> Self {
        let src = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
        let files = WalkDir::new(&src).into_iter().filter_map(|entry| {
            let path = entry.unwrap().into_path();
            let name = path
                .strip_prefix(&src)
                .unwrap()
                .to_str()?
                .strip_suffix(".rs")?;
            Some((name.to_owned(), fs::read_to_string(&path).unwrap()))
        });
        Self::of(files)
    }

    /// Takes each file's name below `src` without `.rs`, and its source.
    fn of(files: impl IntoIterator<Item = (String, String)>) -> Self {
        let modules = files.into_iter().filter_map(|(name, source)| {
            let parts = name
                .split('/')
                .filter(|part| !["mod", "lib"].contains(part));
            let module: ItemPath = parts.map(String::from).collect();
            let mut paths = Vec::new();
            scan(source.parse().unwrap(), &module, &mut paths);
            (!name.ends_with("/tests")).then_some((module, paths))
        });
        Self(modules.collect())
    }

    /// The module that defines what `path` names, following re-exports.
    fn definer<'a>(&'a self, path: &'a [String]) -> &'a [String] {
        let is_module = |length: &usize| self.0.contains_key(&path[..*length]);
        let (module, rest) = path.split_at((0..=path.len()).rfind(is_module).unwrap_or(0));
        let reexports = |other: &&ItemPath| {
            other.len() > module.len() + 1
                && other.last() == rest.first()
                && other.starts_with(module)
                && self.0.contains_key(&other[..=module.len()])
        };
        let mut named = self.0.get(module).into_iter().flatten();
        named
            .find(reexports)
            .map_or(module, |path| self.definer(path))
    }

    /// Which module uses which of its siblings, either one counting with its submodules.
    /// A module and its own submodules may use each other.
    fn between_siblings(&self) -> BTreeSet<(String, String)> {
        let mut edges = BTreeSet::new();
        for (module, paths) in &self.0 {
            for target in paths.iter().map(|path| self.definer(path)) {
                if let Some(fork) = module.iter().zip(target).position(|(a, b)| a != b) {
                    edges.insert((module[..=fork].join("::"), target[..=fork].join("::")));
                }
            }
        }
        edges
    }

    /// The imports that lie on a cycle.
    fn cyclic(&self) -> Vec<String> {
        let edges = self.between_siblings();
        let closes_a_cycle = |(from, to): &&(String, String)| {
            let (mut seen, mut pending) = (BTreeSet::new(), vec![to]);
            while let Some(module) = pending.pop() {
                let onward = edges.iter().filter(|(a, b)| a == module && seen.insert(b));
                pending.extend(onward.map(|(_, b)| b));
            }
            seen.contains(from)
        };
        edges.iter().filter(closes_a_cycle).map(describe).collect()
    }

    /// The imports of a top-level module from a layer above its own.
    fn upward(&self) -> Vec<String> {
        let layer = |name: &str| {
            let found = LAYERS.iter().position(|layer| layer.contains(&name));
            found.unwrap_or_else(|| panic!("add `{name}` to LAYERS and the architecture page"))
        };
        let goes_up =
            |(from, to): &&(String, String)| !from.contains("::") && layer(to) < layer(from);
        self.between_siblings()
            .iter()
            .filter(goes_up)
            .map(describe)
            .collect()
    }
}

fn describe((from, to): &(String, String)) -> String {
    format!("{from} uses {to}")
}

/// Collects the paths that follow `use`, or that start with `crate` or `super`.
fn scan(stream: TokenStream, module: &[String], paths: &mut Vec<ItemPath>) {
    let tokens: Vec<_> = stream.into_iter().collect();
    let is = |index: Option<usize>, word: &str| {
        let token = index.and_then(|index| tokens.get(index));
        token
            .is_some_and(|token| !matches!(token, TokenTree::Group(_)) && token.to_string() == word)
    };
    for (index, token) in tokens.iter().enumerate() {
        let before = |distance, word| is(index.checked_sub(distance), word);
        let is_anchor = ["crate", "super"].iter().any(|word| before(0, word));
        let continues_a_path = before(1, ":") && before(2, ":");
        match token {
            TokenTree::Group(_) if before(2, "mod") && before(1, "tests") => {}
            TokenTree::Group(group) => scan(group.stream(), module, paths),
            _ if before(1, "use") || is_anchor && !continues_a_path && is(Some(index + 1), ":") => {
                expand(&tokens[index..], module.to_vec(), paths);
            }
            _ => {}
        }
    }
}

/// Reads a path such as `super::a::{b, c::D}` from the start of `tokens`, relative to `path`.
fn expand(tokens: &[TokenTree], mut path: ItemPath, paths: &mut Vec<ItemPath>) {
    match tokens.first() {
        Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Brace => {
            let list: Vec<_> = group.stream().into_iter().collect();
            for item in list.split(|token| token.to_string() == ",") {
                expand(item, path.clone(), paths);
            }
            return;
        }
        Some(TokenTree::Ident(name)) if name == "crate" => path.clear(),
        Some(TokenTree::Ident(name)) if name == "super" => drop(path.pop()),
        Some(TokenTree::Ident(name)) if name != "self" => path.push(name.to_string()),
        _ => {}
    }
    match tokens {
        [_, TokenTree::Punct(colon), _, rest @ ..] if colon.as_char() == ':' => {
            expand(rest, path, paths)
        }
        _ => paths.push(path),
    }
}

#[test]
fn no_modules_import_each_other() {
    assert_eq!(Imports::of_project().cyclic(), [""; 0]);
}

#[test]
fn no_module_uses_a_layer_above_its_own() {
    assert_eq!(Imports::of_project().upward(), [""; 0]);
}

#[test]
fn cycles_are_found_through_groups_reexports_and_inline_paths_but_not_unit_tests() {
    let files = [
        ("lib", ""),
        ("cli/mod", "mod a; mod b; pub use a::A;"),
        ("cli/a", "use crate::{model::M, cli::b::{self, B}};"),
        ("cli/b", "fn f(_: super::A) {} // crate::system"),
        ("model", "mod tests { use crate::cli; }"),
        ("system", "fn f() { crate::cli::b::f() }"),
    ];
    let imports = Imports::of(files.map(|(name, source)| (name.into(), source.into())));
    assert_eq!(
        imports.cyclic(),
        ["cli::a uses cli::b", "cli::b uses cli::a"]
    );
    assert_eq!(imports.upward(), ["system uses cli"]);
}
