//! The authority on the system bus.
//!
//! Three threads share one [`Service`]. The main one takes the calls in order, and waits for agents
//! in tasks. The [decider](decider) runs the rules, which may take seconds. The [watcher](watch)
//! loads changed files beside the policy in force, and then swaps the two.

mod agents;
mod bus;
mod check;
mod decider;
mod dispatch;
mod judge;
mod kept;
mod log;
mod object;
mod party;
mod policy;
mod prompt;
mod quota;
mod sources;
mod transport;
mod users;
mod watch;
mod wire;
mod wording;

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_channel::mpsc;
use futures_lite::{FutureExt, StreamExt};
use nix::sys::signal::Signal;
use zruntime::{AsyncIo, SharedRuntime};

use crate::authority::Options;
use crate::authority::version::Version;
use crate::error::{Diagnostic, Error, Result};
use crate::system::accounts::Accounts;
use crate::system::fault::describe;
use crate::system::logins::Logins;
use crate::system::root::Root;
use crate::system::serving;
use bus::Bus;
pub use log::Level;
use log::Log;
use policy::Policy;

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
enum Change {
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
    logins: Option<Logins>,
    policy: Mutex<Arc<Policy>>,
    decider: decider::Decider,
    users: Mutex<users::Users>,
    checks: Mutex<check::Pending>,
    agents: Mutex<agents::Agents>,
    /// By cookie.
    prompts: Mutex<HashMap<String, prompt::Prompt>>,
    prompt_quota: Mutex<quota::Quota>,
    kept: Mutex<kept::Store>,
    changes: mpsc::UnboundedSender<Change>,
}

/// Serves until a signal ends it, or another authority takes the name.
pub fn run(settings: Settings) -> Result<()> {
    serving::keep_the_heap_small();
    serving::allow_many_descriptors().map_err(cannot("raise the limit on open files"))?;
    let root = Root::system()?;
    become_polkitd(&root)?;
    let options = Options {
        version: settings.version,
        allow_spawn: true,
    };
    let (version, _) = options.resolve_version(&root);
    let log = Log::new(settings.log_level, settings.echo);
    let mut watcher = watch::Watcher::new(root, version).map_err(cannot("watch the policy"))?;
    let policy = Policy::load(watcher.survey(&log)?, version, None)?;
    policy.report(&log);
    serving::release_memory();
    let stop =
        serving::catch(&[Signal::SIGTERM, Signal::SIGINT]).map_err(cannot("catch signals"))?;

    zbus::block_on(async {
        let runtime = SharedRuntime::current().map_err(cannot("wait for events"))?;
        let stop = AsyncIo::new(&runtime, stop).map_err(cannot("catch signals"))?;
        let (bus, incoming) = Bus::connect(&runtime).await?;
        let (changes, changed) = mpsc::unbounded();
        let service = Arc::new(Service {
            version,
            runtime,
            bus,
            log,
            logins: Logins::load(),
            policy: Mutex::new(Arc::new(policy)),
            decider: decider::Decider::default(),
            users: Mutex::default(),
            checks: Mutex::default(),
            agents: Mutex::default(),
            prompts: Mutex::default(),
            prompt_quota: Mutex::default(),
            kept: Mutex::default(),
            changes,
        });
        service.start_thread(|service| service.decider.serve())?;
        service.start_thread(|service| watcher.serve(service))?;
        service.spawn(service.clone().send_changes(changed));
        service
            .follow_logins()
            .map_err(cannot("watch the logins"))?;
        let present = async {
            service.bus.take_name(settings.replace).await?;
            serving::notify_ready().map_err(cannot("tell systemd that the service is ready"))?;
            let line = format_args!("serving {} as polkit {version}", bus::NAME);
            service.log.say(Level::Notice, line);
            service.bus.lost().await;
            Err(dispatch::disconnected())
        };
        let stopped = async { stop.readable().await.map_err(cannot("catch signals")) };
        let serving = dispatch::serve(&service, incoming);
        stopped.or(present).or(serving).await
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

fn cannot(what: &str) -> impl Fn(io::Error) -> Error {
    move |error| {
        Diagnostic::error(format!("cannot {what}: {}", describe(&error)))
            .help("check the limits on processes, open files and inotify instances")
            .into()
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Service {
    /// The policy in force.
    fn policy(&self) -> Arc<Policy> {
        lock(&self.policy).clone()
    }

    /// Has the `Changed` signal sent.
    fn announce(&self, change: Change) {
        let _ = self.changes.unbounded_send(change);
    }

    fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.runtime.spawn("service", task).detach();
    }

    /// It gets no name, which a rules worker that it forks would show in place of the program's.
    fn start_thread(self: &Arc<Self>, work: impl FnOnce(&Self) + Send + 'static) -> Result<()> {
        let service = self.clone();
        let started = std::thread::Builder::new().spawn(move || work(&service));
        started.map(drop).map_err(cannot("start a thread"))
    }

    async fn send_changes(self: Arc<Self>, mut changes: mpsc::UnboundedReceiver<Change>) {
        while let Some(change) = changes.next().await {
            match self.version.tells_what_changed() {
                true => self.bus.signal("Changed", &(change as u16)).await,
                false => self.bus.signal("Changed", &()).await,
            }
        }
    }

    fn follow_logins(self: &Arc<Self>) -> io::Result<()> {
        let monitor = self.logins.as_ref().map(Logins::monitor).transpose()?;
        let Some(monitor) = monitor.flatten() else {
            let absent = "neither logind nor elogind is there; without one, nobody counts as local";
            self.log.say(Level::Warning, absent);
            return Ok(());
        };
        let (monitor, service) = (AsyncIo::new(&self.runtime, monitor)?, self.clone());
        self.spawn(async move {
            while monitor.readable().await.is_ok() {
                monitor.get_ref().flush();
                service.announce(Change::Logins);
            }
        });
        Ok(())
    }
}
