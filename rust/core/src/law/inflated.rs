//! Another distribution with point masses added at 0 and 1.

use std::sync::Arc;

use super::{Distances, Family, Law, Shape, Table, check};
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation};
use crate::random::{Stream, uniform};
use crate::segment::Segment;

/// A mixture of 0, 1 and `base`.
#[derive(Debug)]
pub struct Inflated {
    pub(super) base: Law,
    pub(super) zero: f64,
    pub(super) one: f64,
    /// The probability of `base`, kept apart so that a tilt towards an atom loses nothing.
    pub(super) rest: f64,
}

impl Inflated {
    /// Checks the probabilities of the two atoms.
    pub fn law(base: Law, zero: f64, one: f64) -> Result<Law> {
        Self::with_rest(base, zero, one, (1.0 - zero - one).max(0.0))
    }

    pub(super) fn with_rest(base: Law, zero: f64, one: f64, rest: f64) -> Result<Law> {
        check("the probability of zero", zero, 0.0, 1.0)?;
        check("the probability of one", one, 0.0, 1.0)?;
        if !(rest >= 0.0 && (zero + one + rest - 1.0).abs() < 1e-12) {
            let total = zero + one;
            return Err(Error::invalid(format!(
                "the probabilities of zero and one add up to {total}, over 1"
            )));
        }
        if rest == 0.0 {
            return match base.is_whole() {
                true => Table::law(&Lattice { start: 0, mass: vec![zero, one] }),
                false => {
                    super::Piecewise::law(vec![Segment::atom(0.0, zero), Segment::atom(1.0, one)], false)
                }
            };
        }
        Ok(match &base {
            _ if zero + one == 0.0 => base,
            Law::Inflated(inner) => Law::Inflated(Arc::new(Self {
                base: inner.base.clone(),
                zero: zero + rest * inner.zero,
                one: one + rest * inner.one,
                rest: rest * inner.rest,
            })),
            _ => Law::Inflated(Arc::new(Self { base, zero, one, rest })),
        })
    }

    /// The distribution without the added atoms.
    pub fn base(&self) -> &Law {
        &self.base
    }

    /// The probability of the base.
    pub fn rest(&self) -> f64 {
        self.rest
    }

    /// The same atoms over another form of the base.
    pub fn over(&self, base: Law) -> Law {
        Law::Inflated(Arc::new(Self { base, ..*self }))
    }

    /// The added atoms, as (value, probability).
    pub fn atoms(&self) -> impl Iterator<Item = (f64, f64)> {
        [(0.0, self.zero), (1.0, self.one)].into_iter().filter(|&(_, mass)| mass > 0.0)
    }

    /// The tilted probabilities of 0, 1 and the base, and the log of their normaliser.
    fn shares(&self, theta: f64) -> ([f64; 3], f64) {
        if theta == 0.0 {
            return ([self.zero, self.one, self.rest], 0.0);
        }
        let logs = [self.zero.ln(), self.one.ln() + theta, self.rest.ln() + self.base.log_mgf(theta)];
        let top = logs.into_iter().fold(f64::NEG_INFINITY, f64::max);
        if top == f64::INFINITY {
            return ([0.0, 0.0, 1.0], top);
        }
        let weights = logs.map(|log| (log - top).exp());
        let total: f64 = weights.iter().sum();
        (weights.map(|weight| weight / total), top + total.ln())
    }

    fn atoms_to(&self, x: f64) -> f64 {
        self.atoms().filter(|&(at, _)| at <= x).map(|(_, mass)| mass).sum()
    }
}

impl Family for Inflated {
    fn support(&self) -> Interval {
        self.atoms().fold(self.base.support(), |all, (x, _)| Interval::new(all.lo.min(x), all.hi.max(x)))
    }

    fn is_whole(&self) -> bool {
        self.base.is_whole()
    }

    fn tilt_limit(&self) -> f64 {
        self.base.tilt_limit()
    }

    fn moments(&self, theta: f64) -> Moments {
        let base = self.base.moments(theta);
        if base.mean.is_infinite() {
            return base;
        }
        let ([zero, one, rest], _) = self.shares(theta);
        Moments::of_mixture([
            (zero, Moments::default()),
            (one, Moments { mean: 1.0, var: 0.0 }),
            (rest, base),
        ])
        .1
    }

    fn bulk(&self, theta: f64) -> Moments {
        self.base.moments(theta)
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        if theta < self.tilt_limit() { self.shares(theta).1 } else { f64::INFINITY }
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        let ([zero, one, rest], _) = self.shares(theta);
        Self::with_rest(self.base.tilted(theta)?, zero, one, rest).ok()
    }

    fn width(&self, theta: f64) -> f64 {
        self.base.width(theta) + self.base.moments(theta).mean.abs() + 1.0
    }

    fn lattice(&self, theta: f64, truncation: Truncation) -> Option<Lattice> {
        let ([zero, one, rest], _) = self.shares(theta);
        let mut lattice = self.base.lattice(theta, truncation)?;
        lattice.scale(rest);
        lattice.add(Lattice { start: 0, mass: vec![zero, one] });
        Some(lattice.trimmed(truncation.cut))
    }

    fn shape(&self) -> Shape {
        let mut shape = self.base.shape();
        shape.atoms.iter_mut().for_each(|(_, mass)| *mass *= self.rest);
        for (x, mass) in self.atoms() {
            match shape.atoms.binary_search_by(|(at, _)| at.total_cmp(&x)) {
                Ok(index) => shape.atoms[index].1 += mass,
                Err(index) => shape.atoms.insert(index, (x, mass)),
            }
        }
        shape
    }

    fn ln_density(&self, values: &mut [f64]) {
        self.base.ln_density(values);
        values.iter_mut().for_each(|ln| *ln += self.rest.ln());
    }

    fn ln_mass(&self, values: &mut [f64]) {
        let points = values.to_vec();
        self.base.ln_mass(values);
        for (ln, x) in values.iter_mut().zip(points) {
            *ln = match self.atoms().find(|&(at, _)| at == x) {
                Some((_, mass)) => (mass + self.rest * ln.exp()).ln(),
                None => *ln + self.rest.ln(),
            };
        }
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        let ((below, above), passed) = (self.base.tails(x), self.atoms_to(x));
        let above = (self.zero + self.one - passed) + self.rest * above;
        (if above == 0.0 { 1.0 } else { (passed + self.rest * below).min(1.0) }, above)
    }

    fn quantiles(&self, levels: &mut [f64]) {
        let (to_zero, to_one) = (self.tails(0.0).0, self.tails(1.0).0);
        // Between atoms a level is the base's, less the atoms passed; the next atom caps the answer.
        let stretch = |level: f64| match () {
            () if level <= to_zero => (level / self.rest, 0.0),
            () if level <= to_one => ((level - self.zero) / self.rest, 1.0),
            () => (((level - self.zero - self.one) / self.rest).min(1.0 - f64::EPSILON), f64::INFINITY),
        };
        let stretches: Vec<_> = levels.iter().map(|&level| stretch(level)).collect();
        for (level, (inner, _)) in levels.iter_mut().zip(&stretches) {
            *level = inner.clamp(f64::MIN_POSITIVE, 1.0 - f64::EPSILON);
        }
        self.base.quantiles(levels);
        for (x, (inner, cap)) in levels.iter_mut().zip(stretches) {
            *x = if inner >= 1.0 { cap } else { x.min(cap) };
        }
    }

    fn draw(&self, stream: &mut Stream, out: &mut [f64]) {
        self.base.draw(stream, out);
        for x in out {
            let choice = uniform(stream);
            if choice < self.zero + self.one {
                *x = if choice < self.zero { 0.0 } else { 1.0 };
            }
        }
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        let base = self.base.distances(value)?;
        let mut to_value = self.rest * base.to_value;
        let mut within = self.rest * self.rest * base.within + self.zero * self.one;
        for (x, mass) in self.atoms() {
            to_value += mass * (value - x).abs();
            within += mass * self.rest * self.base.distances(x)?.to_value;
        }
        Some(Distances { to_value, within })
    }
}
