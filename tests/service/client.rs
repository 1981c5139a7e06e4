//! A connection of any user in any login, which can be a mechanism and an agent at once.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};

use futures_lite::StreamExt;
use rustix::process::{Pid, PidfdFlags, pidfd_open};
use serde::Serialize;
use zbus::message::Type;
use zbus::{Connection, DynamicType, Fd, Message, MessageStream, OwnedVariant};

use crate::support::polkitd::{
    self, INTERFACE, Login, NAME, PATH, Process, Reply, Subject, wait_until,
};

pub const AGENT_PATH: &str = "/org/example/Agent";
pub const FAILED: &str = "org.freedesktop.PolicyKit1.Error.Failed";
pub const NOT_AUTHORIZED: &str = "org.freedesktop.PolicyKit1.Error.NotAuthorized";
pub const PROPERTIES: &str = "org.freedesktop.DBus.Properties";

/// A reply, or the name of an error.
pub type Outcome<T> = Result<T, String>;
pub type Fields = HashMap<String, OwnedVariant>;
pub type Details = HashMap<String, String>;

pub struct Client {
    connection: Connection,
    inbox: Arc<Mutex<Vec<Message>>>,
    /// The process that connected, unless that is this one.
    pub process: Option<Process>,
}

/// A call that has been sent.
pub struct Call<'a>(&'a Client, NonZeroU32);

/// A call of `BeginAuthentication`.
pub struct Prompt<'a> {
    agent: &'a Client,
    call: Message,
    pub action: String,
    pub message: String,
    pub icon_name: String,
    pub details: Details,
    pub cookie: String,
    pub uids: Vec<u32>,
}

impl Client {
    pub fn root() -> Self {
        Self::listening(polkitd::connect(), None)
    }

    /// A new process in `login`.
    pub fn of(login: &Login) -> Self {
        let (connection, process) = login.connect();
        Self::listening(connection, Some(process))
    }

    fn listening(connection: Connection, process: Option<Process>) -> Self {
        let inbox = Arc::<Mutex<Vec<Message>>>::default();
        let (mut stream, shared) = (MessageStream::from(&connection), inbox.clone());
        std::thread::spawn(move || {
            while let Some(Ok(message)) = zbus::block_on(stream.next()) {
                shared.lock().unwrap().push(message);
            }
        });
        Self {
            connection,
            inbox,
            process,
        }
    }

    pub fn name(&self) -> String {
        self.connection.unique_name().unwrap().to_string()
    }

    pub fn pid(&self) -> u32 {
        self.process.as_ref().map_or(1, |process| process.0.id())
    }

    /// This connection, as a `system-bus-name` subject.
    pub fn subject(&self) -> Subject {
        bus_name(&self.name())
    }

    /// Leaves the bus. The process stays.
    pub fn disconnect(&self) {
        let _ = zbus::block_on(self.connection.clone().close());
    }

    pub fn post(&self, message: zbus::Result<Message>) -> Call<'_> {
        let message = message.unwrap();
        zbus::block_on(self.connection.send(&message)).unwrap();
        Call(self, message.primary_header().serial_num())
    }

    pub fn send_to(
        &self,
        [name, path, interface, method]: [&str; 4],
        arguments: &(impl Serialize + DynamicType),
    ) -> Call<'_> {
        let call = Message::method_call(path, method).destination(name);
        self.post(call.interface(interface).build(arguments))
    }

    /// Calls the bus itself.
    pub fn ask_bus(&self, method: &str, arguments: &(impl Serialize + DynamicType)) -> Message {
        const BUS: &str = "org.freedesktop.DBus";
        let call = self.send_to([BUS, "/org/freedesktop/DBus", BUS, method], arguments);
        call.wait().unwrap()
    }

    /// Calls a method of the Authority interface, without waiting.
    pub fn send(&self, method: &str, arguments: &(impl Serialize + DynamicType)) -> Call<'_> {
        self.send_to([NAME, PATH, INTERFACE, method], arguments)
    }

    /// Calls a method of the Authority interface that returns nothing.
    pub fn call(&self, method: &str, arguments: &(impl Serialize + DynamicType)) -> Outcome<()> {
        self.send(method, arguments).wait().map(drop)
    }

    pub fn check(
        &self,
        subject: &Subject,
        action: &str,
        details: &[(&str, &str)],
        flags: u32,
    ) -> Call<'_> {
        let details: HashMap<_, _> = details.iter().copied().collect();
        self.send("CheckAuthorization", &(subject, action, details, flags, ""))
    }

    /// Starts a check that allows interaction.
    pub fn begin(&self, subject: &Subject, action: &str, cancellation_id: &str) -> Call<'_> {
        let arguments = (subject, action, Details::new(), 1u32, cancellation_id);
        self.send("CheckAuthorization", &arguments)
    }

    /// [`Call::word`] of a check without interaction.
    #[track_caller]
    pub fn word(&self, subject: &Subject, action: &str) -> String {
        self.check(subject, action, &[], 0).word()
    }

    pub fn register(&self, subject: &Subject) -> Outcome<()> {
        self.call("RegisterAuthenticationAgent", &(subject, "C", AGENT_PATH))
    }

    pub fn unregister(&self, subject: &Subject) -> Outcome<()> {
        self.call("UnregisterAuthenticationAgent", &(subject, AGENT_PATH))
    }

    /// Does what polkit's helper does when the user `by` has given their password.
    pub fn confirm(&self, agent_uid: u32, cookie: &str, by: u32) -> Outcome<()> {
        let arguments = (agent_uid, cookie, identity(by));
        self.call("AuthenticationAgentResponse2", &arguments)
    }

    /// Waits for the first message that `is_wanted`, and takes it out of the inbox.
    #[track_caller]
    fn take(&self, what: &str, is_wanted: impl Fn(&Message) -> bool) -> Message {
        let mut found = None;
        wait_until(what, || {
            let mut inbox = self.inbox.lock().unwrap();
            found = (inbox.iter().position(&is_wanted)).map(|place| inbox.remove(place));
            found.is_some()
        });
        found.unwrap()
    }

    /// Waits for a call or a signal.
    #[track_caller]
    pub fn receive(&self, member: &str) -> Message {
        self.take(member, |message| is_named(message, member))
    }

    /// Whether such a call or signal is waiting.
    pub fn has_received(&self, member: &str) -> bool {
        let inbox = self.inbox.lock().unwrap();
        inbox.iter().any(|message| is_named(message, member))
    }

    pub fn answer(&self, call: &Message, values: &(impl Serialize + DynamicType)) {
        self.post(Message::method_return(&call.header()).build(values));
    }

    pub fn refuse(&self, call: &Message, error: &str) {
        self.post(Message::error(&call.header(), error).build(&"refused"));
    }

    #[track_caller]
    pub fn prompt(&self) -> Prompt<'_> {
        let call = self.receive("BeginAuthentication");
        let (action, message, icon_name, details, cookie, identities) =
            call.body().deserialize().unwrap();
        let identities: Vec<(String, Fields)> = identities;
        let uid = |(_, fields): &(String, Fields)| u32::try_from(&fields["uid"]).unwrap();
        Prompt {
            agent: self,
            uids: identities.iter().map(uid).collect(),
            call,
            action,
            message,
            icon_name,
            details,
            cookie,
        }
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        self.disconnect();
    }
}

impl Call<'_> {
    fn is_answered_by(&self, message: &Message) -> bool {
        message.header().reply_serial() == Some(self.1)
    }

    pub fn is_answered(&self) -> bool {
        let inbox = self.0.inbox.lock().unwrap();
        inbox.iter().any(|message| self.is_answered_by(message))
    }

    #[track_caller]
    pub fn wait(self) -> Outcome<Message> {
        let reply = self.0.take("a reply", |reply| self.is_answered_by(reply));
        match reply.message_type() {
            Type::Error => Err(reply.header().error_name().unwrap().to_string()),
            _ => Ok(reply),
        }
    }

    #[track_caller]
    pub fn values<T: serde::de::DeserializeOwned + zbus::Type>(self) -> Outcome<T> {
        Ok(self.wait()?.body().deserialize().unwrap())
    }

    /// Of `CheckAuthorization`.
    #[track_caller]
    pub fn reply(self) -> Outcome<Reply> {
        let ((authorized, challenge, details),) = self.values()?;
        Ok(Reply {
            authorized,
            challenge,
            details,
        })
    }

    /// `yes`, `no`, `challenge`, or the name of the error.
    #[track_caller]
    pub fn word(self) -> String {
        match self
            .reply()
            .map(|reply| (reply.authorized, reply.challenge))
        {
            Ok((true, false)) => "yes".to_owned(),
            Ok((false, false)) => "no".to_owned(),
            Ok((false, true)) => "challenge".to_owned(),
            Ok((true, true)) => panic!("both authorized and challenged"),
            Err(name) => name,
        }
    }
}

impl Prompt<'_> {
    /// Returns without an error, whether or not anybody has authenticated.
    pub fn finish(&self) {
        self.agent.answer(&self.call, &());
    }

    pub fn dismiss(&self) {
        let cancelled = "org.freedesktop.PolicyKit1.Error.Cancelled";
        self.agent.refuse(&self.call, cancelled);
    }

    pub fn fail(&self) {
        self.agent.refuse(&self.call, FAILED);
    }

    /// Waits until the authority withdraws this prompt.
    #[track_caller]
    pub fn is_withdrawn(&self) {
        let call = self.agent.receive("CancelAuthentication");
        assert_eq!(call.body().deserialize::<&str>().unwrap(), self.cookie);
    }
}

fn is_named(message: &Message, member: &str) -> bool {
    message.header().member().is_some_and(|name| name == member)
}

pub fn session(id: &str) -> Subject {
    let fields = [("session-id", id.to_owned().into())];
    ("unix-session", HashMap::from(fields))
}

pub fn bus_name(name: &str) -> Subject {
    let fields = [("name", name.to_owned().into())];
    ("system-bus-name", HashMap::from(fields))
}

pub fn identity(uid: u32) -> Subject {
    ("unix-user", HashMap::from([("uid", uid.into())]))
}

/// A running process, named by a pidfd.
pub fn by_pidfd(pid: u32, uid: u32) -> Subject {
    let pid = Pid::from_raw(pid.cast_signed()).unwrap();
    by_descriptor(pidfd_open(pid, PidfdFlags::empty()).unwrap(), uid)
}

pub fn by_descriptor(descriptor: OwnedFd, uid: u32) -> Subject {
    let fields = [
        ("pidfd", Fd::from(descriptor).into()),
        ("uid", uid.cast_signed().into()),
    ];
    ("unix-process", HashMap::from(fields))
}

/// `subject` with one field changed.
pub fn with(
    mut subject: Subject,
    key: &'static str,
    value: impl Into<zbus::Variant<'static>>,
) -> Subject {
    subject.1.insert(key, value.into());
    subject
}

pub fn without(mut subject: Subject, key: &str) -> Subject {
    subject.1.remove(key);
    subject
}
