//! Forecasts one series, carrying the uncertainty of unseen counts forward on simulated paths.

use std::collections::VecDeque;

use rand_distr::{Distribution, Gamma, Poisson};
use rand_pcg::Pcg64;

use super::design::Design;
use super::{Lags, SMALLEST_SIZE, Series};
use crate::error::Result;
use crate::parallel::Workers;

/// No mean exceeds this many times one more than the largest count seen.
const CEILING: f64 = 5.0;
/// Gaps further back than this before the forecast are filled as in the fit, not simulated.
const LONGEST_RUN_UP: usize = 200;

/// The simulation's settings.
pub struct Paths {
    /// How many steps to forecast.
    pub horizon: usize,
    /// How many paths to draw.
    pub count: usize,
    /// The seed.
    pub seed: u64,
}

/// The negative binomial with a step's mean and variance.
#[derive(Clone, Copy)]
pub struct Moments {
    /// The mean.
    pub mean: f64,
    /// The size; infinite for a Poisson.
    pub size: f64,
}

/// One step on every path, centred as in `Design`. A vector of length 1 holds for all paths.
struct Step {
    log_counts: Vec<f64>,
    log_means: Vec<f64>,
}

/// The forecast for each step of the horizon. It is exact for steps that depend on no unseen count.
pub fn forecast(
    lags: &Lags,
    series: &Series,
    coefficients: &[f64],
    size: f64,
    paths: &Paths,
    workers: &Workers,
) -> Result<Vec<Moments>> {
    let design = Design::new(lags, series);
    let mut centred = coefficients.to_vec();
    centred[0] -= design.intercept_shift(coefficients);
    let (rows, longest) = (design.counts.len(), lags.longest());
    let ceiling = (CEILING * (1.0 + design.counts.iter().copied().fold(0.0, f64::max))).ln() - design.level;

    let first = first_simulated_row(design.counts, longest);
    let fitted = design.log_means(&centred);
    let known = |lag: usize| {
        let at = |values: &[f64]| vec![first.checked_sub(lag).map_or(0.0, |row| values[row])];
        Step { log_counts: at(&design.logs), log_means: at(&fitted) }
    };
    let mut recent: VecDeque<Step> = (1..=longest).map(known).collect();
    let mut random = Pcg64::new(paths.seed.into(), stream(design.counts));
    let mut moments = Vec::with_capacity(paths.horizon);
    for row in first..rows + paths.horizon {
        workers.check()?;
        let regressors = series.regressors.iter().zip(lags.first_regressor()..);
        let effects = regressors.map(|(x, i)| centred[i] * (x[design.start + row] - design.centres[i]));
        let mut log_means = vec![centred[0] + effects.sum::<f64>()];
        let past_counts = lags.counts.iter().map(|lag| &recent[lag - 1].log_counts);
        let past_means = lags.means.iter().map(|lag| &recent[lag - 1].log_means);
        for (past, &coefficient) in past_counts.chain(past_means).zip(&centred[1..]) {
            add_scaled(&mut log_means, coefficient, past);
        }
        log_means.iter_mut().for_each(|value| *value = value.min(ceiling));
        let means: Vec<f64> = log_means.iter().map(|value| (design.level + value).exp()).collect();
        if row >= rows {
            moments.push(mixture(&means, size));
        }
        let log_counts = if design.counts.get(row).is_some_and(|y| !y.is_nan()) {
            vec![design.logs[row]]
        } else if row + 1 < rows + paths.horizon && centred[lags.of_counts()].iter().any(|&c| c != 0.0) {
            let each = means.iter().cycle().take(paths.count);
            each.map(|&mean| (1.0 + draw(mean, size, &mut random)).ln() - design.mean_log).collect()
        } else {
            vec![0.0] // Nothing depends on it.
        };
        recent.push_front(Step { log_counts, log_means });
        recent.pop_back();
    }
    Ok(moments)
}

/// The last row that follows `longest` observed counts in a row.
fn first_simulated_row(counts: &[f64], longest: usize) -> usize {
    let earliest = counts.len().saturating_sub(LONGEST_RUN_UP);
    let is_known = |&row: &usize| counts[row.saturating_sub(longest)..row].iter().all(|y| !y.is_nan());
    (earliest..=counts.len()).rev().find(is_known).unwrap_or(earliest)
}

/// A random stream chosen by the counts, so that a forecast does not depend on its place in the batch.
fn stream(counts: &[f64]) -> u128 {
    counts.iter().fold(0, |hash: u128, &y| hash.wrapping_mul(0x100_0000_01b3).wrapping_add(y as u128 + 1))
}

fn add_scaled(sum: &mut Vec<f64>, coefficient: f64, values: &[f64]) {
    if values.len() > sum.len() {
        sum.resize(values.len(), sum[0]);
    }
    sum.iter_mut().zip(values.iter().cycle()).for_each(|(sum, value)| *sum += coefficient * value);
}

/// Matches an equal mixture of negative binomials of one size, by the law of total variance.
fn mixture(means: &[f64], size: f64) -> Moments {
    let n = means.len() as f64;
    let mean = means.iter().sum::<f64>() / n;
    if means.len() == 1 || mean == 0.0 {
        return Moments { mean, size };
    }
    let spread = means.iter().map(|m| (m / mean - 1.0).powi(2)).sum::<f64>() / n;
    Moments { mean, size: (1.0 / ((1.0 + spread) / size + spread)).max(SMALLEST_SIZE) }
}

fn draw(mean: f64, size: f64, random: &mut Pcg64) -> f64 {
    let rate = match size.is_finite() {
        true => Gamma::new(size, mean / size).map_or(0.0, |gamma| gamma.sample(random)),
        false => mean,
    };
    // A rate of 0 is refused, and is its own draw.
    Poisson::new(rate).map_or(rate, |poisson| poisson.sample(random))
}
