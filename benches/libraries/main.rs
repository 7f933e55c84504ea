//! The project's own FFT convolution and Cholesky solve, beside realfft's and faer's.
//!
//! Usage: cargo run --release --manifest-path benches/libraries/Cargo.toml

#[allow(dead_code)]
#[path = "../../rust/core/src/autoregression/cholesky.rs"]
mod cholesky;

use std::hint::black_box;
use std::time::Instant;

use faer::linalg::solvers::Solve;
use faer::{Mat, Side};
use realfft::RealFftPlanner;
use tiltcast_fft::Spectrum;

/// The least time of one call in microseconds, over many short runs, which other work disturbs least.
fn time<T>(mut job: impl FnMut() -> T) -> f64 {
    let run = |_| {
        let (start, mut calls) = (Instant::now(), 0.0);
        while start.elapsed().as_micros() < 500 {
            (0..4).for_each(|_| drop(black_box(job())));
            calls += 4.0;
        }
        1e6 * start.elapsed().as_secs_f64() / calls
    };
    (0..100).map(run).fold(f64::INFINITY, f64::min)
}

fn convolutions() {
    println!("convolution   ours µs  realfft µs  ratio");
    for length in [256, 1024, 4096, 32_768] {
        let (a, range): (Vec<f64>, _) = ((1..=length).map(|k| 1.0 / k as f64).collect(), 0..2 * length - 1);
        let ours = || {
            let [a, b] = Spectrum::pair(pulp::Arch::new(), &a, &a, &range);
            a.convolved(&b, range.clone())
        };
        // Its plans and buffers are made beforehand, as ours are cached.
        let (size, mut planner) = (tiltcast_fft::size(length, length, &range), RealFftPlanner::<f64>::new());
        let (forward, inverse) = (planner.plan_fft_forward(size), planner.plan_fft_inverse(size));
        let (mut input, mut spectra) =
            (vec![0.0; size], [forward.make_output_vec(), forward.make_output_vec()]);
        let (mut scratch, mut inverse_scratch) = (forward.make_scratch_vec(), inverse.make_scratch_vec());
        let mut theirs = || {
            for spectrum in &mut spectra {
                input[..length].copy_from_slice(&a);
                input[length..].fill(0.0);
                forward.process_with_scratch(&mut input, spectrum, &mut scratch).expect("the lengths fit");
            }
            let ([first, second], mut out) = (&mut spectra, vec![0.0; size]);
            first.iter_mut().zip(second).for_each(|(x, y)| *x *= *y * (1.0 / size as f64));
            inverse.process_with_scratch(first, &mut out, &mut inverse_scratch).expect("the lengths fit");
            out
        };
        assert!(ours().iter().zip(theirs()).all(|(x, y)| (x - y).abs() < 1e-12));
        let (ours, theirs) = (time(ours), time(theirs));
        println!("{length:>11} {ours:>9.2} {theirs:>11.2} {:>6.2}", theirs / ours);
    }
}

fn solves() {
    println!("\nCholesky      ours µs     faer µs  ratio");
    for order in [3, 6, 12, 24, 48, 96] {
        let entry = |i: usize, j: usize| 0.5f64.powi(i.abs_diff(j) as i32);
        let rows: Vec<f64> = (0..order * order).map(|k| entry(k / order, k % order)).collect();
        let (matrix, ones) = (Mat::from_fn(order, order, entry), Mat::from_fn(order, 1, |_, _| 1.0));
        let ours =
            || cholesky::Cholesky::new(order, rows.clone()).expect("it is definite").solve(vec![1.0; order]);
        let theirs = || matrix.llt(Side::Lower).expect("it is definite").solve(&ones);
        assert!((ours()[0] - theirs()[(0, 0)]).abs() < 1e-12);
        let (ours, theirs) = (time(ours), time(theirs));
        println!("{order:>11} {ours:>9.2} {theirs:>11.2} {:>6.2}", theirs / ours);
    }
}

fn main() {
    convolutions();
    solves();
}
