//! Which copy of Duktape runs the rules.

use std::process::Command;

use crate::support::{Run, program};

#[test]
fn the_system_library_is_linked_exactly_when_the_feature_asks_for_it() {
    let libraries = Run::of(Command::new("ldd").arg(program("polkit-privs")))
        .succeeds()
        .stdout;
    assert_eq!(
        libraries.contains("libduktape.so"),
        cfg!(feature = "system-duktape"),
        "{libraries}"
    );
}
