//! Surviving a refused allocation, which in Rust would end the process.
//!
//! The allocator keeps a block of address space that it never touches. When the system refuses a request, it
//! gives the block back and tries again, and every running job stops at its next check.

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, AtomicPtr, AtomicUsize, Ordering};

/// More than the threads allocate between two checks, short of the requests that call [`has_room`] first.
const LARGEST_RESERVE: usize = 1 << 27;
/// Enough to stop a job on ordinary tables. With less than this to spare, no job starts.
const SMALLEST_RESERVE: usize = 1 << 22;

/// Null, or a block whose first word holds its size.
static RESERVE: AtomicPtr<usize> = AtomicPtr::new(std::ptr::null_mut());
static IS_TIGHT: AtomicBool = AtomicBool::new(false);
static SHORTAGES: AtomicUsize = AtomicUsize::new(0);

/// The system's allocator, with the reserve behind it. A program opts in with `#[global_allocator]`.
pub struct WithReserve;

// SAFETY: every request goes to `System` unchanged, and a refused one, which has no effect, is repeated.
unsafe impl GlobalAlloc for WithReserve {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's guarantees are passed on.
        retried(|| unsafe { System.alloc(layout) })
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's guarantees are passed on.
        retried(|| unsafe { System.alloc_zeroed(layout) })
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: the caller's guarantees are passed on.
        retried(|| unsafe { System.realloc(block, layout, size) })
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's guarantees are passed on.
        unsafe { System.dealloc(block, layout) }
    }
}

#[inline]
fn retried(request: impl Fn() -> *mut u8) -> *mut u8 {
    let block = request();
    if block.is_null() { from_reserve(&request) } else { block }
}

#[cold]
fn from_reserve(request: &dyn Fn() -> *mut u8) -> *mut u8 {
    /// Another thread may be giving the reserve back, or stopping and freeing its tables: wait a second.
    const TRIES: usize = 100;
    SHORTAGES.fetch_add(1, Ordering::Relaxed);
    free(RESERVE.swap(std::ptr::null_mut(), Ordering::AcqRel));
    for _ in 0..TRIES {
        let block = request();
        if !block.is_null() {
            return block;
        }
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    std::ptr::null_mut()
}

/// How many allocations have been refused. A job stops when this changes.
#[inline]
pub fn shortages() -> usize {
    SHORTAGES.load(Ordering::Relaxed)
}

/// Whether a request that the reserve could not cover would be granted. If not, it counts as a shortage.
pub fn has_room(bytes: usize) -> bool {
    if bytes < SMALLEST_RESERVE {
        return true;
    }
    let block = take(bytes);
    free(block);
    SHORTAGES.fetch_add(usize::from(block.is_null()), Ordering::Relaxed);
    !block.is_null()
}

/// Sets a reserve aside unless a full one is there, and tells whether there is any. It takes at most half of
/// what is left.
pub fn keep_reserve() -> bool {
    if !IS_TIGHT.load(Ordering::Relaxed) && !RESERVE.load(Ordering::Acquire).is_null() {
        return true;
    }
    free(RESERVE.swap(std::ptr::null_mut(), Ordering::AcqRel));
    let mut size = LARGEST_RESERVE;
    while size >= SMALLEST_RESERVE {
        let (block, as_much_again) = (take(size), take(size));
        free(as_much_again);
        if !block.is_null() && !as_much_again.is_null() {
            free(RESERVE.swap(block, Ordering::AcqRel));
            IS_TIGHT.store(size < LARGEST_RESERVE, Ordering::Relaxed);
            return true;
        }
        free(block);
        size /= 2;
    }
    false
}

/// Whether the reserve is short of its full size. A small block goes back to one thread's heap and not to the
/// system, so it can save only a job that keeps to that thread.
pub fn is_tight() -> bool {
    IS_TIGHT.load(Ordering::Relaxed)
}

/// A block that records its own size, or null.
fn take(bytes: usize) -> *mut usize {
    let Ok(layout) = Layout::from_size_align(bytes, align_of::<usize>()) else {
        return std::ptr::null_mut();
    };
    // SAFETY: callers ask for more than a word, so the layout is not empty and the first word can be written.
    unsafe {
        let block = System.alloc(layout).cast::<usize>();
        if !block.is_null() {
            // Volatile, or the compiler would drop a block that is freed unread, and take it as granted.
            block.write_volatile(bytes);
        }
        block
    }
}

fn free(block: *mut usize) {
    if !block.is_null() {
        // SAFETY: the block came from `take`, with this layout, and has no other owner.
        unsafe {
            System.dealloc(block.cast(), Layout::from_size_align_unchecked(*block, align_of::<usize>()))
        }
    }
}
