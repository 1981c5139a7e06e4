//! Debian's own actions, rules and `.pkla` files, under each built-in profile.

use crate::compare::Comparison;
use crate::support::polkitd::isolated;
use crate::support::{Dice, PEOPLE, Tree};

/// One cell in this many is asked about, unless `POLKIT_TEST_EVERY_CELL` is set.
const SAMPLE: usize = 5;
/// The same with polkitd-pkla, which starts a program for each check.
const PKLA_SAMPLE: usize = 20;

fn compare(profile: Option<&str>, pkla: bool, seed: u64) {
    let tree = Tree::debian();
    if pkla {
        tree.install_pkla();
    }
    if let Some(profile) = profile {
        tree.select_profiles(profile).privs(&["apply"]).succeeds();
    }
    let every_cell = std::env::var_os("POLKIT_TEST_EVERY_CELL").is_some();
    let sample = if pkla { PKLA_SAMPLE } else { SAMPLE };
    let mut dice = Dice::new(seed);
    match Comparison::of(&PEOPLE).sample(&tree, || every_cell || dice.one_in(sample)) {
        Ok(table) => println!("{} cells agree", table.0.len()),
        Err(report) => panic!("{report}"),
    }
}

macro_rules! comparisons {
    ($($name:ident: $profile:expr, $pkla:expr, $seed:expr;)*) => {$(
        #[test]
        #[ignore = "needs root, polkitd and the Debian tree"]
        fn $name() {
            isolated(|| compare($profile, $pkla, $seed));
        }
    )*};
}

comparisons! {
    agrees_with_no_profile: None, false, 1;
    agrees_under_easy: Some("easy"), false, 2;
    agrees_under_standard: Some("standard"), false, 3;
    agrees_under_restrictive: Some("restrictive"), false, 4;
    agrees_with_pkla_and_no_profile: None, true, 5;
    agrees_with_pkla_under_easy: Some("easy"), true, 6;
    agrees_with_pkla_under_standard: Some("standard"), true, 7;
    agrees_with_pkla_under_restrictive: Some("restrictive"), true, 8;
}
