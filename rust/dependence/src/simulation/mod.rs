//! The aggregates' distributions, from one fixed set of draws of the factors and the leaves' own noise.
//!
//! Every step reads the same scores, so a step's result does not depend on the steps beside it.

mod histogram;
mod kernel;
mod noise;
mod schedule;
mod smooth;
mod tally;

use std::borrow::Cow;

use tiltcast_core::error::Result;
use tiltcast_core::interval::Interval;
use tiltcast_core::law::{Law, Point};
use tiltcast_core::parallel::Workers;

use crate::copula::table::{Scale, ScoreTable, exact_value};
use crate::copula::{Ranks, score_terms};
use crate::sums::Sums;
use kernel::Score;
use noise::Noise;
use schedule::Pass;
use smooth::Known;

/// With 2¹⁶ draws a CDF's largest error is typically 0.002. With half as many, the worst of a few hundred
/// aggregates passed the promised 0.005.
const BITS: u32 = 16;
/// A hierarchy of up to this many nodes can afford four times the draws, for half the error.
const SMALL: usize = 32;
/// The bytes that a thread may hold in unfinished aggregates.
const MOST_BYTES: usize = 1 << 28;

pub struct Simulation<'a> {
    sums: &'a Sums,
    noise: Noise,
    passes: Vec<Pass>,
}

impl<'a> Simulation<'a> {
    pub fn new(sums: &'a Sums, has_ranks: bool) -> Self {
        // Joint draws gain nothing from reversed signs, and need more of them.
        let extra = if sums.nodes() <= SMALL { 2 } else { u32::from(has_ranks) };
        let noise = Noise::new(BITS + extra, sums.nodes());
        let passes = schedule::passes(sums, MOST_BYTES / (size_of::<f32>() * noise.draws()));
        Self { sums, noise, passes }
    }

    /// The aggregates at one step. `tables` may be empty, and `ranks` come with the number of steps.
    pub fn run(
        &self,
        step: usize,
        leaves: &[&Law],
        tables: &[ScoreTable],
        loadings: &[f64],
        ranks: Option<(Ranks, usize)>,
        workers: &Workers,
    ) -> Result<Vec<Law>> {
        let (sums, count) = (self.sums, self.sums.aggregates());
        let most_held = self.passes.iter().map(|pass| pass.most_unfinished).max().unwrap_or(0);
        workers.check_room(size_of::<f32>() * self.noise.draws() * most_held)?;
        let (known, scales) = self.known(step, leaves);
        let score = |leaf: usize| {
            let mut factors = Vec::new();
            let own = score_terms(sums, leaf, step, |aggregate| loadings[aggregate], &mut factors);
            let ranks = ranks.map(|(ranks, steps)| ranks.row(leaf * steps + step));
            Score::new(&self.noise, (count + leaf, own), &factors, ranks)
        };
        let mut laws: Vec<Option<Law>> = vec![None; count];
        let mut histogram = histogram::Histogram::default();
        let has_sums = (0..count).any(|aggregate| sums.original(aggregate) == aggregate);
        for pass in self.passes.iter().filter(|_| has_sums) {
            let (parents, mut waiting) = self.links(pass, step, &scales);
            let (mut totals, mut finished) = (kernel::Totals::new(count, self.noise.draws()), Vec::new());
            for &leaf in &pass.leaves {
                workers.check()?;
                let table =
                    tables.get(leaf).map_or_else(|| Cow::Owned(ScoreTable::new(leaves[leaf])), Cow::Borrowed);
                totals.add_leaf(score(leaf), &table, &parents[count + leaf]);
                finished.push(count + leaf);
                while let Some(node) = finished.pop() {
                    if node < count {
                        let draws = totals.take(node);
                        if sums.original(node) == node {
                            let exact = |draw: usize| {
                                let term = |(leaf, w): (usize, f64)| {
                                    w * exact_value(leaves[leaf], score(leaf).cell(draw))
                                };
                                sums.row(node, step).map(term).sum()
                            };
                            let cells =
                                histogram.cells(draws.values(), scales[node], known[node].whole, exact);
                            laws[node] =
                                Some(smooth::law(cells, &known[node]).map_err(|error| error.at(node))?);
                        }
                        totals.add_aggregate(draws, &parents[node]);
                    }
                    for &(parent, _) in &parents[node] {
                        waiting[parent] -= 1;
                        finished.extend((waiting[parent] == 0).then_some(parent));
                    }
                }
            }
        }
        let law = |aggregate: usize| match sums.original(aggregate) {
            original if original >= count => leaves[original - count].clone(),
            original => {
                laws[original].clone().unwrap_or(Point::law(known[original].mean, known[original].whole))
            }
        };
        Ok((0..count).map(law).collect())
    }

    /// What needs no simulation of each aggregate, and every node's scale.
    fn known(&self, step: usize, leaves: &[&Law]) -> (Vec<Known>, Vec<Scale>) {
        let of_leaves: Vec<_> =
            leaves.iter().map(|law| (law.moments(0.0), law.support(), Scale::of(law))).collect();
        let of_aggregate = |aggregate: usize| {
            let mut known = Known { mean: 0.0, support: Interval::point(0.0), whole: true };
            let (mut origin, mut sd) = (0.0, 0.0);
            for (leaf, weight) in self.sums.row(aggregate, step) {
                let (moments, support, scale) = of_leaves[leaf];
                let support = support.times(weight);
                known.mean += weight * moments.mean;
                known.support = Interval::new(known.support.lo + support.lo, known.support.hi + support.hi);
                known.whole &= leaves[leaf].is_whole() && (weight == 1.0 || weight.fract() == 0.0);
                (origin, sd) = (origin + weight * scale.origin, sd + weight.abs() * moments.sd());
            }
            known.support = known.support.snapped();
            (known, Scale::new(origin, sd))
        };
        let (known, mut scales): (Vec<_>, Vec<_>) = (0..self.sums.aggregates()).map(of_aggregate).unzip();
        scales.extend(of_leaves.iter().map(|&(_, _, scale)| scale));
        (known, scales)
    }

    /// Each node's parents with the factor from its scale to theirs, and how many parts each aggregate has.
    fn links(&self, pass: &Pass, step: usize, scales: &[Scale]) -> (Vec<Vec<(usize, f32)>>, Vec<usize>) {
        let (sums, count) = (self.sums, self.sums.aggregates());
        let (mut parents, mut parts) = (vec![Vec::new(); sums.nodes()], vec![0; count]);
        for &aggregate in &pass.aggregates {
            let mut link = |node: usize, weight: f64| {
                let factor = (weight * scales[node].unit / scales[aggregate].unit) as f32;
                // Only a constant, whose draws are all 0, can dwarf its parent.
                parents[node].push((aggregate, if factor.is_finite() { factor } else { 0.0 }));
                parts[aggregate] += 1;
            };
            if pass.is_nested {
                sums.parts(aggregate, step).for_each(|(part, weight)| link(part, weight));
            } else {
                sums.row(aggregate, step).for_each(|(leaf, weight)| link(count + leaf, weight));
            }
        }
        (parents, parts)
    }
}
