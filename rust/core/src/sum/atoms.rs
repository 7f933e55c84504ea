//! The atoms of a sum, which stay atoms: each is a sum of one atom from every summand.

use super::Piece;
use crate::error::Result;
use crate::grid::Ruler;
use crate::lattice::Lattice;
use crate::parallel::Workers;
use crate::segment::Segment;

/// A purely discrete sum is listed in full while it has no more atoms than this.
const MOST_ATOMS: usize = 1 << 15;
/// The pairs of atoms that one step forms gladly, and at most.
const CHEAP_PAIRS: usize = 1 << 14;
const MOST_PAIRS: usize = 1 << 21;

/// Every sum of an atom from each side, with equal sums joined.
fn sums(a: &[Segment], b: &[Segment]) -> Vec<Segment> {
    let pairs = b.iter().flat_map(|y| a.iter().map(move |x| Segment::atom(x.lo + y.lo, x.mass * y.mass)));
    let mut atoms: Vec<Segment> = pairs.filter(|atom| atom.mass > 1e-20).collect();
    atoms.sort_by(|x, y| x.lo.total_cmp(&y.lo));
    let slack = atoms.first().zip(atoms.last()).map_or(0.0, |(x, y)| 1e-14 * x.lo.abs().max(y.lo.abs()));
    atoms.dedup_by(|next, kept| {
        let same = next.lo - kept.lo <= slack;
        kept.mass += if same { next.mass } else { 0.0 };
        same
    });
    atoms
}

/// The exact distribution of a sum of purely discrete pieces, unless it has too many atoms to list.
pub fn enumerate(pieces: &[Piece], workers: &Workers) -> Result<Option<Vec<Segment>>> {
    if pieces.iter().any(|piece| piece.law.is_smooth() || !piece.segments().iter().all(Segment::is_atom)) {
        return Ok(None);
    }
    let mut atoms = vec![Segment::atom(0.0, 1.0)];
    for piece in pieces {
        workers.check()?;
        if atoms.len() > MOST_ATOMS || atoms.len() * piece.segments().len() > MOST_PAIRS {
            return Ok(None);
        }
        atoms = sums(&atoms, piece.segments());
    }
    Ok(Some(atoms))
}

/// Convolves pieces that all have atoms. Returns the sum's atoms, and the rest of it on the grid.
///
/// Where there are too many to pair, atoms lighter than `light` join the grid.
pub fn convolve(
    pieces: &[Piece],
    spacing: f64,
    light: f64,
    workers: &Workers,
) -> Result<(Vec<Segment>, Lattice)> {
    let (mut atoms, mut spread) = (vec![Segment::atom(0.0, 1.0)], Lattice::default());
    let mut ruler = Ruler { origin: 0.0, spacing };
    for piece in pieces {
        workers.check()?;
        let (own_ruler, (own_atoms, own_spread)) = (piece.ruler(spacing), piece.separated());
        let heavy = atoms.iter().filter(|atom| atom.mass > light).count();
        let affordable = heavy.clamp(CHEAP_PAIRS / own_atoms.len(), MOST_PAIRS / own_atoms.len());
        if atoms.len() > affordable {
            let mut masses: Vec<f64> = atoms.iter().map(|atom| atom.mass).collect();
            let bar = *masses.select_nth_unstable_by(affordable, |x, y| y.total_cmp(x)).1;
            let spilled;
            (atoms, spilled) = atoms.iter().partition(|atom| atom.mass > bar);
            spread.add(ruler.lay(&spilled));
        }
        let everywhere = i64::MIN..i64::MAX;
        spread = spread.convolve(&piece.lattice(own_ruler), everywhere.clone(), false);
        spread.add(ruler.deposit(&atoms).convolve(&own_ruler.lay(&own_spread), everywhere, false));
        spread = spread.trimmed(1e-17);
        atoms = sums(&atoms, &own_atoms);
        ruler.origin += own_ruler.origin;
    }
    Ok((atoms, spread))
}
