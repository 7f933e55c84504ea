//! Fits one series: by maximum likelihood where that is well posed, and with shrinkage where it is not.

use super::design::Design;
use super::likelihood::{Likelihood, is_stationary};
use super::{Lags, SMALLEST_SIZE, Series};
use crate::error::Result;
use crate::parallel::Workers;

/// Plain maximum likelihood needs this many complete rows a coefficient, a nonzero count for each, and no
/// count larger than all the others together.
const ROWS_PER_COEFFICIENT: usize = 4;
/// It also needs every slope's standard error, per unit of its column's spread, to be below this.
const LARGEST_STANDARD_ERROR: f64 = 1.0;
/// The standard deviation of the prior that shrinks the slopes otherwise, in the same unit.
const PRIOR_SD: f64 = 0.5;
/// An explosive fit's lag coefficients are shrunk by this factor until it is stationary.
const DAMPING: f64 = 0.995;

/// How the coefficients were reached.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimate {
    /// Poisson maximum likelihood.
    Plain,
    /// Shrunk towards a constant mean, for want of information.
    Shrunk,
    /// Pulled back to stationarity.
    Damped,
    /// No event was ever seen.
    AllZero,
}

/// A fitted series.
pub struct Fit {
    /// In the order that `Lags` gives.
    pub coefficients: Vec<f64>,
    /// The negative binomial's size; infinite without overdispersion.
    pub size: f64,
    /// How the coefficients were reached.
    pub estimate: Estimate,
}

/// Fits `series`, whose first `waves` regressors are sines and cosines.
pub fn fit(lags: &Lags, series: &Series, waves: usize, workers: &Workers) -> Result<Fit> {
    let design = Design::new(lags, series);
    let terms = design.columns.len();
    if !design.counts.iter().any(|&y| y > 0.0) {
        let mut coefficients = vec![0.0; terms];
        coefficients[0] = design.level;
        return Ok(Fit { coefficients, size: f64::INFINITY, estimate: Estimate::AllZero });
    }
    // A short history sees little of a wave, whose spread is 1 all the same.
    let spread = |(index, column): (usize, &Vec<f64>)| match index < lags.first_regressor() + waves {
        true => 1.0,
        false => (column.iter().map(|x| x * x).sum::<f64>() / column.len() as f64).sqrt(),
    };
    let spreads: Vec<f64> = design.columns.iter().enumerate().map(spread).collect();
    let free: Vec<usize> = (0..terms).filter(|&index| spreads[index] > 0.0).collect();

    let (likelihood, mut coefficients, mut estimate) = match plain(&design, &free, &spreads, workers)? {
        Some((likelihood, coefficients)) => (likelihood, coefficients, Estimate::Plain),
        None => {
            let likelihood = with_prior(&design, &spreads);
            let mut coefficients = vec![0.0; terms];
            likelihood.maximise(&mut coefficients, &free, workers)?;
            (likelihood, coefficients, Estimate::Shrunk)
        }
    };
    if damp(lags, &mut coefficients) {
        let others: Vec<usize> =
            free.iter().copied().filter(|index| !(1..lags.first_regressor()).contains(index)).collect();
        likelihood.maximise(&mut coefficients, &others, workers)?;
        estimate = Estimate::Damped;
    }
    let size = size(&likelihood, &coefficients, free.len());
    coefficients[0] += design.intercept_shift(&coefficients);
    Ok(Fit { coefficients, size, estimate })
}

/// The maximum likelihood estimate on the complete rows, if the data determine it.
fn plain<'a>(
    design: &'a Design,
    free: &[usize],
    spreads: &[f64],
    workers: &Workers,
) -> Result<Option<(Likelihood<'a>, Vec<f64>)>> {
    let used: Vec<bool> = (0..design.counts.len()).map(|row| design.is_complete(row)).collect();
    let counts = || design.counts.iter().zip(&used).filter(|(_, used)| **used).map(|(&y, _)| y);
    if counts().count() < ROWS_PER_COEFFICIENT * free.len()
        || counts().filter(|&y| y > 0.0).count() <= free.len()
        || counts().fold(0.0, f64::max) > 0.5 * counts().sum::<f64>()
    {
        return Ok(None);
    }
    let likelihood = Likelihood { design, used, precisions: vec![0.0; spreads.len()] };
    let mut coefficients = vec![0.0; spreads.len()];
    if !design.lags.means.is_empty() {
        // While the mean is constant, its lags have no gradient.
        let others: Vec<usize> =
            free.iter().copied().filter(|index| !design.lags.of_means().contains(index)).collect();
        likelihood.maximise(&mut coefficients, &others, workers)?;
    }
    let Some(information) = likelihood.maximise(&mut coefficients, free, workers)? else { return Ok(None) };
    let pearson = pearson(&likelihood, &coefficients);
    let dispersion = (pearson.iter().map(|(_, square)| square).sum::<f64>() / pearson.len() as f64).max(1.0);
    let is_determined = |(i, &index): (usize, &usize)| {
        (dispersion * information.inverse_diagonal(i)).sqrt() * spreads[index] < LARGEST_STANDARD_ERROR
    };
    Ok(free.iter().enumerate().skip(1).all(is_determined).then_some((likelihood, coefficients)))
}

/// The likelihood of every observed row, with a normal prior on the slopes.
fn with_prior<'a>(design: &'a Design, spreads: &[f64]) -> Likelihood<'a> {
    let used: Vec<bool> = design.counts.iter().map(|y| !y.is_nan()).collect();
    // The Poisson likelihood overstates the evidence by the ratio of variance to mean.
    let mean = design.level.exp();
    let observed = design.counts.iter().filter(|y| !y.is_nan());
    let variance = observed.clone().map(|y| (y - mean).powi(2)).sum::<f64>() / observed.count() as f64;
    let dispersion = (variance / mean).max(1.0);
    let mut precisions: Vec<f64> = spreads.iter().map(|s| dispersion * (s / PRIOR_SD).powi(2)).collect();
    precisions[0] = 0.0;
    Likelihood { design, used, precisions }
}

/// Shrinks the lag coefficients until the dynamics are stationary. Says whether they were not.
fn damp(lags: &Lags, coefficients: &mut [f64]) -> bool {
    let is_stable = |coefficients: &[f64]| {
        is_stationary(lags.counts.iter().chain(&lags.means).zip(&coefficients[1..]))
            && is_stationary(lags.means.iter().zip(&coefficients[lags.of_means()]))
    };
    let mut damped = false;
    while !is_stable(coefficients) {
        coefficients[1..lags.first_regressor()].iter_mut().for_each(|c| *c *= DAMPING);
        damped = true;
    }
    damped
}

/// Each row's mean and squared Pearson residual.
fn pearson(likelihood: &Likelihood, coefficients: &[f64]) -> Vec<(f64, f64)> {
    let means = likelihood.means(coefficients);
    let rows = means.iter().zip(likelihood.design.counts).filter(|(mean, _)| **mean > 0.0);
    rows.map(|(&mean, y)| (mean, (y - mean).powi(2) / mean)).collect()
}

/// The size at which Pearson's statistic equals its degrees of freedom.
fn size(likelihood: &Likelihood, coefficients: &[f64], fitted: usize) -> f64 {
    let pearson = pearson(likelihood, coefficients);
    let freedom = pearson.len().saturating_sub(fitted).max(1) as f64;
    // The statistic's reciprocal is concave and nearly linear in 1/size, so Newton's method on it climbs
    // straight to the root.
    let mut inverse = 0.0;
    for _ in 0..100 {
        let (statistic, slope) = pearson.iter().fold((0.0, 0.0), |(statistic, slope), (mean, square)| {
            let shrink = 1.0 / (1.0 + inverse * mean);
            (statistic + square * shrink, slope + square * mean * shrink * shrink)
        });
        if statistic <= freedom * (1.0 + 1e-10) || inverse > 1.0 / SMALLEST_SIZE {
            break;
        }
        inverse += (statistic / freedom - 1.0) * statistic / slope;
    }
    (1.0 / inverse).max(SMALLEST_SIZE)
}
