//! The moments of many distributions, where neighbours mostly have the same tilt.

use super::{Growth, Law};
use crate::cumulants::Moments;
use crate::kernels::Powers;

/// Keeps the exponentials of the last tilt.
pub struct Tilter {
    growth: (f64, Growth),
    powers: (f64, Powers),
}

impl Default for Tilter {
    fn default() -> Self {
        Self { growth: (0.0, 0.0.into()), powers: (0.0, Powers::ONES) }
    }
}

impl Tilter {
    /// `law.moments(theta)`.
    #[inline]
    pub fn moments(&mut self, law: &Law, theta: f64) -> Moments {
        match law {
            Law::NegativeBinomial(law) => {
                if self.growth.0 != theta {
                    self.growth = (theta, theta.into());
                }
                law.grown(self.growth.1).own_moments()
            }
            Law::Table(table) => {
                if self.powers.0 != theta {
                    self.powers = (theta, Powers::new(1.0, theta.exp()));
                }
                table.moments_with(theta, &self.powers.1)
            }
            law => law.moments(theta),
        }
    }
}
