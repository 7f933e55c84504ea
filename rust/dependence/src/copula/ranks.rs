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
    let rows = values.chunks(draws).zip(out.chunks_mut(draws)).collect();
    let rank_row = |cell: usize, (row, ranks): (&[f64], &mut [i64])| {
        let mut order: Vec<usize> = (0..draws).collect();
        order.shuffle(&mut stream(0, [cell / steps, 0]));
        order.sort_by(|&a, &b| row[a].total_cmp(&row[b]));
        order.into_iter().enumerate().for_each(|(rank, draw)| ranks[draw] = rank as i64);
        Ok(())
    };
    workers.map_owned(rows, rank_row).map(drop)
}
