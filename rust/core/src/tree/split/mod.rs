//! The downward pass at one aggregate: sharing its value out among its children.
//!
//! Given their total, the children's shares are the same under any common tilt. So a total that lies far
//! out in the tail of their sum is handled under a tilt that brings the sum's mass to it. A wide range of
//! totals takes several such *bands*, each accurate near its own centre, and nothing ever overflows.

mod draws;
mod marginals;
mod pair;

use super::ascent::Ascent;
use crate::error::{Error, Result};
use crate::grid::{Ruler, roughness};
use crate::interval::Interval;
use crate::lattice::{Depth, Lattice, WIDEST};
use crate::sum::{Effort, MergeTree, Piece, Sum, most_points, refinement};
use crate::tabulate::Fineness;

/// The most by which a band may magnify the sum's masses, and with them its rounding errors.
const MAGNIFICATION: f64 = 1e4;
/// Positions in one standard deviation of a continuous sum, for each square root of a child.
const RESOLUTION: f64 = 24.0;
const MOST_BANDS: usize = 5000;

/// The children of one aggregate, ready to share out totals from some range.
pub(super) struct Split<'a> {
    /// What each child tells the aggregate, and its weight.
    children: Vec<(Sum<'a>, f64)>,
    total: Sum<'a>,
    /// The lowest value of the sum.
    floor: f64,
    /// The tilt that centres the sum on the totals.
    centre: f64,
    /// The children's rulers; empty for counts on the unit grid.
    rulers: Vec<Ruler>,
    ruler: Ruler,
    effort: Effort<'a>,
}

/// The totals that are to be shared out.
struct Totals {
    range: Interval,
    mean: f64,
    /// The finest scale on which their distribution matters.
    detail: f64,
}

/// The children and their partial sums under one tilt.
struct Band {
    merges: MergeTree,
    /// Each child off the grid, and whether the grid is fine enough for its shape.
    pieces: Vec<(Piece, bool)>,
    is_relative: bool,
}

/// Demand at position `from` that a band serves at position `to`. They differ only where the sum has no mass.
struct Claim {
    from: i64,
    to: i64,
    mass: f64,
}

impl<'a> Split<'a> {
    /// The children of `aggregate`, to which the tilt `inherited` comes down.
    pub fn new(ascent: &'a Ascent<'a>, aggregate: usize, inherited: f64) -> Self {
        let (step, tilt) = (ascent.step, ascent.inner_tilt(aggregate, inherited));
        let child = |(child, weight)| (ascent.message(child, weight * tilt), weight);
        let children: Vec<_> = step.children(aggregate).map(child).collect();
        let total = added(&children, step.is_whole(aggregate));
        let ruler = Ruler { origin: 0.0, spacing: 1.0 };
        Self {
            children,
            floor: total.support().lo,
            total,
            centre: 0.0,
            rulers: Vec::new(),
            ruler,
            effort: step.effort(),
        }
    }

    fn is_unit(&self) -> bool {
        self.rulers.is_empty()
    }

    /// Each child's value when their sum is at the end of its support that `side` points to.
    fn at_end(&self, side: f64) -> impl Iterator<Item = f64> {
        self.children.iter().map(move |(child, weight)| child.support().end_towards(side * weight))
    }

    /// The side of the sum's support that `x` lies on the end of, if any.
    fn end_of(support: Interval, x: f64) -> Option<f64> {
        let slack = 1e-13 * x.abs();
        (x <= support.lo + slack).then_some(-1.0).or((x >= support.hi - slack).then_some(1.0))
    }

    /// Chooses the grid and the first tilt.
    fn prepare(&mut self, totals: &Totals) -> Result<()> {
        let whole = self.total.is_whole();
        let room = if whole { (totals.range.hi - self.floor).max(1.0) } else { f64::INFINITY };
        if room.is_finite() {
            // A table's rare, far value would otherwise take all the mass of an upward tilt.
            for (child, weight) in self.children.iter_mut().filter(|(_, weight)| *weight > 0.0) {
                child.confine(room / *weight)?;
            }
            self.total = added(&self.children, whole);
        }
        self.ruler.spacing = if whole { 1.0 } else { 1e-3 * self.total.moments(0.0).sd() };
        self.centre = self.tilt_towards(totals.mean, 0.0);
        let centred = self.total.tilted(self.centre);
        if totals.range.width() <= WIDEST && centred.fits_unit_grid(room) {
            return Ok(());
        }
        let (tolerance, sd) = (self.effort.tolerance, centred.moments(0.0).sd());
        let pieces = self.pieces(self.centre)?;
        let width = pieces.iter().map(Piece::width).fold(totals.range.width().max(18.0 * sd), f64::max);
        let resolution = RESOLUTION * refinement(tolerance) * (pieces.len() as f64).sqrt();
        let spacing = (totals.detail.max(sd / 16.0).min(sd) / resolution).max(width / most_points(tolerance));
        let spacing = spacing.max(1e-15 * totals.mean.abs()).max(1e-300);
        self.rulers = pieces.iter().map(|piece| piece.ruler(spacing)).collect();
        self.ruler = Ruler { origin: self.rulers.iter().map(|ruler| ruler.origin).sum(), spacing };
        Ok(())
    }

    /// A finite tilt that brings the sum's mean to `value`, or as near as it can.
    fn tilt_towards(&self, value: f64, start: f64) -> f64 {
        let support = self.total.support();
        let margin = 0.25 * self.ruler.spacing.min(support.width());
        let root =
            self.total.solve_near((support + Interval::new(margin, -margin)).nearest(value), start, 0.2);
        root.map(|root| root.theta).filter(|theta| theta.is_finite()).unwrap_or(start)
    }

    fn pieces(&self, gamma: f64) -> Result<Vec<Piece>> {
        let fineness = Fineness::relative(self.effort.tolerance, 1e-16);
        let piece = |(child, weight): &(Sum, f64)| {
            let child = child.tilted(weight * gamma);
            let (law, theta) =
                child.as_single().map_or_else(|| child.law(self.effort).map(|law| (law, 0.0)), Ok)?;
            Ok(Piece::new(law, theta, *weight, fineness))
        };
        self.children.iter().map(piece).collect()
    }

    /// The band under this tilt, for totals below `end`.
    fn band(&self, gamma: f64, end: i64, in_full: bool) -> Result<Band> {
        let workers = self.effort.workers;
        let mut depth = if in_full { Depth::FULL } else { Depth::USUAL };
        let (mut lattices, mut pieces) = (Vec::with_capacity(self.children.len()), Vec::new());
        if self.is_unit() {
            depth.room = (end as f64 - 1.0 - self.floor).max(1.0);
            for (child, weight) in &self.children {
                let room = if *weight > 0.0 { depth.room / weight } else { f64::INFINITY };
                let child = child.tilted(weight * gamma);
                if depth.room > WIDEST && !child.fits_unit_grid(room) {
                    return Err(too_far());
                }
                lattices.push(child.lattice(Depth { room, ..depth }, workers)?.times(*weight as i64));
            }
            let lowest: f64 = lattices.iter().map(|lattice| lattice.start as f64).sum();
            if depth.room.is_finite() {
                depth.room = (depth.room + self.floor - lowest).max(0.0);
            }
        } else {
            for (piece, &ruler) in self.pieces(gamma)?.into_iter().zip(&self.rulers) {
                workers.check()?;
                if piece.width() > 64.0 * most_points(self.effort.tolerance) * ruler.spacing {
                    return Err(too_far());
                }
                let (lattice, goal) = (piece.lattice(ruler), 0.4 * self.effort.tolerance);
                let is_resolved =
                    piece.heaviest_atom() == 0.0 && roughness(&lattice).all(|(_, error)| error <= goal);
                lattices.push(lattice);
                pieces.push((piece, is_resolved));
            }
        }
        Ok(Band {
            merges: MergeTree::new(lattices, depth, workers)?,
            pieces,
            is_relative: depth.is_relative(),
        })
    }

    /// Calls `serve` with bands and their claims until all of `demand`, which adds up to about 1, is met.
    ///
    /// With `gradual`, neighbouring bands hand over smoothly, so that what each gets can be interpolated.
    fn cover(
        &self,
        mut demand: Lattice,
        gradual: bool,
        mut serve: impl FnMut(&Band, &[Claim]) -> Result<()>,
    ) -> Result<()> {
        let (peak, negligible) = (demand.peak(), if self.is_unit() { 1e-13 } else { 1e-9 });
        let middle = self.ruler.position(self.total.moments(self.centre).mean);
        let mut offer = |demand: &mut Lattice, gamma: f64, forced: Option<(i64, f64)>| {
            self.effort.workers.check()?;
            let band = self.band(gamma, demand.end(), forced.is_some() && self.is_unit())?;
            let claims = match forced {
                Some((position, radius)) => claim_nearby(demand, &band, position, radius)?,
                None => claim_accurate(demand, band.merges.total(), peak, gradual),
            };
            if claims.is_empty() { Ok(()) } else { serve(&band, &claims) }
        };
        offer(&mut demand, self.centre, None)?;
        for _ in 0..MOST_BANDS {
            demand = demand.trimmed(0.25 * negligible);
            let Some((heaviest, mass)) = demand.entries().max_by(|a, b| a.1.total_cmp(&b.1)) else {
                return Ok(());
            };
            if demand.total() <= negligible {
                return Ok(());
            }
            let place = heaviest as f64;
            let gamma = self.tilt_towards(self.ruler.value(place), self.centre);
            let sd = self.total.moments(gamma).sd() / self.ruler.spacing;
            // A band centred a little further out covers this position and much more beyond it.
            let window = Interval::new(demand.start as f64, (demand.end() - 1) as f64);
            let ahead = window.nearest(place + (3.0 * sd).copysign(place - middle));
            let tries = [
                (self.tilt_towards(self.ruler.value(ahead), gamma), None),
                (gamma, None),
                (gamma, Some((heaviest, sd))),
            ];
            for (gamma, forced) in tries.into_iter().skip(usize::from(ahead == place)) {
                if demand.at(heaviest) > 0.5 * mass {
                    offer(&mut demand, gamma, forced)?;
                }
            }
        }
        Err(too_far())
    }
}

fn added<'a>(children: &[(Sum<'a>, f64)], whole: bool) -> Sum<'a> {
    let mut total = Sum::new(whole);
    children.iter().for_each(|(child, weight)| total.extend(child, *weight));
    total
}

fn too_far() -> Error {
    Error::limit(
        "its distribution is too much wider than its children's sum, or too far from it, to share out",
    )
}

/// Takes the demand that `sum` can meet without magnifying its errors too much.
fn claim_accurate(demand: &mut Lattice, sum: &Lattice, peak: f64, gradual: bool) -> Vec<Claim> {
    let limit = MAGNIFICATION * (peak / sum.peak()).max(1.0);
    let mut claims = Vec::with_capacity(sum.mass.len().min(demand.mass.len()));
    for position in demand.start.max(sum.start)..demand.end().min(sum.end()) {
        let (wanted, allowed) = (demand.at_mut(position), limit * sum.at(position));
        let share = match allowed / *wanted {
            1.0.. => 1.0,
            ease if gradual && ease > 0.05 => {
                let s = 1.0 - ease.ln() / 0.05f64.ln();
                s * s * (3.0 - 2.0 * s)
            }
            _ => 0.0,
        };
        if share * *wanted > 0.0 {
            claims.push(Claim { from: position, to: position, mass: share * *wanted });
            *wanted *= 1.0 - share;
        }
    }
    claims
}

/// The last resort, for a valley of the sum that no tilt lifts.
///
/// A count computed in full can meet demand wherever it has mass at all. Other demand within `radius` of
/// `position` is met at the nearest place that can.
fn claim_nearby(demand: &mut Lattice, band: &Band, position: i64, radius: f64) -> Result<Vec<Claim>> {
    let sum = band.merges.total();
    let faint = if band.is_relative { 1e-250 } else { 1e-11 * sum.peak() };
    let held: Vec<i64> = sum.entries().filter(|&(_, mass)| mass > faint).map(|(place, _)| place).collect();
    let mut claims = Vec::new();
    for from in demand.window() {
        let is_near = ((from - position).abs() as f64) <= radius;
        if demand.at(from) > 0.0 && (is_near || (band.is_relative && sum.at(from) > faint)) {
            let after = held.partition_point(|&place| place < from);
            let neighbours = held[after.saturating_sub(1)..].iter().take(2);
            let to = *neighbours.min_by_key(|&&place| (place - from).abs()).ok_or_else(too_far)?;
            claims.push(Claim { from, to, mass: std::mem::take(demand.at_mut(from)) });
        }
    }
    Ok(claims)
}
