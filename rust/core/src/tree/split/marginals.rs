//! The children's exact marginals, from their parent's: the sum-product algorithm.

use super::bands::{Band, Claim};
use super::normal::Normals;
use super::{Split, Totals, ZOOM, too_far};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::grid::Grid;
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation, WIDEST};
use crate::law::{Law, Piecewise, Point, Table};
use crate::segment::{self, Segment};
use crate::sum::{Piece, Sum, compact};
use crate::tabulate::{MeshTolerance, Reweight, reweighted, tabulate};

impl Split<'_> {
    /// Each child's marginal, when the aggregate's is `parent`.
    pub fn marginals(mut self, parent: &Law) -> Result<Vec<Law>> {
        let (support, moments) = (self.total.support(), parent.moments(0.0));
        if let [(_, 1.0)] = self.children.as_slice() {
            return Ok(vec![parent.clone()]);
        }
        if let Some(side) =
            Self::end_of(support, moments.mean).filter(|_| moments.var == 0.0 || support.width() == 0.0)
        {
            let points =
                self.at_end(side).zip(&self.children).map(|(x, (child, _))| Point::law(x, child.is_whole()));
            return Ok(points.collect());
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
        let is_listed = self.total.is_whole() && parent.width(0.0) <= WIDEST;
        if let Some(demand) =
            is_listed.then(|| parent.lattice(0.0, Truncation { cut: 1e-15, ..Truncation::USUAL })).flatten()
        {
            let range = Interval::new(demand.start as f64, (demand.end() - 1) as f64);
            self.prepare(&Totals { range, mean: moments.mean, detail: moments.sd() }, true)?;
            if self.is_unit() {
                return self.counts(demand);
            }
        }
        let segments = tabulate(parent, 0.0, MeshTolerance::relative(self.accuracy.tolerance, 1e-13));
        self.continuous(segments, moments.mean)
    }

    fn counts(&self, demand: Lattice) -> Result<Vec<Law>> {
        let mut shares = vec![Lattice::default(); self.children.len()];
        self.cover(demand, false, |band, claims| {
            self.pass_down(band, claims, |child, weights| {
                shares[child].add(band.merges.part(child).product(&weights))
            })
        })?;
        let law = |(share, (_, weight)): (Lattice, &(_, f64))| {
            Table::law(&share.trimmed(1e-20).over(*weight as i64))
        };
        shares.into_iter().zip(&self.children).map(law).collect()
    }

    fn continuous(mut self, parent: Vec<Segment>, mean: f64) -> Result<Vec<Law>> {
        let (support, mut shares) = (self.total.support(), vec![Vec::new(); self.children.len()]);
        let mut inside = Vec::new();
        for segment in parent {
            match Self::end_of(support, segment.lo).filter(|_| segment.is_atom()) {
                // A total on an end of the support puts every child on an end of its own.
                Some(side) => shares.iter_mut().zip(self.at_end(side)).for_each(|(share, x)| {
                    *share = segment::added(std::mem::take(share), vec![Segment::atom(x, segment.mass)]);
                }),
                None => inside.push(segment),
            }
        }
        let mut pending = vec![(inside, 1.0)];
        while let Some((mut stretch, zoom)) = pending.pop() {
            let (Some(first), Some(last)) = (stretch.first(), stretch.last()) else { continue };
            let moments = segment::summary(&stretch).1;
            let totals = Totals {
                range: Interval::new(first.lo, last.hi),
                mean: moments.mean,
                detail: moments.sd() / zoom,
            };
            if !self.total.is_whole() || self.is_unit() {
                self.prepare(&totals, false)?;
            }
            for (side, end) in self.coarse_ends(&totals) {
                if segment::total(&segment::between(&stretch, end.lo, end.hi))
                    > 10.0 * self.accuracy.tolerance
                {
                    let near;
                    (near, stretch) = hand_over(&stretch, side, end);
                    pending.push((near, ZOOM));
                }
            }
            for (share, part) in shares.iter_mut().zip(self.shares_of(&stretch)?) {
                *share = segment::added(std::mem::take(share), part);
            }
        }
        self.with_means_adding_up(shares, mean)
    }

    /// Each child's share of part of the parent's distribution.
    fn shares_of(&self, totals: &[Segment]) -> Result<Vec<Vec<Segment>>> {
        let count = self.children.len();
        let (mut on_grid, mut shares) = (vec![Lattice::default(); count], vec![Vec::new(); count]);
        self.cover(self.grid.lay(totals), true, |band, claims| {
            self.pass_down(band, claims, |child, weights| {
                let ((piece, is_resolved), share) =
                    (&band.pieces[child], band.merges.part(child).product(&weights));
                if *is_resolved {
                    on_grid[child].add(share);
                } else {
                    let part = self.weighed(piece, self.grids[child], &weights, share);
                    shares[child] = segment::added(std::mem::take(&mut shares[child]), part);
                }
            })
        })?;
        for (child, lattice) in on_grid.into_iter().enumerate() {
            let (own, weight) = &self.children[child];
            let grid =
                Grid { origin: self.grids[child].origin / weight, spacing: self.grid.spacing / weight.abs() };
            let cells = grid.cells(&lattice.trimmed(1e-16).times(weight.signum() as i64), own.support());
            shares[child] = segment::added(std::mem::take(&mut shares[child]), cells);
        }
        Ok(shares)
    }

    /// The grid leaves the means adding up only to its tolerance; this shares out the difference by variance.
    fn with_means_adding_up(&self, mut shares: Vec<Vec<Segment>>, mean: f64) -> Result<Vec<Law>> {
        for (share, _) in shares.iter_mut().zip(&self.children).filter(|(_, (child, _))| child.is_whole()) {
            // Rounding moves a mean, so it must come first.
            if let table @ Law::Table(_) = Piecewise::law(share.clone(), true)? {
                *share = table.shape().atoms.into_iter().map(|(x, mass)| Segment::atom(x, mass)).collect();
            }
        }
        let moments: Vec<Moments> = shares.iter().map(|share| segment::summary(share).1).collect();
        let sum: Moments =
            moments.iter().zip(&self.children).map(|(own, (_, weight))| own.times(*weight)).sum();
        // A large difference is no rounding error: the parent has mass where the children cannot follow.
        if !((mean - sum.mean).abs() <= 0.1 * sum.sd() + 1e-9 * mean.abs() + 1e-300) {
            return Err(too_far());
        }
        let law = |(child, share): (usize, Vec<Segment>)| {
            let (own, (summand, weight), mut share) =
                (moments[child], &self.children[child], compact(share, self.accuracy));
            segment::recentre(&mut share, own.mean + weight * own.var * (mean - sum.mean) / sum.var);
            Piecewise::law(share, summand.is_whole())
        };
        let laws: Vec<Law> = shares.into_iter().enumerate().map(law).collect::<Result<_>>()?;
        let reached: Moments =
            laws.iter().zip(&self.children).map(|(law, (_, weight))| law.moments(0.0).times(*weight)).sum();
        if (mean - reached.mean).abs() > self.accuracy.tolerance * sum.sd() + 1e-9 * mean.abs() + 1e-300 {
            Err(too_far())
        } else {
            Ok(laws)
        }
    }

    /// Gives each child the weights that turn its masses in this band into its share of the claims.
    fn pass_down(&self, band: &Band, claims: &[Claim], arrive: impl FnMut(usize, Lattice)) -> Result<()> {
        let total = band.merges.total();
        let mut ratios = Lattice::zeros(total.window());
        claims.iter().for_each(|claim| *ratios.at_mut(claim.to) += claim.mass / total.at(claim.to));
        band.merges.expect(ratios.trimmed(0.0), self.accuracy.workers, arrive)
    }

    /// A child's share where the grid is too coarse for its shape: its own law times interpolated weights.
    fn weighed(&self, piece: &Piece, grid: Grid, weights: &Lattice, share: Lattice) -> Vec<Segment> {
        let (mass, share) = (share.total(), share.trimmed(1e-15));
        if share.mass.is_empty() {
            return Vec::new();
        }
        let window = Interval::new(grid.value((share.start - 1) as f64), grid.value(share.end() as f64));
        let ln_weight = |values: &mut [f64], curved: bool| {
            values
                .iter_mut()
                .for_each(|x| *x = interpolate(weights, grid.position(piece.weight * *x), curved).ln());
        };
        let window = window.times(1.0 / piece.weight);
        // The weights may be 0 on most of the window, where a quadrature alone would not find the rest.
        let cuts: Vec<f64> = (1..32).map(|k| window.lo + window.width() * f64::from(k) / 32.0).collect();
        let reweight = Reweight {
            within: &[window],
            cuts: &cuts,
            density: &|x| ln_weight(x, true),
            atoms: &|x| ln_weight(x, false),
        };
        let (tolerance, floor) = ((self.accuracy.tolerance / mass.sqrt()).min(1e-2), 1e-14 / mass);
        let mesh_tolerance =
            MeshTolerance { floor: floor.min(1e-3), ..MeshTolerance::plain(0.5 * tolerance) };
        segment::with_total(reweighted(&piece.law, piece.theta, mesh_tolerance, reweight), mass)
    }
}

/// Divides a distribution into the part at one `end` and the rest, handing over gradually.
fn hand_over(segments: &[Segment], side: f64, end: Interval) -> (Vec<Segment>, Vec<Segment>) {
    const STEPS: i32 = 32;
    let (tip, reach) = (end.end_towards(side), end.width());
    let mut edges: Vec<f64> = (0..=STEPS)
        .map(|k| tip - side * reach * (1.0 + 2.0 * f64::from(k) / f64::from(STEPS)) / 3.0)
        .collect();
    edges.extend([f64::NEG_INFINITY, f64::INFINITY]);
    edges.sort_by(f64::total_cmp);
    let (mut near, mut far) = (Vec::new(), Vec::new());
    for (pair, k) in edges.windows(2).zip(0..) {
        let s = ((f64::from(k) - 0.5) / f64::from(STEPS)).clamp(0.0, 1.0);
        let upper = s * s * (3.0 - 2.0 * s);
        let (part, share) =
            (segment::between(segments, pair[0], pair[1]), if side > 0.0 { upper } else { 1.0 - upper });
        for (to, share) in [(&mut near, share), (&mut far, 1.0 - share)] {
            to.extend(part.iter().map(|s| Segment { mass: share * s.mass, ..*s }).filter(|s| s.mass > 0.0));
        }
    }
    (near, far)
}

/// The weight between positions: level past the ends, and cubic if `curved` and there are four to go by.
fn interpolate(weights: &Lattice, position: f64, curved: bool) -> f64 {
    let position = position.min((weights.end() - 1) as f64).max(weights.start as f64);
    let (j, s) = (position.floor() as i64, position - position.floor());
    let [before, left, right, after] = [-1, 0, 1, 2].map(|offset| weights.at(j + offset));
    let linear = left + s * (right - left);
    if !curved || before == 0.0 || after == 0.0 {
        return linear;
    }
    let curve = (2.0 - s) * (before - 2.0 * left + right) + (1.0 + s) * (left - 2.0 * right + after);
    (linear - s * (1.0 - s) * curve / 6.0).clamp(0.5 * linear, 1.5 * linear)
}
