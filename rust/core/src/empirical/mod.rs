//! Distributions from another model's quantiles or draws.

mod draws;
mod quantiles;

pub use draws::from_draws;
pub use quantiles::from_quantiles;

use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::law::{LARGEST_COUNT, LARGEST_VALUE};

/// The values that a forecast may take.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Support {
    /// Whole numbers from 0.
    Count,
    /// From 0 to 1.
    Proportion,
    /// From 0.
    Nonnegative,
    /// Any number.
    Real,
}

impl Support {
    fn interval(self) -> Interval {
        match self {
            Self::Count | Self::Nonnegative => Interval::NONNEGATIVE,
            Self::Proportion => Interval::new(0.0, 1.0),
            Self::Real => Interval::ALL,
        }
    }

    /// The values in order, once each is found to lie on the support. `what` is one of them, as in "a draw".
    fn sorted(self, values: &[f64], what: &str) -> Result<Vec<f64>> {
        let largest = if self == Self::Count { LARGEST_COUNT } else { LARGEST_VALUE };
        for &value in values {
            if !value.is_finite() {
                return Err(Error::invalid(format!("{what} is {value}, but must be a finite number")));
            }
            if !self.interval().holds(value) {
                let rule = if self == Self::Proportion { "be from 0 to 1" } else { "not be negative" };
                return Err(Error::invalid(format!("{what} is {value:?}, off the support: it must {rule}")));
            }
            if value.abs() > largest {
                return Err(Error::limit(format!("{what} is {value:e}, past the limit of {largest:e}")));
            }
        }
        let mut sorted = values.to_vec();
        sorted.sort_unstable_by(f64::total_cmp);
        Ok(sorted)
    }
}
