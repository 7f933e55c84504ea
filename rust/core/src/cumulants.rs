//! What a tilt does to a distribution's mean and variance.

/// A mean and a variance.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Moments {
    /// The mean.
    pub mean: f64,
    /// The variance.
    pub var: f64,
}

impl Moments {
    /// The value at a tilt too large for the tilted distribution to exist.
    pub const DIVERGED: Self = Self { mean: f64::INFINITY, var: f64::INFINITY };

    /// The standard deviation.
    pub fn sd(self) -> f64 {
        self.var.sqrt()
    }

    /// The moments of `weight · X`.
    pub fn times(self, weight: f64) -> Self {
        Self { mean: weight * self.mean, var: weight * weight * self.var }
    }

    /// The total mass and the moments of a mixture, from the mass and moments of each part.
    pub fn of_mixture(parts: impl IntoIterator<Item = (f64, Self)>) -> (f64, Self) {
        let (mut total, mut mean, mut squares) = (0.0, 0.0, 0.0);
        for (mass, part) in parts.into_iter().filter(|(mass, _)| *mass > 0.0) {
            let (before, gap) = (total, part.mean - mean);
            total += mass;
            let share = mass / total;
            mean += share * gap;
            squares += mass * part.var + before * share * gap * gap;
        }
        (total, Self { mean, var: squares / total })
    }
}

/// The moments of a sum of independent parts.
impl std::ops::Add for Moments {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { mean: self.mean + other.mean, var: self.var + other.var }
    }
}

impl std::iter::Sum for Moments {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), std::ops::Add::add)
    }
}
