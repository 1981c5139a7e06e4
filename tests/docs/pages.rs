//! The examples and links in the documentation.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use crate::manual;
use crate::support::{Action, Run, Tree, program};

fn project() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn pages() -> Vec<PathBuf> {
    let docs =
        (["docs", "man"].into_iter()).flat_map(|it| walkdir::WalkDir::new(project().join(it)));
    let mut pages: Vec<_> = docs.map(|entry| entry.unwrap().into_path()).collect();
    pages.retain(|page| page.extension().is_some_and(|extension| extension == "md"));
    pages.extend(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(|name| project().join(name)));
    pages
}

fn read(path: &str) -> String {
    fs::read_to_string(project().join(path)).unwrap()
}

/// A fenced block of a page.
struct Block<'a> {
    language: &'a str,
    content: &'a str,
    /// The name that the text before the block ends in, as in "Take `a.rules`:".
    file: Option<&'a str>,
}

fn blocks(page: &str) -> Vec<Block<'_>> {
    let parts: Vec<_> = page.split("```").collect();
    let blocks = parts.chunks_exact(2).map(|pair| {
        let (language, content) = pair[1].split_once('\n').unwrap();
        let before = pair[0].trim_end().strip_suffix("`:");
        let name = before.and_then(|text| text.rsplit('`').next());
        Block {
            language,
            content,
            file: name.filter(|name| name.contains('.') || name.starts_with("/etc/")),
        }
    });
    blocks.collect()
}

/// Somebody who types examples on a Debian host.
struct Reader {
    host: Tree,
    /// The working directory.
    desk: Tree,
    last_exit: i32,
}

impl Reader {
    fn new() -> Self {
        Self {
            host: Tree::debian(),
            desk: Tree::empty(),
            last_exit: 0,
        }
    }

    fn save(&self, file: &str, content: &str) {
        match file.starts_with('/') {
            true => self.host.write(file, content),
            false => self.desk.write(file, content),
        };
    }

    /// Runs a shell line, with the host as the root unless it names one. Its outputs are joined.
    fn run(&mut self, line: &str) -> Run {
        let functions = r#"exec 2>&1
            rooted() { [[ $2 == --root ]] || set -- "$1" --root "$ROOT" "${@:2}"; "$BIN/$1" "${@:2}"; }
            polkit-privs() { rooted polkit-privs "$@"; }
            chkstat-polkit() { rooted chkstat-polkit "$@"; }
            set_polkit_default_privs() { rooted set_polkit_default_privs "$@"; }"#;
        let line = (line.replace("/etc/", "\"$ROOT\"/etc/"))
            .replace("-C / ", "-C \"$ROOT\" ")
            .replace("--against /", "--against \"$ROOT\"/");
        let script = format!("{functions}\numask 022\n(exit {})\n{line}", self.last_exit);
        let run = Run::of(
            Command::new("bash")
                .args(["-c", &script])
                .current_dir(self.desk.root())
                .stdin(Stdio::null())
                .env_clear()
                .env("PATH", "/usr/bin:/bin")
                .env("ROOT", self.host.root())
                .env("BIN", program("polkit-privs").parent().unwrap()),
        );
        self.last_exit = run.code.unwrap();
        run
    }

    /// Whether the last line ran to its answer, be that "no".
    fn had_no_error(&self) -> bool {
        [0, 3].contains(&self.last_exit)
    }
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

/// Does what `page` shows, and returns the number of commands and a word on each that differs.
fn follow(page: &str) -> (usize, Vec<String>) {
    let (mut reader, mut commands, mut faults) = (Reader::new(), 0, Vec::new());
    for image in ["old", "new"] {
        if page.contains(&format!("--root {image} ")) {
            reader.desk.copy_in(reader.host.root(), image);
        }
    }
    // The Debian tree lacks the actions of pcscd, the account of its recipe, and all programs.
    if page.contains("org.debian.pcsc-lite") {
        let action = |name| Action::new(&format!("org.debian.pcsc-lite.{name}"), "no:no:yes");
        reader
            .host
            .declare(&["access_pcsc", "access_card"].map(action))
            .add_user("signer", 900);
    }
    if page.contains("--program /usr/sbin/smartctl") {
        reader
            .host
            .write("/usr/sbin/smartctl", "")
            .chmod("/usr/sbin/smartctl", 0o755);
    }
    for block in blocks(page) {
        if block.language != "console" {
            if let Some(file) = block.file {
                reader.save(file, block.content);
            }
            continue;
        }
        for step in format!("\n{}", block.content).split("\n$ ").skip(1) {
            let (line, shown) = step.split_once('\n').unwrap_or((step, ""));
            let run = reader.run(line);
            let ends_as_shown = reader.had_no_error() || shown.starts_with("error");
            if !ends_as_shown || !is_as_shown(run.stdout.trim_end(), shown.trim_end()) {
                faults.push(format!("the page shows:\n$ {step}\n{run}"));
            }
            commands += 1;
        }
    }
    (commands, faults)
}

#[test]
#[ignore = "needs the Debian tree"]
fn each_command_prints_what_its_page_shows() {
    let mut faults = Vec::new();
    for path in pages() {
        let page = fs::read_to_string(&path).unwrap();
        let prompts = page.matches("\n$ ").count();
        if prompts > 0 {
            let (commands, found) = follow(&page);
            assert_eq!(commands, prompts, "commands run in {}", path.display());
            faults.extend(found);
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n\n"));
}

/// The lines of the examples in one section of a manual page.
fn manual_examples(name: &str, heading: &str) -> Vec<String> {
    let page = manual::page(name);
    let examples = blocks(manual::section(&page, &format!("## {heading}")));
    let lines: Vec<_> = (examples.iter().flat_map(|block| block.content.lines()))
        .map(String::from)
        .collect();
    assert!(!lines.is_empty(), "{name} has no example in {heading}");
    lines
}

#[test]
#[ignore = "needs the Debian tree"]
fn the_examples_in_the_manual_pages_run() {
    let mut reader = Reader::new();
    let profile = "/usr/share/polkit-default-privs/profiles/restrictive";
    reader.save(profile, &read("profiles/restrictive"));
    reader.save("kiosk", "org.freedesktop.udisks2.* no\n");
    let expectation = read("examples/expectations.toml");
    reader.save("/etc/polkit-default-privs/tests.d/a.toml", &expectation);
    for name in [
        "set_polkit_default_privs.8",
        "polkit-privs.1",
        "chkstat-polkit.8",
    ] {
        for line in manual_examples(name, "EXAMPLES") {
            // The units have their own tests, under a systemd of their own.
            if !line.starts_with("systemctl ") {
                let run = reader.run(&line);
                assert!(reader.had_no_error(), "{name}: {run}");
            }
        }
    }
    reader.run("polkit-privs test").succeeds();
}

#[test]
#[ignore = "needs the Debian tree"]
fn the_profile_lines_in_the_readme_apply_without_a_warning() {
    let tree = Tree::debian();
    let readme = read("README.md");
    let lines = blocks(&readme).into_iter().find(|b| b.language.is_empty());
    tree.write("/etc/polkit-default-privs/local", lines.unwrap().content);
    tree.set_default_privs(&[]).succeeds().stderr_is_empty();
    let check = [
        "check",
        "org.freedesktop.systemd1.manage-units",
        "--user",
        "plain",
        "--session",
        "remote",
    ];
    let details = ["--detail", "unit=nginx.service", "--detail", "verb=restart"];
    tree.privs(&[&check[..], &details].concat()).prints("yes\n");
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
fn the_index_lists_every_page() {
    let (index, docs) = (read("docs/README.md"), project().join("docs"));
    let pages = pages();
    let below = pages.iter().filter_map(|it| it.strip_prefix(&docs).ok());
    for page in below.filter(|it| *it != Path::new("README.md")) {
        let link = format!("({})", page.display());
        assert!(index.contains(&link), "{link}");
    }
}
