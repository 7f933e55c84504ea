//! Helpers that join the thread which has the work.
//!
//! That thread never stops to wait for one to wake, which on a virtual machine can take longer than the work does.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicIsize, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::Thread;
use std::time::Duration;
use std::time::Instant;

use rayon_core::ThreadPool;

use super::{POLL_EVERY, locked};

/// A helper's last task is usually over within this, so the wait for it starts without sleeping.
const AWAKE: Duration = Duration::from_micros(200);

/// The threads of one job.
pub(super) struct Crew {
    pool: Arc<ThreadPool>,
    /// How many more may work at once.
    spare: AtomicIsize,
}

/// Those that share one piece of work.
pub(super) struct Team<'a> {
    crew: &'a Crew,
    gate: Arc<Gate>,
}

/// What a helper finds when it wakes, which may be after the work is over.
struct Gate {
    state: Mutex<State>,
    inside: AtomicUsize,
    owner: Thread,
}

#[derive(Default)]
struct State {
    work: Option<&'static (dyn Fn() + Sync)>,
    /// The helpers that were called and have not come yet.
    awaited: isize,
    panic: Option<Box<dyn Any + Send>>,
}

impl Crew {
    /// A crew of as many threads as the pool has, the caller's among them.
    pub fn new(pool: Arc<ThreadPool>) -> Self {
        Self { spare: AtomicIsize::new(pool.current_num_threads() as isize - 1), pool }
    }

    pub fn size(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Runs `work` here and on each helper that it recruits. `meanwhile` is called while only helpers are left.
    pub fn share(&self, work: &(dyn Fn(&Team) + Sync), meanwhile: &dyn Fn()) {
        let gate =
            Gate { state: Mutex::default(), inside: AtomicUsize::new(0), owner: std::thread::current() };
        let team = Team { crew: self, gate: Arc::new(gate) };
        let help = || {
            work(&team);
            self.spare.fetch_add(1, Ordering::Relaxed);
        };
        let guarded = |part: &dyn Fn()| team.gate.guarded(part);
        // SAFETY: helpers use `help` only while they count as inside. This function takes it back and waits for
        // them before it returns, and catches every panic until then.
        let lent = unsafe { std::mem::transmute::<&(dyn Fn() + Sync), &'static (dyn Fn() + Sync)>(&help) };
        locked(&team.gate.state).work = Some(lent);
        guarded(&|| work(&team));
        locked(&team.gate.state).work = None;

        // While it waits, another thread may work in its place.
        self.spare.fetch_add(1, Ordering::Relaxed);
        let start = Instant::now();
        while team.gate.inside.load(Ordering::Acquire) > 0 {
            if start.elapsed() < AWAKE {
                std::thread::yield_now();
            } else {
                std::thread::park_timeout(POLL_EVERY);
                guarded(meanwhile);
            }
        }
        let State { awaited, panic, .. } = std::mem::take(&mut *locked(&team.gate.state));
        self.spare.fetch_add(awaited - 1, Ordering::Relaxed);
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
    }
}

impl Team<'_> {
    /// Calls for up to this many helpers.
    pub fn recruit(&self, wanted: usize) {
        let one_fewer = |spare: isize| (spare > 0).then_some(spare - 1);
        for _ in 0..wanted {
            if self.crew.spare.fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_fewer).is_err() {
                return;
            }
            locked(&self.gate.state).awaited += 1;
            let gate = self.gate.clone();
            self.crew.pool.spawn(move || gate.enter());
        }
    }
}

impl Gate {
    fn enter(&self) {
        let mut state = locked(&self.state);
        let Some(work) = state.work else { return };
        state.awaited -= 1;
        self.inside.fetch_add(1, Ordering::Relaxed);
        drop(state);
        self.guarded(work);
        self.inside.fetch_sub(1, Ordering::Release);
        self.owner.unpark();
    }

    fn guarded(&self, work: &dyn Fn()) {
        if let Err(panic) = catch_unwind(AssertUnwindSafe(work)) {
            locked(&self.state).panic.get_or_insert(panic);
        }
    }
}
