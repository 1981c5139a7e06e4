//! The connections to the system bus.

use std::num::NonZeroUsize;
use std::os::fd::{BorrowedFd, OwnedFd};
use std::time::Duration;

use serde::Serialize;
use zbus::connection::Builder;
use zbus::message::Flags;
use zbus::{Connection, DynamicType, Fd, Message, MessageStream, OwnedObjectPath};

use zruntime::SharedRuntime;

use super::transport::Stream;
use super::wire::{self, Answer, Fault, Field, Fields};
use crate::error::{Diagnostic, Error, Result};

pub const NAME: &str = "org.freedesktop.PolicyKit1";
pub const PATH: &str = "/org/freedesktop/PolicyKit1/Authority";
pub const INTERFACE: &str = "org.freedesktop.PolicyKit1.Authority";
pub const PROPERTIES: &str = "org.freedesktop.DBus.Properties";

/// The bus's own name and interface.
pub const DRIVER: &str = "org.freedesktop.DBus";
const DRIVER_PATH: &str = "/org/freedesktop/DBus";

const AGENT: &str = "org.freedesktop.PolicyKit1.AuthenticationAgent";
const SYSTEMD: &str = "org.freedesktop.systemd1";

pub struct Bus {
    /// Has the name, and talks to clients and agents.
    main: Connection,
    /// Asks the bus and systemd. Their replies do not queue behind the calls that wait for them.
    side: Connection,
}

/// What the bus knows of a connection.
pub struct Credentials {
    pub uid: u32,
    pub gids: Vec<u32>,
    pub pid: Option<u32>,
    pub pidfd: Option<OwnedFd>,
}

/// What a reply needs of its call, which is neither the arguments nor the descriptors. `None` if
/// no reply is wanted.
pub struct Debt(Option<Message>);

impl Debt {
    pub fn of(call: &Message) -> Self {
        let (header, primary) = (call.header(), call.primary_header());
        let is_wanted = !primary.flags().contains(Flags::NO_REPLY_EXPECTED);
        Self(header.sender().filter(|_| is_wanted).and_then(|sender| {
            let stub = Message::method_call("/", "Stub").serial(primary.serial_num());
            stub.sender(sender).build(&()).ok()
        }))
    }
}

impl Bus {
    /// Also returns all messages for the service, in their order.
    pub async fn connect(runtime: &SharedRuntime) -> Result<(Self, MessageStream)> {
        let connect = async {
            let builder = || Stream::to_system_bus(runtime).map(Builder::socket);
            let side = builder()?.method_timeout(Duration::from_secs(25));
            let main = builder()?.max_queued(NonZeroUsize::MIN.saturating_add(15));
            let (side, main) = (side.build().await?, main.build().await?);
            let gone = format!(
                "type='signal',sender='{DRIVER}',interface='{DRIVER}',member='NameOwnerChanged',arg2=''"
            );
            ask_driver(&main, "AddMatch", &gone).await?;
            let incoming = MessageStream::from(&main);
            zbus::Result::Ok((Self { main, side }, incoming))
        };
        connect.await.map_err(|error| {
            Diagnostic::error(format!("cannot connect to the system bus: {error}"))
                .help("start dbus-daemon or dbus-broker first")
                .into()
        })
    }

    /// Asks for the name. The calls that have waited for it may arrive before the reply does, so
    /// messages must be taken meanwhile.
    pub async fn take_name(&self, replace: bool) -> Result<()> {
        const ALLOW_REPLACEMENT: u32 = 1;
        const REPLACE_EXISTING: u32 = 2;
        const DO_NOT_QUEUE: u32 = 4;
        const PRIMARY_OWNER: u32 = 1;
        let flags = ALLOW_REPLACEMENT | DO_NOT_QUEUE | if replace { REPLACE_EXISTING } else { 0 };
        let reply = ask_driver(&self.main, "RequestName", &(NAME, flags)).await;
        let refusal = match reply.and_then(|reply| reply.body().deserialize()) {
            Ok(PRIMARY_OWNER) => return Ok(()),
            Ok(_) => Diagnostic::error(format!("another authority has the bus name {NAME}"))
                .help("stop polkitd first, or add --replace"),
            Err(error) => Diagnostic::error(format!("cannot take the bus name {NAME}: {error}"))
                .help("install polkit, whose bus policy gives the name to the user polkitd"),
        };
        Err(Error::from(refusal))
    }

    /// Fails for a connection that has gone, and for one whose user the bus does not tell.
    pub async fn credentials(&self, name: &str) -> Answer<Credentials> {
        let reply = ask_driver(&self.side, "GetConnectionCredentials", &name).await?;
        let fields: Fields = wire::read(&reply)?;
        let uid = fields.number("UnixUserID").filter(|&uid| uid != u32::MAX);
        Ok(Credentials {
            uid: uid.ok_or_else(|| Fault::failed(format!("The user of {name} is not known")))?,
            gids: match fields.get("UnixGroupIDs") {
                Some(Field::Numbers(gids)) => gids.clone(),
                _ => Vec::new(),
            },
            pid: fields.number("ProcessID").filter(|&pid| pid != 0),
            pidfd: fields.descriptor("ProcessFD", &reply)?,
        })
    }

    /// The system unit of a process, and whether that has `NoNewPrivileges=`; `None` if there is no
    /// systemd that can tell.
    pub async fn unit_of(&self, pidfd: BorrowedFd<'_>) -> Answer<Option<(String, bool)>> {
        const CANNOT_TELL: [&str; 4] = [
            "org.freedesktop.DBus.Error.NameHasNoOwner",
            "org.freedesktop.DBus.Error.ServiceUnknown",
            "org.freedesktop.DBus.Error.UnknownMethod",
            "org.freedesktop.systemd1.NoUnitForPID",
        ];
        let (path, manager) = ("/org/freedesktop/systemd1", format!("{SYSTEMD}.Manager"));
        let (side, pidfd) = (&self.side, Fd::from(pidfd));
        let call = side.call_method(Some(SYSTEMD), path, Some(manager), "GetUnitByPIDFD", &pidfd);
        let (path, unit, _): (OwnedObjectPath, String, Vec<u8>) =
            match call.await.map_err(Fault::from) {
                // Without systemd, the bus fails to start the stand-in that systemd installs.
                Err(fault) if fault.name.contains(".Error.Spawn.") => return Ok(None),
                Err(fault) if CANNOT_TELL.contains(&fault.name.as_str()) => return Ok(None),
                reply => wire::read(&reply?)?,
            };
        if !unit.ends_with(".service") {
            return Ok(Some((unit, false)));
        }
        let property = (format!("{SYSTEMD}.Service"), "NoNewPrivileges");
        let call = side.call_method(Some(SYSTEMD), path, Some(PROPERTIES), "Get", &property);
        let is_set = matches!(wire::read(&call.await?)?, Field::Bool(true));
        Ok(Some((unit, is_set)))
    }

    /// Calls an agent, and waits as long as it takes.
    pub async fn call_agent(
        &self,
        (name, path): (&str, &str),
        method: &str,
        arguments: &(impl Serialize + DynamicType),
    ) -> Answer<()> {
        let main = &self.main;
        let call = main.call_method(Some(name), path, Some(AGENT), method, arguments);
        Ok(call.await.map(drop)?)
    }

    /// Calls an agent, and wants no reply.
    pub async fn tell_agent(&self, (name, path): (&str, &str), method: &str, argument: &str) {
        let call = Message::method_call(path, method).with_flags(Flags::NO_REPLY_EXPECTED);
        self.send(call.destination(name).interface(AGENT).build(&argument))
            .await;
    }

    pub async fn signal(&self, name: &str, arguments: &(impl Serialize + DynamicType)) {
        self.send(Message::signal(PATH, INTERFACE, name).build(arguments))
            .await;
    }

    pub async fn reply(&self, debt: &Debt, answer: Answer<impl Serialize + DynamicType>) {
        let Debt(Some(call)) = debt else { return };
        let header = &call.header();
        let reply = answer.and_then(|values| Ok(Message::method_return(header).build(&values)?));
        self.send(reply.or_else(|Fault { name, message }| {
            Message::error(header, name).build(&message.replace('\0', ""))
        }))
        .await;
    }

    /// A connection that cannot be written to cannot be read either, which ends the service.
    async fn send(&self, message: zbus::Result<Message>) {
        if let Ok(message) = message {
            let _ = self.main.send(&message).await;
        }
    }

    /// Resolves when the bus can no longer be asked who a caller is.
    pub async fn lost(&self) {
        self.side.closed().await;
    }
}

async fn ask_driver(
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
