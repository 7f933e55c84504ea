//! Sums of counts, on the unit grid.

use super::merge::merge_all;
use super::{Sum, check_size};
use crate::error::{Error, Result};
use crate::kernels::{Arch, Geometric, panjer};
use crate::lattice::{Lattice, Truncation};
use crate::law::{Family, NegativeBinomial};
use crate::parallel::Workers;

/// Panjer's recursion starts from `P(0)`, whose log must stay above this.
const LOWEST_START: f64 = -500.0;

impl Sum<'_> {
    /// Its masses, for a sum that [`fits_unit_grid`](Self::fits_unit_grid).
    pub fn lattice(&self, truncation: Truncation, workers: &Workers) -> Result<Lattice> {
        let spread = if self.terms.len() > 8 { 1.0 } else { self.moments(0.0).var };
        // A mean far below 1 keeps its relative accuracy only if the cut shrinks with it.
        let truncation =
            Truncation { cut: (truncation.cut * spread.min(1.0)).max(Truncation::FULL.cut), ..truncation };
        let batches = self.batches();
        let part = |index: usize| match self.terms.get(index) {
            Some(term) => {
                let room = if term.weight > 0.0 { truncation.room / term.weight } else { f64::INFINITY };
                let lattice = term.law.lattice(term.theta, Truncation { room, ..truncation });
                let lattice = lattice.ok_or_else(|| Error::invalid("a summand is not a count"))?;
                check_position(term.weight * lattice.start as f64)?;
                Ok(lattice.times(term.weight as i64))
            }
            None => Ok(batch_lattice(batches[index - self.terms.len()], truncation)),
        };
        let mut lattice = merge_all(self.terms.len() + batches.len(), part, truncation, workers)?;
        check_position(self.shift + lattice.start as f64)?;
        lattice.start += self.shift as i64;
        Ok(lattice)
    }

    /// The compound summands in runs that one recursion can take, each with its `log P(0)`.
    fn batches(&self) -> Vec<(&[NegativeBinomial], f64)> {
        let mut batches = Vec::new();
        let (mut from, mut ln_zero) = (0, 0.0);
        for (index, law) in self.compound.iter().enumerate() {
            let own = law.ln_zero();
            if index > from && (index - from == Geometric::MOST || ln_zero + own < LOWEST_START) {
                batches.push((&self.compound[from..index], ln_zero));
                (from, ln_zero) = (index, 0.0);
            }
            ln_zero += own;
        }
        batches.extend((from < self.compound.len()).then(|| (&self.compound[from..], ln_zero)));
        batches
    }
}

fn batch_lattice((laws, ln_zero): (&[NegativeBinomial], f64), truncation: Truncation) -> Lattice {
    if let [law] = laws {
        return law.lattice(0.0, truncation).unwrap_or_default();
    }
    let summands = laws.iter().map(|law| law.geometric());
    let longest = (truncation.room as usize).saturating_add(1);
    Lattice { start: 0, mass: panjer(Arch::new(), summands, ln_zero.exp(), truncation.cut, longest) }
        .trimmed(truncation.cut)
}

fn check_position(position: f64) -> Result<()> {
    check_size(crate::cumulants::Moments { mean: position, var: 0.0 }, true)
}
