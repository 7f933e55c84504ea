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

/// The part of the parent that one band serves.
struct Served {
    /// The masses that it meets accurately, where they lie.
    accurate: Lattice,
    /// Those that no other band could take.
    forced: Vec<Assignment>,
}

impl Served {
    /// Each total as (from, to).
    fn totals(&self) -> impl Iterator<Item = (i64, i64)> {
        let accurate =
            self.accurate.entries().filter(|&(_, mass)| mass > 0.0).map(|(total, _)| (total, total));
        accurate.chain(self.forced.iter().map(|own| (own.from, own.to)))
    }

    /// Its masses over those of the band's `sum`.
    fn ratios(self, sum: &Lattice) -> Lattice {
        let mut ratios = self.accurate;
        if !self.forced.is_empty() {
            ratios = Lattice { start: sum.start, mass: ratios.padded(sum.window()) };
            self.forced.iter().for_each(|own| *ratios.at_mut(own.to) += own.mass);
        }
        for (ratio, &held) in ratios.mass.iter_mut().zip(&sum.mass[(ratios.start - sum.start) as usize..]) {
            *ratio /= if held > 0.0 { held } else { 1.0 };
        }
        ratios.trimmed(0.0)
    }
}

impl Split<'_> {
    /// Each child's marginal, when the aggregate has the masses of `demand`.
    pub(super) fn exact_marginals(&self, demand: Lattice, mean: f64) -> Result<Vec<Law>> {
        let mut shares = vec![Lattice::default(); self.children.len()];
        self.cover(demand, mean, |band, served| {
            band.expect(served.ratios(band.total()), self.accuracy.workers, |child, weights| {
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
        self.cover(demand, mean, |band, served| {
            served.totals().for_each(|(from, to)| served_at[(from - lowest) as usize] = Some(to));
            let placed = |(column, &total): (usize, &f64)| {
                Some((column, served_at[(total as i64 - lowest) as usize]?))
            };
            let (columns, positions): (Vec<usize>, Vec<i64>) =
                totals.iter().enumerate().filter_map(placed).unzip();
            served.totals().for_each(|(from, _)| served_at[(from - lowest) as usize] = None);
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

    /// Calls `serve` with bands and what they serve until all of `demand`, which adds up to about 1, is met.
    fn cover(
        &self,
        mut demand: Lattice,
        mean: f64,
        mut serve: impl FnMut(&MergeTree, Served) -> Result<()>,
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
            let mut served = Served { accurate: take_accurate(demand, sum, peak), forced: Vec::new() };
            if let Some(near) = forced {
                // A count computed in full can meet demand wherever it has mass at all.
                served.forced =
                    assign_nearest(demand, sum, |j| near.holds(j as f64) || sum.at(j) > FAINTEST)?;
            }
            if served.totals().next().is_none() { Ok(()) } else { serve(&band, served) }
        };
        offer(&mut demand, centre.theta, None)?;
        let mut before_run = demand.total();
        for bands in 1..=MOST_BANDS {
            if demand.total() <= NEGLIGIBLE {
                return Ok(());
            }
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
fn take_accurate(demand: &mut Lattice, sum: &Lattice, peak: f64) -> Lattice {
    let limit = MAGNIFICATION * (peak / sum.peak()).max(1.0);
    let mut taken = Lattice::zeros(demand.start.max(sum.start)..demand.end().min(sum.end()));
    if !taken.mass.is_empty() {
        let wanted = &mut demand.mass[(taken.start - demand.start) as usize..];
        let held = &sum.mass[(taken.start - sum.start) as usize..];
        for ((taken, wanted), held) in taken.mass.iter_mut().zip(wanted).zip(held) {
            *taken = if *wanted <= limit * held { *wanted } else { 0.0 };
            *wanted -= *taken;
        }
    }
    taken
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
fn nearest(held: &[i64], to: i64) -> Option<i64> {
    let neighbours = held[held.partition_point(|&position| position < to).saturating_sub(1)..].iter().take(2);
    neighbours.copied().min_by_key(|position| position.abs_diff(to))
}
