//! The negative binomial, and the Poisson as its limit.

use rand::RngExt;

use super::family::draw_by_inversion;
use super::search::{self, REACHED, WIDEST_LISTED};
use super::{Family, LARGEST_COUNT, LARGEST_VALUE, Law, Point, Shape, Table, check};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::kernels::Geometric;
use crate::lattice::{Lattice, Truncation};
use crate::random::Stream;
use crate::special::{beta_tails, gamma_tails, ln_binomial, ln_poisson, normal_quantile};

/// Past this size, a float cannot tell the distribution from a Poisson.
const POISSON_SIZE: f64 = 1e18;
/// Even a very wide count keeps this many of its first values as atoms: it may have a pole at 0.
const FIRST_ATOMS: usize = 64;
/// Finding one quantile from the tails takes about as long as listing this many masses.
const LISTED_A_LEVEL: f64 = 256.0;
/// This many steps of the recursion take about as long as one more tail.
const LONGEST_WALK: f64 = 128.0;

/// A count with variance `mean · (1 + odds)`. A tilt multiplies both fields by one factor.
#[derive(Clone, Copy, Debug)]
pub struct NegativeBinomial {
    /// The mean.
    pub mean: f64,
    /// `mean / size`; 0 for a Poisson.
    pub odds: f64,
}

/// `exp(θ)` and `exp(θ) − 1`, which every summand under one tilt shares.
#[derive(Clone, Copy, Debug)]
pub struct Growth(f64, f64);

impl From<f64> for Growth {
    #[inline]
    fn from(theta: f64) -> Self {
        if theta == 0.0 {
            Self(1.0, 0.0)
        } else if theta.abs() < 0.25 {
            let excess = theta.exp_m1();
            Self(1.0 + excess, excess)
        } else {
            let factor = theta.exp().min(f64::MAX);
            Self(factor, factor - 1.0)
        }
    }
}

impl NegativeBinomial {
    /// Checks the parameters. An infinite `size` gives a Poisson.
    #[inline]
    pub fn law(mean: f64, size: f64) -> Result<Law> {
        check("the mean", mean, 0.0, LARGEST_COUNT)?;
        if !(size > POISSON_SIZE) {
            check("the size", size, 1.0 / LARGEST_VALUE, POISSON_SIZE)?;
            check("the mean over the size", mean / size, 0.0, LARGEST_COUNT)?;
        }
        Ok(Self { mean, odds: if size > POISSON_SIZE { 0.0 } else { mean / size } }.into())
    }

    /// The tilted distribution; its mean is infinite past the limit.
    #[inline]
    pub fn grown(self, Growth(factor, excess): Growth) -> Self {
        let factor = factor / (1.0 - self.odds * excess).max(0.0);
        Self { mean: self.mean * factor, odds: if self.odds == 0.0 { 0.0 } else { self.odds * factor } }
    }

    /// The mean and variance.
    #[inline]
    pub fn own_moments(self) -> Moments {
        Moments { mean: self.mean, var: self.mean * (1.0 + self.odds) }
    }

    /// `log P(X = 0)`.
    pub fn ln_zero(self) -> f64 {
        if self.odds == 0.0 { -self.mean } else { -self.mean * (self.odds.ln_1p() / self.odds) }
    }

    /// The coefficients of its recursion, `(k + 1) p(k + 1) = (rate + ratio · k) p(k)`.
    pub fn geometric(self) -> Geometric {
        let chance = 1.0 / (1.0 + self.odds);
        Geometric { rate: self.mean * chance, ratio: self.odds * chance }
    }

    /// A quantile from one or two tails near it, and the recursion of the masses from there.
    fn walk_to(&self, level: f64) -> Option<f64> {
        // Wilson and Hilferty's approximation, for the gamma with this mean and variance.
        let spread = (1.0 + self.odds) / (9.0 * self.mean);
        let mut x =
            (self.mean * (1.0 - spread + normal_quantile(level) * spread.sqrt()).max(0.0).powi(3)).floor();
        let (Geometric { rate, ratio }, is_lower) = (self.geometric(), level <= 0.5);
        for _ in 0..3 {
            let (tails, mut mass) = (self.tails(x), [x]);
            self.ln_density(&mut mass);
            // How far the mass up to `x` is past the level, from the nearer tail.
            let (mut excess, mut mass) = (
                if is_lower { tails.0 - level * REACHED } else { (1.0 - level) / REACHED - tails.1 },
                mass[0].exp(),
            );
            if !(excess.abs() <= 0.1 * level.min(1.0 - level) + mass && mass > 0.0) {
                return None;
            }
            if excess.abs() > LONGEST_WALK * mass {
                x = (x - excess / mass).floor().max(0.0);
                continue;
            }
            for _ in 0..4 * LONGEST_WALK as usize {
                if excess < 0.0 {
                    mass *= (rate + ratio * x) / (x + 1.0);
                    (x, excess) = (x + 1.0, excess + mass);
                    if excess >= 0.0 {
                        return Some(x);
                    }
                } else if excess < mass || x == 0.0 {
                    return Some(x);
                } else {
                    (excess, mass, x) = (excess - mass, mass * x / (rate + ratio * (x - 1.0)), x - 1.0);
                }
            }
        }
        None
    }

    fn size(&self) -> f64 {
        self.mean / self.odds
    }
}

impl From<NegativeBinomial> for Law {
    fn from(law: NegativeBinomial) -> Self {
        if law.mean > 0.0 { Self::NegativeBinomial(law) } else { Point::law(0.0, true) }
    }
}

impl Family for NegativeBinomial {
    fn support(&self) -> Interval {
        Interval::NONNEGATIVE
    }

    fn is_whole(&self) -> bool {
        true
    }

    fn tilt_limit(&self) -> f64 {
        (1.0 / self.odds).ln_1p()
    }

    fn moments(&self, theta: f64) -> Moments {
        self.grown(theta.into()).own_moments()
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        let shrink = self.odds * theta.exp_m1();
        if self.odds == 0.0 { self.mean * theta.exp_m1() } else { -self.size() * (-shrink.min(1.0)).ln_1p() }
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        Some(self.grown(theta.into()).into())
    }

    fn width(&self, theta: f64) -> f64 {
        let law = self.grown(theta.into());
        18.0 * law.own_moments().sd() + 36.0 * (1.0 + law.odds)
    }

    fn lattice(&self, theta: f64, truncation: Truncation) -> Option<Lattice> {
        let law = self.grown(theta.into());
        let Geometric { rate, ratio } = law.geometric();
        let mode = (law.mean - law.odds).min(truncation.room).floor().max(0.0);
        let mut ln_peak = [mode];
        law.ln_density(&mut ln_peak);
        let rise = |k: f64| (rate + ratio * k) / (k + 1.0);
        Some(Table::from_ratios(mode, ln_peak[0].exp(), rise, ratio, truncation))
    }

    fn shape(&self) -> Shape {
        let mut ln_masses: Vec<f64> = (0..FIRST_ATOMS).map(|k| k as f64).collect();
        self.ln_density(&mut ln_masses);
        let atoms = ln_masses.iter().enumerate().map(|(k, ln)| (k as f64, ln.exp())).collect();
        Shape { atoms, spans: vec![Interval::new(FIRST_ATOMS as f64 - 0.5, f64::INFINITY)], powers: None }
    }

    fn ln_density(&self, values: &mut [f64]) {
        let (size, chance) = (self.size(), 1.0 / (1.0 + self.odds));
        for x in values {
            *x = if *x == 0.0 {
                self.ln_zero()
            } else if self.odds == 0.0 {
                ln_poisson(*x, self.mean)
            } else {
                ln_binomial(size, *x, chance, self.odds * chance) - (*x / size).ln_1p()
            };
        }
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        if x < 0.0 {
            return (0.0, 1.0);
        }
        if x > LARGEST_VALUE {
            return (1.0, 0.0);
        }
        if self.odds == 0.0 {
            let (above, below) = gamma_tails(x.floor() + 1.0, self.mean);
            return (below, above);
        }
        let chance = 1.0 / (1.0 + self.odds);
        beta_tails(self.size(), x.floor() + 1.0, chance, self.odds * chance)
    }

    fn quantiles(&self, levels: &mut [f64]) {
        if self.width(0.0) <= (LISTED_A_LEVEL * (levels.len() + 1) as f64).min(WIDEST_LISTED) {
            return search::quantiles(self, levels);
        }
        for level in levels {
            *level = self.walk_to(*level).unwrap_or_else(|| search::search(self, *level));
        }
    }

    fn draw(&self, stream: &mut Stream, out: &mut [f64]) {
        if self.width(0.0) <= WIDEST_LISTED {
            return draw_by_inversion(self, stream, out);
        }
        let mixing = rand_distr::Gamma::new(self.size(), self.odds).ok();
        out.fill_with(|| {
            let mean = mixing.map_or(self.mean, |gamma| stream.sample(gamma));
            // Only a mean of 0, or one too large for the noise to show, is refused.
            rand_distr::Poisson::new(mean).map_or(mean.round(), |poisson| stream.sample(poisson))
        });
    }
}
