//! What the base forecasts say at one step, and how much each counts.

use tiltcast_core::cumulants::Moments;
use tiltcast_core::error::{Error, Result};
use tiltcast_core::interval::Interval;
use tiltcast_core::tree::Problem;

use crate::copula::base_variance;
use crate::sums::{Matrix, Sums};

/// Values that differ by less than this, relative to their size, are the same.
pub const AGREEMENT: f64 = 1e-9;
/// Leaves that are all certain contradict an aggregate's forecast this many of its standard deviations away.
const CONTRADICTION: f64 = 2.0;
/// A leaf keeps this share of its mean's distance from each end of its support, and so never becomes certain.
const MARGIN: f64 = 0.05;

pub struct Evidence<'a> {
    /// Each leaf's mean and weight. A pinned leaf has variance 0.
    pub leaves: Vec<Moments>,
    pub supports: Vec<Interval>,
    /// Where each leaf's mean may go, unless a pin needs more.
    pub bounds: Vec<Interval>,
    /// Each aggregate's mean, or NaN if it takes no part.
    pub targets: Vec<f64>,
    /// Each aggregate's variance in the least squares. 0 is a pin.
    pub weights: Vec<f64>,
    /// Its off-diagonal entries join the aggregates that are not pinned.
    pub covariance: Option<&'a [f64]>,
    pub unreachable: Vec<usize>,
    /// Pins on an end of their support, which make their leaves certain, and the sign of that end.
    pub on_an_end: Vec<(usize, f64)>,
    /// False if nodes that are the same sum are pinned to different means.
    pub repeats_agree: bool,
    variances: Vec<f64>,
}

/// The variance by which an aggregate counts: its own, less the part that its leaves' dependence explains.
pub fn structural_weight(own: f64, independent: f64, lockstep: f64) -> f64 {
    if independent > 0.0 { independent * (own / own.min(lockstep).max(independent)) } else { own }
}

impl<'a> Evidence<'a> {
    pub fn new(
        problem: &Problem,
        step: usize,
        sums: &Sums,
        matrix: &Matrix,
        fixed: &[usize],
        covariance: Option<&'a [f64]>,
    ) -> Result<Self> {
        let count = sums.aggregates();
        let laws = || problem.leaves[step..].iter().step_by(problem.steps);
        let leaves: Vec<Moments> = laws().map(|law| law.moments(0.0)).collect();
        if let Some(leaf) = leaves.iter().position(|leaf| !(leaf.mean.is_finite() && leaf.var.is_finite())) {
            return Err(Error::invalid("its mean or variance is too large to project").at(count + leaf));
        }
        let supports: Vec<Interval> = laws().map(|law| law.support()).collect();
        let independent = matrix.independent(|leaf| leaves[leaf].var);
        let lockstep = matrix.lockstep(|leaf| leaves[leaf].var);
        let reach = matrix.fold(
            |leaf| (supports[leaf].lo, supports[leaf].hi),
            |(lo, hi), w, (a, b)| if w > 0.0 { (lo + w * a, hi + w * b) } else { (lo + w * b, hi + w * a) },
        );
        let mut is_fixed = vec![false; sums.nodes()];
        fixed.iter().for_each(|&node| is_fixed[node] = true);
        let (mut nodes, mut unreachable) = (Vec::with_capacity(sums.nodes()), Vec::new());
        for aggregate in 0..count {
            let mut mean = problem.means[aggregate * problem.steps + step];
            let own = match covariance {
                _ if is_fixed[aggregate] => Some(0.0),
                Some(matrix) => Some(matrix[aggregate * count + aggregate]),
                None => base_variance(problem, aggregate, step),
            };
            let (lo, hi) = reach[aggregate];
            let beyond = (lo - mean).max(mean - hi) - AGREEMENT * mean.abs();
            let allowed = match own {
                Some(variance) if variance > 0.0 && lo < hi => f64::INFINITY,
                _ => CONTRADICTION * own.unwrap_or(0.0).sqrt(),
            };
            unreachable.extend((beyond > allowed).then_some(aggregate));
            if beyond > allowed || lo == hi {
                mean = f64::NAN;
            }
            nodes.push(Moments { mean, var: own.unwrap_or(independent[aggregate]) });
        }
        let pinned =
            |(leaf, own): (&Moments, &bool)| Moments { var: if *own { 0.0 } else { leaf.var }, ..*leaf };
        nodes.extend(leaves.iter().zip(&is_fixed[count..]).map(pinned));
        let repeats_agree = covariance.is_some() || merge_repeats(sums, &mut nodes);
        let mut on_an_end = Vec::new();
        for (aggregate, &(lo, hi)) in reach.iter().enumerate() {
            let Moments { mean, var } = nodes[aggregate];
            if var == 0.0 && (mean == lo || mean == hi) {
                let side = if mean == lo { -1.0 } else { 1.0 };
                on_an_end.push((aggregate, side));
                for (leaf, weight) in sums.row(aggregate, step) {
                    if nodes[count + leaf].var > 0.0 {
                        nodes[count + leaf] =
                            Moments { mean: supports[leaf].end_towards(side * weight), var: 0.0 };
                    }
                }
            }
        }
        let weight = |(j, node): (usize, &Moments)| match covariance {
            Some(_) => node.var,
            None => structural_weight(node.var, independent[j], lockstep[j]),
        };
        let bounds = |((leaf, own), support): ((&Moments, &Moments), &Interval)| {
            let inside = |end: f64| if end.is_finite() { end + MARGIN * (own.mean - end) } else { end };
            if leaf.var > 0.0 {
                Interval::new(inside(support.lo), inside(support.hi))
            } else {
                Interval::point(support.nearest(leaf.mean))
            }
        };
        Ok(Self {
            bounds: nodes[count..].iter().zip(&leaves).zip(&supports).map(bounds).collect(),
            targets: nodes[..count].iter().map(|node| node.mean).collect(),
            weights: nodes[..count].iter().enumerate().map(weight).collect(),
            variances: nodes[..count].iter().map(|node| node.var).collect(),
            leaves: nodes.split_off(count),
            supports,
            covariance,
            unreachable,
            on_an_end,
            repeats_agree,
        })
    }

    /// A node's base variance; for a bare mean, that of its leaves' sum.
    pub fn variance(&self, node: usize) -> f64 {
        self.variances.get(node).copied().unwrap_or_else(|| self.leaves[node - self.variances.len()].var)
    }

    pub fn is_pin(&self, aggregate: usize) -> bool {
        self.weights[aggregate] == 0.0 && !self.targets[aggregate].is_nan()
    }

    /// Moves every mean but the pins' by one coherent change, and so moves the least squares by it too.
    pub fn shift(&mut self, matrix: &Matrix, change: &[f64]) {
        let allowed = |leaf: usize| if self.leaves[leaf].var > 0.0 { change[leaf] } else { 0.0 };
        for ((target, weight), change) in
            self.targets.iter_mut().zip(&self.weights).zip(matrix.apply(allowed))
        {
            *target += if *weight > 0.0 { change } else { 0.0 };
        }
        let free = self.leaves.iter_mut().zip(change).filter(|(leaf, _)| leaf.var > 0.0);
        free.for_each(|(leaf, change)| leaf.mean += change);
    }
}

/// Nodes that are the same sum count once, at their mean by precision. Tells whether their pins agree.
fn merge_repeats(sums: &Sums, nodes: &mut [Moments]) -> bool {
    let (mut agree, mut merged) = (true, vec![1.0; nodes.len()]);
    for aggregate in (0..sums.aggregates()).filter(|&aggregate| sums.original(aggregate) != aggregate) {
        let (repeat, original) = (nodes[aggregate], sums.original(aggregate));
        nodes[aggregate].mean = f64::NAN;
        let (kept, count) = (&mut nodes[original], &mut merged[original]);
        if repeat.mean.is_nan() {
            continue;
        } else if kept.mean.is_nan() {
            *kept = repeat;
        } else if kept.var + repeat.var == 0.0 {
            agree &= (kept.mean - repeat.mean).abs() <= AGREEMENT * kept.mean.abs();
        } else {
            let share = kept.var / (kept.var + *count * repeat.var);
            *count += 1.0;
            kept.mean =
                if share == 1.0 { repeat.mean } else { kept.mean + share * (repeat.mean - kept.mean) };
            kept.var = *count * share * repeat.var;
        }
    }
    agree
}
