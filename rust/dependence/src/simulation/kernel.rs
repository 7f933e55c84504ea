//! The inner loops: a leaf's scores, its values, and their running sums.
//!
//! Draws come in pairs, side by side. The second has every factor and all noise reversed.

use tiltcast_core::kernels::vectorised;

use super::noise::{self, CHUNK, Noise, Ranked, Term};
use crate::copula::table::{CELLS, ScoreTable};

/// The draws of a chunk of scores.
const DRAWS: usize = 2 * CHUNK;
/// The tables of this many leaves fit in the second-level cache, with room for the scores.
const LONGEST_QUEUE: usize = 16;

/// A leaf's normal score in every draw.
pub struct Score<'a> {
    own: Term<'a>,
    factors: Vec<Term<'a>>,
    ranked: Option<Ranked>,
}

impl<'a> Score<'a> {
    /// From the (node, weight) of its own noise and of its factors.
    pub fn new(noise: &'a Noise, own: (usize, f64), factors: &[(usize, f64)], ranks: Option<&[i64]>) -> Self {
        let factors = factors.iter().map(|&(node, weight)| noise.term(node, weight)).collect();
        Self { own: noise.term(own.0, own.1), factors, ranked: ranks.map(Ranked::new) }
    }

    /// The table's cell in one draw.
    pub fn cell(&self, draw: usize) -> usize {
        let (mut cell, mut reversed) = ([0], [0]);
        self.cells(draw / 2, &mut cell, &mut reversed);
        match (draw % 2, &self.ranked) {
            (0, _) => cell[0] as usize,
            (_, None) => CELLS - 1 - cell[0] as usize,
            (_, Some(_)) => CELLS - 1 - reversed[0] as usize,
        }
    }

    /// A reversed draw has the same cell, counted from the top. But joint draws have no mirror image, so there
    /// it keeps its pair's rank, and its cell goes in `reversed`.
    #[inline(always)]
    fn cells<const COUNT: usize>(&self, first: usize, out: &mut [i16; COUNT], reversed: &mut [i16; COUNT]) {
        out.fill(noise::start_of_sum(1 + self.factors.len()));
        let (triples, rest) = self.factors.as_chunks::<3>();
        for [a, b, c] in triples {
            let scores = [a.scores(first, COUNT), b.scores(first, COUNT), c.scores(first, COUNT)];
            noise::add_products(out, [a.weight, b.weight, c.weight], scores);
        }
        for factor in rest {
            noise::add_products(out, [factor.weight], [factor.scores(first, COUNT)]);
        }
        if let Some(ranked) = &self.ranked {
            let (scores, weight) =
                (self.own.ranked_scores::<COUNT>(ranked, first), self.own.weight.saturating_abs());
            *reversed = *out;
            noise::add_products(out, [weight], [&scores]);
            noise::add_products(reversed, [-weight], [&scores]);
            for sum in reversed {
                *sum = noise::cell(*sum);
            }
        } else {
            noise::add_products(out, [self.own.weight], [self.own.scores(first, COUNT)]);
        }
        for sum in out {
            *sum = noise::cell(*sum);
        }
    }
}

/// Aligned to a cache line, so that no vector straddles two.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
struct Chunk([f32; DRAWS]);

/// One aggregate's draws.
#[derive(Clone, Default)]
pub struct Draws {
    chunks: Vec<Chunk>,
    /// How many chunks hold this aggregate's draws. The others are left from another's, to save clearing them.
    written: usize,
}

impl Draws {
    pub fn values(&self) -> &[f32] {
        // SAFETY: a chunk is an array of floats, whose size is a multiple of its alignment.
        unsafe { std::slice::from_raw_parts(self.chunks.as_ptr().cast(), self.chunks.len() * DRAWS) }
    }
}

struct Leaf<'a> {
    score: Score<'a>,
    /// The value in each cell, beside that in its mirror image.
    pairs: [[f32; 2]; CELLS],
    parents: &'a [(usize, f32)],
}

/// The draws of the aggregates that are started and not yet finished.
pub struct Totals<'a> {
    /// Leaves that are yet to be added. Siblings go in together, while their parent's chunk is in the cache.
    queue: Vec<Leaf<'a>>,
    open: Vec<Draws>,
    spare: Vec<Vec<Chunk>>,
    chunks: usize,
}

impl<'a> Totals<'a> {
    pub fn new(aggregates: usize, draws: usize) -> Self {
        Self {
            queue: Vec::new(),
            open: vec![Draws::default(); aggregates],
            spare: Vec::new(),
            chunks: draws / DRAWS,
        }
    }

    pub fn add_leaf(&mut self, score: Score<'a>, table: &ScoreTable, parents: &'a [(usize, f32)]) {
        self.start(parents);
        let pairs = std::array::from_fn(|cell| [table.values[cell], table.values[CELLS - 1 - cell]]);
        self.queue.push(Leaf { score, pairs, parents });
        if self.queue.len() == LONGEST_QUEUE {
            self.add_queue();
        }
    }

    fn add_queue(&mut self) {
        let mut queue = std::mem::take(&mut self.queue);
        vectorised(
            #[inline(always)]
            || {
                let (mut cells, mut reversed, mut values) = ([0; CHUNK], [0; CHUNK], Chunk([0.0; DRAWS]));
                for number in 0..self.chunks {
                    for Leaf { score, pairs, parents } in &queue {
                        score.cells(number * CHUNK, &mut cells, &mut reversed);
                        match score.ranked {
                            None => look_up(pairs, &cells, &mut values),
                            Some(_) => look_up_apart(pairs, &cells, &reversed, &mut values),
                        }
                        self.add_chunk(number, &values, parents);
                    }
                }
            },
        );
        queue.clear();
        self.queue = queue;
    }

    /// A finished aggregate's draws.
    pub fn take(&mut self, aggregate: usize) -> Draws {
        self.add_queue();
        std::mem::take(&mut self.open[aggregate])
    }

    /// Adds what `take` gave to its parents, and keeps the buffer for another.
    pub fn add_aggregate(&mut self, draws: Draws, parents: &[(usize, f32)]) {
        self.start(parents);
        vectorised(
            #[inline(always)]
            || {
                for (number, chunk) in draws.chunks.iter().enumerate() {
                    self.add_chunk(number, chunk, parents);
                }
            },
        );
        self.spare.push(draws.chunks);
    }

    fn start(&mut self, parents: &[(usize, f32)]) {
        for &(parent, _) in parents {
            if self.open[parent].chunks.is_empty() {
                let chunks = self.spare.pop().unwrap_or_else(|| vec![Chunk([0.0; DRAWS]); self.chunks]);
                self.open[parent] = Draws { chunks, written: 0 };
            }
        }
    }

    #[inline(always)]
    fn add_chunk(&mut self, number: usize, values: &Chunk, parents: &[(usize, f32)]) {
        for &(parent, factor) in parents {
            let Draws { chunks, written } = &mut self.open[parent];
            let pairs = chunks[number].0.iter_mut().zip(&values.0);
            if *written == number {
                *written += 1;
                for (total, value) in pairs {
                    *total = factor * value;
                }
            } else {
                for (total, value) in pairs {
                    *total += factor * value;
                }
            }
        }
    }
}

/// Kept out of the vectorised code, where it would become gathers, which are slower.
#[inline(never)]
fn look_up(table: &[[f32; 2]; CELLS], cells: &[i16; CHUNK], out: &mut Chunk) {
    for (values, cells) in out.0.as_chunks_mut::<16>().0.iter_mut().zip(cells.as_chunks::<8>().0) {
        for (pair, &cell) in values.as_chunks_mut().0.iter_mut().zip(cells) {
            *pair = table[cell as usize % CELLS];
        }
    }
}

/// The same, where the reversed draws have cells of their own.
#[inline(never)]
fn look_up_apart(table: &[[f32; 2]; CELLS], cells: &[i16; CHUNK], reversed: &[i16; CHUNK], out: &mut Chunk) {
    let blocks = cells.as_chunks::<8>().0.iter().zip(reversed.as_chunks::<8>().0);
    for (values, (cells, reversed)) in out.0.as_chunks_mut::<16>().0.iter_mut().zip(blocks) {
        for (pair, (&cell, &reversed)) in values.as_chunks_mut().0.iter_mut().zip(cells.iter().zip(reversed))
        {
            *pair = [table[cell as usize % CELLS][0], table[reversed as usize % CELLS][1]];
        }
    }
}
