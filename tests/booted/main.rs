//! Our .deb on a booted Debian 13, with its systemd, logind, sshd and polkit.

/// Makes two tests of each function, which gets a new host: stock polkitd on dbus-daemon, and
/// polkit-authorityd on dbus-broker. With `crossed`, the daemons swap their buses.
macro_rules! on_both {
    ($($name:ident),* $(,)?) => { on_both!(@ DbusDaemon, Broker, $($name),*); };
    (crossed: $($name:ident),* $(,)?) => { on_both!(@ Broker, DbusDaemon, $($name),*); };
    (@ $first:ident, $second:ident, $($name:ident),*) => {$(
        mod $name {
            use crate::host::{Authority, Bus, Host};

            #[test]
            #[ignore = "needs root, a writable cgroup2 and target/debian-13"]
            fn polkitd() {
                super::$name(&Host::boot(Authority::Polkitd, Bus::$first));
            }

            #[test]
            #[ignore = "needs root, a writable cgroup2 and target/debian-13"]
            fn ours() {
                super::$name(&Host::boot(Authority::Ours, Bus::$second));
            }
        }
    )*};
}

mod catalogue;
mod daemon;
mod host;
mod story;
#[path = "../support/mod.rs"]
mod support;
