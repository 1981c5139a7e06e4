//! A confined child process, and the channel to it.
//!
//! The child is forked, not executed: that costs a fraction of a program start, and works in any
//! program that links this library. It gives up root, every descriptor but its channel, and the
//! right to open or start anything, before it runs the code that it was made for.

use std::io::{self, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::time::Duration;

use nix::sys::mman::{MapFlags, ProtFlags, mmap_anonymous, munmap};
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::signal::{SigHandler, SigSet, Signal, kill, signal};
use nix::sys::socket::{MsgFlags, send};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, Pid, fork};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Enough for the deepest recursion that Duktape allows. Only the pages in use are paid for.
const STACK_SIZE: usize = 64 << 20;

const MAX_MESSAGE_SIZE: usize = 128 << 20;

const EXIT_OUT_OF_MEMORY: i32 = 70;

/// Counters in shared memory, which the parent can still read after the child has died.
pub type SharedCounters = [AtomicU32; 4];

/// Why a worker ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExitCause {
    OutOfTime,
    OutOfMemory,
    Crashed,
}

/// The parent's handle to the child. Dropping it kills the child.
#[derive(Debug)]
pub struct Worker {
    pub channel: Channel,
    counters: SharedMapping,
    /// `None` once it has been reaped.
    child: Option<Pid>,
}

impl Worker {
    /// Runs `work` in a new process. Another thread may hold any lock at the fork, so `work` does
    /// nothing but compute, allocate and use its channel.
    pub fn start(work: impl FnOnce(Channel, &'static SharedCounters)) -> io::Result<Self> {
        Self::fork(|stream, counters| {
            confine(&stream)
                .map(|()| stacker::grow(STACK_SIZE, || work(Channel::new(stream), counters)))
        })
    }

    /// Runs `work` in a new process that keeps the descriptors of this one, and the rights that
    /// `confine` leaves it.
    pub(super) fn start_with(
        confine: impl FnOnce() -> nix::Result<()>,
        work: impl FnOnce(Channel),
    ) -> io::Result<Self> {
        Self::fork(|stream, _| {
            confine().map(|()| stacker::grow(STACK_SIZE, || work(Channel::new(stream))))
        })
    }

    fn fork(
        run: impl FnOnce(UnixStream, &'static SharedCounters) -> nix::Result<()>,
    ) -> io::Result<Self> {
        let counters = SharedMapping::new()?;
        let (ours, theirs) = UnixStream::pair()?;
        let paused = (super::log::pause(), super::accounts::exclusive());
        // SAFETY: the C library keeps its allocator usable across fork, the child takes no other
        // lock that another thread can hold, and it leaves through `exit` without running any of the parent's destructors.
        match unsafe { fork() }? {
            ForkResult::Parent { child } => Ok(Self {
                channel: Channel::new(ours),
                counters,
                child: Some(child),
            }),
            ForkResult::Child => {
                // SAFETY: the child never unmaps the counters.
                let counters = unsafe { counters.0.as_ref() };
                drop((paused, ours));
                exit(i32::from(!matches!(
                    catch_unwind(AssertUnwindSafe(|| run(theirs, counters))),
                    Ok(Ok(()))
                )))
            }
        }
    }

    pub fn counters(&self) -> &SharedCounters {
        // SAFETY: the mapping lives as long as `self`, and all access to it is atomic.
        unsafe { self.counters.0.as_ref() }
    }

    /// Kills the child if it still runs, waits for it, and returns why it ended.
    pub fn reap(&mut self) -> ExitCause {
        let Some(child) = self.child.take() else {
            return ExitCause::Crashed;
        };
        let _ = kill(child, Signal::SIGKILL);
        loop {
            return match waitpid(child, None) {
                Err(nix::Error::EINTR) => continue,
                Ok(WaitStatus::Signaled(_, Signal::SIGALRM | Signal::SIGPROF, _)) => {
                    ExitCause::OutOfTime
                }
                Ok(WaitStatus::Exited(_, EXIT_OUT_OF_MEMORY)) => ExitCause::OutOfMemory,
                _ => ExitCause::Crashed,
            };
        }
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.reap();
    }
}

fn confine(channel: &UnixStream) -> nix::Result<()> {
    unsafe extern "C" {
        fn tzset();
    }
    let kept = channel.as_raw_fd();
    // SAFETY: the time zone is loaded while files can still be opened. The descriptors that are
    // closed belong to objects that this process never uses or drops. Default signal actions run
    // no code.
    unsafe {
        tzset();
        let close = |first: i32, last: i32| {
            if first <= last && libc::syscall(libc::SYS_close_range, first, last, 0) != 0 {
                let open_max = libc::sysconf(libc::_SC_OPEN_MAX).clamp(1024, 1 << 16) as i32;
                (first..=last.min(open_max)).for_each(|descriptor| _ = libc::close(descriptor));
            }
        };
        close(0, kept - 1);
        close(kept + 1, i32::MAX);
        for fatal in [
            Signal::SIGALRM,
            Signal::SIGPROF,
            Signal::SIGTERM,
            Signal::SIGSEGV,
        ] {
            signal(fatal, SigHandler::SigDfl)?;
        }
    }
    SigSet::empty().thread_set_mask()?;
    super::privileges::drop_all()?;
    for resource in [
        Resource::RLIMIT_NOFILE,
        Resource::RLIMIT_NPROC,
        Resource::RLIMIT_CORE,
    ] {
        setrlimit(resource, 0, 0)?;
    }
    nix::sys::prctl::set_no_new_privs()
}

/// Ends the worker at once. Only for use in the child.
pub fn exit(code: i32) -> ! {
    // SAFETY: _exit(2) has no preconditions.
    unsafe { libc::_exit(code) }
}

/// Ends the worker so that its parent finds [`ExitCause::OutOfMemory`].
pub(super) fn exit_out_of_memory() -> ! {
    exit(EXIT_OUT_OF_MEMORY)
}

/// What a deadline counts.
#[derive(Clone, Copy)]
pub enum Clock {
    Wall,
    Processor,
}

/// Has the kernel end this process with [`ExitCause::OutOfTime`] after `time`. Zero lifts the deadline.
pub fn set_deadline(clock: Clock, time: Duration) {
    let timeval = |time: Duration| libc::timeval {
        tv_sec: time.as_secs() as _,
        tv_usec: time.subsec_micros() as _,
    };
    let timer = libc::itimerval {
        it_interval: timeval(Duration::ZERO),
        it_value: timeval(time),
    };
    let which = match clock {
        Clock::Wall => libc::ITIMER_REAL,
        Clock::Processor => libc::ITIMER_PROF,
    };
    // SAFETY: `timer` outlives the call, and the old value is not asked for.
    unsafe { libc::setitimer(which, &timer, std::ptr::null_mut()) };
}

#[derive(Debug)]
struct SharedMapping(NonNull<SharedCounters>);

// SAFETY: it owns its mapping, which holds nothing but atomics.
unsafe impl Send for SharedMapping {}

impl SharedMapping {
    fn new() -> nix::Result<Self> {
        let size = size_of::<SharedCounters>()
            .try_into()
            .map_err(|_| nix::Error::EINVAL)?;
        // SAFETY: a fresh mapping aliases nothing, and its zeros are valid atomics.
        let page = unsafe {
            mmap_anonymous(
                None,
                size,
                ProtFlags::PROT_READ | ProtFlags::PROT_WRITE,
                MapFlags::MAP_SHARED,
            )
        }?;
        Ok(Self(page.cast()))
    }
}

impl Drop for SharedMapping {
    fn drop(&mut self) {
        // SAFETY: every reference into the mapping borrows from its owner.
        let _ = unsafe { munmap(self.0.cast(), size_of::<SharedCounters>()) };
    }
}

/// One end of a stream of messages.
#[derive(Debug)]
pub struct Channel(BufReader<UnixStream>);

impl Channel {
    fn new(stream: UnixStream) -> Self {
        Self(BufReader::new(stream))
    }

    /// Makes `send` and `receive` fail with `WouldBlock` when the other end is silent that long.
    pub fn set_timeout(&self, timeout: Duration) -> io::Result<()> {
        self.0.get_ref().set_read_timeout(Some(timeout))?;
        self.0.get_ref().set_write_timeout(Some(timeout))
    }

    pub fn send(&mut self, message: &impl Serialize) -> io::Result<()> {
        let mut frame = postcard::to_extend(message, vec![0; 4]).map_err(io::Error::other)?;
        let length = u32::try_from(frame.len() - 4).map_err(io::Error::other)?;
        frame.splice(..4, length.to_ne_bytes());
        self.write_all(&frame)
    }

    pub fn receive<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let mut length = [0; 4];
        self.0.read_exact(&mut length)?;
        let length = u32::from_ne_bytes(length) as usize;
        if length > MAX_MESSAGE_SIZE {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let mut frame = vec![0; length];
        self.0.read_exact(&mut frame).map_err(io::Error::other)?;
        postcard::from_bytes(&frame).map_err(io::Error::other)
    }
}

/// A dead peer is an error, not a SIGPIPE.
impl Write for Channel {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        Ok(send(
            self.0.get_ref().as_raw_fd(),
            bytes,
            MsgFlags::MSG_NOSIGNAL,
        )?)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_worker_is_not_root_and_can_neither_open_nor_start_anything() {
        let inherited = std::fs::File::open("/dev/null").unwrap();
        let mut worker = Worker::start(|mut channel, _| {
            // SAFETY: a child, if there is one, only reads its own state and ends.
            let forked = unsafe { fork() };
            let powers = [
                ("root", nix::unistd::geteuid().is_root()),
                ("an inherited file", inherited.metadata().is_ok()),
                ("open", std::fs::File::open("/dev/null").is_ok()),
                ("socket", UnixStream::pair().is_ok()),
                ("fork", forked.is_ok_and(|side| side.is_parent() || exit(0))),
                (
                    "new privileges",
                    nix::sys::prctl::get_no_new_privs() != Ok(true),
                ),
            ];
            let held: Vec<_> = powers
                .iter()
                .filter(|(_, has)| *has)
                .map(|(name, _)| *name)
                .collect();
            channel.send(&held).unwrap();
        })
        .unwrap();
        assert_eq!(worker.channel.receive::<Vec<String>>().unwrap(), [""; 0]);
    }
}
