//! Connecting to the system bus, and what the bus and systemd can tell about its clients.

use std::os::fd::{BorrowedFd, OwnedFd};
use std::path::Path;
use std::time::{Duration, Instant};

use serde::Serialize;
use zbus::connection::Builder;
use zbus::{Connection, DynamicType, Fd, Message, OwnedObjectPath};
use zruntime::SharedRuntime;

use super::transport::Stream;
use super::wire::{self, BusError, BusResult, Fields, Value};
use crate::error::{Diagnostic, Error, Result};

pub const NAME: &str = "org.freedesktop.PolicyKit1";
pub const PATH: &str = "/org/freedesktop/PolicyKit1/Authority";
pub const INTERFACE: &str = "org.freedesktop.PolicyKit1.Authority";
pub const AGENT_INTERFACE: &str = "org.freedesktop.PolicyKit1.AuthenticationAgent";
pub const PROPERTIES: &str = "org.freedesktop.DBus.Properties";

/// The bus's own name and interface.
pub const DRIVER: &str = "org.freedesktop.DBus";
pub const DRIVER_PATH: &str = "/org/freedesktop/DBus";

const SYSTEMD: &str = "org.freedesktop.systemd1";

/// How long a question is repeated while systemd is off the bus, as during `daemon-reexec`.
const SYSTEMD_ABSENCE: Duration = Duration::from_secs(15);
const SYSTEMD_RETRY: Duration = Duration::from_millis(50);

/// A connection for questions to the bus and to systemd. It receives no calls, so that no reply
/// queues behind a call that waits for it.
pub struct Peers {
    connection: Connection,
    runtime: SharedRuntime,
}

/// What the bus knows of a connection.
pub struct Credentials {
    pub uid: u32,
    pub gids: Vec<u32>,
    pub pid: Option<u32>,
    pub pidfd: Option<OwnedFd>,
}

/// The system unit that a process runs in.
#[derive(Clone)]
pub struct Unit {
    pub name: String,
    /// The unit's `NoNewPrivileges=`.
    pub no_new_privileges: bool,
}

impl Unit {
    /// A unit of which only the name is known.
    pub fn named(name: String) -> Self {
        Self {
            name,
            no_new_privileges: false,
        }
    }
}

/// Starts a connection to the system bus.
pub fn builder(runtime: &SharedRuntime) -> Result<Builder<'static>> {
    let stream = Stream::to_system_bus(runtime).map_err(cannot_connect)?;
    Ok(Builder::socket(stream))
}

pub fn cannot_connect(error: zbus::Error) -> Error {
    Diagnostic::error(format!("cannot connect to the system bus: {error}"))
        .help("start dbus-daemon or dbus-broker first")
        .into()
}

impl Peers {
    pub async fn connect(runtime: &SharedRuntime) -> Result<Self> {
        let builder = builder(runtime)?.method_timeout(Duration::from_secs(25));
        Ok(Self {
            connection: builder.build().await.map_err(cannot_connect)?,
            runtime: runtime.clone(),
        })
    }

    /// Fails for a connection that has gone, and for one whose user the bus does not tell.
    pub async fn credentials(&self, name: &str) -> BusResult<Credentials> {
        let reply = ask_driver(&self.connection, "GetConnectionCredentials", &name).await?;
        let fields: Fields = wire::read(&reply)?;
        let uid = fields.number("UnixUserID").filter(|&uid| uid != u32::MAX);
        Ok(Credentials {
            uid: uid.ok_or_else(|| BusError::failed(format!("The user of {name} is not known")))?,
            gids: match fields.get("UnixGroupIDs") {
                Some(Value::Numbers(gids)) => gids.clone(),
                _ => Vec::new(),
            },
            pid: fields.number("ProcessID").filter(|&pid| pid != 0),
            pidfd: fields.descriptor("ProcessFD", &reply)?,
        })
    }

    /// The unit of a process; `None` if it has none, or the host has no systemd that can tell.
    /// Follows `polkit_backend_common_pidfd_to_systemd_unit`, but waits for a systemd that is
    /// restarting, where polkitd goes on without the unit.
    pub async fn unit_of(&self, pidfd: BorrowedFd<'_>) -> BusResult<Option<Unit>> {
        let start = Instant::now();
        loop {
            let error = match self.ask_systemd(pidfd).await {
                Ok(unit) => return Ok(Some(unit)),
                Err(error) => error,
            };
            let kind = error.name.rsplit_once(".Error.").unwrap_or_default().1;
            // Without systemd, the bus fails to run the placeholder that systemd installs.
            let is_absent =
                matches!(kind, "NameHasNoOwner" | "ServiceUnknown") || kind.starts_with("Spawn.");
            // The test of sd_booted(3).
            let is_booted = || Path::new("/run/systemd/system").is_dir();
            let has_no_unit = kind == "UnknownMethod" || error.name.ends_with(".NoUnitForPID");
            if has_no_unit || is_absent && !is_booted() {
                return Ok(None);
            }
            if !(is_absent || kind == "NoReply") || start.elapsed() > SYSTEMD_ABSENCE {
                return Err(error);
            }
            self.runtime.sleep(SYSTEMD_RETRY).await;
        }
    }

    async fn ask_systemd(&self, pidfd: BorrowedFd<'_>) -> BusResult<Unit> {
        let (path, manager) = ("/org/freedesktop/systemd1", format!("{SYSTEMD}.Manager"));
        let (bus, pidfd) = (&self.connection, Fd::from(pidfd));
        let call = bus.call_method(Some(SYSTEMD), path, Some(manager), "GetUnitByPIDFD", &pidfd);
        let (path, name, _): (OwnedObjectPath, String, Vec<u8>) = wire::read(&call.await?)?;
        let mut no_new_privileges = false;
        if name.ends_with(".service") {
            let property = (format!("{SYSTEMD}.Service"), "NoNewPrivileges");
            let call = bus.call_method(Some(SYSTEMD), path, Some(PROPERTIES), "Get", &property);
            no_new_privileges = matches!(wire::read(&call.await?)?, Value::Bool(true));
        }
        Ok(Unit {
            name,
            no_new_privileges,
        })
    }

    /// Resolves when the connection is lost.
    pub async fn closed(&self) {
        self.connection.closed().await;
    }
}

pub async fn ask_driver(
    connection: &Connection,
    method: &str,
    arguments: &(impl Serialize + DynamicType),
) -> zbus::Result<Message> {
    let call = connection.call_method(Some(DRIVER), DRIVER_PATH, Some(DRIVER), method, arguments);
    let reply = call.await?;
    match is_from_driver(&reply) {
        true => Ok(reply),
        false => Err(zbus::Error::InvalidReply),
    }
}

/// The bus writes the sender of every message, so this cannot be forged.
pub fn is_from_driver(message: &Message) -> bool {
    message.header().sender().is_some_and(|name| name == DRIVER)
}
