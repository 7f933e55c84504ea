//! Drawing the children on coarse grids, given draws of their parent.

use std::cell::RefCell;

use super::shores::{SHORE, Shores};
use super::teeth::redraw;
use super::{END_MARGIN, Grids, NOISE, POLE_DEPTH, envelope};
use crate::coarse::{Detail, Kernel, confined};
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::{Lattice, WIDEST, cumulative};
use crate::law::Piecewise;
use crate::random::{Stream, uniform};
use crate::sum::{MergeTree, most_points};
use crate::tree::split::pair::divide;
use crate::tree::split::{Split, too_far};

/// The most by which totals that are closer together than the sum is wide make the grid finer.
const MOST_REFINED: f64 = 16.0;
/// A band serves totals down to this share of the sum's peak.
const FAINT: f64 = 1e-8;
/// The most standard deviations that a band reaches to a side, which only a heavy tail would pass.
const REACH: f64 = 16.0;
/// A grid is refined while more than this share of the totals are rough on it. A smooth sum has about a thousandth.
const MOST_ROUGH: f64 = 0.02;

impl Split<'_> {
    /// Draws the children of those `totals` that are at `columns`.
    pub(in crate::tree::split) fn coarse_draws(
        &self,
        totals: &[f64],
        mut columns: Vec<usize>,
        stream: &mut Stream,
        rows: &mut [&mut [f64]],
    ) -> Result<()> {
        columns.sort_unstable_by(|&a, &b| totals[a].total_cmp(&totals[b]).then(a.cmp(&b)));
        let (mut grids, quartile) =
            (Grids::new(self), |k: usize| totals[columns[k * (columns.len() - 1) / 4]]);
        let (spread, own_sd) = (quartile(3) - quartile(1), self.total.moments(0.0).sd());

        let mut pending = vec![(columns.as_slice(), 0.0)];
        while let Some((columns, start)) = pending.pop() {
            let Some(&middle) = columns.get(columns.len() / 2) else { continue };
            let (origin, support) = (grids.origin, grids.support);
            let offset = |column: usize| totals[column] - origin;
            let below = |total: f64| columns.partition_point(|&column| offset(column) < total);
            let above = |total: f64| columns.partition_point(|&column| offset(column) <= total);
            let centre = offset(middle);
            if let Some(side) = [-1.0, 1.0].into_iter().find(|&side| grids.is_on_end(centre, side, own_sd)) {
                let (ends, rest) = if side < 0.0 {
                    columns.split_at(above(centre))
                } else {
                    (&columns[below(centre)..], &columns[..below(centre)])
                };
                rows.iter_mut()
                    .zip(self.at_end(side))
                    .for_each(|(row, x)| ends.iter().for_each(|&column| row[column] = x));
                pending.push((rest, start));
                continue;
            }
            let root = self.centred_on(totals[middle], start);
            let (sd, tolerance) = (root.moments.sd(), self.accuracy.tolerance);
            let mut bounds = grids.tilt(root.theta)?;
            let to_end = grids.to_end(centre);
            let scale = spread.max(sd / MOST_REFINED).min(sd).min(to_end.max(POLE_DEPTH * sd));
            let mut spacing = grids
                .spacing(grids.linear_spacing(if self.is_on_atoms { sd } else { scale }, &bounds), centre);
            spacing = spacing.max(grids.blurring(sd, centre).unwrap_or(0.0));
            let (reach, mut is_coarsened) = ((REACH * sd).max(spacing), false);
            let range = Interval::new(
                offset(columns[0]).max(centre - reach),
                offset(columns[columns.len() - 1]).min(centre + reach),
            );
            // Children that can offset each other may need far longer grids than their sum is wide.
            let lengths = confined(&bounds, range, spacing).into_iter().zip(&bounds);
            let longest = lengths
                .filter_map(|(window, own)| window.meet(*own))
                .fold(0.0, |most, own| own.width().max(most));
            spacing = grids.spacing(spacing.max(longest / WIDEST), centre);
            let merges = loop {
                let detail = Detail { spacing, error: tolerance, slope: 0.0, cut: grids.cut() };
                let Some(merges) = grids.convolve(&mut bounds, range, detail, Kernel::LINEAR)? else {
                    // These totals lie in a gap, and the grid must be coarse enough to hold its shores.
                    let width: f64 = bounds.iter().map(|own| own.width()).sum();
                    spacing = grids.spacing(4.0 * width / most_points(tolerance), centre);
                    if std::mem::replace(&mut is_coarsened, true) {
                        return Err(too_far());
                    }
                    continue;
                };
                let inside = &columns[below(range.lo)..above(range.hi)];
                let rough = rough_share(
                    inside.iter().map(|&column| offset(column) / spacing),
                    merges.total(),
                    totals.len(),
                );
                let points: f64 = bounds.iter().map(|own| own.width() / spacing).sum();
                let finer = grids.spacing(0.25 * spacing, centre);
                if rough <= MOST_ROUGH
                    || finer == spacing
                    || is_coarsened
                    || 4.0 * points > most_points(tolerance)
                    || grids.is_blurred()
                    || grids.has_valleys(sd, centre)
                    || grids.blurring(sd, centre).is_some()
                {
                    break merges;
                }
                spacing = finer;
            };
            let margin = if spacing > grids.step { END_MARGIN * spacing } else { 0.0 };
            let held = envelope(merges.total(), FAINT, spacing).ok_or_else(too_far)?;
            let from = below(range.lo.max(held.lo).max(support.lo + margin).min(centre));
            let to = above(range.hi.min(held.hi).min(support.hi - margin).max(centre));
            let teeth = grids.teeth_apart(merges.total(), spacing);
            let mut positions = positions(
                columns[from..to].iter().map(|&column| offset(column) / spacing),
                merges.total(),
                if teeth.is_some() { SHORE } else { NOISE },
                stream,
            )?;
            redraw(&mut positions, merges.total(), &teeth.unwrap_or_default(), stream);
            grids.draw_band(&merges, &columns[from..to], positions, stream, rows)?;
            pending.extend([(&columns[to..], root.theta), (&columns[..from], root.theta)]);
        }
        self.nudge(totals, &columns, rows);
        Ok(())
    }
}

impl Grids<'_> {
    fn draw_band(
        &mut self,
        merges: &MergeTree,
        columns: &[usize],
        positions: Vec<i64>,
        stream: &mut Stream,
        rows: &mut [&mut [f64]],
    ) -> Result<()> {
        let (stream, split) = (RefCell::new(stream), self.split);
        let halves = |positions: Vec<i64>, sum: &Lattice, halves: [&Lattice; 2]| {
            split.accuracy.workers.check()?;
            Ok(divide(positions, sum, halves, &mut stream.borrow_mut()))
        };
        merges.descend(positions, halves, |child, positions| {
            // A position's rank on the grid becomes a level of the child's own law, which keeps its
            // support and its atoms exactly.
            let (lattice, (own, weight)) = (merges.part(child), &split.children[child]);
            let sums = cumulative(lattice.mass.iter().copied());
            let level = |position: i64| {
                let index = (position - lattice.start) as usize;
                let level = (sums[index] - uniform(&mut stream.borrow_mut()) * lattice.mass[index])
                    / sums[sums.len() - 1];
                if *weight > 0.0 { level } else { 1.0 - level }
            };
            let mut values: Vec<f64> = positions.into_iter().map(level).collect();
            Piecewise::untabled(self.children[child].cells.chosen_segments(), own.is_whole())?
                .quantiles(&mut values);
            let support = own.support();
            columns
                .iter()
                .zip(values)
                .for_each(|(&column, value)| rows[child][column] = support.nearest(value));
            Ok(())
        })
    }
}

/// For each fractional position, one of its two neighbours as `sum` weighs them, or one of its shores if they have
/// under this share of the peak.
fn positions(
    totals: impl Iterator<Item = f64>,
    sum: &Lattice,
    faint: f64,
    stream: &mut Stream,
) -> Result<Vec<i64>> {
    let (noise, mut shores) = (faint * sum.peak(), None);
    let position = |total: f64| {
        let (below, fraction) = (total.floor() as i64, total - total.floor());
        let [lower, upper] = [(1.0 - fraction) * sum.at(below), fraction * sum.at(below + 1)];
        if lower + upper > noise {
            return Ok(below + i64::from(uniform(stream) * (lower + upper) >= lower));
        }
        let (below, above, share) =
            shores.get_or_insert_with(|| Shores::of(sum)).around(total).ok_or_else(too_far)?;
        Ok(if uniform(stream) < share { above } else { below })
    };
    totals.map(position).collect()
}

/// About the share of all `count` totals that these would misplace, by lying where the sum has finer detail than the grid.
fn rough_share(positions: impl Iterator<Item = f64>, sum: &Lattice, count: usize) -> f64 {
    let faint = FAINT * sum.peak();
    let roughness = |position: f64| {
        let [before, own, after] = [-1, 0, 1].map(|offset| sum.at(position.round() as i64 + offset));
        ((before + after - 2.0 * own).abs() / own.max(faint)).min(1.0)
    };
    positions.map(roughness).sum::<f64>() / count as f64
}
