//! A series as centred columns, from its first observation on.
//!
//! Centring keeps Newton's method well conditioned for huge counts, and makes the lags before the first
//! observation zero: the series is taken to start from its average.

use super::{Lags, Series};

pub struct Design<'a> {
    pub lags: &'a Lags,
    /// The time of the first observation, which is row 0.
    pub start: usize,
    pub counts: &'a [f64],
    /// Centred `log(1 + y)`. A gap carries the last observation forward.
    pub logs: Vec<f64>,
    pub mean_log: f64,
    /// The log of the mean count, on which `log μ` is centred.
    pub level: f64,
    /// One column a coefficient. Those for lags of the mean are empty, as they depend on the coefficients.
    pub columns: Vec<Vec<f64>>,
    /// What was taken off each column.
    pub centres: Vec<f64>,
}

impl<'a> Design<'a> {
    pub fn new(lags: &'a Lags, series: &Series<'a>) -> Self {
        let start = series.counts.iter().position(|y| !y.is_nan()).unwrap_or(0);
        let counts = &series.counts[start..];
        let rows = counts.len();
        let observed_mean = |values: &[f64]| {
            let seen = values.iter().zip(counts).filter(|(_, y)| !y.is_nan());
            let (sum, n) = seen.fold((0.0, 0.0), |(sum, n), (value, _)| (sum + value, n + 1.0));
            (sum / n, n)
        };
        let mut last = 0.0;
        let carried = counts.iter().map(|y| {
            last = if y.is_nan() { last } else { (1.0 + y).ln() };
            last
        });
        let mut logs: Vec<f64> = carried.collect();
        let mean_log = observed_mean(&logs).0;
        logs.iter_mut().for_each(|z| *z -= mean_log);
        // Half an event in all is Jeffreys' estimate for a series that has seen none.
        let (mean, observed) = observed_mean(counts);
        let level = if mean > 0.0 { mean } else { 0.5 / observed }.ln();

        let (mut columns, mut centres) = (vec![vec![1.0; rows]], vec![0.0]);
        for &lag in &lags.counts {
            columns.push(lagged(&logs, lag));
            centres.push(mean_log);
        }
        columns.resize(lags.first_regressor(), Vec::new());
        centres.resize(lags.first_regressor(), level);
        for regressor in &series.regressors {
            let values = &regressor[start..start + rows];
            // Measured from the first value, so that a constant's column is exactly zero.
            let shifted: Vec<f64> = values.iter().map(|x| x - values[0]).collect();
            let shift = observed_mean(&shifted).0;
            columns.push(shifted.iter().map(|x| x - shift).collect());
            centres.push(values[0] + shift);
        }
        Self { lags, start, counts, logs, mean_log, level, columns, centres }
    }

    /// Whether the count at `row` and every count it depends on directly were observed.
    pub fn is_complete(&self, row: usize) -> bool {
        let seen = |lag: usize| row >= lag && !self.counts[row - lag].is_nan();
        seen(0) && self.lags.counts.iter().all(|&lag| seen(lag))
    }

    /// Centred `log μ` for every row.
    pub fn log_means(&self, centred: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.counts.len()];
        for (column, coefficient) in self.columns.iter().zip(centred) {
            sum.iter_mut().zip(column).for_each(|(sum, x)| *sum += coefficient * x);
        }
        self.feed_back(centred, &mut sum);
        sum
    }

    /// Applies the lags of the mean: `v[t] += Σ α v[t − l]`.
    pub fn feed_back(&self, centred: &[f64], values: &mut [f64]) {
        if self.lags.means.is_empty() {
            return;
        }
        for row in 0..values.len() {
            for (&lag, alpha) in self.lags.means.iter().zip(&centred[self.lags.of_means()]) {
                if row >= lag {
                    values[row] += alpha * values[row - lag];
                }
            }
        }
    }

    /// The intercept on the data's own scale, less the centred one.
    pub fn intercept_shift(&self, coefficients: &[f64]) -> f64 {
        self.level - coefficients.iter().zip(&self.centres).map(|(c, centre)| c * centre).sum::<f64>()
    }
}

/// `values` delayed by `lag` rows, starting from zero.
pub fn lagged(values: &[f64], lag: usize) -> Vec<f64> {
    std::iter::repeat_n(0.0, lag).chain(values.iter().copied()).take(values.len()).collect()
}
