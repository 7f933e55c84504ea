//! The level of an adjusted series: a bank of Kalman filters, averaged by how well each has forecast.
//!
//! Each filter has a level, a damped slope and a transient. Slopes and transients fade at one of two rates,
//! so the average of any filters is one `State` with two of each, and forecasts in closed form.
//! Saved models depend on those rates: to change them takes a new layout of the file.

mod bank;
mod filter;

pub use bank::{Bank, LANES, log_prior};
pub use filter::{Average, average, log_likelihoods};

/// The share of a slope that is left after a step: a lasting drift, and a passing run.
const DAMPINGS: [f64; 2] = [0.99, 0.85];
/// The same for a transient: one that is gone in a few steps, and one that takes a dozen.
const DECAYS: [f64; 2] = [0.35, 0.84];

/// What is expected of the next step, or what an error of 1 adds to that.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct State {
    pub level: f64,
    pub slopes: [f64; 2],
    pub transients: [f64; 2],
}

impl State {
    pub fn value(&self) -> f64 {
        self.level + self.transients[0] + self.transients[1]
    }

    /// The state one step later.
    pub fn advanced(&self) -> Self {
        Self {
            level: self.level + self.slopes[0] + self.slopes[1],
            slopes: [0, 1].map(|k| self.slopes[k] * DAMPINGS[k]),
            transients: [0, 1].map(|k| self.transients[k] * DECAYS[k]),
        }
    }

    /// `self + error × gains`.
    pub fn corrected(&self, gains: &Self, error: f64) -> Self {
        Self {
            level: self.level + error * gains.level,
            slopes: [0, 1].map(|k| self.slopes[k] + error * gains.slopes[k]),
            transients: [0, 1].map(|k| self.transients[k] + error * gains.transients[k]),
        }
    }

    /// The values of this step and all later ones.
    pub fn path(&self) -> impl Iterator<Item = f64> + use<> {
        std::iter::successors(Some(*self), |state| Some(state.advanced())).map(|state| state.value())
    }

    /// The weights whose `dot` with a state is its value `steps` later.
    pub fn reader(steps: usize) -> Self {
        let left = |rate: f64| rate.powi(steps as i32);
        Self {
            level: 1.0,
            slopes: DAMPINGS.map(|rate| (1.0 - left(rate)) / (1.0 - rate)),
            transients: DECAYS.map(left),
        }
    }

    pub fn dot(&self, other: &Self) -> f64 {
        let pair = |a: [f64; 2], b: [f64; 2]| a[0] * b[0] + a[1] * b[1];
        self.level * other.level + pair(self.slopes, other.slopes) + pair(self.transients, other.transients)
    }
}

/// A forecast that is `now` for the next step and `later` on a straight path, bent to stay above `floor`.
pub fn kept_positive(now: f64, later: f64, floor: f64) -> f64 {
    let knee = 0.5 * now.max(floor);
    if later >= knee { later.max(floor) } else { (knee * knee / (2.0 * knee - later)).max(floor) }
}
