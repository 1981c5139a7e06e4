//! The manual pages are well formed, and name exactly the commands and flags that `--help` does.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{LOCAL, Run, Tree, program};

const PAGES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/man");

type Words = BTreeSet<String>;

pub fn page(name: &str) -> String {
    fs::read_to_string(format!("{PAGES}/{name}.md")).unwrap()
}

/// The text from `heading` to the next heading.
#[track_caller]
pub fn section<'a>(page: &'a str, heading: &str) -> &'a str {
    let Some((_, rest)) = page.split_once(&format!("\n{heading}\n")) else {
        panic!("the page has no {heading}");
    };
    let ends = ["\n## ", "\n### "].map(|next| rest.find(next).unwrap_or(rest.len()));
    &rest[..ends[0].min(ends[1])]
}

fn words(text: &str) -> Words {
    text.split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c))
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

fn flags(text: &str) -> Words {
    let mut words = words(text);
    words.retain(|word| word.starts_with('-') && word != "--");
    words
}

/// The flags that have a paragraph of their own.
fn described(section: &str) -> Words {
    let tags = section
        .lines()
        .filter_map(|line| Some(line.strip_prefix("- ")?.split_once(": ")?.0));
    tags.filter(|tag| tag.starts_with("`-"))
        .flat_map(flags)
        .collect()
}

fn help(name: &str, args: &[&str]) -> String {
    Run::of(Command::new(program(name)).args(args))
        .succeeds()
        .stdout
}

/// The flags in the first column of a help text.
fn offered(help: &str) -> Words {
    let is_flag = |line: &&str| line.starts_with("  -") || line.starts_with("      --");
    let first_column = |line: &str| flags(line.trim_start().split("  ").next().unwrap());
    help.lines()
        .filter(is_flag)
        .flat_map(first_column)
        .collect()
}

fn commands() -> Words {
    let help = help("polkit-privs", &["--help"]);
    let (_, list) = help.split_once("Commands:\n").unwrap();
    list.lines()
        .map_while(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .map(String::from)
        .collect()
}

/// The text between the first `open` and the `close` after it.
fn between<'a>(text: &'a str, open: &str, close: &str) -> Option<&'a str> {
    Some(text.split_once(open)?.1.split_once(close)?.0)
}

#[test]
fn each_program_has_exactly_the_options_of_its_page() {
    for (name, number, aliases) in [
        ("polkit-privs", 1, ""),
        ("set_polkit_default_privs", 8, ""),
        ("chkstat-polkit", 8, "-set"),
        ("polkit-authorityd", 8, ""),
    ] {
        let page = page(&format!("{name}.{number}"));
        assert_eq!(
            described(section(&page, "## OPTIONS")),
            &offered(&help(name, &["--help"])) | &flags(aliases),
            "{name}: the page is on the left"
        );
    }
}

#[test]
fn each_command_has_a_section_and_each_section_a_command() {
    let page = page("polkit-privs.1");
    let headings = page.lines().filter_map(|line| line.strip_prefix("### "));
    assert_eq!(headings.map(String::from).collect::<Words>(), commands());
}

#[test]
fn each_command_has_exactly_the_flags_of_its_synopsis_and_each_is_described() {
    let page = page("polkit-privs.1");
    let global = described(section(&page, "## OPTIONS"));
    let shared = described(section(&page, "## SHARED OPTIONS"));
    let mut used = Words::new();
    for command in commands() {
        let own = &offered(&help("polkit-privs", &[&command, "--help"])) - &global;
        let text = section(&page, &format!("### {command}"));
        let synopsis = between(text, "```text\n", "```").unwrap();
        assert_eq!(flags(synopsis), own, "{command}: the page is on the left");
        assert_eq!(
            described(text),
            &own - &shared,
            "{command}: described flags"
        );
        used.extend(own);
    }
    assert_eq!(&shared - &used, Words::new(), "no command takes these");
}

#[test]
fn each_synopsis_lists_exactly_the_formats_of_its_command() {
    let page = page("polkit-privs.1");
    for command in commands() {
        let Some(listed) = between(section(&page, &format!("### {command}")), "[--format ", "]")
        else {
            continue;
        };
        let run = Tree::empty().privs(&[&command, "--format=?"]).exits(2);
        let taken = between(&run.stderr, "[possible values: ", "]").unwrap();
        assert_eq!(words(listed), words(taken), "{command}");
    }
}

#[test]
fn the_example_profile_applies() {
    let page = page("polkit-default-privs.5");
    let example = between(section(&page, "## EXAMPLES"), "```text\n", "```").unwrap();
    let tree = Tree::new();
    tree.write(LOCAL, example);
    tree.privs(&["apply"]).succeeds();
    tree.privs(&["status"])
        .stdout_has(&format!("{LOCAL} (8 entries)"));
}

fn to_roff(page: &Path) -> Run {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/man-page");
    Run::of(Command::new(script).arg(page).env("SOURCE_DATE_EPOCH", "0"))
}

/// Converts every page into `tree`, and returns the paths of the results.
fn convert_all(tree: &Tree) -> Vec<PathBuf> {
    let pages = fs::read_dir(PAGES).unwrap().map(|entry| {
        let source = entry.unwrap().path();
        let name = source.file_stem().unwrap().to_str().unwrap();
        tree.write(name, to_roff(&source).succeeds().stdout);
        tree.path(name)
    });
    pages.collect()
}

#[test]
fn every_page_converts_to_roff() {
    for path in convert_all(&Tree::empty()) {
        let roff = fs::read_to_string(&path).unwrap();
        let is_whole = roff.starts_with(".TH ") && roff.contains("\n.SH SEE ALSO\n");
        assert!(is_whole, "{}", path.display());
    }
}

#[test]
fn text_is_never_taken_for_a_roff_request() {
    let tree = Tree::empty();
    let markdown = "## A\n\n- `--b` *C*: .d \\e\n\n```\n.so 'f'\n```\n";
    tree.write("page", markdown);
    to_roff(&tree.path("page")).succeeds().prints(
        r".SH A
.TP
\fB\-\-b\fR \fIC\fR
\&.d \ee
.PP
.RS 4
.EX
\&.so \(aqf\(aq
.EE
.RE
",
    );
}

#[test]
fn markdown_that_cannot_be_converted_is_an_error_with_its_line() {
    let tree = Tree::empty();
    for line in ["| a | b |", "> a", "#### a", "  - a", "`a", "```"] {
        tree.write("page", format!("## A\n{line}\n"));
        to_roff(&tree.path("page")).exits(1).stderr_has("page:2: ");
    }
}

#[test]
#[ignore = "needs mandoc"]
fn mandoc_finds_no_fault() {
    let tree = Tree::empty();
    Run::of(
        Command::new("mandoc")
            .arg("-Tlint")
            .args(convert_all(&tree)),
    )
    .succeeds()
    .prints("")
    .stderr_is_empty();
}
