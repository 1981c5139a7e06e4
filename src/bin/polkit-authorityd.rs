//! The authority core on the system bus.

fn main() -> std::process::ExitCode {
    polkit_default_privs::cli::polkit_authorityd()
}
