//! A convolution with every partial sum kept, so that a total can be shared out again among its parts.

use super::merge::{Pair, merge};
use crate::error::Result;
use crate::kernels::Precision;
use crate::lattice::{Lattice, Truncation};
use crate::parallel::Workers;

/// A shorter correlation is over too soon to be worth a look at the clock.
const POINTS_A_POLL: usize = 2048;

/// Parts, and the pairs in which they were convolved.
pub struct MergeTree {
    /// The parts, then the partial sums; the total is last.
    nodes: Vec<Lattice>,
    pairs: Vec<Pair>,
    /// What its convolutions get right.
    precision: Precision,
}

impl MergeTree {
    /// Convolves one or more parts.
    pub fn new(mut parts: Vec<Lattice>, truncation: Truncation, workers: &Workers) -> Result<Self> {
        let mut pairs = Vec::with_capacity(parts.len());
        merge(&mut parts, 1, Some(&mut pairs), truncation, workers)?;
        Ok(Self { nodes: parts, pairs, precision: truncation.precision() })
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
        arrive: impl FnMut(usize, M) -> Result<()>,
    ) -> Result<()> {
        self.walk(message, |message, sum, pair| divide(message, sum, self.halves(pair)), arrive)
    }

    /// For each part, and each of its positions, the expectation of `weights` on the total given that position.
    pub fn expect(
        &self,
        weights: Lattice,
        workers: &Workers,
        mut arrive: impl FnMut(usize, Lattice),
    ) -> Result<()> {
        // Mirrored weights go down by plain convolution.
        let divide = |mirrored: Lattice, _: &Lattice, pair: &Pair| {
            if mirrored.mass.len() > POINTS_A_POLL {
                workers.check()?;
            }
            Ok(self.correlate(mirrored, pair))
        };
        self.walk(weights.times(-1), divide, |part, mirrored| {
            arrive(part, mirrored.times(-1));
            Ok(())
        })
    }

    /// The mirrored weights on each half of a pair, from those on its sum.
    fn correlate(&self, mirrored: Lattice, pair: &Pair) -> [Lattice; 2] {
        let [a, b] = self.halves(pair);
        let Some([of_a, of_b]) = pair.spectra.as_ref().filter(|_| !mirrored.mass.is_empty()) else {
            return [(a, b), (b, a)]
                .map(|(own, other)| mirrored.convolve(other, 1 - own.end()..1 - own.start, self.precision));
        };
        let weights = mirrored.times(-1);
        let offset = (weights.start - a.start - b.start) as usize;
        let spectrum = of_a.beside(&weights.mass, offset);
        [(a, b, of_b), (b, a, of_a)].map(|(own, other, of_other)| {
            let reached = (offset + 1).saturating_sub(other.mass.len())
                ..own.mass.len().min(offset + weights.mass.len());
            let start = own.start + reached.start as i64;
            Lattice { start, mass: spectrum.correlated(of_other, reached) }.times(-1)
        })
    }

    fn halves(&self, pair: &Pair) -> [&Lattice; 2] {
        pair.halves.map(|half| &self.nodes[half])
    }

    fn walk<M>(
        &self,
        message: M,
        mut divide: impl FnMut(M, &Lattice, &Pair) -> Result<[M; 2]>,
        mut arrive: impl FnMut(usize, M) -> Result<()>,
    ) -> Result<()> {
        let parts = self.nodes.len() - self.pairs.len();
        let mut pending = vec![(self.nodes.len() - 1, message)];
        while let Some((node, message)) = pending.pop() {
            match node.checked_sub(parts).map(|merge| &self.pairs[merge]) {
                Some(pair) => {
                    let messages = divide(message, &self.nodes[node], pair)?;
                    pending.extend(pair.halves.into_iter().zip(messages).rev());
                }
                None => arrive(node, message)?,
            }
        }
        Ok(())
    }
}
