//! What a transform of one size needs, kept by each thread between calls.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::f64::consts::PI;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;

use pulp::bytemuck::{self, Pod, Zeroable};
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

/// Plans for more values than this are not kept.
const LONGEST_KEPT: usize = 1 << 18;
/// The most entries in a thread's spare buffers: 16 MiB.
const MOST_SPARE: usize = 1 << 20;

thread_local! {
    static PLANS: RefCell<BTreeMap<usize, Arc<Plan>>> = RefCell::default();
    static SPARES: RefCell<Spares> = RefCell::default();
}

pub struct Plan {
    fft: Arc<dyn Fft<f64>>,
    /// `exp(iπk / size)`, for `k` below half the size.
    pub turns: Vec<Complex64>,
}

impl Plan {
    /// The plan for `size` real values.
    pub fn of(size: usize) -> Arc<Self> {
        let new = || {
            let turns = (0..size / 2).map(|k| Complex64::cis(PI * k as f64 / size as f64)).collect();
            // A shared planner builds on its earlier plans, so rounding would depend on the thread's past.
            Arc::new(Self { fft: FftPlanner::new().plan_fft_forward(size / 2), turns })
        };
        if size > LONGEST_KEPT {
            return new();
        }
        PLANS.with_borrow_mut(|plans| plans.entry(size).or_insert_with(new).clone())
    }

    /// The forward transform, in place.
    pub fn transform(&self, values: &mut [Complex64]) {
        self.fft.process_with_scratch(values, &mut Buffer::dirty(self.fft.get_inplace_scratch_len()));
    }
}

#[derive(Default)]
struct Spares {
    by_length: BTreeMap<usize, Vec<Vec<Line>>>,
    entries: usize,
}

/// One cache line of entries. A transform is slower if its vectors straddle two.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Line([f64; 2 * Line::LENGTH]);

// SAFETY: it is eight floats, which fill its 64 bytes with no padding, and any bits make a float.
unsafe impl Pod for Line {}
// SAFETY: zero bits make a float.
unsafe impl Zeroable for Line {}

impl Line {
    const LENGTH: usize = 4;
}

/// Memory that goes back to its thread's spares, since faulting in fresh pages costs as much as a transform.
pub struct Buffer(Vec<Line>);

impl Buffer {
    /// At least `length` entries, which may hold anything.
    pub fn dirty(length: usize) -> Self {
        let length = length.next_multiple_of(Line::LENGTH);
        let spare = SPARES.with_borrow_mut(|spares| {
            spares.by_length.get_mut(&length)?.pop().inspect(|_| spares.entries -= length)
        });
        Self(spare.unwrap_or_else(|| vec![Line::zeroed(); length / Line::LENGTH]))
    }
}

impl Drop for Buffer {
    fn drop(&mut self) {
        let length = self.len();
        if (1..=LONGEST_KEPT).contains(&length) {
            SPARES.with_borrow_mut(|spares| {
                if spares.entries + length > MOST_SPARE {
                    *spares = Spares::default();
                }
                spares.entries += length;
                spares.by_length.entry(length).or_default().push(std::mem::take(&mut self.0));
            });
        }
    }
}

impl Deref for Buffer {
    type Target = [Complex64];

    fn deref(&self) -> &[Complex64] {
        bytemuck::cast_slice(&self.0)
    }
}

impl DerefMut for Buffer {
    fn deref_mut(&mut self) -> &mut [Complex64] {
        bytemuck::cast_slice_mut(&mut self.0)
    }
}
