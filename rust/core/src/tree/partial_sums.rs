//! Short tables under one parent, convolved once so that every later pass meets fewer summands.
//!
//! They always share one tilt, and direct convolution keeps each entry's relative accuracy, so tilting
//! their sum afterwards loses nothing.

use super::problem::Step;
use crate::kernels::{Arch, convolve_direct};
use crate::lattice::Lattice;
use crate::law::{Law, Table};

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
            }
            open.start += table.lowest();
            open.mass = convolve_direct(Arch::new(), &open.mass, mass, 0..open.mass.len() + mass.len() - 1);
        }
        sums.push(Table::law(&open).ok()?);
        Some(Self { sums, others })
    }
}

fn faintest_end(mass: &[f64]) -> f64 {
    mass[0].min(mass[mass.len() - 1])
}
