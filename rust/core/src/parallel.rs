//! Threads and cancellation. Results never depend on the number of threads.

pub mod memory;

use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::{Error, Result};

/// Jobs estimated below this many nanoseconds stay on the caller's thread.
const SMALL_JOB: f64 = 2e5;
const POLL_EVERY: Duration = Duration::from_millis(50);

/// Handed to all long work: spreads it over threads and tells it when to stop.
#[derive(Clone, Copy)]
pub struct Workers<'a> {
    parallel: bool,
    stop: &'a AtomicBool,
    /// The count of refused allocations when the job began.
    shortages: usize,
    /// Set when the job runs on the caller's thread, which must then poll for itself.
    poll: Option<&'a Poll<'a>>,
}

struct Poll<'a> {
    caller: ThreadId,
    last: Mutex<Instant>,
    interrupted: &'a (dyn Fn() -> bool + Sync),
}

impl Workers<'_> {
    /// One thread, never cancelled.
    pub fn serial() -> Workers<'static> {
        static NEVER: AtomicBool = AtomicBool::new(false);
        Workers { parallel: false, stop: &NEVER, shortages: memory::shortages(), poll: None }
    }

    /// The workers for each of `tasks` side-by-side tasks: with enough of those, each keeps to its thread.
    pub fn shared_by(&self, tasks: usize) -> Self {
        Self { parallel: self.parallel && tasks < 8 * rayon::current_num_threads(), ..*self }
    }

    /// Fails once the caller has asked to stop, or memory has run out. Call it every few microseconds to milliseconds.
    pub fn check(&self) -> Result<()> {
        if let Some(poll) = self.poll {
            let mut last = poll.last.lock().unwrap_or_else(PoisonError::into_inner);
            if last.elapsed() > POLL_EVERY && std::thread::current().id() == poll.caller {
                self.stop.fetch_or((poll.interrupted)(), Ordering::Relaxed);
                *last = Instant::now();
            }
        }
        self.check_flags()
    }

    #[inline]
    fn check_flags(&self) -> Result<()> {
        let must_stop = self.stop.load(Ordering::Relaxed) || memory::shortages() != self.shortages;
        if must_stop { Err(Error::cancelled()) } else { Ok(()) }
    }

    /// Fails if the system would refuse so much memory. Call it before work that takes many megabytes at once.
    pub fn check_room(&self, bytes: usize) -> Result<()> {
        if memory::has_room(bytes) { self.check_flags() } else { Err(Error::cancelled()) }
    }

    /// `work(0), …, work(n − 1)` in order, or the first error in that order.
    pub fn map<T: Send>(&self, n: usize, work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        self.check_room(n * size_of::<Result<T>>())?;
        if self.parallel && n > 1 {
            return self.map_owned((0..n).collect(), |_, index| work(index));
        }
        let mut results = Vec::with_capacity(n);
        for index in 0..n {
            self.check_now_and_then(index)?;
            results.push(work(index)?);
        }
        Ok(results)
    }

    /// Like `map`, handing each task its item, such as a chunk of the output to fill.
    pub fn map_owned<I: Send, T: Send>(
        &self,
        items: Vec<I>,
        work: impl Fn(usize, I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let task =
            |(index, item): (usize, I)| self.check_now_and_then(index).and_then(|()| work(index, item));
        if self.parallel && items.len() > 1 {
            // Tasks after one that failed are skipped: their results would only be dropped.
            let first_failed = AtomicUsize::new(usize::MAX);
            let unless_too_late = |(index, item)| {
                let note = |_: &Error| _ = first_failed.fetch_min(index, Ordering::Relaxed);
                (index < first_failed.load(Ordering::Relaxed)).then(|| task((index, item)).inspect_err(note))
            };
            let results: Vec<_> = items.into_par_iter().enumerate().map(unless_too_late).collect();
            results.into_iter().flatten().collect()
        } else {
            items.into_iter().enumerate().map(task).collect()
        }
    }

    /// Reading the clock costs as much as the smallest tasks do.
    #[inline]
    fn check_now_and_then(&self, task: usize) -> Result<()> {
        if task % 16 == 15 { self.check() } else { self.check_flags() }
    }
}

/// Runs `job` on at most `threads` threads, polling `interrupted` from the calling thread.
///
/// `nanoseconds` is a rough guess of the job's cost, and only decides whether threads are worth waking.
pub fn run<T: Send>(
    threads: usize,
    nanoseconds: f64,
    interrupted: &(dyn Fn() -> bool + Sync),
    job: impl FnOnce(&Workers) -> Result<T> + Send,
) -> Result<T> {
    let (stop, shortages) = (AtomicBool::new(false), memory::shortages());
    let is_shared = threads > 1 && nanoseconds > SMALL_JOB && !memory::is_tight();
    let Some(pool) = is_shared.then(|| pool(threads)).flatten() else {
        let poll =
            Poll { caller: std::thread::current().id(), last: Mutex::new(Instant::now()), interrupted };
        return job(&Workers { parallel: false, stop: &stop, shortages, poll: Some(&poll) });
    };
    let (sender, receiver) = mpsc::channel();
    let workers = Workers { parallel: true, stop: &stop, shortages, poll: None };
    pool.in_place_scope(|scope| {
        scope.spawn(move |_| drop(sender.send(job(&workers))));
        loop {
            match receiver.recv_timeout(POLL_EVERY) {
                Ok(result) => return result,
                Err(mpsc::RecvTimeoutError::Timeout) if !stop.load(Ordering::Relaxed) => {
                    stop.store(interrupted(), Ordering::Relaxed);
                }
                Err(mpsc::RecvTimeoutError::Timeout) => {}
                // The job panicked, and the scope passes that on.
                Err(mpsc::RecvTimeoutError::Disconnected) => return Err(Error::cancelled()),
            }
        }
    })
}

struct Pools {
    process: u32,
    by_size: Mutex<Vec<Arc<ThreadPool>>>,
}

/// This process's pool of that size, or `None` if the system refuses the threads.
///
/// A forked child inherits pools without their workers, and perhaps a held lock, so it starts afresh.
fn pool(threads: usize) -> Option<Arc<ThreadPool>> {
    static CURRENT: AtomicPtr<Pools> = AtomicPtr::new(std::ptr::null_mut());
    let process = std::process::id();
    // SAFETY: the pointer is null or comes from `Box::leak` below, so it is valid for ever.
    let pools = match unsafe { CURRENT.load(Ordering::Acquire).as_ref() } {
        Some(pools) if pools.process == process => pools,
        _ => {
            let fresh: &'static Pools = Box::leak(Box::new(Pools { process, by_size: Mutex::default() }));
            CURRENT.store(std::ptr::from_ref(fresh).cast_mut(), Ordering::Release);
            fresh
        }
    };
    let mut by_size = pools.by_size.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(pool) = by_size.iter().find(|pool| pool.current_num_threads() == threads) {
        return Some(pool.clone());
    }
    let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(|i| format!("tiltcast-{i}"));
    let pool = Arc::new(builder.build().ok()?);
    by_size.push(pool.clone());
    Some(pool)
}
