//! Joint draws, reduced to their order. With a uniform jitter, a rank is a leaf's probability level.

use rand::seq::SliceRandom;
use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;
use tiltcast_core::random::stream;

/// Each draw's rank among those of its leaf and step, shaped (leaves, steps, draws).
#[derive(Clone, Copy)]
pub struct Ranks<'a> {
    /// From 0.
    pub values: &'a [i64],
    /// The length of a row.
    pub draws: usize,
}

impl<'a> Ranks<'a> {
    pub(crate) fn row(&self, cell: usize) -> &'a [i64] {
        &self.values[cell * self.draws..][..self.draws]
    }

    pub(crate) fn fit(&self, cells: usize) -> bool {
        self.draws > 0
            && self.values.len() == cells * self.draws
            && self.values.iter().all(|&rank| (rank as usize) < self.draws)
    }
}

/// Fills `out` with the ranks of `values`, shaped (leaves, steps, draws).
///
/// Each leaf breaks ties in a random order of its own, so that ties add no dependence.
pub fn rank(values: &[f64], steps: usize, draws: usize, out: &mut [i64], workers: &Workers) -> Result<()> {
    let length = (steps * draws).max(1);
    let rank_leaf = |leaf: usize, (rows, ranks): (&[f64], &mut [i64])| {
        let mut shuffled: Vec<usize> = (0..draws).collect();
        shuffled.shuffle(&mut stream(0, [leaf, 0]));
        rows.chunks(draws)
            .zip(ranks.chunks_mut(draws))
            .for_each(|(row, ranks)| rank_row(row, &shuffled, ranks));
        Ok(())
    };
    workers.map_owned(values.chunks(length).zip(out.chunks_mut(length)).collect(), rank_leaf).map(drop)
}

/// Ties go by the order of `shuffled`.
fn rank_row(row: &[f64], shuffled: &[usize], ranks: &mut [i64]) {
    // Plain integers sort fastest, so each value gives its last bits to its place, and near ties are put right after.
    let mask = row.len().next_power_of_two() as u64 - 1;
    let draw = |key: u64| shuffled[(key & mask) as usize];
    let mut keys: Vec<u64> =
        shuffled.iter().zip(0..).map(|(&draw, place)| ordered_bits(row[draw]) & !mask | place).collect();
    keys.sort_unstable();
    if row.iter().any(|x| x.to_bits() & mask != 0) {
        let near_ties = keys.chunk_by_mut(|a, b| a & !mask == b & !mask);
        near_ties.for_each(|ties| ties.sort_by_key(|&key| ordered_bits(row[draw(key)])));
    }
    keys.into_iter().zip(0..).for_each(|(key, rank)| ranks[draw(key)] = rank);
}

/// An integer that sorts as `x` does.
fn ordered_bits(x: f64) -> u64 {
    if x.is_sign_negative() { !x.to_bits() } else { x.to_bits() | 1 << 63 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_tell_apart_values_that_differ_in_their_last_bits() -> Result<()> {
        let values = [1f64.next_up(), -2.0, 1.0, 7.0, (-2f64).next_down(), 1f64.next_up().next_up(), 0.0];
        let mut ranks = [0; 7];
        rank(&values, 1, 7, &mut ranks, &Workers::serial())?;
        assert_eq!(ranks, [4, 1, 3, 6, 0, 5, 2]);
        Ok(())
    }
}
