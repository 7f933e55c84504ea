//! What can be told of a sum's shape without convolving it.

use super::{Sum, Term};
use crate::law::Law;

/// An atom heavier than this shows in a CDF at ten times the usual tolerance.
const HEAVY_ATOM: f64 = 1e-4;
/// Values lighter than this, such as the smoothing between draws, are no part of a comb.
const LIGHT: f64 = 2e-5;
/// An atom this many standard deviations from the rest of its summand leaves a gap in the density between them.
const APART: f64 = 3.0;
/// A count that is no wider than this is shared out exactly, however faint, unless an atom is so far apart
/// that the masses between underflow.
const NARROW: f64 = 4096.0;
const FAR_APART: f64 = 20.0;
/// Continuous summands with less than this share of a count's step as their spread leave gaps between its values.
const TOOTH: f64 = 0.25;
/// A density with this many steps of a count as its spread leaves no trace of them.
const SMOOTHING: f64 = 16.0;

/// The peaks that a count beside a narrow density gives their sum.
#[derive(Clone, Copy)]
pub struct Teeth {
    /// The distance from one to the next.
    pub step: f64,
    /// The spread of each.
    pub sd: f64,
}

impl Sum<'_> {
    /// Whether every summand is a count, or has nearly all its mass in atoms.
    pub fn is_discrete(&self) -> bool {
        self.terms.iter().all(|term| match term.law.as_ref() {
            Law::Piecewise(law) => {
                law.segments().iter().filter(|s| s.is_atom()).map(|s| s.mass).sum::<f64>() > 0.9
            }
            law => law.is_whole(),
        })
    }

    /// Whether it is discrete, with atoms too heavy to pass for a density.
    pub fn has_heavy_atoms(&self) -> bool {
        let heaviest = |(law, _, theta): (Law, f64, f64)| match &law {
            Law::Piecewise(own) => {
                own.segments().iter().filter(|s| s.is_atom()).fold(0.0, |most, s| s.mass.max(most))
            }
            // The peak of a bell with this spread.
            _ => (0.4 / law.moments(theta).sd()).min(1.0),
        };
        self.is_discrete() && self.summands().map(heaviest).product::<f64>() > HEAVY_ATOM
    }

    /// Whether it may have several modes, with next to no mass between them.
    pub fn may_have_gaps(&self) -> bool {
        let apart = || if self.whole && self.fits(f64::INFINITY, NARROW) { FAR_APART } else { APART };
        let has_gap = |term: &Term| match term.law.as_ref() {
            Law::Piecewise(law) if !term.law.is_whole() => {
                law.segments().windows(2).any(|pair| pair[1].lo - pair[0].hi > pair[0].width())
            }
            Law::Inflated(law) => {
                let rest = law.base().moments(term.theta);
                let distance = law.atoms().fold(0.0, |most, (x, _)| (x - rest.mean).abs().max(most));
                distance > APART * rest.sd() && distance > apart() * rest.sd()
            }
            _ => false,
        };
        self.terms.iter().any(has_gap) || (self.is_discrete() && self.teeth().is_some())
    }

    /// The step of its counts, if it is no count but has atoms, since each continuous summand has some.
    pub fn comb_step(&self) -> Option<f64> {
        let step = (!self.whole).then(|| self.largest_step()).filter(|&step| step > 0.0)?;
        (!self.is_discrete() && self.terms.iter().all(|term| term.law.is_whole() || has_atoms(&term.law)))
            .then_some(step)
    }

    /// Whether it mixes a wide count with a density that smooths over the steps of every count.
    pub(super) fn is_wide_and_smooth(&self) -> bool {
        let smooths = |term: &Term| {
            !term.law.is_whole()
                && !has_atoms(&term.law)
                && term.law.moments(term.theta).times(term.weight).sd() > SMOOTHING * self.largest_step()
        };
        self.summands().any(|(law, _, theta)| law.is_whole() && law.width(theta) > NARROW)
            && self.terms.iter().any(smooths)
    }

    /// The largest weight on a count, or 0 if it has none.
    fn largest_step(&self) -> f64 {
        let weights = self.terms.iter().filter(|term| term.law.is_whole()).map(|term| term.weight.abs());
        weights.chain(self.compound.first().map(|_| 1.0)).fold(0.0, f64::max)
    }

    /// Its teeth, if it is no count and its continuous summands are too narrow to fill the steps of its counts.
    pub fn teeth(&self) -> Option<Teeth> {
        let step = (!self.whole).then(|| self.largest_step()).filter(|&step| step > 0.0)?;
        let others = self.terms.iter().filter(|term| !term.law.is_whole());
        let sd = others.map(|term| term.law.moments(term.theta).times(term.weight).var).sum::<f64>().sqrt();
        (sd < TOOTH * step).then_some(Teeth { step, sd })
    }

    /// Whether it keeps mostly to multiples of some number, as sales in packs do. A coarse grid would blur those.
    pub fn is_comb(&self) -> bool {
        let compound: f64 = self.compound.iter().map(|law| law.own_moments().var).sum();
        let mut periods: Vec<(u64, f64)> = vec![(1, compound)];
        for term in &self.terms {
            let var = term.law.moments(0.0).times(term.weight).var;
            periods.push((period(&term.law).saturating_mul(term.weight.abs() as u64), var));
        }
        // The widest summands set the period, and it shows unless the narrower ones spread over it.
        periods.sort_by(|a, b| b.1.total_cmp(&a.1));
        let (mut shared, mut narrower) = (0, periods.iter().map(|(_, var)| var).sum::<f64>());
        periods.into_iter().any(|(period, var)| {
            (shared, narrower) = (gcd(shared, period), narrower - var);
            shared > 1 && narrower.max(0.0).sqrt() < 0.5 * shared as f64
        })
    }
}

/// The greatest common divisor of the gaps between the values that hold most of a count's mass.
fn period(law: &Law) -> u64 {
    let of_atoms = |atoms: &mut dyn Iterator<Item = (f64, f64)>| {
        let (mut period, mut held, mut first) = (0, 0.0, None);
        for (x, mass) in atoms.filter(|&(_, mass)| mass > LIGHT) {
            (period, held) = (gcd(period, (x - *first.get_or_insert(x)) as u64), held + mass);
            if period == 1 {
                break;
            }
        }
        if held > 0.5 { period.max(1) } else { 1 }
    };
    match law {
        Law::Table(table) => of_atoms(&mut (0..).map(f64::from).zip(table.probabilities().iter().copied())),
        Law::Piecewise(law) => {
            of_atoms(&mut law.segments().iter().filter(|s| s.is_atom()).map(|s| (s.lo, s.mass)))
        }
        _ => 1,
    }
}

fn has_atoms(law: &Law) -> bool {
    !law.is_smooth() && !law.shape().atoms.is_empty()
}

fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
