//! What a fit is given, and the scale on which it works.

/// A real series is moved this many ranges from zero. There a product of effects is their sum, to 0.1%.
const DISTANT_ORIGIN: f64 = 1000.0;

/// The values that a series can take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Support {
    /// Whole numbers from 0 up.
    Count,
    /// Any amount from 0 up.
    Nonnegative,
    /// From 0 to 1.
    Proportion,
    /// Any number.
    Real,
}

/// The choices that hold for all series.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The values that the series can take.
    pub support: Support,
    /// The seasons' lengths in steps, shortest first, each 2 or more.
    pub periods: Vec<f64>,
    /// For daily steps, the days from 1 March 2000 to the first, so that a year's positions are its dates.
    pub first_day: Option<f64>,
    /// Whether there is a trend, or `None` to weigh both.
    pub trend: Option<bool>,
    /// The level's gain, or `None` to weigh several.
    pub gain: Option<f64>,
    /// Whether long runs of zeros at the ends of a series are times when it did not exist.
    pub trim_zeros: bool,
    /// Whether outliers are capped.
    pub robust: bool,
}

/// What is known in advance about a stretch of steps.
#[derive(Clone, Copy, Default)]
pub struct Known<'a> {
    /// Each step's length relative to the usual one; empty if all are equal.
    pub lengths: &'a [f64],
    /// Shaped (owners, columns, steps).
    pub regressors: &'a [f64],
    /// The number of series, or 1 if all share the regressors.
    pub owners: usize,
    /// The number of steps.
    pub steps: usize,
}

impl<'a> Known<'a> {
    /// The regressors of one series, a column each.
    pub(crate) fn columns(&self, series: usize) -> Vec<&'a [f64]> {
        if self.regressors.is_empty() {
            return Vec::new();
        }
        let each = self.regressors.len() / self.owners;
        self.regressors[series % self.owners * each..][..each].chunks(self.steps).collect()
    }

    pub(crate) fn length(&self, step: usize) -> f64 {
        self.lengths.get(step).copied().unwrap_or(1.0)
    }
}

/// `origin + sign × y`, which is never negative, so that effects can multiply it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WorkingScale {
    pub origin: f64,
    pub sign: f64,
}

impl WorkingScale {
    pub fn of(values: &[f64], support: Support) -> Self {
        match support {
            // A rate near 1 varies as its complement does.
            Support::Proportion if observed_mean(values) > 0.5 => Self { origin: 1.0, sign: -1.0 },
            Support::Real => {
                let low = values.iter().copied().fold(f64::INFINITY, f64::min);
                let high = values.iter().copied().fold(f64::NEG_INFINITY, f64::max);
                let range = if high > low { high - low } else { high.abs().max(1.0) };
                Self { origin: DISTANT_ORIGIN * range - low, sign: 1.0 }
            }
            _ => Self { origin: 0.0, sign: 1.0 },
        }
    }

    /// The relative change in a working value that is as large as the series itself.
    pub fn unit(&self) -> f64 {
        if self.sign > 0.0 && self.origin != 0.0 { 1.0 / DISTANT_ORIGIN } else { 1.0 }
    }

    pub fn apply(&self, value: f64) -> f64 {
        self.origin + self.sign * value
    }

    pub fn undo(&self, working: f64) -> f64 {
        self.sign * (working - self.origin)
    }
}

/// The values that are not missing.
pub fn observed(values: &[f64]) -> impl DoubleEndedIterator<Item = f64> + Clone {
    values.iter().copied().filter(|value| !value.is_nan())
}

/// The mean of the values that are not missing, or 0 if all are.
pub fn observed_mean(values: &[f64]) -> f64 {
    let (sum, count) = observed(values).fold((0.0, 0usize), |(sum, count), value| (sum + value, count + 1));
    sum / count.max(1) as f64
}

/// Weights for `steps` steps that halve every `half_life` back from the last, which weighs 1.
pub fn recency(steps: usize, half_life: f64) -> Vec<f64> {
    let (decay, mut weight) = (0.5f64.powf(1.0 / half_life), 1.0);
    let mut weights = vec![0.0; steps];
    for slot in weights.iter_mut().rev() {
        *slot = weight;
        // The floor keeps the products of weights clear of subnormal numbers, which are slow.
        weight = (weight * decay).max(1e-30);
    }
    weights
}
