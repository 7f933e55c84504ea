//! One band of a parent's distribution, shared out on a grid that refines itself until its error is small.

use super::errors::{ratios, weights_error};
use super::parent::Parent;
use super::{END_MARGIN, Grids, POLE_DEPTH, envelope};
use crate::coarse::{Detail, Kernel, division, first_spacing};
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::Lattice;
use crate::root::Root;
use crate::sum::most_points;

/// A band serves totals down to a share of the sum's peak: 5.7 standard deviations out in a normal. Further out its
/// errors grow, so each deeper share is only for a parent that has under this many tolerances beyond the one before.
const DEPTHS: [(f64, f64); 3] = [(1e-7, f64::INFINITY), (1e-10, 10.0), (1e-12, 0.2)];
/// A tail with less than this share of the tolerance is not worth a band.
const LEFT_OUT: f64 = 0.01;
/// The most positions that a band reaches to a side, so that one sharp corner does not refine a long range.
const REACH: f64 = 4096.0;
/// The positions over which two bands hand over, for the weights to stay smooth. The error falls as their fourth
/// power, so a light stretch needs fewer.
const HANDOVER: Interval = Interval::new(6.0, 32.0);
/// The most standard deviations of the sum that a handover can span.
const LONGEST_HANDOVER: f64 = 64.0;
/// The positions between a band and an end that the last one stopped short of. Each gets 8 times nearer.
const END_ZOOM: f64 = 64.0;
/// The most by which a band refines its first grid. An atom's error only falls in step with the spacing.
const MOST_REFINED: f64 = 1024.0;
/// The most by which a light band widens its first spacing. Past this its far totals would be too steep for it.
const MOST_COARSENED: f64 = 2.0;
/// Unlike a sum, a band reads no straight densities off its grid, so it starts this much coarser.
const COARSER: f64 = 1.4;
/// The shares of the tolerance that the grid may use, and that the cells may.
const GRID_SHARE: f64 = 0.5;
const CELL_SHARE: f64 = 0.25;
/// About the steepest that the log weights on a child climb in one standard deviation of the sum.
const SLOPE: f64 = 2.5;
/// A grid that ends this many times over its goal has ripples that could pass for mass.
const RIPPLING: f64 = 100.0;

/// The stretch over which one band hands the totals to the next, which lies beyond `end`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Handover {
    pub start: f64,
    pub end: f64,
    /// Whether the first stopped here only to keep clear of the end of the support.
    is_near_end: bool,
}

impl Handover {
    /// One that is centred on `total`, and ends `step` beyond it.
    pub fn about(total: f64, step: f64) -> Self {
        Self { start: total - step, end: total + step, is_near_end: false }
    }

    pub fn side(self) -> f64 {
        (self.end - self.start).signum()
    }

    /// Whether it is too long for any band of a sum with this `sd`, as where a count runs out beside a steady leaf.
    pub fn dwarfs(self, sd: f64) -> bool {
        (self.end - self.start).abs() > LONGEST_HANDOVER * sd
    }

    /// The next band's share of a total.
    fn share(self, total: f64) -> f64 {
        if (total >= self.start) == (total >= self.end) {
            return f64::from((total >= self.end) == (self.end > self.start));
        }
        let s = (total - self.start) / (self.end - self.start);
        s * s * s * (10.0 + s * (6.0 * s - 15.0))
    }
}

impl Grids<'_> {
    /// Shares out totals under one tilt, from the `inner` handover outwards or else from the middle.
    ///
    /// Returns the handovers to the bands that must follow. If it `may_decline`, `None` says that the tilt is
    /// too far ahead.
    pub(super) fn band(
        &mut self,
        parent: &mut Parent,
        root: Root,
        inner: Option<Handover>,
        may_decline: bool,
    ) -> Result<Option<Vec<Handover>>> {
        let (tolerance, sd) = (self.split.accuracy.tolerance, root.moments.sd());
        if may_decline && inner.is_some_and(|inner| inner.dwarfs(sd.max(self.step))) {
            return Ok(None);
        }
        let anchor = inner.map_or(parent.range.nearest(root.moments.mean - self.origin), |inner| inner.end);
        let demand = inner.map_or(1.0, |inner| (2.0 * parent.beyond(inner.start, inner.side())).min(1.0));
        let sides: &[f64] = &inner.map_or(vec![-1.0, 1.0], |inner| vec![inner.side()]);
        let mut bounds = self.tilt(root.theta)?;
        let hull: Interval = bounds.iter().copied().sum();
        let (first, least) =
            self.spacings(sd, &bounds, anchor, demand, inner.is_some_and(|inner| inner.is_near_end));
        let error = CELL_SHARE * tolerance / demand.max(tolerance);
        let mut detail = Detail { spacing: first, error, slope: SLOPE / sd.max(first), cut: self.cut() };
        let is_linear = self.split.is_on_atoms || self.has_valleys(sd, anchor);
        let (mut kernel, mut reach) =
            if is_linear { (Kernel::LINEAR, 16.0 * sd) } else { (Kernel::QUINTIC, REACH * first) };
        let mut is_near_end = [false; 2];
        let mut totals = parent.range;
        if let Some(inner) = inner {
            *end_towards(&mut totals, -inner.side()) = inner.start;
        }
        loop {
            for &side in sides {
                shorten(&mut totals, side, anchor + side * reach);
            }
            let merges = self.convolve(&mut bounds, totals, detail, kernel)?;
            if kernel == Kernel::QUINTIC || is_linear {
                let held = |side: f64| self.held(parent, merges.as_ref()?.total(), side, detail.spacing);
                let faint = if self.split.has_gaps {
                    DEPTHS[2].0
                } else {
                    DEPTHS[usize::from(demand < DEPTHS[1].1 * tolerance)].0
                };
                let misses = |inner: Handover| {
                    let held =
                        merges.as_ref().and_then(|merges| envelope(merges.total(), faint, detail.spacing));
                    held.is_none_or(|held| !held.holds(inner.start))
                };
                if may_decline && inner.is_some_and(misses) {
                    return Ok(None);
                }
                for &side in sides {
                    let least = anchor + side * END_MARGIN * detail.spacing;
                    let edge = held(side).map_or(anchor + side * sd, |held| held.end_towards(side));
                    shorten(&mut totals, side, if side * edge > side * least { edge } else { least });
                    let (spacing, end) = (detail.spacing, self.support.end_towards(side));
                    is_near_end[usize::from(side > 0.0)] |=
                        self.keep_clear(parent, &mut totals, end, side, anchor, spacing);
                    // Where the others run out beside a steady child, the sum ends as sharply as a support does.
                    let corner = hull.end_towards(side);
                    if !self.split.has_gaps && side * (end - corner) > END_MARGIN * spacing {
                        self.keep_clear(parent, &mut totals, corner, side, anchor, spacing);
                    }
                }
            }
            let handover = |&side: &f64| {
                let end = totals.end_towards(side);
                let length = (end - anchor).abs();
                if end == parent.range.end_towards(side) || parent.beyond(end, side) <= LEFT_OUT * tolerance {
                    return None;
                }
                let mass = parent.beyond(end - side * HANDOVER.hi * detail.spacing, side).min(demand);
                let positions = HANDOVER.nearest(2.7 * (mass / tolerance).sqrt().sqrt());
                let start = end - side * (positions * detail.spacing).max(length / 16.0).min(0.5 * length);
                let is_near_end = is_near_end[usize::from(side > 0.0)] && length < reach;
                (start != end).then_some(Handover { start, end, is_near_end })
            };
            let outer: Vec<Handover> = sides.iter().filter_map(handover).collect();
            let Some(merges) = merges else { return Ok(Some(outer)) };
            let share = |total: f64| {
                let kept: f64 = outer.iter().map(|outer| 1.0 - outer.share(total)).product();
                kept * inner.map_or(1.0, |inner| inner.share(total))
            };
            let teeth = self.teeth_apart(merges.total(), detail.spacing).filter(|_| kernel == Kernel::LINEAR);
            let (ratios, error) = ratios(
                parent,
                merges.total(),
                totals,
                Detail { error: CELL_SHARE * tolerance, ..detail },
                kernel,
                teeth.as_deref(),
                share,
            )?;

            let points: f64 = bounds.iter().map(|own| own.width() / detail.spacing).sum();
            let finest = (detail.spacing * points / most_points(tolerance)).max(least);
            let finest =
                if kernel == Kernel::LINEAR { detail.spacing } else { self.spacing(2.0 * finest, anchor) };
            let is_exact = detail.spacing <= self.step;
            let mut excess = if is_exact { 0.0 } else { error / (GRID_SHARE * tolerance) };
            let is_last = finest >= detail.spacing;
            if is_last && excess > RIPPLING && kernel == Kernel::QUINTIC {
                kernel = Kernel::LINEAR;
                continue;
            }
            if is_last || excess <= 1.0 {
                let mut weights = vec![Lattice::default(); self.children.len()];
                merges.expect(ratios, self.split.accuracy.workers, |child, own| weights[child] = own)?;
                excess = if is_last {
                    0.0
                } else {
                    weights_error(&merges, &weights, detail) / (GRID_SHARE * tolerance)
                };
                if excess <= 1.0 {
                    self.children
                        .iter_mut()
                        .zip(&weights)
                        .for_each(|(child, own)| child.cells.give(kernel.read(own, &child.cells.positions)));
                    return Ok(Some(outer));
                }
            }
            detail.spacing = (detail.spacing / division(excess)).max(finest);
            // A shorter range saves nothing unless it cuts the widest child, which the others must be narrow for.
            let widths = bounds.iter().map(|own| own.width());
            reach = (REACH * detail.spacing)
                .max(widths.clone().sum::<f64>() - widths.fold(0.0, f64::max))
                .min(reach);
        }
    }

    /// The first spacing for a band that starts at `anchor` with this `demand`, and the least that it may refine to.
    fn spacings(
        &self,
        sd: f64,
        bounds: &[Interval],
        anchor: f64,
        demand: f64,
        is_near_end: bool,
    ) -> (f64, f64) {
        let linear = self.linear_spacing(sd, bounds);
        if self.split.is_on_atoms || self.has_valleys(sd, anchor) {
            return (self.spacing(linear, anchor), linear);
        }
        let to_end = self.to_end(anchor).max(POLE_DEPTH * sd);
        let smooth = first_spacing(sd, bounds.len(), self.split.accuracy.tolerance)
            * (COARSER * demand.powf(-1.0 / 8.0)).min(MOST_COARSENED);
        let first =
            self.spacing(smooth.min(to_end / if is_near_end { END_ZOOM } else { 2.0 * END_MARGIN }), anchor);
        if let Some(least) = self.blurring(sd, anchor) {
            return (first.max(least), 0.5 * least);
        }
        (first, if self.is_blurred() { 0.5 * linear } else { first / MOST_REFINED })
    }

    /// The totals that a band with this `sum` can serve, as far as it goes to one side.
    fn held(&self, parent: &Parent, sum: &Lattice, side: f64, spacing: f64) -> Option<Interval> {
        let mut held = envelope(sum, DEPTHS[0].0, spacing)?;
        for (depth, most) in &DEPTHS[1..] {
            // The edges of gaps lie deep, and no other band can reach them.
            let is_light =
                || parent.beyond(held.end_towards(side), side) <= most * self.split.accuracy.tolerance;
            if self.split.has_gaps || is_light() {
                held = envelope(sum, *depth, spacing)?;
            }
        }
        Some(held)
    }

    /// Stops `totals` short of an `end` of the sum, if enough of the parent lies there to need a finer grid.
    fn keep_clear(
        &self,
        parent: &Parent,
        totals: &mut Interval,
        end: f64,
        side: f64,
        anchor: f64,
        spacing: f64,
    ) -> bool {
        let margin = END_MARGIN * spacing;
        let edge = end - side * margin;
        let is_needed = side * (totals.end_towards(side) - edge) > 0.0
            && spacing > self.step
            && side * (edge - anchor) >= 0.25 * margin
            && margin > self.nearest_to_end(side, parent.sd)
            && parent.beyond(edge, side) > 0.25 * self.split.accuracy.tolerance;
        if is_needed {
            shorten(totals, side, edge);
        }
        is_needed
    }
}

fn end_towards(interval: &mut Interval, side: f64) -> &mut f64 {
    if side > 0.0 { &mut interval.hi } else { &mut interval.lo }
}

fn shorten(interval: &mut Interval, side: f64, limit: f64) {
    let end = end_towards(interval, side);
    *end = side * (side * *end).min(side * limit);
}
