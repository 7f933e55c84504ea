//! The threads that wait for work.

use std::sync::atomic::{AtomicPtr, Ordering};
use std::sync::{Arc, Mutex};

use rayon_core::{ThreadPool, ThreadPoolBuilder};

use super::locked;

struct Pools {
    process: u32,
    by_size: Mutex<Vec<Arc<ThreadPool>>>,
}

/// This process's pool of that size, or `None` if the system refuses the threads.
///
/// A forked child inherits pools without their workers, and perhaps a held lock, so it starts afresh.
pub(super) fn pool(threads: usize) -> Option<Arc<ThreadPool>> {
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
    let mut by_size = locked(&pools.by_size);
    if let Some(pool) = by_size.iter().find(|pool| pool.current_num_threads() == threads) {
        return Some(pool.clone());
    }
    let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(|i| format!("tiltcast-{i}"));
    let pool = Arc::new(builder.build().ok()?);
    by_size.push(pool.clone());
    Some(pool)
}
