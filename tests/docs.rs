//! The examples and links in the documentation.

mod support;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use support::{Run, Tree, program};

fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<PathBuf> {
    let docs = fs::read_dir(project().join("docs")).unwrap();
    let mut pages: Vec<_> = docs.map(|entry| entry.unwrap().path()).collect();
    pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
    pages.push(project().join("README.md"));
    pages
}

/// The content of each fenced block that is marked as `language`.
fn blocks<'a>(page: &'a str, language: &str) -> Vec<&'a str> {
    let fenced = page.split("```").skip(1).step_by(2);
    fenced
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'))
        .collect()
}

/// Runs a shell line as on the host that `tree` stands for. Its two outputs are joined.
fn run_on(tree: &Tree, line: &str) -> Run {
    let functions = r#"exec 2>&1
        polkit-privs() { "$BIN/polkit-privs" --root "$ROOT" "$@"; }
        set_polkit_default_privs() { "$BIN/set_polkit_default_privs" --root "$ROOT" "$@"; }"#;
    let line = line.replace("/etc/", "\"$ROOT\"/etc/");
    let mut shell = Command::new("bash");
    shell.arg("-c").arg(format!("{functions}\n{line}"));
    shell
        .env_clear()
        .env("PATH", "/usr/bin:/bin")
        .env("ROOT", tree.root());
    Run::of(shell.env("BIN", program("polkit-privs").parent().unwrap()))
}

/// Whether `text` is `shown`, in which `...` stands for anything.
fn is_as_shown(text: &str, shown: &str) -> bool {
    let Some((head, rest)) = shown.split_once("...") else {
        return text == shown;
    };
    let Some(text) = text.strip_prefix(head.trim_end()) else {
        return false;
    };
    (0..=text.len()).any(|at| text.get(at..).is_some_and(|text| is_as_shown(text, rest)))
}

#[test]
#[ignore = "needs the Debian tree"]
fn the_tasks_print_what_the_page_shows() {
    let (tree, mut commands) = (Tree::debian(), 0);
    let page = fs::read_to_string(project().join("docs/tasks.md")).unwrap();
    for block in blocks(&page, "console") {
        for step in format!("\n{block}").split("\n$ ").skip(1) {
            let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
            let run = run_on(&tree, line);
            let matches = is_as_shown(run.stdout.trim_end(), shown.trim_end());
            assert!(matches, "the page shows:\n{shown}\n{run}");
            commands += 1;
        }
    }
    assert_eq!(commands, page.matches("\n$ ").count());
}

#[test]
#[ignore = "needs the Debian tree"]
fn the_profile_lines_in_the_readme_apply_without_a_warning() {
    let tree = Tree::debian();
    let readme = fs::read_to_string(project().join("README.md")).unwrap();
    tree.write("/etc/polkit-default-privs/local", blocks(&readme, "")[0]);
    tree.set_default_privs(&[]).succeeds().stderr_is_empty();
    let zone = tree.triple("org.freedesktop.timedate1.set-timezone", "netop");
    assert_eq!(zone, "auth_admin_keep:auth_admin_keep:yes");
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let anchor = |heading: &str| {
        let words = heading.trim_start_matches('#').trim().to_lowercase();
        let kept = |c: &char| c.is_alphanumeric() || "-_".contains(*c);
        words
            .replace(' ', "-")
            .chars()
            .filter(kept)
            .collect::<String>()
    };
    for page in pages() {
        let text = fs::read_to_string(&page).unwrap();
        let links = text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split(')').next());
        for link in links.filter(|link| !link.starts_with("https://")) {
            let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
            let target = match file {
                "" => page.clone(),
                _ => page.with_file_name(file),
            };
            let has_heading = || {
                let target = fs::read_to_string(&target).unwrap();
                let mut headings = target.lines().filter(|line| line.starts_with('#'));
                headings.any(|heading| anchor(heading) == fragment)
            };
            let leads = target.exists() && (fragment.is_empty() || has_heading());
            assert!(leads, "{link} in {}", page.display());
        }
    }
}

#[test]
fn the_readme_lists_every_page() {
    let readme = fs::read_to_string(project().join("README.md")).unwrap();
    for page in pages().iter().filter(|page| !page.ends_with("README.md")) {
        let link = format!("({})", page.strip_prefix(project()).unwrap().display());
        assert!(readme.contains(&link), "{link}");
    }
}
