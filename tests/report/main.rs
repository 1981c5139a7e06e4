//! `polkit-privs matrix --format html`, as a file and in headless Chromium.

mod browser;
mod many_users;
#[path = "../support/mod.rs"]
mod support;

use std::process::Command;

use browser::Browser;
use serde_json::json;
use support::{Action, LOCAL, PEOPLE, Run, Tree};

/// The ids in the first table.
const ROWS: &str = "#table-0 tbody th code";

/// | action | upstream         | here                            |
/// |--------|------------------|---------------------------------|
/// | eject  | no:no:yes        | the same                        |
/// | format | auth_admin       | no; `wheel` has yes when active |
/// | mount  | no:no:auth_admin | yes:no:auth_admin               |
/// | status | yes              | the same                        |
fn host() -> Tree {
    let tree = Tree::new();
    tree.declare(&[
        Action::new("org.example.eject", "no:no:yes"),
        Action::new("org.example.format", "auth_admin"),
        Action::new("org.example.mount", "no:no:auth_admin"),
        Action::new("org.example.status", "yes"),
    ]);
    let lines = "org.example.format no\n\
                 unix-group:wheel org.example.format inherit:inherit:yes\n\
                 org.example.mount yes:inherit:inherit\n";
    tree.write(LOCAL, lines)
        .write("/etc/hostname", "# the lab\nlab-7\n");
    tree.privs(&["apply"]).succeeds();
    tree
}

fn report(tree: &Tree, args: &[&str]) -> Run {
    tree.privs(&[&["matrix", "--format", "html"], args].concat())
}

fn opened(tree: &Tree) -> Browser {
    let mut browser = Browser::start();
    browser.open(&report(tree, &[]).succeeds().stdout);
    browser
}

/// The last part of each visible id in the first table.
fn rows(browser: &mut Browser) -> Vec<String> {
    let ids = browser.texts(ROWS).into_iter();
    ids.map(|id| id.replace("org.example.", "")).collect()
}

/// The selector of a result. Tables count from 0, and rows from 1.
fn result(table: usize, row: usize, session: &str) -> String {
    format!("#table-{table} tbody tr:nth-child({row}) .{session} button")
}

/// The table, action and login of the focused result, or else the id of what has the focus.
fn focus(browser: &mut Browser) -> String {
    let place = browser.eval(
        "{ const focused = document.activeElement, cell = focused.closest('.matrix td');
           cell ? [cell.closest('section').id, cell.parentElement.querySelector('code').textContent, cell.className].join(' ') : focused.id; }",
    );
    place.as_str().unwrap().replace("org.example.", "")
}

const HOSTILE: &str =
    "</template></script><script>hacked=1</script><img src=x onerror=hacked=1>\"'&amp;";

/// Markup in every kind of text that the page takes from a host.
fn hostile_host() -> Tree {
    let tree = Tree::new();
    let name = "\"'><img src=x onerror=hacked=1>";
    let policy = support::policy(&[Action::new("org.example.run", "auth_admin")]);
    tree.write(
        &format!("/usr/share/polkit-1/actions/{name}.policy"),
        policy.replace(
            "Do org.example.run",
            &format!("<![CDATA[{HOSTILE}\u{202e}]]>"),
        ),
    );
    let (text, admin) = (json!(HOSTILE), json!(format!("unix-user:{name}")));
    tree.rules(
        &format!("10-{name}.rules"),
        format!(
            "polkit.addAdminRule(function () {{ return [{admin}]; }});
             polkit.addRule(function (action, subject) {{
                 polkit.log({text});
                 if (!subject.local) throw new Error({text});
                 if (!subject.active) polkit.spawn([{text}]);
             }});"
        ),
    )
    .rules("20-throws.rules", format!("throw new Error({text});"))
    .add_user(name, 3000)
    .write("/etc/hostname", format!("</title>{HOSTILE}"));
    tree
}

#[test]
fn the_summary_names_the_host_its_policy_and_the_day() {
    let tree = host();
    let digest = tree.privs(&["status", "--format", "json"]).json()["digest"].take();
    let dated = || {
        let mut command = tree.command("polkit-privs");
        command.env("SOURCE_DATE_EPOCH", "1709164800");
        Run::of(command.args(["matrix", "--format", "html", "--polkit-version", "124"]))
    };
    let page = dated()
        .succeeds()
        .stdout_has("<title>polkit policy of lab-7</title>")
        .stdout_has("<dt>polkit</dt><dd>124</dd>")
        .stdout_has("<dt>Profiles</dt><dd>standard</dd>")
        .stdout_has("<dt>Installed rules</dt><dd>current</dd>")
        .stdout_has("<dt>Date</dt><dd>2024-02-29</dd>")
        .stdout_has(digest.as_str().unwrap());
    dated().prints(&page.stdout);
}

#[test]
fn the_page_says_when_it_shows_a_part_or_stale_rules() {
    let tree = host();
    tree.append(LOCAL, "org.example.eject no\n");
    report(
        &tree,
        &[
            "--action", "*.mount", "--user", "new", "--group", "ops", "--detail", "a=b",
        ],
    )
    .succeeds()
    .stdout_has("<dd>1 of 4</dd>")
    .stdout_has("<dd>a=b</dd>")
    .stdout_has("new is in ops.")
    .stdout_has("some are supposed")
    .stdout_has("is stale");
    tree.append(LOCAL, "broken\n");
    report(&tree, &[])
        .succeeds()
        .stdout_has("The profiles cannot be read");
}

#[test]
fn a_host_without_actions_or_people_still_gets_a_page() {
    report(&Tree::empty(), &[])
        .succeeds()
        .stdout_has("<dt>Actions</dt><dd>0</dd>")
        .stdout_has("</html>");
}

#[test]
fn more_users_of_one_kind_add_no_table() {
    let tree = host();
    for n in 0..50 {
        tree.add_user(&format!("student{n}"), 3000 + n);
    }
    let page = report(&tree, &[]).succeeds().stdout_has("student49").stdout;
    assert_eq!(page.matches("<table class=\"matrix\"").count(), 2);
}

#[test]
fn what_upstream_grants_by_implication_or_to_root_is_no_difference() {
    let tree = Tree::new();
    tree.declare(&[
        Action::new("org.example.all", "no:no:yes").implies(&["org.example.part"]),
        Action::new("org.example.part", "no"),
    ]);
    let args = ["--user", "root", "--user", "plain"];
    report(&tree, &args).succeeds().stdout_lacks("<small");
    tree.privs(&["set", "org.example.all", "no"]).succeeds();
    let page = report(&tree, &args).succeeds().stdout;
    assert_eq!(page.matches("<small class=\"stricter\">").count(), 2);
}

#[test]
fn installed_lines_with_conditions_are_listed_as_text_even_if_the_profiles_have_changed() {
    let tree = host();
    report(&tree, &[]).stdout_lacks("id=\"conditions\"");
    tree.append(LOCAL, "org.example.mount label=\"<b>\" yes\n");
    tree.privs(&["apply"]).succeeds();
    let line = "org.example.mount label=&quot;&lt;b&gt;&quot; yes</code></th><td>";
    report(&tree, &[]).stdout_has(&format!("{line}{LOCAL}:4"));
    report(&tree, &["--action", "*.eject"]).stdout_lacks(line);
    report(tree.write(LOCAL, ""), &[]).stdout_has(&format!("{line}/etc/polkit-1/rules.d/"));
}

#[test]
fn markup_from_the_host_is_escaped() {
    let page = report(&hostile_host(), &[])
        .exits(4)
        .stdout_has("&lt;img src=x onerror=hacked=1&gt;")
        .stdout_lacks("<img")
        .stdout_lacks("\u{202e}")
        .stdout;
    for tag in ["<script", "</script>", "</template>", "</title>"] {
        assert_eq!(page.matches(tag).count(), 1, "{tag}");
    }
}

#[test]
#[ignore = "needs Chromium"]
fn hostile_text_is_shown_as_it_is_and_nothing_is_loaded() {
    let mut browser = Browser::start();
    // Escaping has to hold by itself, without the policy that backs it up.
    browser.call("Page.setBypassCSP", json!({ "enabled": true }));
    let url = browser.open(&report(&hostile_host(), &[]).stdout);
    for session in ["active", "inactive", "remote"] {
        browser.click(&result(0, 1, session));
        assert!(browser.text("#why").contains(HOSTILE));
    }
    for selector in ["h1", "#findings", ".matrix tbody th span"] {
        assert!(browser.text(selector).contains(HOSTILE), "{selector}");
    }
    assert_eq!(
        browser.eval("[typeof hacked, document.images.length]"),
        json!(["undefined", 0])
    );
    let requests = browser.events("Network.requestWillBeSent");
    let urls: Vec<_> = requests
        .iter()
        .map(|sent| &sent["request"]["url"])
        .collect();
    assert_eq!(urls, [&url]);
    browser.assert_no_complaints();
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_forbids_any_other_script_or_file() {
    let mut browser = Browser::start();
    let extra = "<script>ran = 1</script><link rel=stylesheet href=extra.css></main>";
    std::fs::write(
        browser.scratch.path().join("extra.css"),
        "h1 { display: none }",
    )
    .unwrap();
    browser.open(&report(&host(), &[]).stdout.replace("</main>", extra));
    assert_eq!(browser.eval("typeof ran"), "undefined");
    assert_eq!(browser.text("h1"), "polkit policy of lab-7");
    assert_eq!(browser.text("#shown"), "All 8 rows.");
}

#[test]
#[ignore = "needs Chromium and the Debian tree"]
fn every_user_of_a_real_host_has_their_own_results() {
    let tree = Tree::debian();
    tree.privs(&["set", "unix-user:guest", "org.freedesktop.login1.*", "no"])
        .succeeds();
    let cells = tree.privs(&["matrix", "--format", "json"]).json()["cells"].take();
    let mut browser = opened(&tree);
    browser.eval("document.querySelector('#user').focus()");
    for _ in PEOPLE {
        browser.press(&["ArrowDown"]);
        let user = browser.eval("document.querySelector('#user').selectedOptions[0].text");
        let shown = browser.eval(
            "[...document.querySelectorAll('.user:not([hidden]) tbody button')].map((result) =>
                [result.closest('tr').querySelector('code').textContent, result.parentElement.className, result.firstChild.data.trim()])",
        );
        let own = cells
            .as_array()
            .unwrap()
            .iter()
            .filter(|cell| cell["user"] == user);
        let wanted: Vec<_> = own
            .map(|cell| json!([cell["action"], cell["session"], cell["result"]]))
            .collect();
        assert!(!wanted.is_empty(), "{user}");
        assert_eq!(shown, json!(wanted), "{user}");
    }
    browser.assert_no_complaints();
}

#[test]
#[ignore = "needs Chromium"]
fn results_have_words_and_colours_and_are_summed_up() {
    let mut browser = opened(&host());
    assert_eq!(
        browser.texts("#table-1 tbody tr:nth-child(2) button"),
        ["no stricter", "no stricter", "yes looser"]
    );
    let colours = browser.eval(
        "new Set(['yes', 'no', 'auth_admin'].map((word) =>
            getComputedStyle(document.querySelector(`button.${word}`)).backgroundColor)).size",
    );
    assert_eq!(colours, 3);
    assert_eq!(
        browser.texts(".figures tbody tr"),
        [
            "plain, netop, guest 2 1 2 1 3 0",
            "admin, backup-admin 2 1 3 2 2 0"
        ]
    );
}

#[test]
#[ignore = "needs Chromium"]
fn search_takes_words_in_any_order_and_case_from_ids_and_files() {
    let mut browser = opened(&host());
    for (words, found) in [
        ("MOUNT", &["mount"][..]),
        ("at example", &["format", "status"]),
        ("privs.local", &["format", "mount"]),
        (".*", &[]),
    ] {
        browser.click("h1");
        browser.press(&["/"]);
        browser.type_in(words);
        assert_eq!(rows(&mut browser), found, "{words}");
    }
    assert_eq!(browser.texts(".empty"), ["No action matches."; 2]);
    assert_eq!(browser.text("#shown"), "0 of 8 rows: search for \".*\".");
    browser.press(&["Escape"]);
    assert_eq!(rows(&mut browser).len(), 4);
    browser.assert_no_complaints();
}

#[test]
#[ignore = "needs Chromium"]
fn filters_combine_on_one_and_the_same_result() {
    let mut browser = opened(&host());
    for (toggled, found) in [
        ("#differs", &["format", "mount"][..]),
        ("#no-password", &["mount"]),
        ("#differs", &["eject", "mount", "status"]),
        ("#remote", &["mount", "status"]),
        ("#differs", &["mount"]),
    ] {
        browser.click(toggled);
        assert_eq!(rows(&mut browser), found, "after {toggled}");
    }
    assert_eq!(browser.texts("#table-1 tbody button"), ["yes looser"]);
    assert_eq!(
        browser.text("#shown"),
        "2 of 8 rows: differs from upstream, no password, remote."
    );
    browser.assert_no_complaints();
}

#[test]
#[ignore = "needs Chromium"]
fn no_filter_hides_an_undetermined_result() {
    let tree = host();
    tree.rules(
        "10-ask.rules",
        "polkit.addRule(function (action) { if (/eject/.test(action.id)) return polkit.spawn(['/bin/vote']); });",
    );
    let mut browser = Browser::start();
    browser.open(&report(&tree, &[]).exits(4).stdout);
    for filter in ["#differs", "#no-password", "#remote"] {
        browser.click(filter);
    }
    assert_eq!(rows(&mut browser), ["eject", "mount"]);
    browser.click(&result(0, 1, "remote"));
    assert!(browser.text("#why").contains("/bin/vote was not run"));
}

#[test]
#[ignore = "needs Chromium"]
fn a_click_explains_a_result_as_explain_does() {
    let tree = host();
    let mut browser = opened(&tree);
    for (table, user, row, action) in [
        (1, "admin", 2, "org.example.format"),
        (0, "plain", 3, "org.example.mount"),
    ] {
        browser.click(&result(table, row, "active"));
        let args = [
            "explain",
            action,
            "--user",
            user,
            "--session",
            "active",
            "--format",
            "json",
        ];
        let told = tree.privs(&args).json()["explanations"][0].take();
        let (why, steps) = (browser.text("#why"), browser.texts("#why li"));
        for part in [
            action,
            user,
            "in an active local login",
            told["meaning"].as_str().unwrap(),
        ] {
            assert!(why.contains(part), "no {part:?} in {why}");
        }
        assert_eq!(steps.len(), told["steps"].as_array().unwrap().len());
        for (shown, step) in steps.iter().zip(told["steps"].as_array().unwrap()) {
            let (file, note) = (
                step["file"].as_str().unwrap(),
                step["note"].as_str().unwrap().replace('`', ""),
            );
            assert!(
                shown.ends_with(&format!("{file}:{} {note}", step["line"])),
                "{shown}"
            );
            assert_eq!(step["decides"], shown.contains(" decides "));
        }
    }
    assert!(browser.text("#why").contains("Who may authenticate: root"));
    browser.click("#close");
    assert_eq!(browser.text("#why"), "");
    browser.assert_no_complaints();
}

#[test]
#[ignore = "needs Chromium"]
fn the_keyboard_reaches_every_control_and_result() {
    let mut browser = opened(&host());
    for (keys, place) in [
        (&["/"][..], "search"),
        (&["Tab"], "user"),
        (&["Tab", "Tab", "Tab"], "remote"),
        (&["Tab"], "table-0 eject remote"),
        (&["ArrowUp", "ArrowLeft"], "table-0 eject remote"),
        (&["ArrowRight", "ArrowDown"], "table-0 format inactive"),
        (&["End"], "table-0 format active"),
        (&["PageDown", "Home"], "table-1 status remote"),
        (&["Control+Home"], "table-0 eject remote"),
        (&["Control+End", "ArrowUp"], "table-1 mount remote"),
        // All results together are one stop for Tab.
        (&["Shift+Tab"], "remote"),
        (&["Tab"], "table-1 mount remote"),
        // Rows that a filter hides are passed over.
        (
            &["/", "Tab", "Tab", " ", "/", "Enter"],
            "table-0 format remote",
        ),
        (&["ArrowDown", "ArrowDown"], "table-1 format remote"),
    ] {
        browser.press(keys);
        assert_eq!(focus(&mut browser), place, "after {keys:?}");
    }
    browser.press(&["Enter"]);
    assert!(browser.text("#why").contains("no refused."));
    browser.press(&["End"]);
    assert!(
        browser
            .text("#why")
            .contains("yes allowed without a password.")
    );
    browser.press(&["Tab"]);
    assert_eq!(focus(&mut browser), "close");
    browser.press(&["Escape"]);
    assert_eq!(browser.text("#why"), "");
    assert_eq!(focus(&mut browser), "table-1 format active");
    browser.assert_no_complaints();
}

#[test]
#[ignore = "needs Chromium"]
fn nothing_covers_the_focused_result_on_a_wide_or_a_narrow_screen() {
    let tree = host();
    let many: Vec<_> = (0..40)
        .map(|n| Action::new(&format!("org.example.x{n}"), "auth_admin_keep"))
        .collect();
    let mut browser = opened(tree.declare(&many));
    for width in [1440, 1000, 420] {
        browser.resize(width, 700);
        browser.eval(
            "new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))",
        );
        browser.press(&["/", "Enter", "Enter"]);
        for key in [["ArrowDown"; 20], ["ArrowUp"; 20]].concat() {
            browser.press(&[key]);
            let is_on_top = browser.eval(
                "{ const box = document.activeElement.getBoundingClientRect();
                   document.activeElement.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2)); }",
            );
            assert_eq!(is_on_top, true, "{} at {width}", focus(&mut browser));
        }
        assert_eq!(
            browser.eval("document.documentElement.scrollWidth <= innerWidth"),
            true,
            "{width}"
        );
    }
}

#[test]
#[ignore = "needs Chromium"]
fn the_findings_are_those_of_lint() {
    let tree = host();
    tree.rules("10-arrow.rules", "polkit.addRule((action) => 'yes');\n");
    let findings = tree.privs(&["lint", "--format", "json"]).json()["findings"].take();
    let mut browser = opened(&tree);
    assert!(
        browser
            .text("#findings")
            .contains("error rules-syntax /etc/polkit-1/rules.d/10-arrow.rules:1")
    );
    browser.click("#findings summary");
    let shown = browser.texts("#findings li");
    assert_eq!(shown.len(), findings.as_array().unwrap().len());
    for finding in findings.as_array().unwrap() {
        let message = finding["message"].as_str().unwrap().replace('`', "");
        assert!(
            shown.iter().any(|item| item.contains(&message)),
            "{message}"
        );
    }
}

#[test]
#[ignore = "needs Chromium"]
fn without_its_script_the_page_still_shows_every_result() {
    let mut browser = Browser::start();
    browser.call(
        "Emulation.setScriptExecutionDisabled",
        json!({ "value": true }),
    );
    browser.open(&report(&host(), &[]).stdout);
    assert_eq!(browser.texts(".matrix button").len(), 2 * 4 * 3);
    assert_eq!(browser.texts("#controls, #explanation"), [""; 0]);
}

/// The text of each printed page.
fn printed(browser: &mut Browser) -> Vec<String> {
    let path = browser.scratch.path().join("report.pdf");
    std::fs::write(&path, browser.capture("Page.printToPDF")).unwrap();
    let run = Run::of(Command::new("pdftotext").arg("-layout").arg(path).arg("-")).succeeds();
    let one_line = |page: &str| page.split_whitespace().collect::<Vec<_>>().join(" ");
    run.stdout.split_terminator('\x0c').map(one_line).collect()
}

#[test]
#[ignore = "needs Chromium and pdftotext"]
fn paper_has_every_row_under_a_heading_and_names_the_filters() {
    let tree = host();
    let ids: Vec<_> = (100..200).map(|n| format!("org.example.x{n}")).collect();
    let many: Vec<_> = ids
        .iter()
        .map(|id| Action::new(id, "no:no:auth_admin_keep"))
        .collect();
    let mut browser = opened(tree.declare(&many));
    let pages = printed(&mut browser);
    assert!(pages.len() > 3, "{pages:#?}");
    for page in pages.iter().filter(|page| page.contains("org.example.x")) {
        assert!(
            page.contains("Action for ") && page.contains("remote inactive active"),
            "{page}"
        );
    }
    let paper = pages.concat();
    assert!(
        ids.iter()
            .all(|id| paper.matches(&format!("Do {id}")).count() == 2),
        "{paper}"
    );
    assert_eq!(
        paper.matches("auth_admin_keep").count(),
        2 * ids.len() + 1,
        "one is the legend's"
    );
    assert!(
        paper.contains("uncovered-action"),
        "the notes are unfolded: {paper}"
    );
    assert!(
        !paper.contains("All users") && !paper.contains("Arrow keys"),
        "{paper}"
    );

    browser.click("#differs");
    browser.click(&result(0, 3, "remote"));
    let paper = printed(&mut browser).concat();
    assert!(
        paper.contains("4 of 208 rows: differs from upstream."),
        "{paper}"
    );
    assert!(
        paper.contains("wins as the last match") && !paper.contains("x100"),
        "{paper}"
    );
}

/// `docs/guide/report.png` is a copy of what this leaves in `target/tmp`.
#[test]
#[ignore = "needs Chromium and the Debian tree"]
fn the_scene_of_the_manual_can_be_played() {
    let tree = Tree::debian();
    let lines = "unix-group:netdev org.freedesktop.NetworkManager.* inherit:inherit:yes\n\
                 org.freedesktop.login1.reboot auth_admin\n";
    tree.write(LOCAL, lines)
        .write("/etc/hostname", "workstation\n");
    tree.privs(&["apply"]).succeeds();
    let mut browser = Browser::start();
    browser.open(
        &report(&tree, &["--polkit-version", "122"])
            .succeeds()
            .stdout,
    );
    browser.resize(1440, 1700);
    browser.press(&["/"]);
    browser.type_in("login1.reboot");
    browser.press(&["Enter", "End", "Enter"]);
    assert!(browser.text("#why").contains("implies this action"));
    browser.eval("scrollTo(0, 0)");
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/report.png");
    std::fs::write(path, browser.capture("Page.captureScreenshot")).unwrap();
}
