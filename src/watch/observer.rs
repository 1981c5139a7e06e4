//! The thread that looks at subjects while they still run.
//!
//! A command such as `systemctl` ends a moment after its check. So each new connection to the bus
//! is looked at as it appears, and that stands in if the process has ended by the time of its check.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use anyhow::Context;
use futures_channel::{mpsc as async_mpsc, oneshot};
use futures_lite::StreamExt;
use zbus::Message;
use zruntime::SharedRuntime;

use super::backlog::Reservation;
use crate::live::bus::{Peers, Unit};
use crate::live::logins::Login;
use crate::live::subject::{ResolvedSubject, Resolver};
use crate::live::wire::{Received, Value};
use crate::system::serving;

/// For how long an earlier look at a connection is used.
const VALIDITY: Duration = Duration::from_secs(2);
/// Connections that are remembered at once. Each holds two descriptors.
const MOST_CONNECTIONS: usize = 1024;

/// What was seen of a subject.
#[derive(Clone)]
pub struct SubjectSnapshot {
    pub uid: u32,
    /// Whether `uid` is known to be right, and is not just the caller's word.
    pub is_verified: bool,
    /// The groups that the bus knows.
    pub gids: Vec<u32>,
    /// `None` if the process had ended.
    pub context: Option<ProcessContext>,
}

#[derive(Clone)]
pub struct ProcessContext {
    /// The pid and the program. A session has neither.
    pub process: Option<(u32, String)>,
    pub login: Login,
    pub unit: Option<Unit>,
}

pub struct PendingObservation(oneshot::Receiver<SubjectSnapshot>);

pub struct Observer(async_mpsc::UnboundedSender<(ObserverJob, Arc<Reservation>)>);

enum ObserverJob {
    Connection(String),
    Subject(Received, Message, oneshot::Sender<SubjectSnapshot>),
}

struct ObserverThread {
    resolver: Resolver,
    /// Whether a rule may read `no_new_privileges`, which only systemd knows.
    asks_about_units: Arc<AtomicBool>,
    /// By unique name.
    connections: HashMap<String, Connection>,
    last_expiry: Instant,
}

struct Connection {
    seen: Instant,
    subject: ResolvedSubject,
    observation: SubjectSnapshot,
}

/// Returns once the thread is connected to the bus.
pub fn start(asks_about_units: Arc<AtomicBool>) -> anyhow::Result<Observer> {
    let (jobs, mut queue) = async_mpsc::unbounded();
    let (report, started) = mpsc::channel();
    let connect = async || {
        let runtime = SharedRuntime::current().context("cannot start the event loop")?;
        anyhow::Ok(Peers::connect(&runtime).await?)
    };
    let work = async move {
        // On a busy machine, a subject would otherwise often end before this thread runs.
        serving::raise_thread_priority();
        let peers = match connect().await {
            Ok(peers) => peers,
            Err(error) => return drop(report.send(Err(error))),
        };
        let mut worker = ObserverThread {
            resolver: Resolver::new(peers),
            asks_about_units,
            connections: HashMap::new(),
            last_expiry: Instant::now(),
        };
        let _ = report.send(Ok(()));
        while let Some((job, _room)) = queue.next().await {
            worker.run(job).await;
        }
    };
    let thread = std::thread::Builder::new().spawn(move || zbus::block_on(work));
    thread.context("cannot start a thread")?;
    started.recv().context("a thread has ended early")??;
    Ok(Observer(jobs))
}

impl Observer {
    pub fn observe_connection(&self, name: String, room: Reservation) {
        let _ = self
            .0
            .unbounded_send((ObserverJob::Connection(name), room.into()));
    }

    /// `subject` is from `call`, whose descriptors it may name.
    pub fn observe(
        &self,
        subject: Received,
        call: &Message,
        room: Arc<Reservation>,
    ) -> PendingObservation {
        let (sender, receiver) = oneshot::channel();
        let _ =
            (self.0).unbounded_send((ObserverJob::Subject(subject, call.clone(), sender), room));
        PendingObservation(receiver)
    }
}

impl PendingObservation {
    /// `None` if the subject had gone.
    pub fn wait(self) -> Option<SubjectSnapshot> {
        zbus::block_on(self.0).ok()
    }
}

impl ObserverThread {
    async fn run(&mut self, job: ObserverJob) {
        if self.last_expiry.elapsed() > VALIDITY / 4 {
            self.connections
                .retain(|_, known| known.seen.elapsed() < VALIDITY);
            self.last_expiry = Instant::now();
        }
        match job {
            ObserverJob::Connection(name) => _ = self.connection(&name).await,
            ObserverJob::Subject(subject, call, sender) => {
                if let Some(observation) = self.subject(&subject, &call).await {
                    let _ = sender.send(observation);
                }
            }
        }
    }

    async fn subject(&mut self, subject: &Received, call: &Message) -> Option<SubjectSnapshot> {
        let (kind, fields) = subject;
        if kind == "system-bus-name" {
            return self.connection(fields.text("name")?).await;
        }
        match (
            self.resolver.resolve(subject, call).await,
            fields.get("uid"),
        ) {
            (Ok(found), _) => Some(self.look_at(&found).await),
            (Err(_), Some(&Value::I32(uid))) if uid != -1 && kind == "unix-process" => {
                Some(SubjectSnapshot {
                    uid: uid.cast_unsigned(),
                    is_verified: false,
                    gids: Vec::new(),
                    context: None,
                })
            }
            (Err(_), _) => None,
        }
    }

    async fn connection(&mut self, name: &str) -> Option<SubjectSnapshot> {
        if let Some(known) = self.connections.get(name) {
            let now = self.look_at(&known.subject).await;
            // A connection that outlives its process is in no login from then on, and it is not
            // known whether the check came first.
            let has_left = now.context.is_none() && self.has_left(name).await;
            return Some(if has_left {
                known.observation.clone()
            } else {
                now
            });
        }
        let subject = self.resolver.resolve_name(name).await.ok()?;
        let observation = self.look_at(&subject).await;
        if self.connections.len() < MOST_CONNECTIONS {
            let connection = Connection {
                seen: Instant::now(),
                subject,
                observation: observation.clone(),
            };
            self.connections.insert(name.to_owned(), connection);
        }
        Some(observation)
    }

    /// Asks twice, as the bus may answer once before it notices that a socket has been closed.
    async fn has_left(&self, name: &str) -> bool {
        let peers = &self.resolver.peers;
        peers.credentials(name).await.is_err() || peers.credentials(name).await.is_err()
    }

    async fn look_at(&self, subject: &ResolvedSubject) -> SubjectSnapshot {
        SubjectSnapshot {
            uid: subject.uid,
            is_verified: subject.is_verified,
            gids: subject.gids.clone(),
            context: self.context(subject).await,
        }
    }

    async fn context(&self, subject: &ResolvedSubject) -> Option<ProcessContext> {
        let mut context = ProcessContext {
            process: None,
            login: self.resolver.login(subject).ok()?,
            unit: None,
        };
        let Some(process) = subject.scope.as_ref()?.process() else {
            return Some(context);
        };
        context.process = Some((process.pid, process.program()));
        if let Some(logins) = self
            .resolver
            .logins
            .as_ref()
            .filter(|_| process.pidfd().is_some())
        {
            context.unit = logins.unit_of(process.pid).ok()?.map(Unit::named);
        }
        // If it still runs, all that was looked up by its pid was about it.
        if !process.is_running() {
            return None;
        }
        let is_service =
            (context.unit.as_ref()).is_some_and(|unit| unit.name.ends_with(".service"));
        if is_service && self.asks_about_units.load(Relaxed) {
            context.unit = self.resolver.unit_of(subject).await.ok()?;
        }
        Some(context)
    }
}
