//! Links the unwinder into `set_polkit_default_privs` where the C compiler has a static one.
//! Loading libgcc_s takes a twentieth of a run in which nothing changes.

use std::env::var;
use std::path::Path;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    let is_native = var("HOST") == var("TARGET") && var("RUSTC_LINKER").is_err();
    if !is_native || !var("TARGET").is_ok_and(|target| target.ends_with("-linux-gnu")) {
        return;
    }
    let asked = Command::new("cc")
        .arg("-print-file-name=libgcc_eh.a")
        .output();
    let path = String::from_utf8(asked.map(|output| output.stdout).unwrap_or_default());
    if let Ok(path) = path.as_deref().map(str::trim)
        && Path::new(path).is_file()
    {
        println!(
            "cargo::rustc-link-arg-bin=set_polkit_default_privs=-Wl,--whole-archive,{path},--no-whole-archive"
        );
    }
}
