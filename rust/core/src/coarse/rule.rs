//! The two weighted points that stand in for a cell, and have its first four moments.

use crate::interval::Interval;

/// A cell whose variance is under this share of its squared width holds one point, but for rounding.
const POINTLIKE: f64 = 1e-14;

/// Two points in order, and their masses.
#[derive(Clone, Copy)]
pub(super) struct Rule {
    pub points: [f64; 2],
    pub masses: [f64; 2],
}

impl Rule {
    /// For an even density of 1, over values that are `step` apart.
    #[inline(always)]
    pub fn even(cell: Interval, step: f64) -> Self {
        let (width, middle) = (cell.width(), 0.5 * (cell.lo + cell.hi));
        let reach = if step > 0.0 { (width * width - step).sqrt() } else { width } / 12.0f64.sqrt();
        // The two values of a count must be met exactly.
        let reach = if width == 2.0 * step { 0.5 * step } else { reach };
        Self { points: [middle - reach, middle + reach], masses: [0.5 * width; 2] }
    }

    /// From the sums of the first four powers of `(x − centre) / scale`.
    #[inline(always)]
    pub fn of_powers(sums: [f64; 4], centre: f64, scale: f64) -> Self {
        let per_mass = 1.0 / sums[0];
        let (mean, second, third) = (sums[1] * per_mass, sums[2] * per_mass, sums[3] * per_mass);
        let var = second - mean * mean;
        if !(var > POINTLIKE) {
            let point = centre + scale * if mean.is_finite() { mean } else { 0.0 };
            return Self { points: [point; 2], masses: [sums[0], 0.0] };
        }
        let skew = 0.5 * (third - mean * (3.0 * var + mean * mean)) / var;
        let far = (skew.abs() + (skew * skew + var).sqrt()).min(1.0).copysign(skew);
        let near = -var / far;
        let ([below, above], each) =
            (if far * scale > 0.0 { [near, far] } else { [far, near] }, sums[0] / (far - near).abs());
        Self {
            points: [centre + scale * (mean + below), centre + scale * (mean + above)],
            masses: [each * above.abs(), each * below.abs()],
        }
    }
}
