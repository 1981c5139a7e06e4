//! The authority on the system bus.
//!
//! Three threads share one [`Service`]. The main one takes the calls in order, and waits for agents
//! in tasks. The second runs the rules from a [queue], as they may take seconds. The third
//! [reloads](reload) the policy when its files change.

mod agents;
mod authentication;
mod authorize;
mod bus;
mod check;
mod dispatch;
mod log;
mod message;
mod object;
mod policy;
mod queue;
mod quota;
mod reload;
mod request;
mod temporary;

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Context;
use futures_channel::mpsc;
use futures_lite::{FutureExt, StreamExt};
use nix::sys::signal::Signal;
use zruntime::{AsyncIo, SharedRuntime};

use crate::authority::Options;
use crate::authority::version::Version;
use crate::error::{Diagnostic, Result};
use crate::live::bus::{NAME, Peers};
use crate::live::changes::FileWatcher;
use crate::live::subject::Resolver;
use crate::live::users::Users;
use crate::live::wire::one_line;
use crate::system::accounts::Accounts;
use crate::system::fault::describe;
use crate::system::logins::Logins;
use crate::system::root::Root;
use crate::system::serving;
use bus::Bus;
pub use log::Level;
use log::Log;
use policy::LoadedPolicy;
use reload::{ReloadBarrier, Reloader};

/// What the command line chooses.
pub struct Settings {
    /// Whether to take the name from an authority that has it.
    pub replace: bool,
    pub log_level: Level,
    /// Gets each line of the log, besides syslog.
    pub echo: Option<fn(&str)>,
    /// The version of polkit to decide as; by default the installed one.
    pub version: Option<Version>,
}

/// The argument of the `Changed` signal.
#[derive(Clone, Copy)]
enum ChangeKind {
    /// The policy, the agents or the kept authorizations.
    Authority = 0,
    Logins = 1,
}

/// No lock is held while another is taken.
struct Service {
    version: Version,
    runtime: SharedRuntime,
    bus: Bus,
    log: Log,
    resolver: Resolver,
    policy: Mutex<Arc<LoadedPolicy>>,
    reloads: ReloadBarrier,
    rules_queue: queue::RulesQueue,
    users: Mutex<Users>,
    checks: Mutex<check::PendingChecks>,
    agents: Mutex<agents::Agents>,
    /// By cookie.
    authentications: Mutex<HashMap<String, authentication::AuthenticationSession>>,
    prompt_quota: Mutex<quota::Quota>,
    temporary: Mutex<temporary::Store>,
    changes: mpsc::UnboundedSender<ChangeKind>,
}

/// Serves until a signal ends it, or another authority takes the name.
pub fn run(settings: Settings) -> anyhow::Result<()> {
    serving::keep_the_heap_small();
    serving::allow_many_descriptors().context("cannot raise the limit on open files")?;
    let root = Root::system()?;
    become_polkitd(&root)?;
    let options = Options {
        version: settings.version,
        allow_spawn: true,
    };
    let (version, _) = options.resolve_version(&root);
    let log = Log::new(settings.log_level, settings.echo);
    let mut files = FileWatcher::new(root, version).context("cannot create an inotify instance")?;
    let sources = files.scan(None, |error| log.write(Level::Err, one_line(&error)))?;
    let (reloader, reloads) = Reloader::new(files).context("cannot prepare for reloads")?;
    let policy = LoadedPolicy::load(sources, version, None)?;
    policy.report(&log);
    serving::release_memory();
    let stop =
        serving::catch(&[Signal::SIGTERM, Signal::SIGINT]).context("cannot catch signals")?;

    zbus::block_on(async {
        let runtime = SharedRuntime::current().context("cannot start the event loop")?;
        let stop = AsyncIo::new(&runtime, stop).context("cannot wait for signals")?;
        let resolver = Resolver::new(Peers::connect(&runtime).await?);
        let (bus, incoming) = Bus::connect(&runtime).await?;
        let (changes, changed) = mpsc::unbounded();
        let service = Arc::new(Service {
            version,
            runtime,
            bus,
            log,
            resolver,
            policy: Mutex::new(Arc::new(policy)),
            reloads,
            rules_queue: queue::RulesQueue::default(),
            users: Mutex::default(),
            checks: Mutex::default(),
            agents: Mutex::default(),
            authentications: Mutex::default(),
            prompt_quota: Mutex::default(),
            temporary: Mutex::default(),
            changes,
        });
        service.start_thread(|service| service.rules_queue.serve())?;
        service.start_thread(|service| reloader.serve(service))?;
        service.spawn(service.clone().send_changes(changed));
        service.follow_logins().context("cannot watch the logins")?;
        let own_name = async {
            service.bus.take_name(settings.replace).await?;
            serving::notify_ready().context("cannot tell systemd that the service is ready")?;
            let line = format_args!("serving {NAME} as polkit {version}");
            service.log.write(Level::Notice, line);
            service.resolver.peers.closed().await;
            Err(dispatch::disconnected().into())
        };
        let stopped = async { stop.readable().await.context("cannot wait for signals") };
        let serving = async { Ok(dispatch::serve(&service, incoming).await?) };
        stopped.or(own_name).or(serving).await
    })
}

fn become_polkitd(root: &Root) -> Result<()> {
    let account = Accounts::load(root)?.polkitd()?;
    let account = account.filter(|user| user.uid != 0).ok_or_else(|| {
        Diagnostic::error("there is no unprivileged user `polkitd` to run as")
            .help("install polkit, which makes the account; its clients and agents are needed too")
    })?;
    serving::become_user(&account).map_err(|error| {
        let message = format!("cannot become the user `polkitd`: {}", describe(&error));
        Diagnostic::error(message)
            .help("start the service as root or as polkitd")
            .into()
    })
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Service {
    /// The policy in force.
    fn policy(&self) -> Arc<LoadedPolicy> {
        lock(&self.policy).clone()
    }

    /// Has the `Changed` signal sent.
    fn announce(&self, change: ChangeKind) {
        let _ = self.changes.unbounded_send(change);
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn("service", task).detach();
    }

    /// The thread is unnamed: a rules worker that it forks would show that name in `ps`.
    fn start_thread(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) + Send + 'static,
    ) -> anyhow::Result<()> {
        let service = self.clone();
        let started = std::thread::Builder::new().spawn(move || work(&service));
        started.map(drop).context("cannot start a thread")
    }

    async fn send_changes(self: Arc<Self>, mut changes: mpsc::UnboundedReceiver<ChangeKind>) {
        while let Some(change) = changes.next().await {
            match self.version.tells_what_changed() {
                true => self.bus.signal("Changed", &(change as u16)).await,
                false => self.bus.signal("Changed", &()).await,
            }
        }
    }

    fn follow_logins(self: &Arc<Self>) -> io::Result<()> {
        let monitor = self
            .resolver
            .logins
            .as_ref()
            .map(Logins::monitor)
            .transpose()?;
        let Some(monitor) = monitor.flatten() else {
            let absent = "neither logind nor elogind is there; without one, nobody counts as local";
            self.log.write(Level::Warning, absent);
            return Ok(());
        };
        let (monitor, service) = (AsyncIo::new(&self.runtime, monitor)?, self.clone());
        self.spawn(async move {
            while monitor.readable().await.is_ok() {
                monitor.get_ref().flush();
                service.announce(ChangeKind::Logins);
            }
        });
        Ok(())
    }
}
