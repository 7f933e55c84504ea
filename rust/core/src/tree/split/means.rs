//! Making the children's means add up to their parent's.

use super::{Split, too_far};
use crate::coarse::recentred;
use crate::cumulants::Moments;
use crate::error::Result;
use crate::law::Law;

/// Means that miss by more standard deviations are no rounding error: the children cannot follow the parent.
const WORST_MISS: f64 = 0.1;
/// Means that miss by less than this share of the parent's differ only by rounding.
const ROUNDING: f64 = 1e-11;

impl Split<'_> {
    /// The grid leaves the means adding up only to its tolerance; this shares out the difference by variance.
    pub(super) fn with_means_adding_up(&self, laws: Vec<Law>, mean: f64) -> Result<Vec<Law>> {
        let added = |moments: &[Moments]| {
            moments.iter().zip(&self.children).map(|(own, (_, weight))| own.times(*weight)).sum::<Moments>()
        };
        let moments_of = |laws: &[Law]| laws.iter().map(|law| law.moments(0.0)).collect::<Vec<_>>();
        let moments = moments_of(&laws);
        let sum = added(&moments);
        // Under a known total the children may be as narrow as the grid, whose errors follow the sum's own spread.
        let sd = sum.sd().max(self.total.moments(0.0).sd());
        let misses = |found: f64, sds: f64| !((mean - found).abs() <= sds * sd + 1e-9 * mean.abs() + 1e-300);
        if (mean - sum.mean).abs() <= ROUNDING * (mean.abs() + f64::from(self.total.is_whole())) {
            return Ok(laws);
        }
        if misses(sum.mean, WORST_MISS) {
            return Err(too_far());
        }
        let law = |((law, own), (_, weight)): ((Law, Moments), &(_, f64))| {
            recentred(law, own.mean + weight * own.var * (mean - sum.mean) / sum.var)
        };
        let laws: Vec<Law> =
            laws.into_iter().zip(moments).zip(&self.children).map(law).collect::<Result<_>>()?;
        if misses(added(&moments_of(&laws)).mean, self.accuracy.tolerance) {
            Err(too_far())
        } else {
            Ok(laws)
        }
    }
}
