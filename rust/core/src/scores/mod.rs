//! The scores that need more than a distribution's own verbs.

mod brier;
mod energy;
mod variogram;

pub use brier::squared_masses;
pub use energy::energy;
pub use variogram::variogram;

/// One step's outcome and draws.
pub struct Ensemble<'a> {
    /// The outcome of each variable.
    pub actual: Vec<f64>,
    /// The draws of each variable, all of one length.
    pub draws: Vec<&'a [f64]>,
}

impl Ensemble<'_> {
    fn members(&self) -> usize {
        self.draws.first().map_or(0, |draws| draws.len())
    }
}
