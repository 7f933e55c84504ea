//! Totals where the sum has no mass to speak of: between its teeth, in its gaps, or beside a pole.
//!
//! Each is divided between the nearest positions on its two sides that do have mass, so as to keep its mean.

use crate::lattice::Lattice;

/// A shore has at least this share of the sum's peak, which is well clear of rounding noise.
pub(super) const SHORE: f64 = 1e-10;

/// The positions where a sum has mass.
pub(super) struct Shores(Vec<i64>);

impl Shores {
    pub fn of(sum: &Lattice) -> Self {
        Self(sum.held(SHORE * sum.peak()))
    }

    /// The shores below and above a `position`, and the share of it that the second takes.
    pub fn around(&self, position: f64) -> Option<(i64, i64, f64)> {
        let next = self.0.partition_point(|&shore| shore as f64 <= position);
        let below = *self.0.get(next.saturating_sub(1))?;
        let above = self.0.get(next).copied().unwrap_or(below);
        Some((
            below,
            above,
            if below < above { (position - below as f64) / (above - below) as f64 } else { 0.0 },
        ))
    }
}

/// The ratios to `sum` that serve each (position, mass) of the `demand` from its shores.
pub(super) fn ratios_on_shores(sum: &Lattice, demand: &[(f64, f64)]) -> Lattice {
    let (shores, mut ratios) = (Shores::of(sum), Lattice::zeros(sum.window()));
    for &(position, mass) in demand {
        if let Some((below, above, share)) = shores.around(position) {
            *ratios.at_mut(below) += (1.0 - share) * mass / sum.at(below);
            *ratios.at_mut(above) += share * mass / sum.at(above);
        }
    }
    ratios
}
