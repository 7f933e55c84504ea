//! The candidate models and their Kalman gains, which depend on no data and so are worked out once.

use std::borrow::Cow;
use std::sync::OnceLock;

use super::{DAMPINGS, DECAYS};
use crate::inputs::Settings;

/// The models of a family differ in how much of the noise is the level's own.
pub const WIDTH: usize = 8;
pub const FAMILIES: usize = 12;
pub const LANES: usize = WIDTH * FAMILIES;
/// The gains are taken as settled after this many observations.
pub const SETTLED: usize = 128;

/// The gain at which each model of a family would settle with no slope and no transient,
const LEVEL_GAINS: [f64; WIDTH] = [0.008, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 0.98];
/// and the log prior of each.
const LEVEL_PRIOR: [f64; WIDTH] = [-0.5, -0.3, 0.0, 0.3, 0.5, 0.0, 0.0, 0.6];

/// The kinds of slope are none, a steady drift, a wandering drift, a passing run and a smooth curve.
/// Each has an entry of `DAMPINGS`,
const SLOPE_DAMPING: [usize; 5] = [0, 0, 0, 1, 0];
/// a variance at the start, as a share of one step's noise,
const SLOPE_START: [f64; 5] = [0.0, 0.16, 0.5, 0.3, 30.0];
/// a variance of its shocks, as a share of the level's times the level's gain,
const SLOPE_SHOCK: [f64; 5] = [0.0, 0.0001, 0.013, 0.32, 0.94];
/// and a log prior.
const SLOPE_PRIOR: [f64; 5] = [0.0, -1.0, 0.0, -0.5, -2.0];

/// A few points often line up by chance, so a slope is doubted on fewer steps than about this.
const STEPS_FOR_SLOPE: f64 = 8.0;

/// The kinds of transient are none, a quick one and a slow one. Each has a share of the passing noise,
const TRANSIENT_SHARE: [f64; 3] = [0.0, 0.7, 0.7];
/// and a log prior.
const TRANSIENT_PRIOR: [f64; 3] = [0.0, 0.7, -0.5];

/// Where events are rare, a quick level would leap at each. A gain costs this much log prior for each zero
/// between events,
const SPARSE_DOUBT: f64 = 3.0;
/// and a slope or a transient counts as this much gain.
const SPARSE_PART: f64 = 0.2;

/// Each family's kinds of slope and transient.
const KINDS: [(usize, usize); FAMILIES] =
    [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (2, 0), (2, 1), (3, 0), (3, 1), (4, 0), (0, 3)];

/// A number for each model.
pub type Lanes = [f64; LANES];

/// The models' gains at one observation.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Gains {
    pub level: Lanes,
    pub slope: Lanes,
    pub transient: Lanes,
    /// The settled variance of an error over its variance now, and the logarithm of that.
    pub precision: Lanes,
    pub log_precision: Lanes,
}

/// A family's entries of `DAMPINGS` and `DECAYS`.
#[inline(always)]
pub fn rates(family: usize) -> (usize, usize) {
    (SLOPE_DAMPING[KINDS[family].0], usize::from(KINDS[family].1 >= 2))
}

/// The candidate models.
#[derive(Clone)]
pub struct Bank {
    level_gains: [f64; WIDTH],
    /// The gains for each observation in turn.
    table: Vec<Gains>,
}

impl Bank {
    /// The usual bank, or one whose models all have this level `gain`.
    pub fn with(gain: Option<f64>) -> Cow<'static, Self> {
        static USUAL: OnceLock<Bank> = OnceLock::new();
        match gain {
            Some(gain) => Cow::Owned(Self::new([gain; WIDTH])),
            None => Cow::Borrowed(USUAL.get_or_init(|| Self::new(LEVEL_GAINS))),
        }
    }

    fn new(level_gains: [f64; WIDTH]) -> Self {
        let zeros = [0.0; LANES];
        let blank =
            Gains { level: zeros, slope: zeros, transient: zeros, precision: zeros, log_precision: zeros };
        let mut table = vec![blank; SETTLED];
        (0..LANES).for_each(|lane| fill(&mut table, lane, level_gains[lane % WIDTH]));
        Self { level_gains, table }
    }

    /// The gains after `seen` observations.
    #[inline(always)]
    pub fn gains(&self, seen: f64) -> &Gains {
        &self.table[(seen as usize).min(SETTLED - 1)]
    }

    /// The mean level gain of the models by `weights`, and the weight of those with a slope.
    pub fn summary(&self, weights: &[f64; LANES]) -> (f64, f64) {
        let total = |of: &dyn Fn(usize) -> f64| (0..LANES).map(|lane| weights[lane] * of(lane)).sum();
        (total(&|lane| self.level_gains[lane % WIDTH]), total(&|lane| f64::from(KINDS[lane / WIDTH].0 > 0)))
    }
}

/// The log prior of a model for `seen` observations, a share `occurrence` of them above zero.
/// A given gain rules out transients, which would add to it.
pub fn log_prior(lane: usize, settings: &Settings, seen: usize, occurrence: f64) -> f64 {
    let (slope, transient) = KINDS[lane / WIDTH];
    if settings.trend.is_some_and(|wanted| wanted != (slope > 0))
        || (settings.gain.is_some() && transient > 0)
    {
        return f64::NEG_INFINITY;
    }
    let haste = if slope > 0 { (STEPS_FOR_SLOPE / seen as f64).powi(2) } else { 0.0 };
    let moving = LEVEL_GAINS[lane % WIDTH] + SPARSE_PART * (f64::from(slope > 0) + f64::from(transient > 0));
    -haste - SPARSE_DOUBT * moving * (1.0 / occurrence - 1.0)
        + LEVEL_PRIOR[lane % WIDTH]
        + SLOPE_PRIOR[slope]
        + TRANSIENT_PRIOR[transient.min(2)]
}

/// Riccati's recursion for one model, whose state is (level, slope, transient).
fn fill(table: &mut [Gains], lane: usize, gain: f64) {
    let family = lane / WIDTH;
    let (slope, transient) = KINDS[family];
    let (damping, decay) = (DAMPINGS[rates(family).0], DECAYS[rates(family).1]);
    // With these two variances, a level alone has errors of variance 1.
    let (passing, lasting) = (1.0 - gain, gain * gain);
    let share = TRANSIENT_SHARE.get(transient).copied().unwrap_or(1.0);
    let (noise, transient_shock) = ((1.0 - share) * passing, share * passing * (1.0 - decay * decay));
    let shocks = [lasting, SLOPE_SHOCK[slope] * lasting * gain, transient_shock];
    let start = [1e8, SLOPE_START[slope] * (lasting + 0.05), share * passing];
    let mut p: [[f64; 3]; 3] =
        std::array::from_fn(|i| std::array::from_fn(|j| if i == j { start[i] } else { 0.0 }));
    let advance = |x: [f64; 3]| [x[0] + x[1], damping * x[1], decay * x[2]];
    let mut variance = 0.0;
    for gains in table.iter_mut() {
        let covariance = p.map(|row| row[0] + row[2]);
        variance = covariance[0] + covariance[2] + noise;

        [gains.level[lane], gains.slope[lane], gains.transient[lane]] = covariance.map(|c| c / variance);
        gains.precision[lane] = 1.0 / variance;
        let half: [[f64; 3]; 3] = std::array::from_fn(|i| {
            advance(std::array::from_fn(|j| p[i][j] - covariance[i] * covariance[j] / variance))
        });
        p = std::array::from_fn(|j| advance(half.map(|row| row[j])));
        (0..3).for_each(|i| p[i][i] += shocks[i]);
    }
    for gains in table {
        gains.precision[lane] *= variance;
        gains.log_precision[lane] = gains.precision[lane].ln();
    }
}
