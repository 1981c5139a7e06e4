//! Installs the rules that the profiles give.

fn main() -> std::process::ExitCode {
    polkit_default_privs::cli::set_polkit_default_privs()
}
