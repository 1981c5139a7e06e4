//! The connection on which the service has its name, and talks to clients and agents.

use std::num::NonZeroUsize;

use serde::Serialize;
use zbus::message::Flags;
use zbus::{Connection, DynamicType, Message, MessageStream};
use zruntime::SharedRuntime;

use crate::error::{Diagnostic, Error, Result};
use crate::live::bus::{self, AGENT_INTERFACE, DRIVER, INTERFACE, NAME, PATH, ask_driver};
use crate::live::wire::{BusError, BusResult};

pub struct Bus {
    connection: Connection,
}

/// The sender and serial of a call, without its arguments and descriptors. `None` if the sender
/// wants no reply.
pub struct PendingReply(Option<Message>);

impl PendingReply {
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
        let builder = bus::builder(runtime)?.max_queued(NonZeroUsize::MIN.saturating_add(15));
        let connection = builder.build().await.map_err(bus::cannot_connect)?;
        let disconnections = format!(
            "type='signal',sender='{DRIVER}',interface='{DRIVER}',member='NameOwnerChanged',arg2=''"
        );
        let subscribed = ask_driver(&connection, "AddMatch", &disconnections).await;
        subscribed.map_err(bus::cannot_connect)?;
        let incoming = MessageStream::from(&connection);
        Ok((Self { connection }, incoming))
    }

    /// Asks for the name. The calls that have waited for it may arrive before the reply does, so
    /// messages must be taken meanwhile.
    pub async fn take_name(&self, replace: bool) -> Result<()> {
        const ALLOW_REPLACEMENT: u32 = 1;
        const REPLACE_EXISTING: u32 = 2;
        const DO_NOT_QUEUE: u32 = 4;
        const PRIMARY_OWNER: u32 = 1;
        let flags = ALLOW_REPLACEMENT | DO_NOT_QUEUE | if replace { REPLACE_EXISTING } else { 0 };
        let reply = ask_driver(&self.connection, "RequestName", &(NAME, flags)).await;
        let refusal = match reply.and_then(|reply| reply.body().deserialize()) {
            Ok(PRIMARY_OWNER) => return Ok(()),
            Ok(_) => Diagnostic::error(format!("another authority has the bus name {NAME}"))
                .help("stop polkitd first, or add --replace"),
            Err(error) => Diagnostic::error(format!("cannot take the bus name {NAME}: {error}"))
                .help("install polkit, whose bus policy gives the name to the user polkitd"),
        };
        Err(Error::from(refusal))
    }

    /// Calls an agent, and waits as long as it takes.
    pub async fn call_agent(
        &self,
        (name, path): (&str, &str),
        method: &str,
        arguments: &(impl Serialize + DynamicType),
    ) -> BusResult<()> {
        let bus = &self.connection;
        let call = bus.call_method(Some(name), path, Some(AGENT_INTERFACE), method, arguments);
        Ok(call.await.map(drop)?)
    }

    /// Calls an agent, and wants no reply.
    pub async fn notify_agent(&self, (name, path): (&str, &str), method: &str, argument: &str) {
        let call = Message::method_call(path, method).with_flags(Flags::NO_REPLY_EXPECTED);
        self.send(
            call.destination(name)
                .interface(AGENT_INTERFACE)
                .build(&argument),
        )
        .await;
    }

    pub async fn signal(&self, name: &str, arguments: &(impl Serialize + DynamicType)) {
        self.send(Message::signal(PATH, INTERFACE, name).build(arguments))
            .await;
    }

    pub async fn reply(
        &self,
        pending: &PendingReply,
        answer: BusResult<impl Serialize + DynamicType>,
    ) {
        let PendingReply(Some(call)) = pending else {
            return;
        };
        let header = &call.header();
        let reply = answer.and_then(|values| Ok(Message::method_return(header).build(&values)?));
        self.send(reply.or_else(|BusError { name, message }| {
            Message::error(header, name).build(&message.replace('\0', ""))
        }))
        .await;
    }

    /// A connection that cannot be written to cannot be read either, which ends the service.
    async fn send(&self, message: zbus::Result<Message>) {
        if let Ok(message) = message {
            let _ = self.connection.send(&message).await;
        }
    }
}
