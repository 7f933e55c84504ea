//! Convolution by real FFT, whose error is absolute: about 1e-16 of the largest entry.
//!
//! This is a crate of its own because the transforms are generic, and take as long to compile as the whole
//! core does. Here they are compiled once, alongside it. The core's kernel tests cover it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use realfft::num_complex::Complex;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

/// Scratch for transforms longer than this is not kept between calls.
const LONGEST_KEPT: usize = 1 << 18;

type Plans = (Arc<dyn RealToComplex<f64>>, Arc<dyn ComplexToReal<f64>>);

#[derive(Default)]
struct Workspace {
    plans: BTreeMap<usize, Plans>,
    signal: Vec<f64>,
    spectra: [Vec<Complex<f64>>; 2],
    scratch: Vec<Complex<f64>>,
}

thread_local! {
    static WORKSPACE: RefCell<Workspace> = RefCell::default();
}

/// The shortest fast length at which nothing wraps round into `range`.
pub fn size(a: usize, b: usize, range: &Range<usize>) -> usize {
    let needed = (a + b - 1).saturating_sub(range.start).max(range.end).max(a).max(b).max(16);
    let power = needed.next_power_of_two();
    [power / 16 * 9, power / 8 * 5, power / 4 * 3]
        .into_iter()
        .find(|&n| n >= needed && n % 2 == 0)
        .unwrap_or(power)
}

/// Entries `range` of the convolution of two non-negative sequences. Entries lost in the noise become 0.
pub fn convolve_fft(a: &[f64], b: &[f64], range: Range<usize>) -> Vec<f64> {
    let size = size(a.len(), b.len(), &range);
    WORKSPACE.with_borrow_mut(|workspace| {
        let Workspace { plans, signal, spectra, scratch } = workspace;
        let (forward, inverse) = plans.entry(size).or_insert_with(|| {
            // A shared planner builds on its earlier plans, so rounding would depend on the thread's past.
            let mut planner = RealFftPlanner::new();
            (planner.plan_fft_forward(size), planner.plan_fft_inverse(size))
        });
        scratch.resize(forward.get_scratch_len().max(inverse.get_scratch_len()), Complex::ZERO);
        for (input, spectrum) in [a, b].into_iter().zip(spectra.iter_mut()) {
            signal.clear();
            signal.extend_from_slice(input);
            signal.resize(size, 0.0);
            spectrum.resize(size / 2 + 1, Complex::ZERO);
            forward.process_with_scratch(signal, spectrum, scratch).expect("buffers fit the plan");
        }
        let [product, other] = spectra;
        let mut magnitude = 0.0;
        for (x, y) in product.iter_mut().zip(other.iter()) {
            *x *= y;
            magnitude += x.l1_norm();
        }
        product[0].im = 0.0;
        product[size / 2].im = 0.0;
        inverse.process_with_scratch(product, signal, scratch).expect("buffers fit the plan");
        // Twice `magnitude` bounds every entry, and rounding errors scale with it.
        let (noise, scale) = (2.0 * f64::EPSILON * magnitude, 1.0 / size as f64);
        let out = signal[range].iter().map(|&x| if x > noise { x * scale } else { 0.0 }).collect();
        if size > LONGEST_KEPT {
            plans.remove(&size);
            *workspace = Workspace { plans: std::mem::take(plans), ..Workspace::default() };
        }
        out
    })
}
