//! Each kernel, on this machine's SIMD and on the portable fallback, against a plain loop.

use rand::RngExt;

use super::*;
use crate::random::{Stream, stream};

fn arches() -> [Arch; 2] {
    [Arch::new(), Arch::Scalar]
}

/// Positive numbers of very different sizes.
fn masses(stream: &mut Stream, longest: usize) -> Vec<f64> {
    let length = stream.random_range(1..=longest);
    (0..length).map(|_| (-60.0 * stream.random::<f64>().powi(3)).exp()).collect()
}

fn plain_convolution(a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut out = vec![0.0; a.len() + b.len() - 1];
    for (i, x) in a.iter().enumerate() {
        b.iter().enumerate().for_each(|(j, y)| out[i + j] += x * y);
    }
    out
}

fn assert_close(found: &[f64], expected: &[f64], relative: f64, absolute: f64) {
    assert_eq!(found.len(), expected.len());
    for (k, (x, y)) in found.iter().zip(expected).enumerate() {
        assert!(x == y || (x - y).abs() <= relative * y.abs() + absolute, "entry {k}: {x:e} against {y:e}");
    }
}

#[test]
fn every_convolution_matches_on_any_range() {
    // Lengths rise and fall, so each transform meets the scratch that another left.
    for seed in 0..300 {
        let mut stream = stream(seed, [0, 0]);
        let longest = [3, 40, 700][seed as usize % 3];
        let (a, b) = (masses(&mut stream, longest), masses(&mut stream, 2 * longest));
        let full = plain_convolution(&a, &b);
        let start = stream.random_range(0..full.len()) * (seed as usize % 2);
        let range = start..stream.random_range(start + 1..=full.len());
        let noise = 2e-15 * full.iter().sum::<f64>() / (full.len() as f64).sqrt();
        for arch in arches() {
            assert_close(&convolve_direct(arch, &a, &b, range.clone()), &full[range.clone()], 1e-13, 0.0);
            let [a, b] = Spectrum::pair(arch, &a, &b, &range);
            assert_close(&a.convolved(&b, range.clone()), &full[range.clone()], 1e-13, noise);
        }
        assert_close(
            &convolve(&a, &b, range.clone(), super::Precision::Relative, false).0,
            &full[range.clone()],
            1e-13,
            0.0,
        );
        assert_close(
            &convolve(&a, &b, range.clone(), super::Precision::Absolute, true).0,
            &full[range],
            1e-13,
            noise,
        );
    }
}

#[test]
fn the_spectra_of_a_convolution_correlate_weights_on_its_result() {
    for seed in 0..100 {
        let mut stream = stream(seed, [4, 0]);
        let (a, b) = (masses(&mut stream, 300), masses(&mut stream, 300));
        let length = a.len() + b.len() - 1;
        let offset = stream.random_range(0..length);
        let weights = masses(&mut stream, length - offset);
        let reversed: Vec<f64> = b.iter().rev().copied().collect();
        let mut laid = vec![0.0; length];
        laid[offset..][..weights.len()].copy_from_slice(&weights);
        let full = plain_convolution(&laid, &reversed);
        let noise = 2e-15 * full.iter().sum::<f64>() / (length as f64).sqrt();
        for arch in arches() {
            let [_, other] = Spectrum::pair(arch, &a, &b, &(0..length));
            let found = other.beside(&weights, offset).correlated(&other, 0..a.len());
            assert_close(&found, &full[b.len() - 1..][..a.len()], 1e-13, noise);
        }
    }
}

#[test]
fn panjer_matches_a_convolution_of_its_summands() {
    for count in [2, 8, 9, 16, 17, 33, Geometric::MOST] {
        let mut stream = stream(1, [count, 0]);
        let summand = |k| Geometric { rate: stream.random(), ratio: f64::from(k % 4) * 0.2 };
        let summands: Vec<Geometric> = (0..count as u32).map(summand).collect();
        let expected = summands.iter().fold(vec![1.0], |sum, &Geometric { rate, ratio }| {
            let mut own = vec![1.0];
            (0..149).for_each(|k| own.push(own[k] * (rate + ratio * k as f64) / (k + 1) as f64));
            plain_convolution(&sum, &own)[..150].to_vec()
        });
        for arch in arches() {
            assert_close(&panjer(arch, summands.iter().copied(), 1.0, 0.0, 150), &expected, 1e-12, 0.0);
        }
    }
}

#[test]
fn distances_match_their_definitions() {
    for seed in 0..100 {
        let mut stream = stream(seed, [5, 0]);
        let (mut p, value) = (masses(&mut stream, 40), stream.random_range(-5.0..45.0));
        let total: f64 = p.iter().sum();
        p.iter_mut().for_each(|p| *p /= total);
        let to = |x: f64| p.iter().zip(0..).map(|(p, k)| p * (f64::from(k) - x).abs()).sum::<f64>();
        let within = p.iter().zip(0..).map(|(p, k)| 0.5 * p * to(k.into())).sum();
        for arch in arches() {
            assert_close(&distances(arch, &p, value), &[to(value), within], 1e-13, 1e-14);
        }
    }
}

#[test]
fn powers_match_exponentials() {
    for seed in 0..100 {
        let mut stream = stream(seed, [2, 0]);
        let (p, theta) = (masses(&mut stream, 50), stream.random_range(-5.0..5.0f64));
        let weighted: Vec<f64> =
            p.iter().zip(0..).map(|(p, k)| 3.0 * p * (theta * f64::from(k)).exp()).collect();
        let sums =
            [0, 1, 2].map(|n| weighted.iter().zip(0..).map(|(w, k)| w * f64::from(k).powi(n)).sum::<f64>());
        let powers = Powers::new(3.0, theta.exp());
        assert_close(&powers.times(&p), &weighted, 1e-13, 0.0);
        arches().into_iter().for_each(|arch| assert_close(&powers.sums(arch, &p), &sums, 1e-13, 0.0));
    }
}

#[test]
fn exp_and_ln_match_the_standard_library() {
    let mut stream = stream(3, [0, 0]);
    let logs: Vec<f64> =
        (0..2000).map(|k| stream.random_range(-1.0..1.0) * [700.0, 1.0, 1e-9][k % 3]).collect();
    let logs = [logs, vec![0.0, f64::NEG_INFINITY]].concat();
    let values: Vec<f64> = logs.iter().map(|ln| ln.exp()).collect();
    for arch in arches() {
        let mut found = logs.clone();
        exp_each(arch, &mut found, 0.0);
        assert_close(&found, &values, 1e-15, 0.0);
        found.fill(0.0);
        add_ln_power(arch, &mut found, &values, 2.0, 1.0, (0.0, 1.0));
        assert_close(&found, &values.iter().map(|x| 2.0 * x.ln()).collect::<Vec<_>>(), 1e-15, 0.0);
        let (small, mut found) = ([-0.012, -1e-5, 0.003, 0.012], [0.0; 4]);
        add_ln_power(arch, &mut found, &small, 1.0, 0.0, (1.0, 1.0));
        assert_close(&found, &small.map(f64::ln_1p), 4e-16, 0.0);
        let mut near_one = [0.0];
        add_ln_power(arch, &mut near_one, &[1e-20], 1e20, 0.0, (1.0, -1.0));
        assert_close(&near_one, &[-1.0], 1e-15, 0.0);
    }
}
