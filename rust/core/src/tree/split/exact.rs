//! Sharing out counts value by value: the sum-product algorithm on the unit grid.

use std::cell::RefCell;

use super::pair::divide;
use super::{Split, too_far};
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation, WIDEST};
use crate::law::{Law, Table};
use crate::random::Stream;
use crate::sum::MergeTree;

/// The most by which a band may magnify the sum's masses. Rounding errors of 1e-16 then stay under 1e-12.
const MAGNIFICATION: f64 = 1e4;
/// Once this little of the parent is left, it is no more than the bands' own errors.
const NEGLIGIBLE: f64 = 1e-13;
/// Below this mass, even a sum that was convolved directly is too near underflow to share anything out.
const FAINTEST: f64 = 1e-250;
/// The tails of a child's marginal that are dropped, which are all rounding noise.
pub const SHARE_CUT: f64 = 1e-20;
/// A parent that needs more bands is thousands of times wider than its children's sum.
const MOST_BANDS: usize = 2000;
/// After each run of this many bands, their pace shows whether the rest can finish.
const RUN: usize = 50;
/// A band centred this many standard deviations past a total covers it, and much more beyond.
const AHEAD: f64 = 3.0;

/// The parent's mass at `from`, which a band serves at `to`. They differ only where the sum has no mass.
struct Assignment {
    from: i64,
    to: i64,
    mass: f64,
}

impl Split<'_> {
    /// Each child's marginal, when the aggregate has the masses of `demand`.
    pub(super) fn exact_marginals(&self, demand: Lattice, mean: f64) -> Result<Vec<Law>> {
        let mut shares = vec![Lattice::default(); self.children.len()];
        self.cover(demand, mean, |band, assignments| {
            let total = band.total();
            let mut ratios = Lattice::zeros(total.window());
            assignments.iter().for_each(|own| *ratios.at_mut(own.to) += own.mass / total.at(own.to));
            band.expect(ratios.trimmed(0.0), self.accuracy.workers, |child, weights| {
                shares[child].add(weights.product(band.part(child)))
            })
        })?;
        let law = |(share, (_, weight)): (Lattice, &(_, f64))| {
            Table::law(&share.trimmed(SHARE_CUT).over(*weight as i64))
        };
        shares.into_iter().zip(&self.children).map(law).collect()
    }

    /// Draws the children of `totals`, which lie in `range` and have this `mean`.
    pub(super) fn exact_draws(
        &self,
        totals: &[f64],
        range: Interval,
        mean: f64,
        stream: &mut Stream,
        rows: &mut [&mut [f64]],
    ) -> Result<()> {
        let (lowest, stream) = (range.lo as i64, RefCell::new(stream));
        let mut demand = Lattice::zeros(lowest..range.hi as i64 + 2);
        totals.iter().for_each(|&total| *demand.at_mut(total as i64) += 1.0 / totals.len() as f64);
        let mut served_at = vec![None; demand.mass.len()];
        self.cover(demand, mean, |band, assignments| {
            assignments.iter().for_each(|own| served_at[(own.from - lowest) as usize] = Some(own.to));
            let served = |(column, &total): (usize, &f64)| {
                Some((column, served_at[(total as i64 - lowest) as usize]?))
            };
            let (columns, positions): (Vec<usize>, Vec<i64>) =
                totals.iter().enumerate().filter_map(served).unzip();
            assignments.iter().for_each(|own| served_at[(own.from - lowest) as usize] = None);
            let halves = |positions: Vec<i64>, sum: &Lattice, halves: [&Lattice; 2]| {
                self.accuracy.workers.check()?;
                Ok(divide(positions, sum, halves, &mut stream.borrow_mut()))
            };
            band.descend(positions, halves, |child, positions| {
                let (row, weight) = (&mut *rows[child], self.children[child].1 as i64);
                let value = |position: i64| if weight == 1 { position } else { position / weight };
                columns
                    .iter()
                    .zip(positions)
                    .for_each(|(&column, position)| row[column] = value(position) as f64);
                Ok(())
            })
        })
    }

    /// The children and their partial sums under this tilt, for totals below `end`.
    fn band(&self, gamma: f64, end: i64, truncation: Truncation) -> Result<MergeTree> {
        let (workers, room) = (self.accuracy.workers, (end as f64 - 1.0 - self.support.lo).max(1.0));
        let mut lattices = Vec::with_capacity(self.children.len());
        for (child, weight) in &self.children {
            let (child, own) =
                (child.tilted(weight * gamma), if *weight > 0.0 { room / weight } else { f64::INFINITY });
            if room > WIDEST && !child.fits_unit_grid(own) {
                return Err(too_far());
            }
            lattices
                .push(child.lattice(Truncation { room: own, ..truncation }, workers)?.times(*weight as i64));
        }
        let lowest: f64 = lattices.iter().map(|lattice| lattice.start as f64).sum();
        let room = if room.is_finite() { (room + self.support.lo - lowest).max(0.0) } else { room };
        MergeTree::new(lattices, Truncation { room, ..truncation }, workers)
    }

    /// Calls `serve` with bands and their assignments until all of `demand`, which adds up to about 1, is met.
    fn cover(
        &self,
        mut demand: Lattice,
        mean: f64,
        mut serve: impl FnMut(&MergeTree, &[Assignment]) -> Result<()>,
    ) -> Result<()> {
        let (peak, centre) = (demand.peak(), self.centred_on(mean, 0.0));
        let mut offer = |demand: &mut Lattice, gamma: f64, forced: Option<Interval>| {
            self.accuracy.workers.check()?;
            let band = self.band(
                gamma,
                demand.end(),
                if forced.is_some() { Truncation::FULL } else { Truncation::USUAL },
            )?;
            let sum = band.total();
            let mut assignments = assign_accurate(demand, sum, peak);
            if let Some(near) = forced {
                // A count computed in full can meet demand wherever it has mass at all.
                assignments
                    .extend(assign_nearest(demand, sum, |j| near.holds(j as f64) || sum.at(j) > FAINTEST)?);
            }
            if assignments.is_empty() { Ok(()) } else { serve(&band, &assignments) }
        };
        offer(&mut demand, centre.theta, None)?;
        let mut before_run = demand.total();
        for bands in 1..=MOST_BANDS {
            demand = demand.trimmed(0.25 * NEGLIGIBLE);
            let left = demand.total();
            let Some((heaviest, mass)) =
                demand.entries().max_by(|a, b| a.1.total_cmp(&b.1)).filter(|_| left > NEGLIGIBLE)
            else {
                return Ok(());
            };
            if bands % RUN == 0 {
                // The heaviest demand goes first, so the pace seldom picks up, let alone doubles.
                if left > 2.0 * (before_run - left) * ((MOST_BANDS - bands) / RUN) as f64 {
                    break;
                }
                before_run = left;
            }
            let position = heaviest as f64;
            let root = self.centred_on(position, centre.theta);
            let (gamma, sd) = (root.theta, root.moments.sd());
            let window = Interval::new(demand.start as f64, (demand.end() - 1) as f64);
            let ahead = window.nearest(position + (AHEAD * sd).copysign(position - centre.moments.mean));
            let tries = [
                (self.tilt_towards(ahead, gamma), None),
                (gamma, None),
                (gamma, Some(Interval::new(position - sd, position + sd))),
            ];
            for (gamma, forced) in tries.into_iter().skip(usize::from(ahead == position)) {
                if demand.at(heaviest) > 0.5 * mass {
                    offer(&mut demand, gamma, forced)?;
                }
            }
        }
        Err(too_far())
    }
}

/// Takes the demand that `sum` can meet without magnifying its errors too much.
fn assign_accurate(demand: &mut Lattice, sum: &Lattice, peak: f64) -> Vec<Assignment> {
    let limit = MAGNIFICATION * (peak / sum.peak()).max(1.0);
    let mut assignments = Vec::with_capacity(sum.mass.len().min(demand.mass.len()));
    for position in demand.start.max(sum.start)..demand.end().min(sum.end()) {
        let wanted = demand.at_mut(position);
        if 0.0 < *wanted && *wanted <= limit * sum.at(position) {
            assignments.push(Assignment { from: position, to: position, mass: std::mem::take(wanted) });
        }
    }
    assignments
}

/// Takes all the demand at the `chosen` positions, each to the nearest where `sum` has mass.
fn assign_nearest(
    demand: &mut Lattice,
    sum: &Lattice,
    chosen: impl Fn(i64) -> bool,
) -> Result<Vec<Assignment>> {
    let wanted: Vec<i64> =
        demand.entries().filter(|&(j, mass)| mass > 0.0 && chosen(j)).map(|(j, _)| j).collect();
    let held = sum.held(FAINTEST);
    let assign = |from: i64| {
        let to = nearest(&held, from).ok_or_else(too_far)?;
        Ok(Assignment { from, to, mass: std::mem::take(demand.at_mut(from)) })
    };
    wanted.into_iter().map(assign).collect()
}

/// The nearest of some sorted positions.
pub(super) fn nearest(held: &[i64], to: i64) -> Option<i64> {
    let neighbours = held[held.partition_point(|&position| position < to).saturating_sub(1)..].iter().take(2);
    neighbours.copied().min_by_key(|position| position.abs_diff(to))
}
