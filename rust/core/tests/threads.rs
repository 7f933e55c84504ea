//! Work that is spread over threads: its order, its errors, and how many run at once.

use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tiltcast_core::error::{Error, Kind, Result};
use tiltcast_core::parallel::{self, Workers};

fn run<T: Send>(threads: usize, job: impl FnOnce(&Workers) -> Result<T> + Send) -> Result<T> {
    parallel::run(threads, 1e9, &|| false, job)
}

#[test]
fn results_keep_their_order_and_the_first_error_wins() -> Result<()> {
    for (threads, count) in [(1, 50), (2, 0), (2, 3), (3, 1000), (7, 10_000)] {
        assert_eq!(run(threads, |workers| workers.map(count, Ok))?, (0..count).collect::<Vec<_>>());
        let task =
            |index: usize| if index < count / 2 { Ok(()) } else { Err(Error::invalid("late").at(index)) };
        let failed = run(threads, |workers| workers.map(count, task)).err().and_then(|error| error.node);
        assert_eq!(failed, (count > 0).then_some(count / 2));
    }
    Ok(())
}

#[test]
fn nested_work_uses_every_thread_and_no_more() -> Result<()> {
    let (threads, running, most) = (4, AtomicUsize::new(0), AtomicUsize::new(0));
    let task = |_| {
        most.fetch_max(running.fetch_add(1, Ordering::SeqCst) + 1, Ordering::SeqCst);
        std::thread::sleep(Duration::from_millis(2));
        Ok(running.fetch_sub(1, Ordering::SeqCst))
    };
    run(threads, |workers| workers.map(3, |outer| workers.map(1 + 60 * outer, task)))?;
    assert_eq!(most.into_inner(), threads);
    Ok(())
}

#[test]
fn a_job_finishes_while_every_helper_is_busy_with_others() -> Result<()> {
    // Two jobs of five threads fill the five helpers that they share, with both callers.
    let (entered, is_done) = (AtomicUsize::new(0), std::sync::atomic::AtomicBool::new(false));
    let hold = |_| {
        entered.fetch_add(1, Ordering::SeqCst);
        while !is_done.load(Ordering::SeqCst) {
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    };
    std::thread::scope(|scope| {
        (0..2).for_each(|_| drop(scope.spawn(|| run(5, |workers| workers.map(5, hold)))));
        while entered.load(Ordering::SeqCst) < 7 {
            std::thread::yield_now();
        }
        let found = run(5, |workers| workers.map(100, Ok));
        is_done.store(true, Ordering::SeqCst);
        assert_eq!(found?.len(), 100);
        Ok(())
    })
}

#[test]
fn a_panic_on_either_thread_reaches_the_caller() {
    for is_callers in [false, true] {
        let (caller, both) = (std::thread::current().id(), Barrier::new(2));
        let task = |_| {
            both.wait();
            assert!((std::thread::current().id() == caller) != is_callers);
            Ok(())
        };
        assert!(std::panic::catch_unwind(|| run(2, |workers| workers.map(2, task))).is_err());
    }
}

#[test]
fn an_interrupt_stops_the_work_on_any_number_of_threads() {
    for threads in [1, 2] {
        let polls = AtomicUsize::new(0);
        let interrupted = || polls.fetch_add(1, Ordering::Relaxed) > 0;
        let endless =
            |workers: &Workers| workers.map(4, |_| std::iter::repeat(()).try_for_each(|()| workers.check()));
        assert_eq!(parallel::run(threads, 1e9, &interrupted, endless).unwrap_err().kind, Kind::Cancelled);
    }
}
