//! Sets, previews and explains polkit policy.

fn main() -> std::process::ExitCode {
    polkit_default_privs::cli::polkit_privs()
}
