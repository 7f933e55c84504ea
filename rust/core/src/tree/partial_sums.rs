//! Short tables under one parent, convolved once so that every later pass meets fewer summands.
//!
//! They always share one tilt, and direct convolution keeps each entry's relative accuracy, so tilting
//! their sum afterwards loses nothing.

use super::problem::Step;
use super::split::SHARE_CUT;
use crate::error::{Error, Result};
use crate::kernels::{Arch, convolve_direct};
use crate::lattice::{Lattice, Truncation};
use crate::law::{Law, Table};
use crate::sum::MergeTree;

/// With fewer short tables than this, summing ahead does not pay.
const FEWEST: usize = 8;
/// The longest table to sum ahead, and the longest partial sum: past these the FFT wins.
const SHORT: usize = 64;
const LONGEST: usize = 160;
/// The least mass at either end of a partial sum, so that no value is lost to underflow.
const FAINTEST: f64 = 1e-200;

/// An aggregate's children: some summed, and the others with their weights.
#[derive(Clone)]
pub(super) struct PartialSums {
    pub sums: Vec<Law>,
    pub others: Vec<(usize, f64)>,
    /// The leaves that were summed, and how many of them each sum took in turn.
    members: Vec<usize>,
    counts: Vec<usize>,
}

impl PartialSums {
    /// `None` if the aggregate has too few short tables.
    pub fn of(step: &Step, aggregate: usize, is_untilted: impl Fn(usize) -> bool) -> Option<Self> {
        let short_table = |&(child, weight): &(usize, f64)| match step.leaf(child) {
            Some(Law::Table(table))
                if weight == 1.0 && table.probabilities().len() <= SHORT && is_untilted(child) =>
            {
                Some(table).filter(|table| faintest_end(table.probabilities()) > FAINTEST)
            }
            _ => None,
        };
        step.children(aggregate).filter_map(|child| short_table(&child)).nth(FEWEST - 1)?;
        let (mut sums, mut others, mut open) = (Vec::new(), Vec::new(), Lattice::point(0));
        let (mut members, mut counts) = (Vec::with_capacity(step.children(aggregate).len()), vec![0]);
        for child in step.children(aggregate) {
            let Some(table) = short_table(&child) else {
                others.push(child);
                continue;
            };
            let mass = table.probabilities();
            if open.mass.len() + mass.len() > LONGEST
                || faintest_end(&open.mass) * faintest_end(mass) < FAINTEST
            {
                sums.push(Table::law(&std::mem::replace(&mut open, Lattice::point(0))).ok()?);
                counts.push(0);
            }
            members.push(child.0);
            counts[sums.len()] += 1;
            open.start += table.lowest();
            open.mass = convolve_direct(Arch::new(), &open.mass, mass, 0..open.mass.len() + mass.len() - 1);
        }
        sums.push(Table::law(&open).ok()?);
        Some(Self { sums, others, members, counts })
    }

    /// The leaves in each sum.
    pub fn groups(&self) -> impl Iterator<Item = &[usize]> {
        let mut rest = self.members.as_slice();
        self.counts.iter().filter_map(move |&count| rest.split_off(..count))
    }

    /// Each child with its marginal, given those of the sums and then of the others.
    pub fn shared_out(&self, step: &Step, mut marginals: Vec<Law>) -> Result<Vec<(usize, Law)>> {
        let others = self.others.iter().map(|&(child, _)| child).zip(marginals.split_off(self.sums.len()));
        let groups = self.groups().zip(marginals).collect();
        let shares = step.workers.map_owned(groups, |_, (members, sum)| shares(step, members, &sum))?;
        Ok(self.members.iter().copied().zip(shares.into_iter().flatten()).chain(others).collect())
    }
}

/// The marginals of leaves whose sum has this one. Every entry is accurate, so no tilt is needed.
fn shares(step: &Step, leaves: &[usize], sum: &Law) -> Result<Vec<Law>> {
    let listed = |law: Option<&Law>| {
        law.and_then(|law| law.lattice(0.0, Truncation::FULL))
            .ok_or_else(|| Error::invalid("a summand is not a count"))
    };
    let parts = leaves.iter().map(|&leaf| listed(step.leaf(leaf))).collect::<Result<_>>()?;
    let (merges, mut ratios) = (MergeTree::new(parts, Truncation::FULL, step.workers)?, listed(Some(sum))?);
    ratios = ratios.within(merges.total().window());
    for (position, ratio) in ratios.window().zip(&mut ratios.mass) {
        let held = merges.total().at(position);
        *ratio = if held > Truncation::FULL.cut { *ratio / held } else { 0.0 };
    }
    let mut shares = vec![Lattice::default(); leaves.len()];
    merges.expect(ratios, step.workers, |leaf, weights| shares[leaf] = weights.product(merges.part(leaf)))?;
    shares.into_iter().map(|share| Table::law(&share.trimmed(SHARE_CUT))).collect()
}

fn faintest_end(mass: &[f64]) -> f64 {
    mass[0].min(mass[mass.len() - 1])
}
