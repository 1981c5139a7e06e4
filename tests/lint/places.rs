//! Findings about where a file lies.

use crate::report::{host, lint, read_pkla};

#[test]
fn a_misplaced_file_is_found_anywhere_in_polkits_directories_unless_it_is_set_aside() {
    for (place, code) in [
        ("/etc/polkit-1/50-local.d/x.pkla", "pkla-ignored"),
        (
            "/etc/polkit-1/localauthority/50-local.d/site/x.pkla",
            "pkla-ignored",
        ),
        ("/etc/polkit-1/10-site.rules", "rules-ignored"),
        ("/etc/polkit-1/rule.d/10-site.rules", "rules-ignored"),
        ("/etc/polkit-1/rules.d/site/10-site.rules", "rules-ignored"),
        (
            "/etc/polkit-1/localauthority.conf.d/10-site.rules",
            "rules-ignored",
        ),
        ("/usr/share/polkit-1/site.policy", "policy-ignored"),
    ] {
        let tree = host("");
        lint(read_pkla(&tree).write(place, ""))
            .one(code, "warning")
            .at(place)
            .advises("move");
    }
    let tree = host("");
    tree.write("/etc/polkit-1/rules.d.bak/10-site.rules", "")
        .write("/etc/polkit-1/rules.d/disabled/10-site.rules", "")
        .symlink("/etc/polkit-1/loop", "/");
    lint(&tree).is_clean();
}
