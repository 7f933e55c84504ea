//! The cumulant generating function and its first two derivatives.

/// `K(θ)`, `K'(θ)` and `K''(θ)`, where `K(θ) = log E[exp(θX)]`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cumulants {
    /// `K(θ)`, the log of the tilt's normalising constant.
    pub log_mgf: f64,
    /// The tilted mean.
    pub mean: f64,
    /// The tilted variance.
    pub var: f64,
}

impl Cumulants {
    /// The value at a tilt for which the expectation diverges.
    pub const DIVERGED: Self = Self { log_mgf: f64::INFINITY, mean: f64::INFINITY, var: f64::INFINITY };

    /// A point mass at `x`.
    pub fn point(x: f64, theta: f64) -> Self {
        Self { log_mgf: theta * x, mean: x, var: 0.0 }
    }
}
