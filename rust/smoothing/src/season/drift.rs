//! Lets a season's factors drift, at the average of a few speeds weighted by how well each forecasts.

use crate::noise::{Step, believed, huber, larger, normalise, smaller};
use crate::simd::vectorised;

/// The share of a relative error that goes to its position's factor,
const SPEEDS: [f64; 4] = [0.0, 0.05, 0.25, 0.6];
/// and the log prior of each. The fixed factors were fitted to this history, which flatters speed 0.
const SPEED_PRIOR: [f64; 4] = [0.0, 0.0, 0.5, 0.7];
/// Each speed is tried beside these gains of the level,
const LEVEL_GAINS: [f64; 4] = [0.04, 0.2, 0.5, 0.9];
/// which come with these gains of the slope.
const SLOPE_GAINS: [f64; 4] = [0.0, 0.005, 0.02, 0.15];
const DAMPING: f64 = 0.95;
/// The likelihood is raised to this power, since errors are less independent than it takes them to be.
const TEMPER: f64 = 0.5;
const LANES: usize = SPEEDS.len() * LEVEL_GAINS.len();

/// How a season has drifted.
pub struct Drift {
    /// What multiplies each step's fixed factor, given the steps before it.
    pub path: Vec<f64>,
    /// The same for each position after the last step.
    pub last: Vec<f64>,
    pub speed: f64,
}

/// What a factor is multiplied by after an `error` in a forecast of `level`.
#[inline(always)]
pub fn nudge(speed: f64, error: f64, level: f64) -> f64 {
    1.0 + speed * smaller(larger(error / level, -1.0), 2.0)
}

/// Runs Holt and Winters' method at every speed over `steps`, whose `positions` are below `count`.
pub fn follow(steps: &[Step], positions: &[usize], count: usize) -> Drift {
    let speeds: [f64; LANES] =
        std::array::from_fn(|lane| SPEEDS[lane % 4] * (1.0 - 0.8 * LEVEL_GAINS[lane / 4]));
    let level_gains: [f64; LANES] = std::array::from_fn(|lane| LEVEL_GAINS[lane / 4]);
    let slope_gains: [f64; LANES] = std::array::from_fn(|lane| SLOPE_GAINS[lane / 4]);
    let mut factors = vec![[1.0; LANES]; count];
    let mut paths = Vec::with_capacity(steps.len());
    let first =
        steps.iter().find(|step| !step.value.is_nan() && step.trust > 0.5).map_or(0.0, |step| step.value);
    let (mut levels, mut slopes, mut errors) = ([first; LANES], [0.0; LANES], [0.0; LANES]);
    let (mut losses, mut seen, mut total) = ([1e-12; LANES], 0.0, 0.0);
    vectorised(
        #[inline(always)]
        || {
            for (step, &position) in steps.iter().zip(positions) {
                let factor = &mut factors[position];
                paths.push(*factor);
                if step.value.is_nan() {
                    continue;
                }
                (seen, total) = (seen + step.trust, total + step.weight);
                let (running_mean, weight) =
                    (smaller(1.0 / seen, 1.0), step.weight / (step.scale * step.scale));
                for lane in 0..LANES {
                    let error = step.value - levels[lane] * factor[lane];
                    losses[lane] += weight * huber(error, step.cap);
                    let taken = step.trust * believed(error, errors[lane], step.cap);
                    let moved = taken / larger(factor[lane], 0.5);
                    factor[lane] *=
                        nudge(speeds[lane], taken, larger(levels[lane] * factor[lane], step.scale));
                    slopes[lane] = DAMPING * (slopes[lane] + slope_gains[lane] * moved);
                    levels[lane] += larger(level_gains[lane], running_mean) * moved + slopes[lane];
                    errors[lane] = error;
                }
            }
        },
    );
    let mut weights: [f64; LANES] =
        std::array::from_fn(|lane| SPEED_PRIOR[lane % 4] - TEMPER * total / 2.0 * losses[lane].ln());
    normalise(&mut weights);
    let average = |lanes: &[f64; LANES]| {
        let quarter = |k: usize| (0..4).map(|j| weights[4 * j + k] * lanes[4 * j + k]).sum::<f64>();
        (quarter(0) + quarter(1)) + (quarter(2) + quarter(3))
    };
    let factor = |lanes| average(lanes).clamp(1e-3, 1e3);
    Drift {
        path: paths.iter().map(factor).collect(),
        last: factors.iter().map(factor).collect(),
        speed: average(&speeds),
    }
}
