//! Log-linear autoregression for counts: one fit a series, and forecasts by simulated paths.
//!
//! `log μ[t] = c + Σ β log(1 + y[t − k]) + Σ α log μ[t − l] + Σ η x[t]`. A missing count is NaN.

mod cholesky;
mod design;
mod fit;
mod forecast;
mod likelihood;

pub use cholesky::Cholesky;
pub use fit::{Estimate, Fit, fit};
pub use forecast::{Moments, Paths, forecast};

/// Smaller sizes come from one or two outliers, and give tails of absurd length.
const SMALLEST_SIZE: f64 = 0.05;

/// Which lags enter the model. Coefficients come in the order: intercept, `counts`, `means`, regressors.
pub struct Lags {
    /// Lags of `log(1 + y)`, each 1 or more.
    pub counts: Vec<usize>,
    /// Lags of `log μ`, each 1 or more.
    pub means: Vec<usize>,
}

impl Lags {
    fn longest(&self) -> usize {
        self.counts.iter().chain(&self.means).copied().max().unwrap_or(0)
    }

    fn of_counts(&self) -> std::ops::Range<usize> {
        1..1 + self.counts.len()
    }

    fn of_means(&self) -> std::ops::Range<usize> {
        self.of_counts().end..self.first_regressor()
    }

    fn first_regressor(&self) -> usize {
        1 + self.counts.len() + self.means.len()
    }
}

/// One series and its regressors.
pub struct Series<'a> {
    /// The counts, at least one of them observed.
    pub counts: &'a [f64],
    /// Each regressor over the history, and then over the horizon when forecasting.
    pub regressors: Vec<&'a [f64]>,
}
