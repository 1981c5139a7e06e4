//! What users stored with a released version keeps working. Add files to `tests/released`; never
//! change one.

use crate::support::example::{FORMAT, MOUNT};
use crate::support::{GENERATED, LOCAL, Tree};

#[test]
fn a_format_1_rules_file_is_known_as_ours_and_means_what_its_profile_means() {
    let tree = Tree::example();
    tree.select_profiles("local")
        .write(LOCAL, include_str!("../released/format-1.local"))
        .write(GENERATED, include_str!("../released/format-1.rules"));
    assert_ne!(tree.state(), "edited");
    assert_eq!(tree.triple(MOUNT, "plain"), "no:auth_admin_keep:yes");
    assert_eq!(tree.triple(FORMAT, "admin"), "no:auth_admin:auth_self");
    tree.privs(&["diff"]).succeeds();
    tree.privs(&["reset"]).succeeds().stderr_is_empty();
}
