//! Stating what the policy must decide: `polkit-privs test`, and the guard on every change.

#[path = "../support/mod.rs"]
mod support;

mod conditions;
mod guard;
mod test_command;
mod version2;
