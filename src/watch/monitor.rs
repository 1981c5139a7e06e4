//! The thread that monitors the bus, and pairs each `CheckAuthorization` with its reply.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::num::NonZeroU32;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant, SystemTime};

use anyhow::Context;
use futures_lite::{FutureExt, StreamExt};
use nix::sys::signal::Signal;
use serde::de::IgnoredAny;
use zbus::message::{Flags, Type};
use zbus::{Connection, Message, MessageStream};
use zruntime::{AsyncIo, SharedRuntime};

use super::backlog::{Backlog, Reservation};
use super::observer::{Observer, PendingObservation};
use crate::error::{Diagnostic, Error, Result};
use crate::live::bus::{self, AGENT_INTERFACE, DRIVER, DRIVER_PATH, INTERFACE, NAME, PATH};
use crate::live::wire::{self, BusError, BusResult, CheckArguments, CheckReply, Details, flag};
use crate::system::serving;

/// How long the bus is still read after a signal, for the messages that are on their way.
const LAST_MESSAGES: Duration = Duration::from_millis(200);

pub enum Report {
    Started,
    Prompt {
        action: String,
        _room: Reservation,
    },
    Check(Box<Exchange>),
    Trouble(Diagnostic),
    /// The last report, if there is one.
    Failed(Error),
}

/// A call of `CheckAuthorization`, and what became of it.
pub struct Exchange {
    pub time: SystemTime,
    pub action: String,
    pub details: Details,
    pub flags: u32,
    pub subject: PendingObservation,
    /// Whether the authority asked an agent.
    pub has_prompted: bool,
    /// `None` if the caller left the bus first, or the watching ended.
    pub reply: Option<BusResult<CheckReply>>,
    pub ended: Instant,
    _room: Arc<Reservation>,
}

pub struct Signals {
    stop: UnixStream,
    resume: UnixStream,
}

struct BusMonitor {
    /// The unique name of the authority. libpolkit sends its calls there.
    authority: String,
    /// By caller and serial.
    pending: BTreeMap<(String, NonZeroU32), Exchange>,
    backlog: Arc<Backlog>,
    observer: Observer,
    reports: mpsc::Sender<Report>,
}

enum MonitorEvent {
    Message(Message),
    Resumed,
    Stop,
    Disconnected,
}

impl Signals {
    /// Ctrl-Z is ignored: the bus would keep every check for a monitor that is suspended.
    pub fn catch() -> io::Result<Self> {
        serving::catch(&[Signal::SIGTSTP])?;
        Ok(Self {
            stop: serving::catch(&[Signal::SIGINT, Signal::SIGTERM])?,
            resume: serving::catch(&[Signal::SIGCONT])?,
        })
    }
}

/// `reports` is closed when the monitoring has ended.
pub fn start(
    signals: Signals,
    backlog: Arc<Backlog>,
    observer: Observer,
    reports: mpsc::Sender<Report>,
) -> anyhow::Result<()> {
    let mut monitor = BusMonitor {
        authority: String::new(),
        pending: BTreeMap::new(),
        backlog,
        observer,
        reports,
    };
    let work = move || {
        serving::raise_thread_priority();
        let outcome = zbus::block_on(monitor.serve(signals));
        monitor.abandon(|_| true);
        if let Err(error) = outcome {
            monitor.report(Report::Failed(error));
        }
    };
    let started = std::thread::Builder::new().spawn(work);
    started.map(drop).context("cannot start a thread")
}

impl BusMonitor {
    async fn serve(&mut self, signals: Signals) -> Result<()> {
        let no_loop = |error: io::Error| bus::cannot_connect(error.into());
        let runtime = SharedRuntime::current().map_err(no_loop)?;
        let stop = AsyncIo::new(&runtime, signals.stop).map_err(no_loop)?;
        let resume = AsyncIo::new(&runtime, signals.resume).map_err(no_loop)?;
        let connection = bus::builder(&runtime)?.build().await;
        let connection = connection.map_err(bus::cannot_connect)?;
        let owner = bus::ask_driver(&connection, "GetNameOwner", &NAME).await;
        self.authority = (owner.and_then(|reply| reply.body().deserialize())).unwrap_or_default();
        let mut messages = MessageStream::from(&connection);
        become_monitor(&connection).await?;
        self.report(Report::Started);

        let mut deadline = None;
        loop {
            let stopping = async {
                match deadline {
                    Some(deadline) => runtime.sleep_until(deadline).await,
                    None => _ = stop.readable().await,
                }
                MonitorEvent::Stop
            };
            let resuming = async {
                let _ = resume
                    .read_with(|mut socket| socket.read(&mut [0; 64]))
                    .await;
                MonitorEvent::Resumed
            };
            let receiving = async {
                match messages.next().await {
                    Some(Ok(message)) => MonitorEvent::Message(message),
                    _ => MonitorEvent::Disconnected,
                }
            };
            match stopping.or(resuming).or(receiving).await {
                MonitorEvent::Message(message) => self.take(&message),
                MonitorEvent::Resumed => self.report(Report::Trouble(was_suspended())),
                MonitorEvent::Stop if deadline.is_some() => return Ok(()),
                MonitorEvent::Stop => deadline = Some(Instant::now() + LAST_MESSAGES),
                MonitorEvent::Disconnected => return Err(disconnected()),
            }
        }
    }

    fn take(&mut self, message: &Message) {
        let header = message.header();
        let member = header.member().map_or("", |member| member.as_str());
        match (header.message_type(), member) {
            (Type::MethodCall, "CheckAuthorization") => self.call(message),
            (Type::MethodCall, "BeginAuthentication") => self.prompt(message),
            (Type::MethodReturn | Type::Error, _) => self.reply(message),
            (Type::Signal, "NameOwnerChanged") if bus::is_from_driver(message) => {
                self.owner_changed(message);
            }
            _ => {}
        }
    }

    fn call(&mut self, call: &Message) {
        let (header, primary) = (call.header(), call.primary_header());
        let is_for_authority = |name: &str| name == NAME || name == self.authority;
        let is_check = header
            .destination()
            .is_some_and(|name| is_for_authority(name))
            && header.interface().is_none_or(|name| name == INTERFACE)
            && !primary.flags().contains(Flags::NO_REPLY_EXPECTED);
        let Some(caller) = header.sender().filter(|_| is_check) else {
            return;
        };
        let Some(room) = self.backlog.reserve(call).map(Arc::new) else {
            return self.backlog.note_missed();
        };
        // The authority rejects such a call before it decides anything.
        let Ok((subject, action, details, flags, _)) = wire::read::<CheckArguments>(call) else {
            return;
        };
        let exchange = Exchange {
            time: SystemTime::now(),
            action,
            details,
            flags,
            subject: self.observer.observe(subject, call, room.clone()),
            has_prompted: false,
            reply: None,
            ended: Instant::now(),
            _room: room,
        };
        let key = (caller.to_string(), primary.serial_num());
        if let Some(replaced) = self.pending.insert(key, exchange) {
            self.finish(replaced, None);
        }
    }

    /// Reads the action from the authority's call to an agent. The cookie in it is never copied.
    fn prompt(&mut self, call: &Message) {
        #[derive(serde::Deserialize, zbus::Type)]
        #[zbus(signature = "(sssa{ss}sa(sa{sv}))")]
        struct Arguments(String, Unread, Unread, Unread, Unread, Unread);
        type Unread = IgnoredAny;

        let Ok(Arguments(action, ..)) = wire::read(call) else {
            return;
        };
        let could_prompt = |check: &&mut Exchange| {
            check.action == action
                && check.flags & flag::ALLOW_USER_INTERACTION != 0
                && !check.has_prompted
        };
        // The authority takes checks in order, so an earlier one has had its reply or its prompt.
        let candidates = self.pending.values_mut().filter(could_prompt);
        if let Some(check) = candidates.min_by_key(|check| check.ended) {
            check.has_prompted = true;
        }
        if let Some(_room) = self.backlog.reserve(call) {
            self.report(Report::Prompt { action, _room });
        }
    }

    fn reply(&mut self, reply: &Message) {
        let header = reply.header();
        let key = header.destination().zip(header.reply_serial());
        let key = key.map(|(caller, serial)| (caller.to_string(), serial));
        let Some(exchange) = key.and_then(|key| self.pending.remove(&key)) else {
            return;
        };
        let answer = match header.error_name() {
            Some(name) => Err(BusError {
                name: name.to_string(),
                message: wire::truncate(&wire::read::<String>(reply).unwrap_or_default()).into(),
            }),
            None => wire::read(reply).map(|(mut answer,): (CheckReply,)| {
                // What the caller passed comes back, and says nothing about the answer.
                (answer.details).retain(|key, value| exchange.details.get(key) != Some(value));
                answer
            }),
        };
        self.finish(exchange, Some(answer));
    }

    fn owner_changed(&mut self, signal: &Message) {
        let Ok((name, _, owner)) = wire::read::<(String, String, String)>(signal) else {
            return;
        };
        if name == NAME {
            self.authority = owner;
        } else if owner.is_empty() {
            self.abandon(|caller| caller == name);
        } else if name == owner
            && let Some(room) = self.backlog.reserve(signal)
        {
            self.observer.observe_connection(name, room);
        }
    }

    /// Reports the checks of some callers as unanswered.
    fn abandon(&mut self, is_meant: impl Fn(&str) -> bool) {
        let mut keys: Vec<_> = (self.pending.keys().filter(|(caller, _)| is_meant(caller)))
            .cloned()
            .collect();
        keys.sort_by_key(|key| self.pending.get(key).map(|check| check.time));
        for key in keys {
            if let Some(exchange) = self.pending.remove(&key) {
                self.finish(exchange, None);
            }
        }
    }

    fn finish(&self, exchange: Exchange, reply: Option<BusResult<CheckReply>>) {
        self.report(Report::Check(Box::new(Exchange {
            reply,
            ended: Instant::now(),
            ..exchange
        })));
    }

    /// Nobody listens any more once enough checks have been shown.
    fn report(&self, report: Report) {
        let _ = self.reports.send(report);
    }
}

/// After this, the connection can send nothing.
async fn become_monitor(connection: &Connection) -> Result<()> {
    let rules = [
        format!("type='method_call',path='{PATH}',member='CheckAuthorization'"),
        format!("type='method_return',sender='{NAME}'"),
        format!("type='error',sender='{NAME}'"),
        // The bus answers for an authority that does not start, or that ends during a check.
        format!("type='error',sender='{DRIVER}'"),
        format!("sender='{NAME}',interface='{AGENT_INTERFACE}',member='BeginAuthentication'"),
        format!("type='signal',sender='{DRIVER}',member='NameOwnerChanged'"),
    ];
    let (interface, arguments) = (format!("{DRIVER}.Monitoring"), (&rules[..], 0u32));
    let method = "BecomeMonitor";
    let call = connection.call_method(
        Some(DRIVER),
        DRIVER_PATH,
        Some(interface),
        method,
        &arguments,
    );
    call.await.map(drop).map_err(|error| {
        Diagnostic::error(format!("the system bus refuses to be monitored: {error}"))
            .help("it takes root, and dbus-broker or dbus-daemon 1.10 or later")
            .into()
    })
}

fn was_suspended() -> Diagnostic {
    Diagnostic::warning(
        "watch was suspended and has fallen behind: the next checks may be older than their times \
         say, and the bus may have dropped some",
    )
}

fn disconnected() -> Error {
    Diagnostic::error("the system bus has closed the connection")
        .help("it has ended, or watch fell too far behind; start watch again")
        .into()
}
