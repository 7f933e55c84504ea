use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use super::*;
use crate::conjugate::dot;
use crate::tree::Structure;

#[derive(Clone, Copy, Debug)]
enum Law {
    Normal(f64, f64),
    Poisson(f64),
    NegativeBinomial(f64, f64),
    Coin(f64),
}
use Law::*;

impl Leaves for Vec<Law> {
    fn moments(&self, leaf: usize, theta: f64) -> Moments {
        let (mean, var) = match self[leaf] {
            Normal(mean, var) => (mean + var * theta, var),
            Poisson(mean) => (mean * theta.exp(), mean * theta.exp()),
            NegativeBinomial(mean, size) => {
                let room = 1.0 - mean / size * theta.exp_m1();
                if room <= 0.0 {
                    return Moments::DIVERGED;
                }
                let mean = mean * theta.exp() / room;
                (mean, mean + mean * mean / size)
            }
            Coin(p) => {
                let against = (1.0 - p) / p * (-theta).exp();
                (1.0 / (1.0 + against), 1.0 / ((1.0 + against) * (1.0 + 1.0 / against)))
            }
        };
        Moments { mean, var }
    }

    fn support(&self, leaf: usize) -> Interval {
        match self[leaf] {
            Normal(..) => Interval::ALL,
            Coin(_) => Interval::new(0.0, 1.0),
            _ => Interval::NONNEGATIVE,
        }
    }
}

/// A total and its two halves.
const NESTED: [&[f64]; 3] = [&[1., 1., 1., 1.], &[1., 1., 0., 0.], &[0., 0., 1., 1.]];
const NONE: f64 = f64::NAN;

fn project(laws: &Vec<Law>, rows: &[&[f64]], mean: &[f64], variance: &[f64], pins: &[usize]) -> Outcome {
    let (mut offsets, mut parts, mut weights) = (vec![0], vec![], vec![]);
    for row in rows {
        for (leaf, &w) in row.iter().enumerate().filter(|(_, w)| **w != 0.0) {
            parts.push((rows.len() + leaf) as i64);
            weights.push(w);
        }
        offsets.push(parts.len() as i64);
    }
    let targets = Targets { mean, variance, covariance: None, pinned_leaves: pins };
    let structure = Structure::new(&offsets, &parts, &weights, rows.len() + laws.len()).unwrap();
    solve(laws, &Sums::new(&structure, 0), &targets, &Workers::serial())
        .unwrap_or_else(|error| panic!("{error}: {laws:?} {rows:?} {mean:?} {variance:?}"))
}

fn tilts(outcome: Outcome) -> Tilts {
    match outcome {
        Outcome::Solved(tilts) => tilts,
        Outcome::Contradiction(pins) => panic!("contradiction among {pins:?}"),
    }
}

fn means(laws: &Vec<Law>, theta: &[f64]) -> Vec<f64> {
    (0..laws.len()).map(|leaf| laws.moments(leaf, theta[leaf]).mean).collect()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let close = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance * b.abs());
    assert!(close, "{found:?} is not {expected:?}");
}

#[test]
fn normal_leaves_share_the_gap_by_variance() {
    let laws = vec![Normal(1.0, 1.0), Normal(2.0, 3.0), Normal(5.0, 0.0)];
    let found = tilts(project(&laws, &[&[1., -1., 1.]], &[10.0], &[2.0], &[]));
    assert_close(&found.gamma, &[1.0], 1e-13);
    assert_close(&found.theta, &[1.0, -1.0, 0.0], 1e-13);
    let plain = tilts(project(&laws, &[&[1., -1., 1.]], &[10.0], &[NONE], &[]));
    assert_close(&means(&laws, &plain.theta), &[1.75, -0.25, 5.0], 1e-13);
}

#[test]
fn a_tree_gives_what_its_matrix_gives() {
    let laws = vec![Poisson(1.0), Poisson(2.0), Coin(0.3)];
    let (mean, variance) = ([4.0, 9.0], [1.0, 2.0]);
    let targets = Targets { mean: &mean, variance: &variance, covariance: None, pinned_leaves: &[] };
    let tree = Structure::new(&[0, 2, 4], &[2, 3, 0, 4], &[1.0, 0.5, 2.0, -1.0], 5).unwrap();
    let found = tilts(solve(&laws, &Sums::new(&tree, 0), &targets, &Workers::serial()).unwrap());
    let expected = tilts(project(&laws, &[&[1., 0.5, 0.], &[2., 1., -1.]], &mean, &variance, &[]));
    assert_close(&found.theta, &expected.theta, 1e-11);
}

#[test]
fn far_pins_are_met() {
    for law in [Poisson(1e-200), Poisson(1e9), NegativeBinomial(2.0, 0.05)] {
        for target in [1e-100, 1e-3, 1e3] {
            let laws = vec![law, Poisson(1e-250)];
            let found = tilts(project(&laws, &[&[1., 1.]], &[target], &[0.0], &[]));
            assert_close(&[means(&laws, &found.theta).iter().sum()], &[target], 1e-10);
        }
    }
}

#[test]
fn redundant_pins_and_tiny_variances_agree() {
    let laws = vec![Poisson(1.0), Poisson(3.0), Poisson(2.0), Poisson(2.0)];
    for (variance, tolerance) in [(0.0, 1e-12), (1e-300, 1e-8), (1e-14, 1e-8)] {
        let found = tilts(project(&laws, &NESTED, &[9.0, 8.0, 1.0], &[variance; 3], &[]));
        assert_close(&means(&laws, &found.theta), &[2.0, 6.0, 0.5, 0.5], tolerance);
    }
}

#[test]
fn near_pins_that_disagree_are_averaged_by_precision() {
    let laws = vec![Poisson(1.0); 4];
    let found = tilts(project(&laws, &NESTED, &[12.0, 4.0, 4.0], &[1e-30, 1e-30, 2e-30], &[]));
    assert_close(&means(&laws, &found.theta), &[2.5, 2.5, 3.0, 3.0], 1e-7);
}

#[test]
fn a_pin_on_the_edge_makes_point_masses() {
    let laws = vec![Poisson(1.0), Coin(0.5), Poisson(2.0), Poisson(2.0)];
    let found = tilts(project(&laws, &NESTED, &[8.0, 0.0, NONE], &[0.0; 3], &[]));
    assert_eq!(found.theta[..2], [f64::NEG_INFINITY; 2]);
    assert_close(&found.theta[2..], &[2f64.ln(); 2], 1e-12);
    let difference = tilts(project(&laws, &[&[-1., 1., 0., 0.]], &[1.0], &[0.0], &[]));
    assert_eq!(difference.theta, [f64::NEG_INFINITY, f64::INFINITY, 0.0, 0.0]);
    let implied = tilts(project(&laws, &NESTED, &[8.0, NONE, 8.0], &[0.0; 3], &[]));
    assert!(means(&laws, &implied.theta)[0] < 1e-10);
}

#[test]
fn targets_out_of_reach_are_left_out() {
    let found = tilts(project(&vec![Coin(0.5); 4], &NESTED, &[5.0, -1.0, 1.5], &[0.0, NONE, 0.0], &[]));
    assert_eq!(found.unreachable, [0, 1]);
    assert_close(&found.theta, &[0.0, 0.0, 3f64.ln(), 3f64.ln()], 1e-12);
}

#[test]
fn contradictions_name_the_pins_that_take_part() {
    let laws = vec![Poisson(1.0); 4];
    let rows = [NESTED[0], NESTED[1], NESTED[2], &[1., 0., 1., 0.]];
    let blamed = |mean: [f64; 4], leaves: &[usize]| match project(&laws, &rows, &mean, &[0.0; 4], leaves) {
        Outcome::Contradiction(pins) => pins,
        solved => panic!("{solved:?}"),
    };
    assert_eq!(blamed([9.0, 4.0, 4.0, 3.0], &[]), [0, 1, 2]);
    assert_eq!(blamed([8.00001, 4.0, 4.0, 3.0], &[0]), [0, 1, 2]);
    assert_eq!(blamed([5.0, 6.0, NONE, NONE], &[]), [0, 1]);
    assert_eq!(blamed([NONE, 0.5, 4.0, NONE], &[0, 2]), [1, 4]);
    assert_eq!(blamed([9.0, 4.0, NONE, NONE], &[2, 3]), [0, 1, 6, 7]);
    assert_eq!(blamed([0.0, 4.0, NONE, NONE], &[]), [0, 1]);
}

/// Picks the answer first, and builds the targets for which it is optimal.
#[test]
fn random_problems_recover_a_planted_optimum() {
    for seed in 0..2000 {
        let rng = &mut Pcg64::seed_from_u64(seed);
        let magnitude = |rng: &mut Pcg64, orders: f64| 10f64.powf(rng.random_range(-orders..orders));
        let (leaves, aggregates) = (rng.random_range(1..12), rng.random_range(1..12));
        let laws: Vec<Law> = (0..leaves)
            .map(|_| match rng.random_range(0..4) {
                0 => Normal(magnitude(rng, 3.0), magnitude(rng, 4.0)),
                1 => Poisson(magnitude(rng, 4.0)),
                2 => NegativeBinomial(magnitude(rng, 2.0), magnitude(rng, 1.5)),
                _ => Coin(rng.random_range(0.001..0.999)),
            })
            .collect();
        let entry = |rng: &mut Pcg64| [0.0, 0.0, 0.0, 1.0, 1.0, -0.7][rng.random_range(0..6)];
        let mut rows: Vec<Vec<f64>> =
            (0..aggregates).map(|_| (0..leaves).map(|_| entry(rng)).collect()).collect();
        rows.iter_mut().for_each(|row| row[rng.random_range(0..leaves)] = 1.0);
        let mut gamma: Vec<f64> = (0..aggregates).map(|_| rng.random_range(-2.0..2.0)).collect();
        let expected = loop {
            let theta: Vec<f64> =
                (0..leaves).map(|i| rows.iter().zip(&gamma).map(|(r, g)| r[i] * g).sum()).collect();
            let expected = means(&laws, &theta);
            if expected.iter().all(|mean| mean.is_finite()) {
                break expected;
            }
            gamma.iter_mut().for_each(|g| *g *= 0.98);
        };
        let variance: Vec<f64> =
            rows.iter().map(|_| magnitude(rng, 4.0) * f64::from(rng.random_bool(0.6))).collect();
        let mean: Vec<f64> =
            (0..aggregates).map(|j| dot(&rows[j], &expected) + variance[j] * gamma[j]).collect();
        let rows: Vec<&[f64]> = rows.iter().map(Vec::as_slice).collect();
        let found = tilts(project(&laws, &rows, &mean, &variance, &[]));
        let found = means(&laws, &found.theta);
        let size = expected.iter().chain(&mean).fold(0.0, |most, x| x.abs().max(most));
        let gap = found.iter().zip(&expected).fold(0.0, |most, (a, b)| (a - b).abs().max(most));
        assert!(gap < 1e-9 * size, "seed {seed}: {found:?} is not {expected:?}");
    }
}
