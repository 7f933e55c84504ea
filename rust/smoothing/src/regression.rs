//! The effects of regressors, as `exp(Σ coefficient × (x − centre))`.
//!
//! They are fitted by Poisson quasi-likelihood against a local level, so that a regressor is not credited
//! with a slow change that it merely happens to share.

use tiltcast_core::autoregression::Cholesky;

use crate::inputs::observed_mean;
use crate::noise::local_mean;

/// The gain of the two-sided smoother that stands in for the level: about twenty steps on either side.
const LEVEL_GAIN: f64 = 0.05;
/// Scoring steps. Each is capped, so these reach an effect of some hundredfold and then settle.
const ROUNDS: usize = 8;
/// The prior sd of the effect of one sd of a regressor, in sds of the series, for a thinly known effect.
const PRIOR_SD: f64 = 0.7;
/// The prior sd of the log effect of a move beyond the values seen.
const EXTRAPOLATED_SD: f64 = 0.25;
/// No regressors multiply or divide a mean by more than `exp(this)`, however far they are extrapolated.
const LARGEST_LOG_EFFECT: f64 = 7.0;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Regression {
    pub coefficients: Vec<f64>,
    pub centres: Vec<f64>,
    /// The furthest that each regressor has been from its centre.
    pub spans: Vec<f64>,
    /// The standard error of each coefficient.
    pub errors: Vec<f64>,
}

impl Regression {
    pub fn none(columns: usize) -> Self {
        let zeros = || vec![0.0; columns];
        Self { coefficients: zeros(), centres: zeros(), spans: zeros(), errors: zeros() }
    }

    /// Fits `values ≈ level × factors × effect`. All the slices cover the same steps.
    pub fn fit(values: &[f64], factors: &[f64], columns: &[&[f64]]) -> Self {
        let (order, steps) = (columns.len(), values.len());
        // Measured from the first value, so that a constant's centre is exactly itself.
        let centre = |x: &&[f64]| x[0] + x.iter().map(|value| value - x[0]).sum::<f64>() / steps as f64;
        let mut fit = Self { centres: columns.iter().map(centre).collect(), ..Self::none(order) };
        let centred: Vec<Vec<f64>> = columns
            .iter()
            .zip(&fit.centres)
            .map(|(x, centre)| x.iter().map(|x| x - centre).collect())
            .collect();
        fit.spans = centred.iter().map(|x| x.iter().fold(0.0, |span: f64, x| span.max(x.abs()))).collect();
        let spreads: Vec<f64> =
            centred.iter().map(|x| x.iter().map(|x| x * x).sum::<f64>() / steps as f64).collect();
        let (mean, mut relative_variance) = (observed_mean(values), None);
        for _ in 0..ROUNDS {
            let exposures: Vec<f64> = (0..steps)
                .map(|t| if values[t].is_nan() { 0.0 } else { factors[t] * fit.effect(columns, t) })
                .collect();
            let adjusted: Vec<f64> =
                values.iter().zip(&exposures).map(|(y, exposure)| y / exposure).collect();
            let levels = local_mean(&adjusted, &exposures, LEVEL_GAIN);
            let means: Vec<f64> =
                levels.iter().zip(&exposures).map(|(level, exposure)| level * exposure).collect();
            let errors: Vec<f64> =
                values.iter().zip(&means).map(|(y, m)| if y.is_nan() { 0.0 } else { y - m }).collect();
            let dispersion = errors.iter().map(|e| e * e).sum::<f64>() / means.iter().sum::<f64>();
            let prior = PRIOR_SD * PRIOR_SD * *relative_variance.get_or_insert(dispersion / mean);
            let local: Vec<Vec<f64>> = (centred.iter())
                .map(|x| {
                    x.iter().zip(local_mean(x, &exposures, LEVEL_GAIN)).map(|(x, usual)| x - usual).collect()
                })
                .collect();
            let (mut information, mut score) = (vec![0.0; order * order], vec![0.0; order]);
            for i in 0..order {
                for j in 0..=i {
                    information[i * order + j] =
                        (0..steps).map(|t| means[t] * local[i][t] * local[j][t]).sum();
                }
                let ridge = if spreads[i] > 0.0 { dispersion * spreads[i] / prior } else { 1.0 };
                information[i * order + i] = information[i * order + i] * (1.0 + 1e-9) + ridge;
                score[i] = errors.iter().zip(&local[i]).map(|(e, x)| e * x).sum::<f64>()
                    - ridge * fit.coefficients[i];
            }
            let diagonal: Vec<f64> = (0..order).map(|i| information[i * order + i]).collect();
            let Some(factor) = Cholesky::new(order, information) else { break };
            let change = factor.solve(score);
            // With correlated regressors the errors offset each other, so each is taken given the others.
            fit.errors = diagonal
                .iter()
                .zip(&spreads)
                .map(
                    |(information, &spread)| {
                        if spread > 0.0 { (dispersion / information).sqrt() } else { 0.0 }
                    },
                )
                .collect();
            let moved =
                |t: usize| change.iter().zip(&centred).map(|(change, x)| change * x[t]).sum::<f64>().abs();
            let largest = (0..steps).map(moved).fold(0.0, f64::max);
            fit.coefficients
                .iter_mut()
                .zip(&change)
                .for_each(|(value, change)| *value += change / largest.max(1.0));
            if largest * largest < 0.01 * dispersion / mean {
                break;
            }
        }
        fit
    }

    /// The effect at a new step, and its relative variance. `unit` is that of the working scale.
    ///
    /// Beyond the values seen, a coefficient is followed only as far as it is known well enough to be.
    pub fn forecast(&self, columns: &[&[f64]], step: usize, unit: f64) -> (f64, f64) {
        let (mut log, mut variance) = (0.0, 0.0);
        for (i, column) in columns.iter().enumerate() {
            let distance = column[step] - self.centres[i];
            let within = distance.max(-self.spans[i]).min(self.spans[i]);
            let doubt = (self.errors[i] * (distance - within)).powi(2).min(f64::MAX);
            let kept = 1.0 / (1.0 + doubt / (EXTRAPOLATED_SD * unit).powi(2));
            log += self.coefficients[i] * (within + kept * (distance - within));
            variance += (self.errors[i] * within).powi(2) + kept * doubt;
        }
        (log.clamp(-LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT).exp(), variance)
    }

    /// What the regressors multiply the mean by at one step of the history.
    pub fn effect(&self, columns: &[&[f64]], step: usize) -> f64 {
        if columns.is_empty() {
            return 1.0;
        }
        let terms = columns.iter().zip(&self.coefficients).zip(&self.centres);
        let log: f64 = terms.map(|((x, coefficient), centre)| coefficient * (x[step] - centre)).sum();
        log.clamp(-LARGEST_LOG_EFFECT, LARGEST_LOG_EFFECT).exp()
    }
}
