//! How wide a forecast is: the model's own growth of variance, corrected by past errors at each horizon.

use crate::inputs::recency;
use crate::level::{State, kept_positive};
use crate::noise::{Adjusted, raise, smaller};

/// Past errors are measured 1, 2, 4, … steps ahead, at this many horizons.
pub const HORIZONS: usize = 6;
/// They are measured on at most this many of the latest steps; older ones would weigh next to nothing.
const LONGEST: usize = 400;
/// The scale of errors is the mean of two estimates, whose weights halve over these many steps.
const MEMORIES: [f64; 2] = [7.0, 70.0];
/// The share of the first of them.
const RECENT_SHARE: f64 = 0.5;
/// An error counts for no more than this many root mean squares: the best quantiles ignore the far tail.
const LARGEST_ERROR: f64 = 2.5;
/// Each round of capping lowers the root mean square, and so the cap. These tame a thousandfold spike.
const CAPPING_ROUNDS: usize = 6;
/// A series' own growth of variance is believed by half once it rests on this many separate errors.
const OWN_ERRORS: f64 = 15.0;
/// The share of the growth that its relatives show beyond their models' that a series is expected to show.
const RELATIVES_SHARE: f64 = 0.7;
/// Errors in the history understate those to come, as the models were weighed on it: by `1 + this / steps`,
const OPTIMISM: f64 = 3.0;
/// by this many times the share of noise that the seasons and regressors have absorbed,
const OPTIMISM_EACH: f64 = 1.6;
/// and by this power of the horizon.
const OPTIMISM_GROWTH: f64 = 0.03;
/// The overall factor on variances.
const WIDTH_FACTOR: f64 = 1.0;
/// With next to no history, errors are taken to be this share of the level.
const UNKNOWN_ERROR: f64 = 0.3;
/// Counts are taken as steadier than a Poisson's only from about this many standard errors of evidence.
const STEADY_EVIDENCE: f64 = 4.5;
/// This many steps give no such evidence, since the models can fit that many by chance.
const STEADY_BY_CHANCE: f64 = 8.0;

/// The variance of a forecast with mean `m`, `h` steps ahead, is `scale × m^power × growth(h)`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Spread {
    pub scale: f64,
    pub power: f64,
    /// The log of the growth beyond the model's own, at each of the horizons.
    pub excess: [f64; HORIZONS],
    /// The least ratio of variance to mean: 0 unless the values are counts.
    pub least_dispersion: f64,
}

/// What a series' past errors show.
pub struct Evidence {
    spread: Spread,
    /// How many separate errors each excess rests on.
    errors: [f64; HORIZONS],
}

/// A filtered series.
pub struct Past<'a> {
    pub adjusted: &'a Adjusted,
    pub factors: &'a [f64],
    pub states: &'a [State],
    pub informed: usize,
    pub gains: &'a State,
    pub floor: f64,
    pub leverage: f64,
    pub is_count: bool,
}

/// For each horizon from 1 on, the model's variance over that of one step.
pub fn model_growth(gains: &State) -> impl Iterator<Item = f64> + use<> {
    gains.path().skip(1).scan(1.0, |sum, carried| Some(std::mem::replace(sum, *sum + carried * carried)))
}

impl Evidence {
    pub fn new(past: &Past) -> Self {
        let (steps, power) = (&past.adjusted.steps, past.adjusted.power);
        let seen: Vec<usize> = (past.informed..steps.len()).filter(|&t| !steps[t].value.is_nan()).collect();
        let count: f64 = seen.iter().map(|&t| steps[t].trust).sum();
        let used = &seen[seen.len().saturating_sub(LONGEST)..];
        let forecast = |t: usize| past.states[t].value().max(past.floor);
        let mut units: Vec<f64> = used.iter().map(|&t| forecast(t) * past.factors[t]).collect();
        raise(&mut units, power);
        let [recent, lasting] = MEMORIES.map(|memory| recency(used.len(), memory / past.adjusted.occurrence));
        // Squared errors and their expected sizes, both on the yardstick that all steps share.
        let yardsticks: Vec<f64> = used.iter().map(|&t| steps[t].scale.powi(-2)).collect();
        let squares = |ahead: usize| -> Vec<f64> {
            let (reader, first) =
                (State::reader(ahead), used.partition_point(|&t| t < past.informed + ahead));
            let square = |i: usize| {
                let (state, step) = (&past.states[used[i] - ahead], &steps[used[i]]);
                (step.value - kept_positive(state.value(), state.dot(&reader), past.floor)).powi(2)
                    * yardsticks[i]
            };
            let mut squares: Vec<f64> = (first..used.len()).map(square).collect();
            for _ in 0..CAPPING_ROUNDS {
                let cap = LARGEST_ERROR.powi(2) * weighted_mean(&squares, &lasting)
                    / past.adjusted.occurrence.powi(2);
                let is_settled = squares.iter().all(|&square| square < 1.2 * cap);
                squares.iter_mut().for_each(|square| *square = smaller(*square, cap));
                if is_settled {
                    break;
                }
            }
            squares
        };
        let one_step = squares(0);
        let expected: Vec<f64> =
            (0..used.len()).map(|i| units[i] * yardsticks[i] / past.factors[used[i]].powi(2)).collect();
        let ratio = |weights: &[f64]| {
            weighted_mean(&one_step, weights) / weighted_mean(&expected, weights).max(1e-300)
        };
        let optimism = 1.0
            + OPTIMISM / count.max(2.0)
            + OPTIMISM_EACH * past.leverage / (1.0 - 0.5 * past.leverage).max(0.1);
        let measured = RECENT_SHARE * ratio(&recent) + (1.0 - RECENT_SHARE) * ratio(&lasting);
        let level = forecast(steps.len());
        let guess = (UNKNOWN_ERROR * level).powi(2) / level.powf(power) * (1.0 - count / 3.0).max(0.0);
        let scale = (WIDTH_FACTOR * optimism * measured).max(guess);

        let (mut excess, mut errors) = ([0.0; HORIZONS], [0.0; HORIZONS]);
        let growth: Vec<f64> = model_growth(past.gains).take(1 << (HORIZONS - 1)).collect();
        for k in 1..HORIZONS {
            let later = squares((1 << k) - 1);
            let grown = weighted_mean(&later, &lasting)
                / weighted_mean(&one_step[used.len() - later.len()..], &lasting);
            if grown > 0.0 && grown.is_finite() {
                excess[k] = (grown / growth[(1 << k) - 1]).ln().clamp(-3.0, 3.0);
                errors[k] = later.len() as f64 / (1 << k) as f64;
            }
        }
        // Outliers count in full here, and zeros not at all: a run of zeros is as steady as any Poisson's.
        let raw = |&t: &usize| ((steps[t].value - forecast(t)) * past.factors[t]).powi(2);
        let means: f64 = used.iter().map(|&t| forecast(t) * past.factors[t]).sum();
        let dispersion = (used.iter().map(raw).sum::<f64>() / means).max(scale * level.powf(power - 1.0));
        let log_dispersion = dispersion.clamp(1e-12, 1.0).ln();
        let events = (count * past.adjusted.occurrence - STEADY_BY_CHANCE).clamp(0.0, LONGEST as f64);
        let evidence = log_dispersion.max(-4.0).powi(2) * events / 2.0;
        let believed = evidence.powi(2) / (evidence.powi(2) + STEADY_EVIDENCE.powi(4));
        let least_dispersion = if past.is_count { (believed * log_dispersion).exp() } else { 0.0 };
        Self { spread: Spread { scale, power, excess, least_dispersion }, errors }
    }

    /// The excess that a group of series shows together.
    pub fn shared<'a>(group: impl Iterator<Item = &'a Self> + Clone) -> [f64; HORIZONS] {
        std::array::from_fn(|k| {
            let total: f64 = group.clone().map(|one| one.errors[k]).sum();
            group.clone().map(|one| one.errors[k] * one.spread.excess[k]).sum::<f64>() / (total + OWN_ERRORS)
        })
    }

    /// The spread, with its excess shrunk towards that of its relatives.
    pub fn spread(&self, shared: &[f64; HORIZONS]) -> Spread {
        let excess = std::array::from_fn(|k| {
            let own = self.errors[k] / (self.errors[k] + OWN_ERRORS);
            own * self.spread.excess[k]
                + (1.0 - own) * RELATIVES_SHARE * shared[k]
                + OPTIMISM_GROWTH * k as f64 * std::f64::consts::LN_2
        });
        Spread { excess, ..self.spread }
    }
}

impl Spread {
    /// The growth beyond the model's own, `ahead` steps after the next.
    pub fn excess_growth(&self, ahead: usize) -> f64 {
        let doublings = ((ahead + 1) as f64).log2().min((HORIZONS - 1) as f64);
        let below = (doublings as usize).min(HORIZONS - 2);
        (self.excess[below] + (doublings - below as f64) * (self.excess[below + 1] - self.excess[below]))
            .exp()
    }
}

/// The mean of `values` by the last of `weights`, or 0 if there are none.
fn weighted_mean(values: &[f64], weights: &[f64]) -> f64 {
    let weights = &weights[weights.len() - values.len()..];
    let (sum, total) =
        values.iter().zip(weights).fold((0.0, 0.0), |(sum, total), (x, w)| (sum + x * w, total + w));
    if total > 0.0 { sum / total } else { 0.0 }
}
