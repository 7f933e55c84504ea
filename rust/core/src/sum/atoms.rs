//! The atoms of a sum, which stay atoms: each is a sum of one atom from every summand.

use super::Piece;
use crate::error::Result;
use crate::grid::Grid;
use crate::kernels::Precision;
use crate::lattice::Lattice;
use crate::parallel::Workers;
use crate::segment::{self, Segment};

/// The most atoms that a discrete sum is listed with.
const MOST_ATOMS: usize = 1 << 14;
/// The pairs of atoms that one step forms gladly, and at most.
const CHEAP_PAIRS: usize = 1 << 12;
const MOST_PAIRS: usize = 1 << 18;
/// Pairs lighter than this are dropped: even the most that are formed add up to under 1e-14.
const LIGHTEST: f64 = 1e-20;

/// Every sum of an atom from each side.
fn pairs(a: &[Segment], b: &[Segment]) -> Vec<Segment> {
    let pairs = b.iter().flat_map(|y| a.iter().map(move |x| Segment::atom(x.lo + y.lo, x.mass * y.mass)));
    pairs.filter(|atom| atom.mass > LIGHTEST).collect()
}

/// Like `pairs`, without the lightest where there would be too many.
fn heavier_pairs(a: &[Segment], b: &[Segment]) -> Vec<Segment> {
    if a.len() * b.len() <= MOST_PAIRS {
        return pairs(a, b);
    }
    let [a, b] = [a, b].map(|side| {
        let mut side = side.to_vec();
        side.sort_by(|x, y| y.mass.total_cmp(&x.mass));
        side
    });
    let partners = |y: &Segment, bar: f64| &a[..a.partition_point(|x| x.mass * y.mass > bar)];
    let mut bar = LIGHTEST;
    while b.iter().map(|y| partners(y, bar).len()).sum::<usize>() > MOST_PAIRS / 2 {
        bar *= 4.0;
    }
    b.iter()
        .flat_map(|y| partners(y, bar).iter().map(move |x| Segment::atom(x.lo + y.lo, x.mass * y.mass)))
        .collect()
}

/// Atoms in order, with equal ones joined.
fn joined(mut atoms: Vec<Segment>) -> Vec<Segment> {
    atoms.sort_by(|x, y| x.lo.total_cmp(&y.lo));
    let slack = atoms.first().zip(atoms.last()).map_or(0.0, |(x, y)| 1e-14 * x.lo.abs().max(y.lo.abs()));
    atoms.dedup_by(|next, kept| {
        let same = next.lo - kept.lo <= slack;
        kept.mass += if same { next.mass } else { 0.0 };
        same
    });
    atoms
}

/// Divides atoms into the `count` heaviest and the rest, each still in order.
fn heaviest(atoms: Vec<Segment>, count: usize) -> (Vec<Segment>, Vec<Segment>) {
    if atoms.len() <= count {
        return (atoms, Vec::new());
    }
    let mut masses: Vec<f64> = atoms.iter().map(|atom| atom.mass).collect();
    let bar = *masses.select_nth_unstable_by(count, |x, y| y.total_cmp(x)).1;
    atoms.into_iter().partition(|atom| atom.mass > bar)
}

/// The atoms of a sum of discrete pieces, less the lightest where there are too many to list.
///
/// `None` if that would lose more mass than `loss`.
pub fn enumerate(pieces: &[Piece], loss: f64, workers: &Workers) -> Result<Option<Vec<Segment>>> {
    if pieces.iter().any(|piece| piece.heaviest_atom() == 0.0) {
        return Ok(None);
    }
    let mut atoms = vec![Segment::atom(0.0, 1.0)];
    for piece in pieces {
        workers.check()?;
        atoms = heaviest(joined(heavier_pairs(&atoms, &piece.separated().0)), MOST_ATOMS).0;
        if segment::total(&atoms) < 1.0 - loss {
            return Ok(None);
        }
    }
    Ok(Some(atoms))
}

/// Convolves pieces that all have atoms. Returns the sum's atoms, and the rest of it on the grid.
///
/// Where there are too many to pair, atoms join the grid if they would end up lighter than `light`.
pub fn convolve(
    pieces: &[Piece],
    spacing: f64,
    light: f64,
    workers: &Workers,
) -> Result<(Vec<Segment>, Lattice)> {
    let (mut atoms, mut spread) = (vec![Segment::atom(0.0, 1.0)], Lattice::default());
    let mut grid = Grid { origin: 0.0, spacing };
    let mut light = light / pieces.iter().map(Piece::heaviest_atom).product::<f64>();
    for piece in pieces {
        workers.check()?;
        let (own_grid, (own_atoms, own_spread)) = (piece.grid(spacing), piece.separated());
        let heavy = atoms.iter().filter(|atom| atom.mass > light).count();
        let affordable = heavy.clamp(CHEAP_PAIRS / own_atoms.len(), MOST_PAIRS / own_atoms.len()).max(1);
        let spilled;
        (atoms, spilled) = heaviest(atoms, affordable);
        spread.add(grid.lay(&spilled));
        let everywhere = i64::MIN..i64::MAX;
        spread = spread.convolve(&piece.lattice(own_grid), everywhere.clone(), Precision::Absolute);
        spread.add(grid.deposit(&atoms).convolve(
            &own_grid.lay(&own_spread),
            everywhere,
            Precision::Absolute,
        ));
        spread = spread.trimmed(1e-17);
        atoms = joined(pairs(&atoms, &own_atoms));
        grid.origin += own_grid.origin;
        light *= piece.heaviest_atom();
    }
    Ok((atoms, spread))
}
