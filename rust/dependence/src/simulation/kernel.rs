//! The inner loops: a leaf's scores, its values, and their running sums.

use pulp::{Arch, Simd, WithSimd};

use super::noise::{self, CHUNK, Noise, Term};
use crate::copula::table::{CELLS, ScoreTable};

/// A leaf's normal score in every draw.
pub struct Score<'a> {
    noise: &'a Noise,
    own: Term,
    factors: Vec<Term>,
    ranks: Option<&'a [i64]>,
}

impl<'a> Score<'a> {
    /// From the (node, weight) of its own noise and of its factors.
    pub fn new(
        noise: &'a Noise,
        own: (usize, f64),
        factors: &[(usize, f64)],
        ranks: Option<&'a [i64]>,
    ) -> Self {
        let factors = factors.iter().map(|&(node, weight)| noise.term(node, weight)).collect();
        Self { noise, own: noise.term(own.0, own.1), factors, ranks }
    }

    /// The table's cell in one draw.
    pub fn cell(&self, draw: usize) -> usize {
        let mut cell = [0];
        self.cells(draw, &mut cell);
        cell[0] as usize
    }

    #[inline(always)]
    fn cells<const COUNT: usize>(&self, first: usize, out: &mut [i16; COUNT]) {
        out.fill(noise::start_of_sum(1 + self.factors.len()));
        if let Some(ranks) = self.ranks {
            let mut scores = [0; COUNT];
            self.noise.ranked_scores(self.own, ranks, first, &mut scores);
            noise::add_product(out, self.own.weight.saturating_abs(), &scores);
        } else {
            noise::add_product(out, self.own.weight, self.noise.scores(self.own, first, COUNT));
        }
        for &factor in &self.factors {
            noise::add_product(out, factor.weight, self.noise.scores(factor, first, COUNT));
        }
        for sum in out {
            *sum = noise::cell(*sum);
        }
    }
}

/// The draws of the aggregates that are started and not yet finished.
pub struct Totals {
    open: Vec<Vec<f32>>,
    spare: Vec<Vec<f32>>,
    draws: usize,
}

impl Totals {
    pub fn new(aggregates: usize, draws: usize) -> Self {
        Self { open: vec![Vec::new(); aggregates], spare: Vec::new(), draws }
    }

    pub fn add_leaf(&mut self, score: &Score, table: &ScoreTable, parents: &[(usize, f32)]) {
        self.start(parents);
        Arch::new().dispatch(AddLeaf { totals: self, score, values: &table.values, parents });
    }

    /// A finished aggregate's draws.
    pub fn take(&mut self, aggregate: usize) -> Vec<f32> {
        std::mem::take(&mut self.open[aggregate])
    }

    /// Adds what `take` gave to its parents, and keeps the buffer for another.
    pub fn add_aggregate(&mut self, mut draws: Vec<f32>, parents: &[(usize, f32)]) {
        self.start(parents);
        Arch::new().dispatch(
            #[inline(always)]
            || {
                for (number, chunk) in draws.as_chunks().0.iter().enumerate() {
                    self.add_chunk(number * CHUNK, chunk, parents);
                }
            },
        );
        draws.clear();
        self.spare.push(draws);
    }

    fn start(&mut self, parents: &[(usize, f32)]) {
        for &(parent, _) in parents {
            if self.open[parent].is_empty() {
                self.open[parent] = self.spare.pop().unwrap_or_else(|| Vec::with_capacity(self.draws));
            }
        }
    }

    /// A parent's first part writes its draws, which saves clearing them.
    #[inline(always)]
    fn add_chunk(&mut self, first: usize, values: &[f32; CHUNK], parents: &[(usize, f32)]) {
        for &(parent, factor) in parents {
            let totals = &mut self.open[parent];
            if totals.len() == first {
                totals.extend(values.iter().map(|value| factor * value));
            } else {
                for (total, value) in totals[first..][..CHUNK].iter_mut().zip(values) {
                    *total += factor * value;
                }
            }
        }
    }
}

struct AddLeaf<'a> {
    totals: &'a mut Totals,
    score: &'a Score<'a>,
    values: &'a [f32; CELLS],
    parents: &'a [(usize, f32)],
}

impl WithSimd for AddLeaf<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let (mut cells, mut values) = ([0; CHUNK], [0.0; CHUNK]);
        for first in (0..self.totals.draws).step_by(CHUNK) {
            self.score.cells(first, &mut cells);
            look_up(self.values, &cells, &mut values);
            self.totals.add_chunk(first, &values, self.parents);
        }
    }
}

#[inline(never)]
fn look_up(table: &[f32; CELLS], cells: &[i16; CHUNK], out: &mut [f32; CHUNK]) {
    for (values, cells) in out.as_chunks_mut::<8>().0.iter_mut().zip(cells.as_chunks::<8>().0) {
        *values = cells.map(|cell| table[cell as usize % CELLS]);
    }
}
