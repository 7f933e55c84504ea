//! A family's log density, with all that does not depend on the value found once.

use pulp::{Scalar, Simd, WithSimd};

use crate::kernels::{Arch, Geometric, ln};
use crate::law::{Law, NegativeBinomial};
use crate::special::stirling_series;

/// Past this shape, the short formulas lose more than 1e-9 to cancellation.
const LARGEST_SHAPE: f64 = 1e5;
/// The same for the standard deviation of a count of a larger size.
const WIDEST_COUNT: f64 = 1e6;
/// A size at which no count differs from a Poisson.
const POISSON_SIZE: f64 = 1e30;
/// Stirling's series holds from this value on. A count's recursion comes down from there.
const FEW: f64 = 15.0;

/// A log density, up to `constant`.
#[derive(Clone, Copy)]
pub(super) struct Density {
    form: Form,
    constant: f64,
}

#[derive(Clone, Copy)]
enum Form {
    Beta { a: f64, b: f64 },
    Gamma { shape: f64, rate: f64 },
    Count(Count),
    General,
}

impl Density {
    pub fn of(law: &Law) -> Self {
        let form = match (law, law.is_smooth().then(|| law.shape().powers).flatten()) {
            (Law::Beta(_), Some((a, b))) if a.max(b) < LARGEST_SHAPE => Form::Beta { a, b },
            (Law::Gamma(_), Some((shape, _))) if shape < LARGEST_SHAPE => {
                Form::Gamma { shape, rate: law.tilt_limit() }
            }
            (Law::NegativeBinomial(own), _) => Count::of(*own).map_or(Form::General, Form::Count),
            _ => Form::General,
        };
        let anchor = law.moments(0.0).mean.max(if law.is_whole() { FEW } else { 0.0 });
        let [exact, short] = [Form::General, form].map(|form| Self { form, constant: 0.0 }.at(law, anchor));
        if (exact - short).is_finite() {
            Self { form, constant: exact - short }
        } else {
            Self { form: Form::General, constant: 0.0 }
        }
    }

    /// The log density of `law`, which it was made from, at a value in the support.
    pub fn at(&self, law: &Law, x: f64) -> f64 {
        let short = match self.form {
            Form::Beta { a, b } if 0.0 < x && x < 1.0 => Some((a - 1.0) * x.ln() + (b - 1.0) * (-x).ln_1p()),
            Form::Gamma { shape, rate } if x > 0.0 => Some((shape - 1.0) * x.ln() - rate * x),
            Form::Count(count) => count.at(x),
            _ => None,
        };
        short.map_or_else(
            || {
                let mut value = [x];
                law.ln_density(&mut value);
                value[0]
            },
            |short| self.constant + short,
        )
    }

    /// Overwrites sorted values with the log density at each.
    pub fn at_each(&self, law: &Law, values: &mut [f64]) {
        let Form::Count(count) = self.form else { return law.ln_density(values) };
        let (few, many) = values.split_at_mut(values.partition_point(|&x| x < FEW));
        few.iter_mut().for_each(|x| *x = self.at(law, *x));
        Arch::new().dispatch(CountAtEach { count, constant: self.constant, values: many });
    }
}

/// A negative binomial's log mass by Stirling's series, at any real value.
#[derive(Clone, Copy)]
struct Count {
    size: f64,
    mean: f64,
    /// The coefficient of the value itself.
    slope: f64,
    recursion: Geometric,
}

impl Count {
    fn of(law: NegativeBinomial) -> Option<Self> {
        let (size, mean) = ((law.mean / law.odds).min(POISSON_SIZE), law.mean);
        let slope = match size < LARGEST_SHAPE {
            true => -(1.0 / law.odds).ln_1p(),
            false if law.own_moments().sd() < WIDEST_COUNT => (-1.0 / (mean + size)).ln_1p(),
            false => return None,
        };
        Some(Self { size, mean, slope, recursion: law.geometric() })
    }

    fn at(self, x: f64) -> Option<f64> {
        let (Geometric { rate, ratio }, mut x, mut rise) = (self.recursion, x, [1.0, 1.0]);
        let from =
            |x| if self.size < LARGEST_SHAPE { self.small::<Scalar>(x) } else { self.large::<Scalar>(x) };
        if x >= FEW {
            return Some(from(x));
        }
        while x < FEW {
            (rise, x) = ([rise[0] * (rate + ratio * x), rise[1] * (x + 1.0)], x + 1.0);
        }
        Some(rise[0] / rise[1]).filter(|rise| rise.is_normal()).map(|rise| from(x) - rise.ln())
    }

    /// For a small size, where the two gamma functions nearly cancel.
    #[inline(always)]
    fn small<S: Simd>(self, x: f64) -> f64 {
        let (top, per_x) = (x + self.size - 1.0, 1.0 / x);
        let excess = (self.size - 1.0) * per_x;
        (x + 0.5) * ln::<S>(1.0 + excess, excess)
            + (self.size - 1.0) * ln::<S>(top, top - 1.0)
            + self.slope * x
            + (stirling_series(1.0 / top) - stirling_series(per_x))
    }

    /// For a large one, where each is measured from its value at the mean.
    #[inline(always)]
    fn large<S: Simd>(self, x: f64) -> f64 {
        let (top, gap) = (x + self.size - 1.0, x - self.mean);
        let (per_top, per_mean) = (1.0 / (self.mean + self.size - 1.0), 1.0 / self.mean);
        (top + 0.5) * ln::<S>(top * per_top, gap * per_top)
            - (x + 0.5) * ln::<S>(x * per_mean, gap * per_mean)
            + self.slope * gap
            + (stirling_series(1.0 / top) - stirling_series(1.0 / x))
    }
}

struct CountAtEach<'a> {
    count: Count,
    constant: f64,
    values: &'a mut [f64],
}

impl WithSimd for CountAtEach<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) {
        let Self { count, constant, values } = self;
        if count.size < LARGEST_SHAPE {
            for x in values {
                *x = constant + count.small::<S>(*x);
            }
        } else {
            for x in values {
                *x = constant + count.large::<S>(*x);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_count_agrees_with_its_family() {
        for mean in [1e-3, 0.7, 40.0, 3e4, 9e8] {
            for size in [1e-6, 0.3, 1.0, 25.0, 9e4, 2e5, 1e12, f64::INFINITY] {
                let law = NegativeBinomial::law(mean, size).unwrap();
                let spread = (-6..30).map(|k| mean + f64::from(k) * law.moments(0.0).sd());
                let mut points: Vec<f64> = spread.chain((0..40).map(|k| 0.5 * f64::from(k))).collect();
                points.retain(|&x| x >= 0.0);
                points.sort_by(f64::total_cmp);
                let (density, mut found, mut expected) = (Density::of(&law), points.clone(), points.clone());
                density.at_each(&law, &mut found);
                law.ln_density(&mut expected);
                for ((x, found), expected) in points.into_iter().zip(found).zip(expected) {
                    let error = (found - expected).abs().max((density.at(&law, x) - expected).abs());
                    assert!(error < 2e-9 * (1.0 + expected.abs()), "{law:?} at {x}: {found} for {expected}");
                }
            }
        }
    }
}
