//! Weighted sums of independent, tilted distributions.
//!
//! Tilting a sum by `γ` tilts each summand by `γ · weight`. So a tilt is always found from the summands'
//! own moments and applied to them, and only then are they convolved: no rounding noise is ever magnified.

mod atoms;
mod continuous;
mod distribution;
mod merge;
mod merge_tree;
mod piece;
mod reach;
mod shape;
mod whole;

use std::borrow::Cow;

pub use continuous::{compact, most_points, refinement};
pub use distribution::{Accuracy, check_size};
pub use merge::merge_all;
pub use merge_tree::MergeTree;
pub use piece::Piece;
pub use shape::Teeth;

use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::law::{Growth, Law, NegativeBinomial, Point, Tilter};
use crate::root::{self, Domain, Root};

/// `weight · X`, where `X` follows `law` tilted by `theta`.
#[derive(Clone, Debug)]
struct Term<'a> {
    law: Cow<'a, Law>,
    weight: f64,
    theta: f64,
}

impl Term<'_> {
    /// The law's own tilt when the sum is tilted by `gamma`.
    fn tilt(&self, gamma: f64) -> f64 {
        self.theta + self.weight * gamma
    }
}

/// A sum of independent summands.
#[derive(Clone, Debug)]
pub struct Sum<'a> {
    shift: f64,
    whole: bool,
    /// Poissons and negative binomials of weight 1, already tilted, which have faster methods.
    compound: Vec<NegativeBinomial>,
    terms: Vec<Term<'a>>,
    /// The last tilt pushed, since neighbours usually share it.
    growth: (f64, Growth),
}

impl<'a> Sum<'a> {
    /// An empty sum. With `whole`, it is a count for as long as all its summands are.
    pub fn new(whole: bool) -> Self {
        Self { shift: 0.0, whole, compound: Vec::new(), terms: Vec::new(), growth: (0.0, 0.0.into()) }
    }

    /// Makes room for about this many more summands like `law`.
    pub fn reserve(&mut self, count: usize, like: &Law) {
        match like {
            Law::NegativeBinomial(_) => self.compound.reserve(count),
            _ => self.terms.reserve(count),
        }
    }

    /// One law, tilted.
    pub fn of(law: &'a Law, theta: f64) -> Self {
        let mut sum = Self::new(true);
        sum.push(law, 1.0, theta);
        sum
    }

    /// Adds `weight · X`, where `X` follows `law` tilted by `theta`. An infinite tilt pins it to an end.
    #[inline]
    pub fn push(&mut self, law: &'a Law, weight: f64, theta: f64) {
        match law {
            Law::NegativeBinomial(law) if weight == 1.0 && theta < f64::INFINITY => {
                if self.growth.0 != theta {
                    self.growth = (theta, theta.into());
                }
                self.push_compound(if theta == 0.0 { *law } else { law.grown(self.growth.1) });
            }
            _ => {
                self.whole &= law.is_whole() && (weight == 1.0 || weight.fract() == 0.0);
                if theta.is_infinite() || matches!(law, Law::Point(_)) {
                    self.shift += weight * law.support().end_towards(theta);
                } else {
                    self.terms.push(Term { law: Cow::Borrowed(law), weight, theta });
                }
            }
        }
    }

    #[inline]
    fn push_compound(&mut self, law: NegativeBinomial) {
        match self.compound.last_mut() {
            // With equal odds, Poissons among them, the means simply add.
            Some(last) if last.odds == law.odds => last.mean += law.mean,
            _ if law.mean > 0.0 => self.compound.push(law),
            _ => {}
        }
    }

    /// Adds `weight` times another sum.
    pub fn extend(&mut self, other: &Self, weight: f64) {
        self.shift += weight * other.shift;
        self.whole &= other.whole && weight.fract() == 0.0;
        for &law in &other.compound {
            match weight {
                1.0 => self.push_compound(law),
                _ => self.terms.push(Term { law: Cow::Owned(law.into()), weight, theta: 0.0 }),
            }
        }
        self.terms
            .extend(other.terms.iter().map(|term| Term { weight: weight * term.weight, ..term.clone() }));
    }

    /// Whether it is a count.
    pub fn is_whole(&self) -> bool {
        self.whole
    }

    /// Whether every summand is normal.
    pub fn is_normal(&self) -> bool {
        self.compound.is_empty() && self.terms.iter().all(|term| matches!(*term.law, Law::Normal(_)))
    }

    /// The least interval that holds its mass.
    pub fn support(&self) -> Interval {
        let compound = if self.compound.is_empty() { Interval::point(0.0) } else { Interval::NONNEGATIVE };
        let terms: Interval = self.terms.iter().map(|term| term.law.support().times(term.weight)).sum();
        (Interval::point(self.shift) + compound + terms).snapped()
    }

    /// The mean and variance after a further tilt.
    pub fn moments(&self, gamma: f64) -> Moments {
        let mut total = Moments { mean: self.shift, var: 0.0 };
        if !self.compound.is_empty() {
            let growth = gamma.into();
            total = total + self.compound.iter().map(|law| law.grown(growth).own_moments()).sum();
        }
        let mut tilter = Tilter::default();
        for term in &self.terms {
            let own = match self.terms.len() {
                1 => term.law.moments(term.tilt(gamma)),
                _ => tilter.moments(&term.law, term.tilt(gamma)),
            };
            total = total + own.times(term.weight);
        }
        total
    }

    /// The further tilt that brings the mean to `target`. `None` if out of reach.
    pub fn solve(&self, target: f64) -> Option<Root> {
        self.solve_near(target, 0.0, 0.0)
    }

    /// Like `solve`, searching from `start` and content within `leeway` standard deviations.
    pub fn solve_near(&self, target: f64, start: f64, leeway: f64) -> Option<Root> {
        let domain = Domain { support: self.support(), tilts: self.tilts() };
        root::solve_near(domain, target, start, leeway, |gamma| self.moments(gamma))
    }

    /// The open range of further tilts at which its moments are finite.
    pub fn tilts(&self) -> Interval {
        let odds = self.compound.iter().fold(0.0, |odds, law| if law.odds > odds { law.odds } else { odds });
        let mut tilts = Interval::new(f64::NEG_INFINITY, (1.0 / odds).ln_1p());
        for term in &self.terms {
            let limit = (term.law.tilt_limit() - term.theta) / term.weight;
            if term.weight > 0.0 { tilts.hi = tilts.hi.min(limit) } else { tilts.lo = tilts.lo.max(limit) }
        }
        tilts
    }

    /// The sum after a further, finite tilt.
    pub fn tilted(&self, gamma: f64) -> Self {
        let growth = gamma.into();
        Self {
            compound: self
                .compound
                .iter()
                .map(|law| law.grown(growth))
                .filter(|law| law.mean > 0.0)
                .collect(),
            terms: self.terms.iter().map(|term| Term { theta: term.tilt(gamma), ..term.clone() }).collect(),
            ..*self
        }
    }

    /// Drops from its tables the values that would put it more than `room` above its lowest.
    pub fn confine(&mut self, room: f64) -> Result<()> {
        for term in self.terms.iter_mut().filter(|term| term.weight > 0.0) {
            if let Law::Table(table) = term.law.as_ref()
                && term.law.width(0.0) > room / term.weight + 1.0
            {
                term.law = Cow::Owned(table.within(room / term.weight)?);
            }
        }
        Ok(())
    }

    /// The law and its tilt, if the sum is just one.
    pub fn as_single(&self) -> Option<(Law, f64)> {
        match (self.compound.as_slice(), self.terms.as_slice()) {
            ([], []) => Some((Point::law(self.support().lo, self.whole), 0.0)),
            (&[law], []) if self.shift == 0.0 && self.whole => Some((law.into(), 0.0)),
            ([], [term]) if self.shift == 0.0 && term.weight == 1.0 && self.whole == term.law.is_whole() => {
                Some((term.law.as_ref().clone(), term.theta))
            }
            _ => None,
        }
    }

    /// The constant that is added to its summands.
    pub fn shift(&self) -> f64 {
        self.shift
    }

    /// Each summand that is not constant, as (law, weight, tilt).
    pub fn summands(&self) -> impl Iterator<Item = (Law, f64, f64)> {
        let terms = self.terms.iter().map(|term| (term.law.as_ref().clone(), term.weight, term.theta));
        self.compound.iter().map(|&law| (law.into(), 1.0, 0.0)).chain(terms)
    }
}
