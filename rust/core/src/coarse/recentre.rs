//! Removing the small error that a grid leaves in a mean.

use crate::error::Result;
use crate::law::{Family, Law};

/// The Newton steps that put a mean right. Each squares an error that starts small.
const STEPS: usize = 3;
/// A mean that misses by more standard deviations than this has no small error, and is left alone.
const MOST_MISS: f64 = 0.2;

/// A table or segments, reweighted to have this mean.
pub fn recentred(mut law: Law, mean: f64) -> Result<Law> {
    for _ in 0..STEPS {
        let found = law.moments(0.0);
        let miss = mean - found.mean;
        if !(miss.abs() > 1e-13 * mean.abs() && miss.abs() < MOST_MISS * found.sd()) {
            break;
        }
        law = match &law {
            Law::Table(table) => table.tilted(miss / found.var).unwrap_or(law),
            Law::Piecewise(own) => own.with_mean(mean)?,
            _ => break,
        };
    }
    Ok(law)
}
