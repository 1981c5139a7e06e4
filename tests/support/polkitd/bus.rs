//! The private system bus. Others than root may do on it what they may on a real one.

use std::collections::HashMap;
use std::fs;
use std::os::unix::net::UnixStream;
use std::process::{Command, Stdio};

use zbus::Variant;

use super::{PATIENCE, Process, namespace, wait_until};

/// The usual address, so that stock clients find the bus unaided.
pub const ADDRESS: &str = "unix:path=/run/dbus/system_bus_socket";
pub const NAME: &str = "org.freedesktop.PolicyKit1";
pub const PATH: &str = "/org/freedesktop/PolicyKit1/Authority";
pub const INTERFACE: &str = "org.freedesktop.PolicyKit1.Authority";

/// A subject as it goes over the bus: its kind and its fields.
pub type Subject = (&'static str, HashMap<&'static str, Variant<'static>>);

const CONFIG: &str = "/run/dbus/test.conf";

pub(super) fn start() -> Process {
    let config = format!(
        r#"<busconfig>
  <type>system</type>
  <listen>{ADDRESS}</listen>
  <auth>EXTERNAL</auth>
  <limit name="max_replies_per_connection">4096</limit>
  <policy context="default">
    <allow user="*"/>
    <allow receive_sender="*"/>
    <allow send_type="signal"/>
    <allow send_requested_reply="true" send_type="method_return"/>
    <allow send_requested_reply="true" send_type="error"/>
    <allow send_destination="org.freedesktop.DBus"/>
    <allow send_destination="org.freedesktop.systemd1"/>
  </policy>
  <policy user="root">
    <allow own="*"/>
    <allow send_destination="*"/>
  </policy>
  <include>/usr/share/dbus-1/system.d/{NAME}.conf</include>
</busconfig>
"#
    );
    fs::write(CONFIG, config).unwrap();
    let mut command = Command::new("dbus-daemon");
    command.args(["--nofork", "--nosyslog", "--config-file", CONFIG]);
    let bus = Process::spawn(command.stdin(Stdio::null()).stderr(Stdio::null()));
    let socket = ADDRESS.trim_start_matches("unix:path=");
    wait_until("the bus", || UnixStream::connect(socket).is_ok());
    bus
}

/// A new connection to the private bus.
pub fn connect() -> zbus::Connection {
    assert!(namespace::is_inside(), "the private bus needs `isolated`");
    let builder = zbus::connection::Builder::address(ADDRESS).method_timeout(PATIENCE);
    zbus::block_on(builder.build()).expect("a connection to the private bus")
}

pub(super) fn has_authority(connection: &zbus::Connection) -> bool {
    const BUS: &str = "org.freedesktop.DBus";
    let path = "/org/freedesktop/DBus";
    let call = connection.call_method(Some(BUS), path, Some(BUS), "NameHasOwner", &NAME);
    zbus::block_on(call).unwrap().body().deserialize().unwrap()
}
