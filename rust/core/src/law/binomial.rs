//! The binomial distribution.

use rand::RngExt;

use super::family::draw_by_inversion;
use super::search::WIDEST_LISTED;
use super::{Family, LARGEST_COUNT, Law, Point, Shape, Table, check};
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation};
use crate::random::Stream;
use crate::special::{beta_tails, ln_binomial};

/// The number of successes in `trials` tries.
#[derive(Clone, Copy, Debug)]
pub struct Binomial {
    pub(super) trials: f64,
    pub(super) p: f64,
    /// `1 − p`, kept apart so that a tilt towards certainty loses nothing.
    pub(super) q: f64,
}

impl Binomial {
    /// Checks the parameters.
    pub fn law(trials: f64, p: f64) -> Result<Law> {
        Self::with_complement(trials, p, 1.0 - p)
    }

    pub(super) fn with_complement(trials: f64, p: f64, q: f64) -> Result<Law> {
        check("n", trials, 0.0, LARGEST_COUNT)?;
        check("p", p, 0.0, 1.0)?;
        if trials.fract() != 0.0 {
            return Err(Error::invalid(format!("n is {trials}, but must be a whole number")));
        }
        if !(q >= 0.0 && (p + q - 1.0).abs() < 1e-12) {
            return Err(Error::invalid(format!("the chances {p} and {q} do not add up to 1")));
        }
        Ok(Self { trials, p, q }.into_law())
    }

    fn into_law(self) -> Law {
        if self.trials * self.p * self.q > 0.0 {
            Law::Binomial(self)
        } else {
            Point::law(self.trials * self.p.round(), true)
        }
    }

    fn shifted(&self, theta: f64) -> Self {
        if theta == 0.0 {
            return *self;
        }
        let damping = (-theta.abs()).exp();
        let (p, q) = if theta < 0.0 { (self.p * damping, self.q) } else { (self.p, self.q * damping) };
        Self { trials: self.trials, p: p / (p + q), q: q / (p + q) }
    }
}

impl Family for Binomial {
    fn support(&self) -> Interval {
        Interval::new(0.0, self.trials)
    }

    fn is_whole(&self) -> bool {
        true
    }

    fn moments(&self, theta: f64) -> Moments {
        let Self { trials, p, q } = self.shifted(theta);
        Moments { mean: trials * p, var: trials * p * q }
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        let (favoured, other) = if theta > 0.0 { (self.p, self.q) } else { (self.q, self.p) };
        let near_zero = (self.p * theta.exp_m1()).ln_1p();
        let far = || theta.max(0.0) + (favoured + other * (-theta.abs()).exp()).ln();
        self.trials * if theta.abs() < 1.0 { near_zero } else { far() }
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        Some(self.shifted(theta).into_law())
    }

    fn width(&self, theta: f64) -> f64 {
        self.trials.min(18.0 * self.moments(theta).sd() + 36.0)
    }

    fn lattice(&self, theta: f64, truncation: Truncation) -> Option<Lattice> {
        let Self { trials, p, q } = self.shifted(theta);
        if p * q == 0.0 {
            return Some(Lattice::point((trials * p) as i64));
        }
        let truncation = Truncation { room: truncation.room.min(trials), ..truncation };
        let mode = ((trials + 1.0) * p).min(truncation.room).floor();
        let peak = ln_binomial(mode, trials - mode, p, q).exp();
        Some(Table::from_ratios(mode, peak, |k| (trials - k) * p / ((k + 1.0) * q), 0.0, truncation))
    }

    fn shape(&self) -> Shape {
        Shape { spans: vec![self.support()], ..Shape::default() }
    }

    fn ln_density(&self, values: &mut [f64]) {
        values.iter_mut().for_each(|x| *x = ln_binomial(*x, self.trials - *x, self.p, self.q));
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        if x < 0.0 || x >= self.trials {
            return if x < 0.0 { (0.0, 1.0) } else { (1.0, 0.0) };
        }
        beta_tails(self.trials - x.floor(), x.floor() + 1.0, self.q, self.p)
    }

    fn draw(&self, stream: &mut Stream, out: &mut [f64]) {
        match rand_distr::Binomial::new(self.trials as u64, self.p) {
            Ok(binomial) if self.width(0.0) > WIDEST_LISTED => {
                out.fill_with(|| stream.sample(binomial) as f64)
            }
            _ => draw_by_inversion(self, stream, out),
        }
    }
}
