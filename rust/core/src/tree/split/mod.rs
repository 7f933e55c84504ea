//! The downward pass at one aggregate: sharing its value out among its children.
//!
//! Given their total, the children's shares are the same under any common tilt. So a total that lies far
//! out in the tail of their sum is handled under a tilt that brings the sum's mass to it. A wide range of
//! totals takes several such *bands*, each accurate near its own centre, and nothing ever overflows.
//!
//! Normals have a closed form, narrow counts are `exact`, and all else goes on `coarse` grids.

mod coarse;
mod exact;
mod means;
mod normal;
mod pair;

pub(super) use exact::SHARE_CUT;
use normal::Normals;

use super::upward::UpwardPass;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::lattice::{Truncation, USUAL_TOLERANCE, WIDEST};
use crate::law::{Law, Point};
use crate::random::Stream;
use crate::root::Root;
use crate::sum::{Accuracy, Sum, Teeth};

/// About how many standard deviations of the children's sum one band serves.
const BAND_WIDTH: f64 = 8.0;
/// The entries that exact marginals may take for each child, over all bands. A coarse grid costs about as much.
const EXACT_WORK: f64 = 2048.0;
/// The further entries that a hierarchy's aggregates share, about 5 ms, so that a small one stays exact.
const EXACT_BUDGET: f64 = (1 << 17) as f64;
/// Each band looks over the parent's masses, which is this many times quicker than convolving as many.
const SCANS_AN_ENTRY: f64 = 16.0;
/// Draws may take this many times more, since exact ones need no nudging to meet their total.
const EXACT_DRAWS: f64 = 4.0;
/// The mass of a count parent's tails that its children's marginals leave out.
const PARENT_CUT: f64 = 1e-15;
/// The same on a coarse grid, as a share of the tolerance. A larger one would show in the children's variances.
const PARENT_TAIL: f64 = 1e-3;
/// A band's centre may miss its aim by this many standard deviations.
const LEEWAY: f64 = 0.3;
/// The same for a sum with gaps, whose modes may be far narrower than it is.
const GAPPED_LEEWAY: f64 = 1e-3;
/// A sum's atoms are blurred if its standard deviation spans this many of their steps, so that little else is.
const BLURRED: f64 = 8.0;

/// The children of one aggregate, ready to share out totals from some range.
pub(super) struct Split<'a> {
    /// What each child tells the aggregate, and its weight.
    children: Vec<(Sum<'a>, f64)>,
    total: Sum<'a>,
    /// The values that the sum can take, before any child was cut to the totals at hand.
    support: Interval,
    /// The entries that exact marginals may take.
    budget: f64,
    /// Whether the sum is a comb that is no count, and the totals fall on its atoms.
    is_on_atoms: bool,
    /// Whether the sum may have several modes, which no tilt lifts the totals between.
    has_gaps: bool,
    /// The peaks of a count beside a narrow density, where the parent's own forecast may fall between them.
    teeth: Option<Teeth>,
    /// The spread of that forecast, if there are teeth.
    own_sd: f64,
    /// The least spacing of a grid. Under a parent with no atoms the sum's must stay blurred, or they would get no share.
    least_spacing: f64,
    accuracy: Accuracy<'a>,
}

impl<'a> Split<'a> {
    /// The children of `aggregate`, to which the tilt `inherited` comes down.
    pub fn new(upward: &'a UpwardPass<'a>, aggregate: usize, inherited: f64) -> Self {
        Self::of(upward, aggregate, inherited, &[], upward.step.children(aggregate))
    }

    /// The same with some of the children as `sums`, which come first.
    pub fn of(
        upward: &'a UpwardPass<'a>,
        aggregate: usize,
        inherited: f64,
        sums: &'a [Law],
        others: impl Iterator<Item = (usize, f64)>,
    ) -> Self {
        let (step, tilt) = (upward.step, upward.inner_tilt(aggregate, inherited));
        let others = others.map(|(child, weight)| (upward.message(child, weight * tilt), weight));
        let children: Vec<_> = sums.iter().map(|law| (Sum::of(law, tilt), 1.0)).chain(others).collect();
        let total = added(&children, step.is_whole(aggregate));
        let own = upward.own_law(aggregate, 0.0);
        let is_on_atoms = !total.is_whole()
            && total.has_heavy_atoms()
            && own.is_none_or(|(law, _)| Sum::of(law, 0.0).is_discrete());
        let is_density = |(law, _): (&Law, f64)| !law.is_whole() && law.shape().atoms.is_empty();
        let blurred = total
            .comb_step()
            .filter(|&step| total.moments(0.0).sd() > BLURRED * step && own.is_some_and(is_density));
        let teeth = own.and_then(|_| total.teeth()).filter(|_| !total.is_discrete());
        let (has_gaps, least_spacing) =
            (total.may_have_gaps(), if total.is_whole() { 1.0 } else { blurred.unwrap_or(0.0) });
        let shared = EXACT_BUDGET / step.structure().aggregates() as f64;
        let budget =
            step.problem.method.exactness * (shared + EXACT_WORK * step.children(aggregate).len() as f64);
        Self {
            children,
            support: total.support(),
            total,
            budget,
            is_on_atoms,
            has_gaps,
            teeth,
            own_sd: teeth.and(own).map_or(0.0, |(law, theta)| law.moments(theta).sd()),
            least_spacing,
            accuracy: step.accuracy(),
        }
    }

    /// Each child's marginal, when the aggregate's is `parent`.
    pub fn marginals(mut self, parent: &Law) -> Result<Vec<Law>> {
        let moments = parent.moments(0.0);
        if let [(_, 1.0)] = self.children.as_slice() {
            return Ok(vec![parent.clone()]);
        }
        if let Some(side) =
            self.end_at(moments.mean).filter(|_| moments.var == 0.0 || self.support.width() == 0.0)
        {
            let point = |(x, (child, _)): (f64, &(Sum, f64))| Point::law(x, child.is_whole());
            return Ok(self.at_end(side).zip(&self.children).map(point).collect());
        }
        if matches!(parent, Law::Normal(_) | Law::Point(_))
            && let Some(normals) = Normals::of(&self)
        {
            let with_counts_kept = |(law, (child, _)): (Law, &(Sum, f64))| {
                if child.is_whole() { Point::law(child.support().lo, true) } else { law }
            };
            return Ok(normals
                .marginals(moments)?
                .into_iter()
                .zip(&self.children)
                .map(with_counts_kept)
                .collect());
        }
        let mut ends = [self.negligible(), 1.0 - self.negligible()];
        parent.quantiles(&mut ends);
        let range = Interval::new(ends[0], ends[1]);
        if self.total.is_whole()
            && parent.width(0.0) <= WIDEST
            && self.is_exact(range, moments.mean, 1.0)
            && let Some(demand) = parent.lattice(0.0, Truncation { cut: PARENT_CUT, ..Truncation::USUAL })
        {
            self.confine((demand.end() - 1) as f64)?;
            return self.with_means_adding_up(self.exact_marginals(demand, moments.mean)?, moments.mean);
        }
        self.confine(range.hi)?;
        self.coarse_marginals(parent, range)
    }

    /// Fills a row for each child, so that each column adds up to the draw in `totals`.
    pub fn draws(mut self, totals: &[f64], stream: &mut Stream, rows: &mut [&mut [f64]]) -> Result<()> {
        if let [(_, 1.0)] = self.children.as_slice() {
            rows[0].copy_from_slice(totals);
            return Ok(());
        }
        if let Some(normals) = Normals::of(&self) {
            normals.draws(totals, stream, rows);
            return Ok(());
        }
        let has_ends = !self.total.is_whole() || self.support.width() == 0.0;
        let (mut inside, mut range) =
            (Vec::with_capacity(totals.len()), Interval::new(f64::INFINITY, f64::NEG_INFINITY));
        for (column, &total) in totals.iter().enumerate() {
            match has_ends.then(|| self.end_at(total)).flatten() {
                Some(side) => rows.iter_mut().zip(self.at_end(side)).for_each(|(row, x)| row[column] = x),
                None => {
                    inside.push(column);
                    range = Interval::new(range.lo.min(total), range.hi.max(total));
                }
            }
        }
        if inside.is_empty() {
            return Ok(());
        }
        let mean = inside.iter().map(|&column| totals[column]).sum::<f64>() / inside.len() as f64;
        self.confine(range.hi)?;
        if self.total.is_whole() && self.is_exact(range, mean, EXACT_DRAWS) {
            self.exact_draws(totals, range, mean, stream, rows)
        } else {
            self.coarse_draws(totals, inside, stream, rows)
        }
    }

    /// The mass of each of the parent's tails that a coarse grid leaves out.
    fn negligible(&self) -> f64 {
        PARENT_TAIL * self.accuracy.tolerance.min(USUAL_TOLERANCE)
    }

    /// Whether totals in `range` are shared out value by value: if that is quick, or a coarse grid would blur them.
    fn is_exact(&self, range: Interval, mean: f64, allowance: f64) -> bool {
        let (room, gamma) = ((range.hi - self.support.lo).max(1.0), self.tilt_towards(mean, 0.0));
        let (mut entries, mut var) = (range.width() / SCANS_AN_ENTRY, 0.0);
        for (child, weight) in &self.children {
            let own = child.moments(weight * gamma).times(*weight);
            let width = child
                .as_single()
                .map_or(20.0 * own.sd(), |(law, theta)| weight.abs() * law.width(theta + weight * gamma));
            (entries, var) = (entries + if *weight > 0.0 { width.min(room) } else { width }, var + own.var);
        }
        let bands = 1.0 + range.width() / (BAND_WIDTH * var.sqrt().max(1.0));
        let affordable = allowance * self.budget;
        let is_quick = bands * entries <= affordable * (USUAL_TOLERANCE / self.accuracy.tolerance).max(1.0);
        (is_quick || self.total.is_comb())
            && range.width() <= WIDEST
            && self.total.tilted(gamma).fits_unit_grid(room)
    }

    /// Drops the values of counts that would take the sum past `highest`.
    ///
    /// A table's rare, far value would otherwise take all the mass of an upward tilt.
    fn confine(&mut self, highest: f64) -> Result<()> {
        let room = (highest - self.support.lo).max(1.0);
        if self.total.is_whole() && room.is_finite() {
            for (child, weight) in self.children.iter_mut().filter(|(_, weight)| *weight > 0.0) {
                child.confine(room / *weight)?;
            }
            self.total = added(&self.children, true);
        }
        Ok(())
    }

    /// Each child's value when their sum is at the end of its support that `side` points to.
    fn at_end(&self, side: f64) -> impl Iterator<Item = f64> {
        self.children.iter().map(move |(child, weight)| child.support().end_towards(side * weight))
    }

    /// The side of the sum's support that `x` lies on the end of, if any.
    fn end_at(&self, x: f64) -> Option<f64> {
        let slack = 1e-13 * x.abs();
        (x <= self.support.lo + slack).then_some(-1.0).or((x >= self.support.hi - slack).then_some(1.0))
    }

    /// A finite tilt that brings the sum's mean to `value`, or as near as it can, searching from `start`.
    fn centred_on(&self, value: f64, start: f64) -> Root {
        let support = self.total.support();
        let margin = if self.total.is_whole() { 0.25 } else { 1e-14 * value.abs() + 1e-100 }
            .min(0.25 * support.width());
        let root = self.total.solve_near(
            (support + Interval::new(margin, -margin)).nearest(value),
            start,
            if self.has_gaps { GAPPED_LEEWAY } else { LEEWAY },
        );
        root.filter(|root| root.theta.is_finite())
            .unwrap_or_else(|| Root { theta: start, moments: self.total.moments(start) })
    }

    fn tilt_towards(&self, value: f64, start: f64) -> f64 {
        self.centred_on(value, start).theta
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
