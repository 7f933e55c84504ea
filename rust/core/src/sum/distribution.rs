//! Choosing how a sum's distribution is worked out.

use super::Sum;
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::lattice::Truncation;
use crate::law::{LARGEST_COUNT, LARGEST_VALUE, Law, Normal, Table};
use crate::parallel::Workers;
use crate::tabulate::tilted;

/// How exactly a sum's distribution is wanted, and who is to work it out.
#[derive(Clone, Copy)]
pub struct Accuracy<'a> {
    /// The error allowed in a continuous CDF.
    pub tolerance: f64,
    /// The window wanted of a count.
    pub truncation: Truncation,
    /// The widest spacing that will do for a continuous grid.
    pub spacing: f64,
    /// The threads to use.
    pub workers: &'a Workers<'a>,
}

impl<'a> Accuracy<'a> {
    /// What a final result needs.
    pub fn new(tolerance: f64, workers: &'a Workers<'a>) -> Self {
        Self { tolerance, truncation: Truncation::USUAL, spacing: f64::INFINITY, workers }
    }
}

impl Sum<'_> {
    /// Its distribution, well within the tolerance where that costs little.
    pub fn law(&self, accuracy: Accuracy) -> Result<Law> {
        self.law_within(accuracy, true)
    }

    /// Its distribution, and no more exactly than asked.
    pub fn law_to_tolerance(&self, accuracy: Accuracy) -> Result<Law> {
        self.law_within(accuracy, false)
    }

    fn law_within(&self, accuracy: Accuracy, is_final: bool) -> Result<Law> {
        let law = match self.as_single() {
            Some((law, theta)) if !matches!(law, Law::Table(_)) => tilted(&law, theta, accuracy.tolerance)?,
            Some(_) => return Table::law(&self.lattice(accuracy.truncation, accuracy.workers)?),
            None if self.is_exact(accuracy.truncation.room, accuracy.tolerance) => {
                return Table::law(&self.lattice(accuracy.truncation, accuracy.workers)?);
            }
            None if self.whole => self.wide(if is_final { self.tightened(accuracy) } else { accuracy })?,
            None if self.is_normal() => {
                let moments = self.moments(0.0);
                Normal::law(moments.mean, moments.sd())?
            }
            None if self.is_wide_and_smooth() => self.wide(accuracy)?,
            None => self.continuous(accuracy)?,
        };
        check_size(law.moments(0.0), law.is_whole())?;
        Ok(law)
    }
}

/// Refuses a result too large for floats to hold, or to hold exactly if it is a count.
pub fn check_size(moments: Moments, whole: bool) -> Result<()> {
    let largest = if whole { LARGEST_COUNT } else { LARGEST_VALUE };
    if moments.mean.abs() <= largest && moments.sd() <= largest {
        return Ok(());
    }
    let (mean, sd) = (moments.mean, moments.sd());
    Err(Error::limit(format!(
        "a result with mean {mean:e} and standard deviation {sd:e} is past the limit of {largest:e}"
    )))
}
