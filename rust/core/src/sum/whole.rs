//! Sums of counts: exactly on the unit grid, or on a coarse one if they are wide.

use super::merge::merge_all;
use super::{Accuracy, Sum, check_size, compact};
use crate::coarse::{Summands, recentred};
use crate::error::{Error, Result};
use crate::kernels::{Arch, Geometric, panjer};
use crate::lattice::{Lattice, Truncation, USUAL_TOLERANCE, WIDEST, exact_width};
use crate::law::{Family, Law, NegativeBinomial, Piecewise};
use crate::parallel::Workers;

/// Panjer's recursion starts from `P(0)`, whose log must stay above this.
const LOWEST_START: f64 = -500.0;
/// A sum of up to this many families, on a window that a unit grid could hold, takes only a millisecond or two
/// at this share of the tolerance. That makes it as good as exact.
const FEW: usize = 8;
const CHEAP_GAIN: f64 = 1e-4;

impl Sum<'_> {
    /// Whether it is a count whose window, or the `room` wanted of it, can be put on a unit grid at all.
    pub fn fits_unit_grid(&self, room: f64) -> bool {
        self.fits(room, WIDEST)
    }

    /// Whether it is a count that is worked out value by value at this tolerance.
    pub fn is_exact(&self, room: f64, tolerance: f64) -> bool {
        self.fits(room, exact_width(tolerance)) || (self.fits(room, WIDEST) && self.is_comb())
    }

    pub(super) fn fits(&self, room: f64, widest: f64) -> bool {
        let fits = |law: &Law, weight: f64, theta: f64| {
            let room = if weight > 0.0 && !law.is_listed() { room } else { f64::INFINITY };
            (weight.abs() * law.width(theta)).min(room) <= widest && weight.abs() <= widest
        };
        let widest_odds = self.compound.iter().fold(0.0f64, |odds, law| odds.max(law.odds));
        let narrow = || (18.0 * self.moments(0.0).sd() + 36.0 * widest_odds).min(room) <= widest;
        // The hull costs less to find than the variance does.
        self.whole
            && self.terms.iter().all(|term| fits(&term.law, term.weight, term.theta))
            && (self.support().width() <= widest || narrow())
    }

    /// A smaller tolerance, if the sum is one that stays quick at it.
    pub(super) fn tightened<'w>(&self, accuracy: Accuracy<'w>) -> Accuracy<'w> {
        let is_cheap = self.compound.len() + self.terms.len() <= FEW
            && self.terms.iter().all(|term| !term.law.is_listed())
            && self.fits(f64::INFINITY, WIDEST);
        let tolerance = CHEAP_GAIN * accuracy.tolerance.max(USUAL_TOLERANCE);
        if is_cheap { Accuracy { tolerance, ..accuracy } } else { accuracy }
    }

    pub(super) fn wide(&self, accuracy: Accuracy) -> Result<Law> {
        let moments = self.moments(0.0);
        check_size(moments, self.whole)?;
        let segments = Summands::of(self).segments(0.0, moments.sd(), accuracy)?;
        recentred(Piecewise::law(compact(segments, accuracy), self.whole)?, moments.mean)
    }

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
