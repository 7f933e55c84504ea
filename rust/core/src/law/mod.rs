//! Univariate distributions: one file a family, all behind one trait.

mod beta;
mod binomial;
mod codec;
mod family;
mod gamma;
mod inflated;
mod negative_binomial;
mod normal;
mod piecewise;
mod point;
mod search;
mod table;
mod tilter;

use std::sync::Arc;

pub use beta::Beta;
pub use binomial::Binomial;
pub use family::{Distances, Family, Shape};
pub use gamma::Gamma;
pub use inflated::Inflated;
pub use negative_binomial::{Growth, NegativeBinomial};
pub use normal::Normal;
pub use piecewise::Piecewise;
pub use point::Point;
pub use table::Table;
pub use tilter::Tilter;

use crate::error::{Error, Result};

/// The largest count or shape: whole numbers are exact in a float well past it.
pub const LARGEST_COUNT: f64 = 1e15;
/// The largest value, scale or weight, and the reciprocal of the smallest shape: squares stay finite.
pub const LARGEST_VALUE: f64 = 1e100;

/// Any one distribution. It dereferences to its [`Family`], and is cheap to clone.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Law {
    Point(Point),
    NegativeBinomial(NegativeBinomial),
    Binomial(Binomial),
    Table(Table),
    Normal(Normal),
    Gamma(Gamma),
    Beta(Beta),
    Piecewise(Piecewise),
    Inflated(Arc<Inflated>),
}

impl Law {
    /// Whether it is given value by value or piece by piece, and not by a formula.
    pub fn is_listed(&self) -> bool {
        match self {
            Self::Inflated(law) => law.base().is_listed(),
            law => matches!(law, Self::Table(_) | Self::Piecewise(_) | Self::Point(_)),
        }
    }
}

impl std::ops::Deref for Law {
    type Target = dyn Family;

    #[inline]
    fn deref(&self) -> &Self::Target {
        match self {
            Self::Point(law) => law,
            Self::NegativeBinomial(law) => law,
            Self::Binomial(law) => law,
            Self::Table(law) => law,
            Self::Normal(law) => law,
            Self::Gamma(law) => law,
            Self::Beta(law) => law,
            Self::Piecewise(law) => law,
            Self::Inflated(law) => law.as_ref(),
        }
    }
}

/// Refuses a parameter that is not a finite number from `lowest` to `largest`.
#[inline]
fn check(name: &str, value: f64, lowest: f64, largest: f64) -> Result<()> {
    if lowest <= value && value <= largest { Ok(()) } else { refuse(name, value, lowest, largest) }
}

#[cold]
fn refuse(name: &str, value: f64, lowest: f64, largest: f64) -> Result<()> {
    if !value.is_finite() {
        Err(Error::invalid(format!("{name} is {value}, but must be a finite number")))
    } else if value < 0.0 && lowest == 0.0 {
        Err(Error::invalid(format!("{name} is {value:?}, but must not be negative")))
    } else if value <= 0.0 && lowest > 0.0 {
        Err(Error::invalid(format!("{name} is {value:?}, but must be positive")))
    } else if largest == 1.0 {
        Err(Error::invalid(format!("{name} is {value:?}, but must be at most 1")))
    } else {
        let limit = if value < lowest { lowest } else { largest };
        Err(Error::limit(format!("{name} is {value:e}, past the limit of {limit:e}")))
    }
}
