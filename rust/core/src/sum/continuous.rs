//! Continuous sums, on a grid that refines itself until its own error estimate is met.

use super::merge::merge_all;
use super::{Accuracy, Piece, Sum, Term, atoms, check_size};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::grid::{Grid, roughness};
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation, USUAL_TOLERANCE};
use crate::law::{Law, Normal, Piecewise, Table};
use crate::segment::{self, Segment};
use crate::tabulate::MeshTolerance;

/// Positions in one standard deviation of a first grid.
const FIRST_RESOLUTION: f64 = 9.0;
/// Positions in one standard deviation of the density that has to smooth over atoms.
const ATOM_RESOLUTION: f64 = 64.0;
const MOST_POINTS: f64 = (1 << 17) as f64;
/// The cells at each end that a finer grid takes over, where a pole or a jump lies there.
const END_CELLS: f64 = 128.0;
/// How many times finer each such grid is than the last.
const ZOOM: f64 = 16.0;
/// Atoms with this share of the tolerance may be dropped or blurred, so that many such losses stay within it.
const LOST_ATOMS: f64 = 1e-4;
/// The grid's share of the tolerance. The summands' tables and the joining of cells take the rest.
const GRID_SHARE: f64 = 0.4;
/// The share of the tolerance that one join of cells may use. Successive joins add up.
const JOIN_SHARE: f64 = 0.02;
/// With fewer cells than this, joining them takes longer than it saves.
const FEWEST_JOINED: usize = 2048;

/// The most positions that a continuous grid may have.
pub fn most_points(tolerance: f64) -> f64 {
    MOST_POINTS * (USUAL_TOLERANCE / tolerance).sqrt().clamp(0.125, 16.0)
}

/// How many times finer than usual a smooth density's grid must be: its error falls as the cube.
pub fn refinement(tolerance: f64) -> f64 {
    (USUAL_TOLERANCE / tolerance).cbrt()
}

impl Sum<'_> {
    pub(super) fn continuous(&self, accuracy: Accuracy) -> Result<Law> {
        let (moments, support) = (self.moments(0.0), self.support());
        check_size(moments, self.whole)?;
        let pieces = self.pieces(accuracy)?;
        let segments = match pieces.as_slice() {
            [piece] => piece.segments().to_vec(),
            _ => match atoms::enumerate(&pieces, LOST_ATOMS * accuracy.tolerance, accuracy.workers)? {
                Some(atoms) => atoms,
                None => resolve(&pieces, support + Interval::point(-self.shift), accuracy)?,
            },
        };
        let mut segments = segment::mapped(&segments, 1.0, self.shift);
        snap_atoms(&mut segments);
        for segment in &mut segments {
            (segment.lo, segment.hi) = (support.nearest(segment.lo), support.nearest(segment.hi));
        }
        segment::recentre(&mut segments, 0.0, moments.mean);
        Piecewise::law(segments, self.whole)
    }

    /// Its heavier atoms, if it is discrete and they hold most of its mass.
    pub fn heavier_atoms(&self, accuracy: Accuracy) -> Result<Option<Vec<Segment>>> {
        let atoms = atoms::enumerate(&self.pieces(accuracy)?, 0.2, accuracy.workers)?;
        Ok(atoms.map(|atoms| segment::mapped(&atoms, 1.0, self.shift)))
    }

    /// The summands, with those that have an exact sum added up first: normals, and counts of one weight.
    fn pieces(&self, accuracy: Accuracy) -> Result<Vec<Piece>> {
        let piece =
            |law, theta, weight| Piece::new(law, theta, weight, MeshTolerance::plain(accuracy.tolerance));
        let (mut pieces, mut normal) = (Vec::new(), Moments::default());
        let mut counts = Vec::new();
        for term in &self.terms {
            match term.law.as_ref() {
                Law::Normal(_) => normal = normal + term.law.moments(term.theta).times(term.weight),
                law if law.is_whole() => counts.push(term),
                law => pieces.push(piece(law.clone(), term.theta, term.weight)),
            }
        }
        if normal.var > 0.0 {
            pieces.push(piece(Normal::law(normal.mean, normal.sd())?, 0.0, 1.0));
        }
        counts.sort_by(|a, b| a.weight.total_cmp(&b.weight));
        let groups = counts.chunk_by(|a, b| a.weight == b.weight).map(|group| {
            let terms = group.iter().map(|&term| Term { weight: 1.0, ..term.clone() }).collect();
            (Sum { terms, ..Sum::new(true) }, group[0].weight)
        });
        for (group, weight) in
            groups.chain([(Sum { compound: self.compound.clone(), ..Sum::new(true) }, 1.0)])
        {
            if group.terms.len() + group.compound.len() > 1 && group.fits_unit_grid(f64::INFINITY) {
                pieces.push(piece(
                    Table::law(&group.lattice(Truncation::USUAL, accuracy.workers)?)?,
                    0.0,
                    weight,
                ));
            } else {
                pieces.extend(
                    group.terms.iter().map(|term| piece(term.law.as_ref().clone(), term.theta, weight)),
                );
                pieces.extend(group.compound.iter().map(|&law| piece(law.into(), 0.0, weight)));
            }
        }
        Ok(pieces)
    }
}

/// Puts on 1 the atoms that miss it only by rounding, and with them whatever lies in their way.
fn snap_atoms(segments: &mut [Segment]) {
    let is_near = |s: &&Segment| s.is_atom() && Interval::point(s.lo).snapped().lo == 1.0;
    let near = segments
        .iter()
        .filter(is_near)
        .fold(Interval::point(1.0), |near, atom| Interval::new(near.lo.min(atom.lo), near.hi.max(atom.lo)));
    for end in segments.iter_mut().flat_map(|segment| [&mut segment.lo, &mut segment.hi]) {
        if near.holds(*end) {
            *end = 1.0;
        }
    }
}

/// A sum on one grid: its atoms, and the rest.
struct OnGrid {
    grid: Grid,
    atoms: Vec<Segment>,
    spread: Lattice,
}

impl OnGrid {
    fn new(pieces: &[Piece], spacing: f64, accuracy: Accuracy) -> Result<Self> {
        let moments: Moments = pieces.iter().map(|piece| piece.moments).sum();
        let grid = Grid { origin: pieces.iter().map(|piece| piece.grid(spacing).origin).sum(), spacing };
        if pieces.iter().map(Piece::heaviest_atom).product::<f64>() > LOST_ATOMS * accuracy.tolerance {
            let (atoms, spread) =
                atoms::convolve(pieces, spacing, 0.5 * accuracy.tolerance, accuracy.workers)?;
            return Ok(Self { grid, atoms, spread });
        }
        let part = |index: usize| {
            accuracy.workers.check()?;
            Ok(pieces[index].lattice(pieces[index].grid(spacing)))
        };
        let mut spread =
            merge_all(pieces.len(), part, Truncation { cut: 1e-15, ..Truncation::USUAL }, accuracy.workers)?;
        grid.sharpen(&mut spread, moments.var);
        Ok(Self { grid, atoms: Vec::new(), spread })
    }

    /// The estimated error in the CDF from `lo` to `hi`.
    fn error(&self, lo: f64, hi: f64) -> f64 {
        roughness(&self.spread, Interval::new(self.grid.position(lo), self.grid.position(hi)))
    }

    fn segments(self, support: Interval) -> Vec<Segment> {
        segment::added(self.grid.cells(&self.spread, support), self.atoms)
    }
}

fn first_spacing(pieces: &[Piece], accuracy: Accuracy) -> f64 {
    let var = |pieces: &mut dyn Iterator<Item = &Piece>| pieces.map(|piece| piece.moments.var).sum::<f64>();
    // Each piece's error in the third moment goes as spacing³, and these add up.
    let caution = if pieces.iter().all(|piece| piece.is_gentle) { 1.0 } else { 1.8 };
    let resolution =
        caution * FIRST_RESOLUTION * refinement(accuracy.tolerance) * (pieces.len() as f64).cbrt();
    let spacing = (var(&mut pieces.iter()).sqrt() / resolution).min(accuracy.spacing);
    if pieces.iter().all(|piece| piece.heaviest_atom() < accuracy.tolerance) {
        return spacing;
    }
    // A coarse grid would blur a comb of atoms into something that only looks smooth.
    let mut smoothing = var(&mut pieces.iter().filter(|piece| piece.heaviest_atom() == 0.0));
    if smoothing == 0.0 {
        let spreads = pieces.iter().map(|piece| segment::summary(&piece.separated().1).1.var);
        smoothing = spreads.fold(f64::INFINITY, f64::min);
    }
    spacing.min(smoothing.sqrt() / (ATOM_RESOLUTION * refinement(accuracy.tolerance)))
}

fn resolve(pieces: &[Piece], support: Interval, accuracy: Accuracy) -> Result<Vec<Segment>> {
    let moments: Moments = pieces.iter().map(|piece| piece.moments).sum();
    let width = pieces.iter().map(Piece::width).fold(18.0 * moments.sd(), f64::max);
    let (goal, finest) = (GRID_SHARE * accuracy.tolerance, width / most_points(accuracy.tolerance));
    if !(moments.sd() > 1e-13 * moments.mean.abs() && finest.is_normal()) {
        return Ok(vec![Segment::atom(moments.mean, 1.0)]);
    }
    let mut spacing = first_spacing(pieces, accuracy).max(finest);
    loop {
        let sum = OnGrid::new(pieces, spacing, accuracy)?;
        let (points, mut error) = (sum.spread.mass.len() as f64, sum.error(f64::NEG_INFINITY, f64::INFINITY));
        if error <= goal {
            return Ok(compact(sum.segments(support), accuracy));
        }
        if points >= 8.0 * END_CELLS || spacing == finest {
            let (hull, margin): (Interval, _) = (pieces.iter().map(Piece::hull).sum(), END_CELLS * spacing);
            error = sum.error(hull.lo + margin, hull.hi - margin);
            if error <= goal || spacing == finest {
                let rough = [
                    sum.error(f64::NEG_INFINITY, hull.lo + margin),
                    sum.error(hull.hi - margin, f64::INFINITY),
                ];
                let mut segments = sum.segments(support);
                for (side, error) in [1.0, -1.0].into_iter().zip(rough) {
                    if error > goal {
                        segments = with_sharp_end(&segments, pieces, side, margin, accuracy)?;
                    }
                }
                return Ok(compact(segments, accuracy));
            }
        }
        // Among atoms the error falls only in step with the spacing.
        let (power, most) = if sum.atoms.is_empty() { (0.4, 6.0) } else { (1.0, f64::INFINITY) };
        spacing = (spacing / (1.1 * (error / goal).powf(power)).clamp(1.3, most)).max(finest);
    }
}

/// Redoes the first `reach` of a sum (the last, if `side` is −1) on ever finer grids.
///
/// The sum is within `reach` of its end only if every piece is within `reach` of its own, so the pieces
/// can be cut there, and the same number of positions then buys a much finer grid.
fn with_sharp_end(
    sum: &[Segment],
    pieces: &[Piece],
    side: f64,
    mut reach: f64,
    accuracy: Accuracy,
) -> Result<Vec<Segment>> {
    let own_end = |piece: &Piece| piece.hull().end_towards(-side);
    let end: f64 = pieces.iter().map(own_end).sum();
    let parts: Vec<_> =
        pieces.iter().map(|p| segment::mapped(p.segments(), side, -side * own_end(p))).collect();
    // Only the stretch that is redone moves to distances from the end, where floats are dense enough.
    let mirrored = segment::mapped(sum, side, 0.0);
    let join = side * end + reach;
    let mut stretches = vec![segment::between(&mirrored, join, f64::INFINITY)];
    let mut near = segment::mapped(&segment::between(&mirrored, f64::NEG_INFINITY, join), 1.0, -side * end);
    while reach > (1e-12 * end.abs()).max(1e-140) {
        let cut = |part: &Vec<Segment>| {
            let law = Piecewise::law(segment::between(part, 0.0, 1.25 * reach), false)?;
            Ok(Piece::new(law, 0.0, 1.0, MeshTolerance::plain(accuracy.tolerance)))
        };
        let cut_pieces = parts.iter().map(cut).collect::<Result<Vec<_>>>()?;
        let finer = OnGrid::new(&cut_pieces, reach / (END_CELLS * ZOOM), accuracy)?;
        let error = finer.error(f64::NEG_INFINITY, reach / ZOOM);
        let inside = segment::between(&finer.segments(Interval::NONNEGATIVE), 0.0, reach);
        let (mass, share) = (segment::total(&near), segment::total(&inside));
        if share < 1e-9 {
            break;
        }
        near = segment::with_total(inside, mass);
        if error * mass / share <= GRID_SHARE * accuracy.tolerance {
            break;
        }
        reach /= ZOOM;
        stretches.push(segment::mapped(&segment::between(&near, reach, f64::INFINITY), 1.0, side * end));
        near = segment::between(&near, 0.0, reach);
    }
    stretches.push(segment::mapped(&near, 1.0, side * end));
    stretches.reverse();
    let mut joined = stretches.concat();
    for k in 1..joined.len() {
        // Rounding may leave a join overlapping by one float.
        joined[k].lo = joined[k].lo.max(joined[k - 1].hi);
        joined[k].hi = joined[k].hi.max(joined[k].lo);
    }
    Ok(segment::mapped(&joined, side, 0.0))
}

/// Joins the cells that a fine grid wasted on smooth stretches.
pub fn compact(segments: Vec<Segment>, accuracy: Accuracy) -> Vec<Segment> {
    if segments.len() > FEWEST_JOINED
        && (accuracy.spacing.is_infinite() || segments.iter().any(Segment::is_atom))
    {
        segment::simplified(segments, JOIN_SHARE * accuracy.tolerance)
    } else {
        segments
    }
}
