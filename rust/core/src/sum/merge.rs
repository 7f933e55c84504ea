//! Convolving many lattices, the shortest first.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::take;

use crate::error::{Error, Result};
use crate::lattice::{Depth, Lattice};
use crate::parallel::Workers;

/// The lattices that one task merges, and how many of the longest it leaves for a later round.
const CHUNK: usize = 128;
const LEFT_OVER: usize = 4;
/// No sum in one piece of work grows longer than this.
const LONGEST: usize = 1 << 25;

/// The convolution of `part(0), …, part(count − 1)`. The order of merging does not depend on the threads.
pub fn merge_all(
    count: usize,
    part: impl Fn(usize) -> Result<Lattice> + Sync,
    depth: Depth,
    workers: &Workers,
) -> Result<Lattice> {
    let reduce = |mut lattices: Vec<Lattice>, until: usize| {
        let (_, left) = merge(&mut lattices, until, false, depth, workers)?;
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

/// Appends the convolution of the two shortest until `until` are left. Returns the pairs, and those left.
fn merge(
    nodes: &mut Vec<Lattice>,
    until: usize,
    keep_inputs: bool,
    depth: Depth,
    workers: &Workers,
) -> Result<(Vec<[usize; 2]>, Vec<usize>)> {
    let mut shortest: BinaryHeap<_> =
        nodes.iter().enumerate().map(|(i, node)| Reverse((node.mass.len(), i))).collect();
    let mut pairs = Vec::with_capacity(nodes.len());
    nodes.reserve(nodes.len());
    while shortest.len() > until
        && let (Some(Reverse((short, a))), Some(Reverse((long, b)))) = (shortest.pop(), shortest.pop())
    {
        if short + long > LONGEST {
            return Err(Error::limit(format!(
                "the sum needs a grid of over {LONGEST} points, which is the limit"
            )));
        }
        if short * long > 1 << 18 {
            workers.check()?;
        }
        let start = nodes[a].start.saturating_add(nodes[b].start);
        let window = start..start.saturating_add(depth.room as i64).saturating_add(1);
        let sum = nodes[a].convolve(&nodes[b], window, depth.is_relative()).trimmed(depth.cut);
        if !keep_inputs {
            (nodes[a], nodes[b]) = Default::default();
        }
        shortest.push(Reverse((sum.mass.len(), nodes.len())));
        nodes.push(sum);
        pairs.push([a, b]);
    }
    Ok((pairs, shortest.into_sorted_vec().into_iter().map(|Reverse((_, index))| index).collect()))
}

/// A convolution with every partial sum kept, so that a total can be shared out again among its parts.
pub struct MergeTree {
    /// The parts, then the partial sums; the total is last.
    nodes: Vec<Lattice>,
    pairs: Vec<[usize; 2]>,
}

impl MergeTree {
    /// Convolves one or more parts.
    pub fn new(mut parts: Vec<Lattice>, depth: Depth, workers: &Workers) -> Result<Self> {
        let (pairs, _) = merge(&mut parts, 1, true, depth, workers)?;
        Ok(Self { nodes: parts, pairs })
    }

    /// The convolution of all the parts.
    pub fn total(&self) -> &Lattice {
        &self.nodes[self.nodes.len() - 1]
    }

    /// One part.
    pub fn part(&self, index: usize) -> &Lattice {
        &self.nodes[index]
    }

    /// Carries a message about the total down to each part.
    ///
    /// `divide(message, sum, [a, b])` gives the messages for the two lattices that make up `sum`.
    pub fn descend<M>(
        &self,
        message: M,
        mut divide: impl FnMut(M, &Lattice, [&Lattice; 2]) -> Result<[M; 2]>,
        mut arrive: impl FnMut(usize, M) -> Result<()>,
    ) -> Result<()> {
        let parts = self.nodes.len() - self.pairs.len();
        let mut pending = vec![(self.nodes.len() - 1, message)];
        while let Some((node, message)) = pending.pop() {
            match node.checked_sub(parts).map(|merge| self.pairs[merge]) {
                Some(pair) => {
                    let halves = divide(message, &self.nodes[node], pair.map(|half| &self.nodes[half]))?;
                    pending.extend(pair.into_iter().zip(halves).rev());
                }
                None => arrive(node, message)?,
            }
        }
        Ok(())
    }
}
