//! Installs exactly the entries of the given files.

fn main() -> std::process::ExitCode {
    polkit_default_privs::cli::chkstat_polkit()
}
