//! Convolving many lattices, the shortest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::take;

use crate::error::{Error, Result};
use crate::kernels::Spectrum;
use crate::lattice::{Lattice, Truncation};
use crate::parallel::Workers;

/// The lattices that one task merges, and how many of the longest it leaves for a later round.
const CHUNK: usize = 128;
const LEFT_OVER: usize = 4;
/// No sum in one piece of work grows longer than this.
const LONGEST: usize = 1 << 25;
/// What one point of an FFT takes: two spectra, their product, its plan and the result.
const BYTES_A_POINT: usize = 48;
/// A smaller convolution is over too soon to be worth a look at the clock.
const PRODUCTS_A_POLL: usize = 1 << 18;

/// The convolution of `part(0), …, part(count − 1)`. The order of merging does not depend on the threads.
pub fn merge_all(
    count: usize,
    part: impl Fn(usize) -> Result<Lattice> + Sync,
    truncation: Truncation,
    workers: &Workers,
) -> Result<Lattice> {
    let reduce = |mut lattices: Vec<Lattice>, until: usize| {
        let left = merge(&mut lattices, until, None, truncation, workers)?;
        Ok(left.into_iter().map(|index| take(&mut lattices[index])).collect::<Vec<_>>())
    };
    let mut lattices = match count {
        0 => return Ok(Lattice::point(0)),
        1 => return part(0),
        2..=CHUNK => (0..count).map(part).collect::<Result<_>>()?,
        _ => {
            let chunk = |c: usize| (c * CHUNK..count.min((c + 1) * CHUNK)).map(&part).collect::<Result<_>>();
            workers.map(count.div_ceil(CHUNK), |c| reduce(chunk(c)?, LEFT_OVER))?.concat()
        }
    };
    while lattices.len() > CHUNK {
        let chunks = lattices.chunks_mut(CHUNK).map(|chunk| chunk.iter_mut().map(take).collect()).collect();
        lattices = workers.map_owned(chunks, |_, chunk| reduce(chunk, LEFT_OVER))?.concat();
    }
    Ok(reduce(lattices, 1)?.swap_remove(0))
}

/// Two lattices that were convolved, by their indices, and their spectra if that took the FFT.
pub(super) struct Pair {
    pub halves: [usize; 2],
    pub spectra: Option<[Spectrum; 2]>,
}

/// Appends the convolution of the two shortest until `until` are left, and returns the indices of those.
///
/// The inputs are dropped as it goes, unless there is a `record` of the pairs to keep.
pub(super) fn merge(
    nodes: &mut Vec<Lattice>,
    until: usize,
    mut record: Option<&mut Vec<Pair>>,
    truncation: Truncation,
    workers: &Workers,
) -> Result<Vec<usize>> {
    let mut shortest: BinaryHeap<_> =
        nodes.iter().enumerate().map(|(i, node)| Reverse((node.mass.len(), i))).collect();

    nodes.reserve(nodes.len());
    while shortest.len() > until
        && let (Some(Reverse((short, a))), Some(Reverse((long, b)))) = (shortest.pop(), shortest.pop())
    {
        if short + long > LONGEST {
            return Err(Error::limit(format!(
                "the sum needs a grid of over {LONGEST} points, which is the limit"
            )));
        }
        if short * long > PRODUCTS_A_POLL {
            workers.check()?;
            workers.check_room(BYTES_A_POINT * (short + long))?;
        }
        let start = nodes[a].start.saturating_add(nodes[b].start);
        let window = start..start.saturating_add(truncation.room as i64).saturating_add(1);
        let (sum, spectra) =
            nodes[a].convolve_keeping(&nodes[b], window, truncation.precision(), record.is_some());
        match &mut record {
            Some(pairs) => pairs.push(Pair { halves: [a, b], spectra }),
            None => (nodes[a], nodes[b]) = Default::default(),
        }
        let sum = sum.trimmed(truncation.cut);
        shortest.push(Reverse((sum.mass.len(), nodes.len())));
        nodes.push(sum);
    }
    Ok(shortest.into_sorted_vec().into_iter().map(|Reverse((_, index))| index).collect())
}
