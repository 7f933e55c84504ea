//! The children's sum and the base forecast mixed, where neither is clearly the wider.

use crate::coarse::{self, recentred};
use crate::error::Result;
use crate::lattice::{Truncation, exact_width};
use crate::law::{Law, Piecewise, Table};
use crate::segment;
use crate::sum::{Accuracy, Sum};
use crate::tabulate::{MeshTolerance, tabulate};

/// The tails are kept down to this mass, for a parent may pull the mixture into them.
const CUT: f64 = 1e-30;

/// `share` of a tilted base forecast, and the rest of `sum`. The two have the same mean.
pub(super) fn mixed(sum: &Sum, (base, theta): (&Law, f64), share: f64, accuracy: Accuracy) -> Result<Law> {
    let (truncation, tolerance) = (Truncation { cut: CUT, ..Truncation::USUAL }, accuracy.tolerance);
    let children = sum.law_to_tolerance(Accuracy { truncation, ..accuracy })?;
    let parts = [(&children, 0.0, 1.0 - share), (base, theta, share)];
    let listed = |(law, theta, mass): (&Law, f64, f64)| {
        let is_narrow = matches!(law, Law::Table(_)) || law.width(theta) <= exact_width(tolerance);
        let mut lattice = (sum.is_whole() && is_narrow).then(|| law.lattice(theta, truncation))??;
        lattice.scale(mass / lattice.total());
        Some(lattice)
    };
    if let [Some(mut first), Some(second)] = parts.map(listed) {
        first.add(second);
        return Table::law(&first);
    }
    let [first, second] = parts.map(|(law, theta, mass)| {
        let segments = match sum.is_whole() {
            true => coarse::segments(law, theta, tolerance, CUT)?,
            false => tabulate(law, theta, MeshTolerance::relative(tolerance, CUT)),
        };
        Ok(segment::with_total(segments, mass))
    });
    recentred(Piecewise::law(segment::added(first?, second?), sum.is_whole())?, sum.moments(0.0).mean)
}
