//! The report on a host with many accounts, of which only one of each kind is asked.

use serde_json::json;

use super::{host, opened, report};
use crate::support::{LOCAL, Tree};

fn with_students(count: u32) -> Tree {
    let tree = host();
    let line = |n| format!("student{n}:x:{}:3000::/:/bin/sh\n", 3000 + n);
    tree.append("/etc/passwd", (0..count).map(line).collect::<String>());
    tree
}

/// The headings of the tables.
fn headings(page: &str) -> Vec<&str> {
    let starts = page.split("<h3 id=\"users-").skip(1);
    starts
        .map(|it| it.split(['>', '<']).nth(1).unwrap())
        .collect()
}

#[test]
fn a_heading_counts_most_of_its_users_and_the_page_still_names_each() {
    let page = report(&with_students(3000), &[]).succeeds();
    assert_eq!(
        headings(&page.stdout),
        [
            "plain, netop, guest, student0 and 2999 more",
            "admin, backup-admin"
        ]
    );
    page.stdout_has("student2999 is in ");
}

#[test]
fn a_user_whom_any_test_singles_out_gets_a_table() {
    for (test, args) in [
        ("s.user == 'student17'", &[][..]),
        ("/t17$/.test(s.user)", &[]),
        ("s.uid == 3017", &[]),
        ("s.isInGroup('lab')", &[]),
        ("s.isInNetGroup('night')", &[]),
        (
            "s.groups.some(function (g) { return g[0] == 'l' && g[1] == 'a'; })",
            &[],
        ),
        ("s.user.replace('student', '') == '17'", &[]),
        (
            "a.lookup('unit') == 'job@' + s.user",
            &["--detail", "unit=job@student17"],
        ),
    ] {
        let tree = with_students(40);
        tree.add_group("lab", 7000, &["student17"])
            .add_netgroup("night", &["student17"]);
        tree.rules(
            "10-one.rules",
            format!("polkit.addRule(function (a, s) {{ if (/eject/.test(a.id) && {test}) return 'yes'; }});"),
        );
        let page = report(&tree, args).succeeds().stdout;
        assert_eq!(headings(&page).get(2), Some(&"student17"), "{test}");
        assert_eq!(headings(&page).len(), 3, "{test}");
    }
}

#[test]
#[ignore = "needs Chromium"]
fn among_many_tables_a_small_one_has_only_the_rows_that_differ() {
    let tree = with_students(30);
    for n in 0..20 {
        tree.append(
            LOCAL,
            format!("unix-user:student{n} org.example.eject yes\n"),
        );
    }
    tree.privs(&["apply"]).succeeds();
    let mut browser = opened(&tree);
    assert_eq!(
        browser.texts("#table-21 tbody th code"),
        ["org.example.eject"]
    );
    assert!(
        browser
            .text("#table-21 .caveat")
            .contains("Only these rows differ")
    );
    // Its figures are those of all rows, like those of a whole table.
    let figures = browser.texts(".figures tbody tr");
    assert_eq!(figures[2].replace("student0", "student19"), figures[21]);
    browser.assert_no_complaints();
}

#[test]
#[ignore = "needs Chromium"]
fn root_is_not_green_and_no_name_breaks_in_the_middle() {
    let tree = with_students(300);
    tree.declare(&[crate::support::Action::new(
        "org.freedesktop.systemd1.manage-unit-files",
        "auth_admin",
    )]);
    tree.privs(&["set", "unix-group:staff", "*.manage-unit-files", "yes"])
        .succeeds();
    let mut browser = opened(&tree);
    let colours = browser.eval(
        "['#root-grants .badge', '.legend .yes'].map((it) => getComputedStyle(document.querySelector(it)).backgroundColor)",
    );
    assert_ne!(colours[0], colours[1]);
    assert!(!browser.text("#findings").contains('`'));
    for width in [1440, 800, 380] {
        browser.resize(width, 700);
        let broken = browser.eval(
            "[...document.querySelectorAll('main code')].flatMap((code) => {
                const texts = document.createTreeWalker(code, NodeFilter.SHOW_TEXT), found = [];
                while (texts.nextNode()) {
                    const range = document.createRange();
                    range.selectNode(texts.currentNode);
                    const { data } = texts.currentNode;
                    if (range.getClientRects().length > 1 && !data.includes(' ')) found.push(data);
                }
                return found;
            })",
        );
        assert_eq!(broken, json!([]), "at {width}");
        let fits = "document.documentElement.scrollWidth <= innerWidth && document.querySelector('.figures').offsetHeight < 350";
        assert_eq!(browser.eval(fits), true, "at {width}");
    }
}
