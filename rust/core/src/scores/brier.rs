//! The part of the Brier score that does not depend on the outcome.

use crate::error::{Error, Result};
use crate::lattice::{Truncation, WIDEST};
use crate::law::Law;

/// `Σ p(z)²` over the values of a count.
pub fn squared_masses(law: &Law) -> Result<f64> {
    if !law.is_whole() {
        return Err(Error::invalid("the Brier score is for counts, and this distribution is not one"));
    }
    if let Law::Piecewise(law) = law {
        return Ok(law.squared_masses());
    }
    let lattice = (law.width(0.0) <= WIDEST).then(|| law.lattice(0.0, Truncation::USUAL)).flatten();
    let lattice = lattice.ok_or_else(|| Error::limit("the count is too widely spread for a Brier score"))?;
    Ok(lattice.mass.iter().map(|p| p * p).sum::<f64>() / lattice.total().powi(2))
}
