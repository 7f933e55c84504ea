//! Threads and cancellation. Results never depend on the number of threads.

mod crew;
pub mod memory;
mod pool;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use crew::{Crew, Team};

use crate::error::{Error, Result};

/// Jobs estimated below this many nanoseconds stay on the caller's thread.
const SMALL_JOB: f64 = 2e5;
const POLL_EVERY: Duration = Duration::from_millis(50);
/// With this many tasks for each thread, they even out.
const TASKS_A_THREAD: usize = 8;

thread_local! {
    static THIS_THREAD: ThreadId = std::thread::current().id();
}

/// Handed to all long work: spreads it over threads and tells it when to stop.
#[derive(Clone, Copy)]
pub struct Workers<'a> {
    crew: Option<&'a Crew>,
    stop: &'a AtomicBool,
    /// The count of refused allocations when the job began.
    shortages: usize,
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
        Workers { crew: None, stop: &NEVER, shortages: memory::shortages(), poll: None }
    }

    /// The workers for each of `tasks` side-by-side tasks: with enough of those, each keeps to its thread.
    pub fn shared_by(&self, tasks: usize) -> Self {
        Self { crew: self.crew.filter(|crew| tasks < TASKS_A_THREAD * crew.size()), ..*self }
    }

    /// Fails once the caller has asked to stop, or memory has run out. Call it every few microseconds to milliseconds.
    pub fn check(&self) -> Result<()> {
        if let Some(poll) = self.poll.filter(|poll| THIS_THREAD.with(|id| *id == poll.caller)) {
            let mut last = locked(&poll.last);
            if last.elapsed() > POLL_EVERY {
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
        self.each(0..n, |_, index| work(index))
    }

    /// Like `map`, handing each task its item, such as a chunk of the output to fill.
    pub fn map_owned<I: Send, T: Send>(
        &self,
        items: Vec<I>,
        work: impl Fn(usize, I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        self.each(items.into_iter(), work)
    }

    fn each<I: Send, T: Send>(
        &self,
        items: impl ExactSizeIterator<Item = I> + Send,
        work: impl Fn(usize, I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let count = items.len();
        let Some(crew) = self.crew.filter(|_| count > 1) else { return self.in_turn(0, items, &work) };
        // The tasks that are left, until one fails: later ones' results would only be dropped.
        let (queue, runs) = (Mutex::new(Some(items)), Mutex::new(Vec::new()));
        let take = || {
            let mut queue = locked(&queue);
            let (left, items) =
                queue.as_mut().map(|items| (items.len(), items)).filter(|&(left, _)| left > 0)?;
            let run: Vec<I> = items.by_ref().take(left.div_ceil(TASKS_A_THREAD * crew.size())).collect();
            Some((count - left, run, items.len()))
        };
        let work_through = |team: &Team| {
            while let Some((first, items, left)) = take() {
                team.recruit(left);
                let results = self.in_turn(first, items.into_iter(), &work);
                locked(&queue).take_if(|_| results.is_err());
                locked(&runs).push((first, results));
            }
        };
        crew.share(&work_through, &|| drop(self.check()));
        let mut results = Vec::with_capacity(count);
        let mut runs = runs.into_inner().unwrap_or_else(PoisonError::into_inner);
        runs.sort_unstable_by_key(|&(first, _)| first);
        for (_, run) in runs {
            results.extend(run?);
        }
        Ok(results)
    }

    fn in_turn<I, T>(
        &self,
        first: usize,
        items: impl ExactSizeIterator<Item = I>,
        work: &impl Fn(usize, I) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut results = Vec::with_capacity(items.len());
        for (index, item) in (first..).zip(items) {
            self.check_now_and_then(index)?;
            results.push(work(index, item)?);
        }
        Ok(results)
    }

    /// Reading the clock costs as much as the smallest tasks do.
    #[inline]
    fn check_now_and_then(&self, task: usize) -> Result<()> {
        if task % 16 == 15 { self.check() } else { self.check_flags() }
    }
}

/// Runs `job` on at most `threads` threads. The calling thread is one of them, and polls `interrupted`.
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
    let crew = is_shared.then(|| pool::pool(threads)).flatten().map(Crew::new);
    let poll = Poll { caller: THIS_THREAD.with(|id| *id), last: Mutex::new(Instant::now()), interrupted };
    job(&Workers { crew: crew.as_ref(), stop: &stop, shortages, poll: Some(&poll) })
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
