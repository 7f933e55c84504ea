//! The upward pass, the downward pass and each method's rule, against enumeration.
//!
//! The tree is `root = mid + c`, `mid = a + 2b`. Nodes are numbered root, mid, a, b, c.

use tiltcast_core::error::Result;
use tiltcast_core::law::{Law, NegativeBinomial, Table};
use tiltcast_core::parallel::Workers;
use tiltcast_core::tree::{self, Method, Problem, Status, Structure};

const VALUES: usize = 12;
type Pmf = [f64; VALUES];

const LEAVES: [&[f64]; 3] = [&[0.5, 0.3, 0.2], &[0.1, 0.6, 0.3], &[0.4, 0.0, 0.35, 0.25]];
/// Base forecasts for the root and `mid`: wider than their children's sums, and narrower.
const WIDE: [&[f64]; 2] =
    [&[0.2, 0.1, 0.05, 0.05, 0.05, 0.05, 0.05, 0.1, 0.15, 0.2], &[0.25, 0.1, 0.1, 0.05, 0.1, 0.1, 0.3]];
const NARROW: [&[f64]; 2] = [&[0.0, 0.0, 0.0, 0.0, 0.2, 0.6, 0.2], &[0.0, 0.1, 0.2, 0.6, 0.1]];

fn pmf(masses: &[f64]) -> Pmf {
    let total: f64 = masses.iter().sum();
    std::array::from_fn(|k| masses.get(k).map_or(0.0, |mass| mass / total))
}

fn moments(p: &Pmf) -> (f64, f64) {
    let mean: f64 = (0..VALUES).map(|k| k as f64 * p[k]).sum();
    (mean, (0..VALUES).map(|k| (k as f64 - mean).powi(2) * p[k]).sum())
}

fn weighted(p: &Pmf, weight: impl Fn(usize) -> f64) -> Pmf {
    pmf(&std::array::from_fn::<_, VALUES, _>(|k| p[k] * weight(k)))
}

/// By bisection.
fn tilted(p: &Pmf, mean: f64) -> Pmf {
    let (at, mut lo, mut hi) = (|gamma: f64| weighted(p, |k| (gamma * k as f64).exp()), -20.0, 20.0);
    for _ in 0..80 {
        let middle = 0.5 * (lo + hi);
        *if moments(&at(middle)).0 < mean { &mut lo } else { &mut hi } = middle;
    }
    at(lo)
}

fn sum_of(first: &Pmf, second: &Pmf, weight: usize) -> Pmf {
    std::array::from_fn(|total| (0..=total / weight).map(|k| second[k] * first[total - weight * k]).sum())
}

/// What an aggregate tells its parent, given its children's sum `c` and their standard deviation in lockstep.
fn rule(method: &str, c: &Pmf, base: &Pmf, lockstep: f64) -> Pmf {
    let reachable = weighted(base, |k| f64::from(c[k] > 0.0));
    match method {
        "convolution" | "projection" => *c,
        "conditioning" => weighted(c, |k| base[k]),
        "top_down" => reachable,
        "blend" => {
            let ((c_mean, c_var), (mean, var)) = (moments(c), moments(base));
            let v = var.clamp(c_var, lockstep * lockstep);
            let [ours, theirs] = [c, &reachable].map(|p| tilted(p, (v * mean + var * c_mean) / (v + var)));
            let share = ((moments(&theirs).1 / moments(&ours).1 - 1.0) / 0.1).clamp(0.0, 1.0);
            std::array::from_fn(|k| share * theirs[k] + (1.0 - share) * ours[k])
        }
        _ => tilted(c, moments(base).0),
    }
}

/// Every outcome of the five nodes, with its probability.
fn joint(method: &str, bases: [&[f64]; 2]) -> Vec<([usize; 5], f64)> {
    let ([a, b, c], sd) = (LEAVES.map(pmf), |p: &Pmf| moments(p).1.sqrt());
    let lower = sum_of(&a, &b, 2);
    let mid = rule(method, &lower, &pmf(bases[1]), sd(&a) + 2.0 * sd(&b));
    let upper = sum_of(&mid, &c, 1);
    let root = rule(method, &upper, &pmf(bases[0]), sd(&mid) + sd(&c));
    let outcome = |code: usize| {
        let (i, j, k) = (code % 3, code / 3 % 3, code / 9);
        let (m, total) = (i + 2 * j, i + 2 * j + k);
        let chance = a[i] * b[j] * c[k] * mid[m] / lower[m];
        ([total, m, i, j, k], if chance > 0.0 { chance * root[total] / upper[total] } else { 0.0 })
    };
    (0..36).map(outcome).collect()
}

fn solve<T>(
    method: &str,
    leaves: &[Law],
    bases: &[Law],
    tolerance: f64,
    job: impl Fn(&Problem) -> Result<T>,
) -> Result<T> {
    job(&Problem {
        structure: Structure::new(&[0, 2, 4], &[1, 4, 2, 3], &[1.0, 1.0, 1.0, 2.0], 5)?,
        steps: 1,
        leaves,
        means: &bases.iter().map(|base| base.moments(0.0).mean).collect::<Vec<_>>(),
        base_indices: &[0, 1],
        bases,
        leaf_tilts: &[],
        method: Method::named(method).expect("the method is registered"),
        tolerance,
    })
}

fn tables(masses: &[&[f64]]) -> Vec<Law> {
    masses.iter().map(|masses| Table::checked(0, masses).expect("they add up to 1")).collect()
}

fn marginals(problem: &Problem) -> Result<Vec<Law>> {
    let tree::Solution { marginals, decisions, .. } = tree::reconcile(problem, &Workers::serial())?;
    let leaves = tree::leaves(problem, Some(&decisions), &marginals, &Workers::serial())?;
    Ok([marginals, leaves].concat())
}

fn assert_has(law: &Law, expected: &Pmf, what: &str) {
    let mut found: Pmf = std::array::from_fn(|k| k as f64);
    law.ln_mass(&mut found);
    assert!(
        (0..VALUES).all(|k| (found[k].exp() - expected[k]).abs() < 1e-8),
        "{what}: {law:?} against {expected:?}"
    );
}

#[test]
fn each_coherent_rule_gives_the_enumerated_marginals() -> Result<()> {
    for method in ["convolution", "projection", "coherent_tilt", "conditioning", "top_down", "blend"] {
        for bases in [WIDE, NARROW, [WIDE[0], NARROW[1]], [NARROW[0], WIDE[1]]] {
            let outcomes = joint(method, bases);
            for (node, law) in
                solve(method, &tables(&LEAVES), &tables(&bases), 1e-5, marginals)?.iter().enumerate()
            {
                let mut expected = [0.0; VALUES];
                outcomes.iter().for_each(|(values, chance)| expected[values[node]] += chance);
                assert_has(law, &expected, method);
            }
        }
    }
    Ok(())
}

#[test]
fn blend_mixes_two_views_of_nearly_one_width() -> Result<()> {
    let lower = sum_of(&pmf(LEAVES[0]), &pmf(LEAVES[1]), 2);
    let base = weighted(&lower, |k| 1.0 + 0.01 * (k as f64 - 3.0).powi(2));
    let (ratio, bases) = (moments(&base).1 / moments(&lower).1, [WIDE[0], &base]);
    assert!(1.01 < ratio && ratio < 1.09);
    let mut expected = [0.0; VALUES];
    joint("blend", bases).iter().for_each(|(values, chance)| expected[values[0]] += chance);
    assert_has(
        &solve("blend", &tables(&LEAVES), &tables(&bases), 1e-5, marginals)?[0],
        &expected,
        "the root",
    );
    Ok(())
}

#[test]
fn the_upward_pass_hands_on_tilts_under_sequential_but_not_under_independent() -> Result<()> {
    let [a, b, c] = LEAVES.map(pmf);
    let (plain, [root_mean, mid_mean]) = (sum_of(&a, &b, 2), WIDE.map(|base| moments(&pmf(base)).0));
    let mid = tilted(&plain, mid_mean);
    for (method, handed_on) in [("sequential", mid), ("independent", plain)] {
        let found = solve(method, &tables(&LEAVES), &tables(&WIDE), 1e-5, marginals)?;
        let expected = [tilted(&sum_of(&handed_on, &c, 1), root_mean), mid, a, b, c];
        found.iter().zip(&expected).for_each(|(law, expected)| assert_has(law, expected, method));
    }
    Ok(())
}

#[test]
fn the_upward_pass_leaves_out_a_forecast_that_the_children_cannot_reach() -> Result<()> {
    let bases = [tables(&WIDE).remove(0), Table::checked(40, &[0.5, 0.5])?];
    for method in ["coherent_tilt", "conditioning", "top_down", "blend"] {
        let found = solve(method, &tables(&LEAVES), &bases, 1e-5, |problem| {
            tree::reconcile(problem, &Workers::serial())
        })?;
        assert_eq!(found.statuses, [Status::Used, Status::Unreachable], "{method}");
    }
    Ok(())
}

#[test]
fn the_downward_pass_draws_each_outcome_as_often_as_enumerated() -> Result<()> {
    const DRAWS: usize = 40_000;
    for method in ["coherent_tilt", "conditioning", "top_down", "blend"] {
        let draws = solve(method, &tables(&LEAVES), &tables(&WIDE), 1e-5, |problem| {
            let mut out = vec![0.0; 5 * DRAWS];
            tree::sample(problem, None, 7, &mut out, &Workers::serial()).map(|()| out)
        })?;
        for (values, chance) in joint(method, WIDE) {
            let is_it = |&draw: &usize| (0..5).all(|node| draws[node * DRAWS + draw] == values[node] as f64);
            let (seen, expected) = ((0..DRAWS).filter(is_it).count() as f64, chance * DRAWS as f64);
            assert!(
                (seen - expected).abs() <= 5.0 * expected.sqrt(),
                "{method} {values:?}: {seen}, {expected}"
            );
        }
    }
    Ok(())
}

#[test]
fn the_downward_pass_on_coarse_grids_is_within_its_tolerance_of_the_exact_one() -> Result<()> {
    let laws = |rows: &[(f64, f64)]| {
        rows.iter().map(|&(mean, size)| NegativeBinomial::law(mean, size)).collect::<Result<Vec<_>>>()
    };
    let (leaves, bases) =
        (laws(&[(900.0, 6.0), (200.0, 40.0), (700.0, 3.0)])?, laws(&[(2300.0, 8.0), (1200.0, 6.0)])?);
    let [coarse, exact] =
        [1e-5, 1e-8].map(|tolerance| solve("coherent_tilt", &leaves, &bases, tolerance, marginals));
    let [shared, shared_exactly] =
        [1e-5, 1e-8].map(|tolerance| solve("blend", &leaves, &bases, tolerance, marginals));
    for (found, exact) in [coarse?, shared?].concat().iter().zip([exact?, shared_exactly?].concat()) {
        let gap = |x: i32| (found.tails(x.into()).0 - exact.tails(x.into()).0).abs();
        assert!((0..6000).step_by(37).all(|x| gap(x) < 1e-5));
    }
    Ok(())
}
