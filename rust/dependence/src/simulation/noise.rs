//! Normal scores in fixed point, which cost nothing to draw and err far less than random ones.
//!
//! A list holds the normal's evenly spaced quantiles, in two rings. Every node reads both rings round, from a
//! place of its own. The rings are a complementary pair: their autocorrelations cancel at every lag. So all
//! nodes have the exact normal distribution, and no two are correlated by chance. Each draw is also used with
//! every sign reversed.

use std::sync::{Arc, OnceLock};

use rand::RngExt;
use rand::seq::SliceRandom;
use tiltcast_core::random::stream;
use tiltcast_core::special::normal_tails;

use crate::copula::table::{CELLS, REACH};

/// Scores that are worked on at once, so that they stay in the first-level cache.
pub const CHUNK: usize = 1024;
/// The list's steps in one standard deviation. Sixteen bits then hold eight of those each way.
const PER_SCORE: f64 = 4096.0;
/// A weighted score has half as many, since a product keeps its upper half. This many make a table's cell.
const PER_CELL: i16 = (REACH * PER_SCORE) as i16 / CELLS as i16;
/// Joint draws pick among this many quantiles: enough to reach a table's ends, and few enough to stay cached.
const QUANTILES: usize = 1 << 14;
/// Each mixing doubles the entries that an impulse has reached. This many more leave them normal.
const EXTRA_MIXINGS: u32 = 48;

/// Enough lists for every node to have a place of its own.
pub struct Noise(Vec<Arc<List>>);

struct List {
    /// Evenly spaced scores, in order.
    quantiles: Box<[i16; QUANTILES]>,
    /// The places as shares of a ring, and then the first chunk again.
    jitters: Vec<f32>,
    /// A permutation of the places on a ring.
    places: Vec<u32>,
    /// Each ring is followed by its first chunk again.
    rings: [Vec<i16>; 2],
}

/// A node's scores times a weight.
#[derive(Clone, Copy)]
pub struct Term<'a> {
    list: &'a List,
    start: usize,
    pub weight: i16,
}

impl Noise {
    /// For `2^bits` draws, which are half as many scores.
    pub fn new(bits: u32, nodes: usize) -> Self {
        static FIRST: [OnceLock<Arc<List>>; 32] = [const { OnceLock::new() }; 32];
        let ring = 1 << (bits - 2);
        let first = FIRST[bits as usize].get_or_init(|| Arc::new(List::new(ring, 0))).clone();
        let others = (1..nodes.div_ceil(ring)).map(|number| Arc::new(List::new(ring, number)));
        Self(std::iter::once(first).chain(others).collect())
    }

    pub fn draws(&self) -> usize {
        4 * self.0[0].places.len()
    }

    pub fn term(&self, node: usize, weight: f64) -> Term<'_> {
        let ring = self.0[0].places.len();
        let list = &*self.0[node / ring];
        // Without signs, the scores of a whole ring of nodes would add up to a constant.
        let sign = if list.places[(node + ring / 3) % ring] % 2 == 1 { -1.0 } else { 1.0 };
        Term {
            list,
            start: list.places[node % ring] as usize,
            weight: (sign * weight * 32768.0).round() as i16,
        }
    }
}

impl List {
    fn new(ring: usize, number: usize) -> Self {
        let mut stream = stream(0, [ring, number]);
        let (mut a, mut b) = (vec![0.0f32; ring], vec![0.0f32; ring]);
        a[0] = 1.0;
        // Golay's construction: turning one ring, then taking sums and differences, keeps a pair complementary.
        for _ in 0..ring.ilog2() + EXTRA_MIXINGS {
            b.rotate_left(stream.random_range(0..ring as u32) as usize);
            a.iter_mut().zip(&mut b).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
        }
        a.extend(b);
        let mut sizes = Vec::with_capacity(a.len());
        for size in 0..i16::MAX {
            let beyond = 2.0 * normal_tails((f64::from(size) + 0.5) / PER_SCORE).1;
            sizes.resize(a.len() - (beyond * a.len() as f64).round() as usize, size);
            if sizes.len() == a.len() {
                break;
            }
        }
        let mut by_size: Vec<(u32, u32)> = a.iter().map(|x| x.abs().to_bits()).zip(0..).collect();
        by_size.sort_unstable();
        let mut scores = vec![0; a.len()];
        for ((_, place), &size) in by_size.into_iter().zip(&sizes) {
            scores[place as usize] = if a[place as usize] < 0.0 { -size } else { size };
        }
        let mut places: Vec<u32> = (0..ring as u32).collect();
        places.shuffle(&mut stream);
        let rings = [&scores[..ring], &scores[ring..]].map(|scores| [scores, &scores[..CHUNK]].concat());
        let jitters =
            places.iter().chain(&places[..CHUNK]).map(|&place| (place as f32 + 0.5) / ring as f32).collect();
        let quantiles = Box::new(std::array::from_fn(|k| {
            let from_middle = (2 * k + 1) as isize - QUANTILES as isize;
            sizes[from_middle.unsigned_abs() * sizes.len() / QUANTILES] * from_middle.signum() as i16
        }));
        Self { quantiles, jitters, places, rings }
    }
}

impl<'a> Term<'a> {
    /// Its scores before the weight, from the `first` on: at most to the end of that chunk.
    #[inline(always)]
    pub fn scores(self, first: usize, count: usize) -> &'a [i16] {
        let ring = self.list.places.len();
        &self.list.rings[usize::from(first >= ring)][(self.start + first) & (ring - 1)..][..count]
    }

    /// Scores that follow joint draws round and round, each spread evenly over its rank's share.
    #[inline(always)]
    pub fn ranked_scores<const COUNT: usize>(self, ranked: &Ranked, first: usize) -> [i16; COUNT] {
        let List { quantiles, jitters, places, .. } = self.list;
        let starts = &ranked.starts[first % ranked.draws..][..COUNT];
        let jitters = &jitters[(self.start + first) & (places.len() - 1)..][..COUNT];
        let mut scores = [0; COUNT];
        for ((score, start), jitter) in scores.iter_mut().zip(starts).zip(jitters) {
            // Past 2²³ a float's last bits are the nearest whole number.
            let nearest =
                ((start + jitter * ranked.share).clamp(0.0, (QUANTILES - 1) as f32) + 8_388_608.0).to_bits();
            *score = nearest as i16;
        }
        for score in &mut scores {
            *score = quantiles[*score as usize % QUANTILES];
        }
        scores
    }
}

/// A leaf's joint draws, as stretches of a list's quantiles.
pub struct Ranked {
    /// Where each draw's stretch starts, and then the first chunk again.
    starts: Vec<f32>,
    share: f32,
    draws: usize,
}

impl Ranked {
    pub fn new(ranks: &[i64]) -> Self {
        let share = QUANTILES as f32 / ranks.len() as f32;
        let starts = ranks.iter().cycle().take(ranks.len() + CHUNK).map(|&rank| rank as f32 * share - 0.5);
        Self { starts: starts.collect(), share, draws: ranks.len() }
    }
}

/// Where a sum of this many products starts. Each rounds down, by a half on average.
pub fn start_of_sum(terms: usize) -> i16 {
    (CELLS as i16 / 2) * PER_CELL + terms as i16 / 2
}

#[inline(always)]
pub fn add_products<const TERMS: usize>(sums: &mut [i16], weights: [i16; TERMS], scores: [&[i16]; TERMS]) {
    for (draw, sum) in sums.iter_mut().enumerate() {
        for (weight, scores) in weights.iter().zip(scores) {
            *sum = sum.wrapping_add(((i32::from(scores[draw]) * i32::from(*weight)) >> 16) as i16);
        }
    }
}

/// The table's cell for a finished sum.
#[inline(always)]
pub fn cell(sum: i16) -> i16 {
    (sum >> PER_CELL.ilog2()).clamp(0, CELLS as i16 - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn nodes_are_standard_and_uncorrelated() {
        let noise = Noise::new(16, 50);
        let scores = |node: usize| -> Vec<f64> {
            let chunks = (0..noise.draws() / 2).step_by(CHUNK);
            let raw = chunks.flat_map(|first| noise.term(node, 1.0).scores(first, CHUNK));
            raw.map(|&score| f64::from(score) / PER_SCORE).collect()
        };
        let first = scores(0);
        for node in 0..50 {
            let covariance =
                first.iter().zip(scores(node)).map(|(a, b)| a * b).sum::<f64>() / first.len() as f64;
            // Random scores would miss by 0.0055 on average.
            assert!((covariance - f64::from(node == 0)).abs() < 5e-4, "{node}: {covariance}");
        }
    }
}
