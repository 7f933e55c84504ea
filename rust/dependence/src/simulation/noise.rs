//! Normal scores in fixed point, as a Latin hypercube that costs nothing to draw.
//!
//! One shuffled list holds the normal's evenly spaced quantiles. Every node reads it round from a place of its
//! own, with a sign of its own. Each thus sees every quantile once, which removes most of a simulation's error.

use std::sync::OnceLock;

use rand::seq::SliceRandom;
use tiltcast_core::random::stream;
use tiltcast_core::special::normal_tails;

use crate::copula::table::{CELLS, REACH};

/// Draws that are worked on at once, so that they stay in the first-level cache.
pub const CHUNK: usize = 1024;
/// The list's steps in one standard deviation. Sixteen bits then hold eight of those each way.
const PER_SCORE: f64 = 4096.0;
/// A weighted score has half as many, since a product keeps its upper half. This many make a table's cell.
const PER_CELL: i16 = (REACH * PER_SCORE) as i16 / CELLS as i16;

pub struct Noise {
    sorted: Vec<i16>,
    /// A permutation.
    order: Vec<u32>,
    /// `sorted` in that order, and then its first chunk again.
    shuffled: Vec<i16>,
}

/// A node's scores times a weight.
#[derive(Clone, Copy)]
pub struct Term {
    start: usize,
    pub weight: i16,
}

impl Noise {
    /// The list of `2^bits` scores.
    pub fn get(bits: u32) -> &'static Self {
        static LISTS: [OnceLock<Noise>; 32] = [const { OnceLock::new() }; 32];
        LISTS[bits as usize].get_or_init(|| Self::new(1 << bits))
    }

    fn new(draws: usize) -> Self {
        let mut upper = Vec::with_capacity(draws / 2);
        for score in 0..i16::MAX {
            let above = normal_tails((f64::from(score) + 0.5) / PER_SCORE).1;
            upper.resize(draws / 2 - (above * draws as f64).round() as usize, score);
            if upper.len() == draws / 2 {
                break;
            }
        }
        let sorted: Vec<i16> = upper.iter().rev().map(|score| -score).chain(upper.iter().copied()).collect();
        let mut order: Vec<u32> = (0..draws as u32).collect();
        order.shuffle(&mut stream(0, [draws, 0]));
        let shuffled = order.iter().chain(&order[..CHUNK]).map(|&rank| sorted[rank as usize]).collect();
        Self { sorted, order, shuffled }
    }

    pub fn draws(&self) -> usize {
        self.order.len()
    }

    pub fn term(&self, node: usize, weight: f64) -> Term {
        let draws = self.draws();
        let is_flipped = self.order[(node + (1 + node / draws) * (draws / 3)) % draws] % 2 == 1;
        Term {
            start: self.order[node % draws] as usize,
            weight: fixed(if is_flipped { -weight } else { weight }),
        }
    }

    /// The term's scores, before its weight, from draw `first` on: at most a chunk of them.
    #[inline(always)]
    pub fn scores(&self, term: Term, first: usize, count: usize) -> &[i16] {
        &self.shuffled[(term.start + first) & (self.draws() - 1)..][..count]
    }

    /// Scores that follow the `ranks` of joint draws, round and round, each spread evenly over its rank's share.
    pub fn ranked_scores(&self, term: Term, ranks: &[i64], first: usize, out: &mut [i16]) {
        let (draws, per_rank) = (self.draws(), 1.0 / ranks.len() as f64);
        let ranks = ranks[first % ranks.len()..].iter().chain(ranks.iter().cycle());
        for ((draw, score), &rank) in (first..).zip(out).zip(ranks) {
            let jitter = i64::from(self.order[(term.start + draw) & (draws - 1)]);
            *score = self.sorted[((rank * draws as i64 + jitter) as f64 * per_rank) as usize];
        }
    }
}

/// A weight from −1 to 1 in fixed point.
pub fn fixed(weight: f64) -> i16 {
    (weight * 32768.0).round() as i16
}

/// Where a sum of this many products starts. Each rounds down, by a half on average.
pub fn start_of_sum(terms: usize) -> i16 {
    (CELLS as i16 / 2) * PER_CELL + (terms as i16 - 1) / 2
}

#[inline(always)]
pub fn add_product(sums: &mut [i16], weight: i16, scores: &[i16]) {
    for (sum, &score) in sums.iter_mut().zip(scores) {
        *sum = sum.wrapping_add(((i32::from(score) * i32::from(weight)) >> 16) as i16);
    }
}

/// The table's cell for a finished sum.
#[inline(always)]
pub fn cell(sum: i16) -> i16 {
    (sum >> PER_CELL.ilog2()).clamp(0, CELLS as i16 - 1)
}
