//! Moving a continuous base forecast on to a discrete sum's atoms: rounding, for unevenly spaced values.

use super::mass_between;
use crate::error::Result;
use crate::grid::Grid;
use crate::interval::Interval;
use crate::lattice::{Lattice, cumulative};
use crate::law::Law;
use crate::segment::{self, Segment};
use crate::sum::{Accuracy, Sum};

/// How far the blur reaches, in halves of its standard deviation.
const BLUR_CELLS: i64 = 12;
/// A listing is trusted except in its outer tails of this mass, where it may have dropped atoms.
const FRINGE: f64 = 1e-5;
/// The listings on each side of the first. Past them, or with less mass left than this, the forecast is cut.
const MOST_LISTINGS: usize = 8;
const NEGLIGIBLE: f64 = 1e-9;
/// The most blurs across a listing, which bounds the tails of the base forecast that are worked out.
const MOST_BLURS: f64 = 4096.0;

/// The base forecast on the sum's atoms, or `None` if they are so dense that the sum passes for continuous.
pub(super) fn on_atoms(base: &Law, sum: &Sum, accuracy: Accuracy) -> Result<Option<Vec<Segment>>> {
    let support = sum.support();
    let Some(centre) = Listing::near(sum, base.moments(0.0).mean, accuracy)? else {
        return Ok(None);
    };
    let mut atoms = centre.share(base, centre.trusted);
    for side in [-1.0, 1.0] {
        let (mut edge, mut sd) = (centre.trusted.end_towards(side), centre.sd);
        for _ in 0..MOST_LISTINGS {
            let (below, above) = base.tails(edge);
            if !(support.lo < edge && edge < support.hi)
                || (if side > 0.0 { above } else { below }) < NEGLIGIBLE
            {
                break;
            }
            let aim = edge + side * (2.0 * sd).min(0.5 * (support.end_towards(side) - edge).abs());
            let Some(next) = Listing::near(sum, aim, accuracy)? else {
                return Ok(None);
            };
            let end = next.trusted.end_towards(side);
            if side * (end - edge) > 0.0 {
                atoms = segment::added(atoms, next.share(base, Interval::new(edge.min(end), edge.max(end))));
                edge = end;
            }
            sd = next.sd;
        }
    }
    Ok(Some(atoms))
}

/// The heavier atoms of a sum under one tilt.
struct Listing {
    atoms: Vec<Segment>,
    sd: f64,
    /// About the gap between the heavy atoms.
    blur: f64,
    trusted: Interval,
}

impl Listing {
    fn near(sum: &Sum, mean: f64, accuracy: Accuracy) -> Result<Option<Self>> {
        let (support, margin) = (sum.support(), 0.01 * sum.moments(0.0).sd().min(sum.support().width()));
        let root = sum.solve_near((support + Interval::new(margin, -margin)).nearest(mean), 0.0, 0.1);
        let tilted = sum.tilted(root.map(|root| root.theta).filter(|theta| theta.is_finite()).unwrap_or(0.0));
        let Some(mut atoms) = tilted.heavier_atoms(accuracy)?.filter(|atoms| atoms.len() > 1) else {
            return Ok(None);
        };
        atoms.iter_mut().for_each(|atom| *atom = Segment::atom(support.nearest(atom.lo), atom.mass));
        let (heaviest, sd) =
            (atoms.iter().fold(0.0, |most: f64, atom| most.max(atom.mass)), tilted.moments(0.0).sd());
        let gap = atoms.windows(2).map(|pair| pair[1].lo - pair[0].lo).fold(f64::INFINITY, f64::min);
        let blur =
            (heaviest * sd).max(0.25 * gap).max((atoms[atoms.len() - 1].lo - atoms[0].lo) / MOST_BLURS);
        let sums = cumulative(atoms.iter().map(|atom| atom.mass));
        let at = |level: f64| atoms[sums.partition_point(|&sum| sum < level).min(atoms.len() - 1)].lo;
        let trusted = Interval::new(at(FRINGE) - 2.0 * blur, at(sums[sums.len() - 1] - FRINGE) + 2.0 * blur);
        Ok(blur.is_normal().then_some(Self { atoms, sd, blur, trusted }))
    }

    /// Shares each bit of the base forecast in `range` among the atoms near it, by their own masses.
    ///
    /// So a rare combination that happens to lie in a gap between heavy atoms stays rare.
    fn share(&self, base: &Law, range: Interval) -> Vec<Segment> {
        let grid = Grid { origin: self.atoms[0].lo, spacing: 0.5 * self.blur };
        let near = |atom: &Segment| {
            let position = grid.position(atom.lo);
            let cells = position.round() as i64 - BLUR_CELLS..=position.round() as i64 + BLUR_CELLS;
            cells.map(move |cell| (cell, (-0.125 * (cell as f64 - position).powi(2)).exp()))
        };
        let last = grid.position(self.atoms[self.atoms.len() - 1].lo) as i64;
        let mut ratios = Lattice::zeros(-BLUR_CELLS..last + BLUR_CELLS + 2);
        for atom in &self.atoms {
            near(atom).for_each(|(cell, weight)| *ratios.at_mut(cell) += weight * atom.mass);
        }
        let tails_before = |cell: i64| base.tails(range.nearest(grid.value(cell as f64 - 0.5)));
        let mut edge = tails_before(ratios.start);
        for cell in ratios.window() {
            let (before, blurred) =
                (std::mem::replace(&mut edge, tails_before(cell + 1)), ratios.at_mut(cell));
            *blurred = if *blurred > 0.0 { mass_between(before, edge) / *blurred } else { 0.0 };
        }
        let weighed = |atom: &Segment| {
            Segment::atom(
                atom.lo,
                atom.mass * near(atom).map(|(cell, weight)| weight * ratios.at(cell)).sum::<f64>(),
            )
        };
        self.atoms.iter().map(weighed).filter(|atom| atom.mass > 1e-6 * NEGLIGIBLE).collect()
    }
}
