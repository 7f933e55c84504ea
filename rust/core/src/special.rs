//! Special functions, accurate at extreme shapes.
//!
//! Densities use Loader's saddle-point form, which never subtracts large log-gammas.

use std::f64::consts::{PI, SQRT_2, TAU};

/// `ln Γ(x + 1)` less Stirling's approximation to it.
pub fn stirling_error(x: f64) -> f64 {
    if x < 15.0 {
        return libm::lgamma(x + 1.0) - (x + 0.5) * x.ln() + x - 0.5 * TAU.ln();
    }
    stirling_series(1.0 / x)
}

/// [`stirling_error`] from the reciprocal of an `x` of about 15 or more.
#[inline(always)]
pub fn stirling_series(per_x: f64) -> f64 {
    let s = per_x * per_x;
    (1.0 / 12.0 - s * (1.0 / 360.0 - s * (1.0 / 1260.0 - s * (1.0 / 1680.0 - s * (1.0 / 1188.0))))) * per_x
}

/// `x ln(x / mean) + mean − x`.
fn deviance(x: f64, mean: f64) -> f64 {
    let v = (x - mean) / (x + mean);
    if v.abs() > 0.1 {
        let ratio = x / mean;
        return x * if ratio.is_normal() { ratio.ln() } else { x.ln() - mean.ln() } + mean - x;
    }
    let series = (1..9).rev().fold(0.0, |sum, k| (sum + 1.0 / f64::from(2 * k + 1)) * v * v);
    (x - mean) * v + 2.0 * x * v * series
}

/// `ln(mean^x e^−mean / Γ(x + 1))`, for any real `x ≥ 0`.
pub fn ln_poisson(x: f64, mean: f64) -> f64 {
    if x == 0.0 { -mean } else { -stirling_error(x) - deviance(x, mean) - 0.5 * (TAU * x).ln() }
}

/// The log binomial probability of real numbers of `hits` and `misses`; `q` is `1 − p`.
pub fn ln_binomial(hits: f64, misses: f64, p: f64, q: f64) -> f64 {
    let n = hits + misses;
    if hits == 0.0 || misses == 0.0 {
        let (chance, other) = if hits == 0.0 { (q, p) } else { (p, q) };
        return n * if other < 0.5 { (-other).ln_1p() } else { chance.ln() };
    }
    stirling_error(n)
        - stirling_error(hits)
        - stirling_error(misses)
        - deviance(hits, n * p)
        - deviance(misses, n * q)
        + 0.5 * (n.ln() - hits.ln() - misses.ln() - TAU.ln())
}

/// `ln(x^a y^b / B(a, b))`, where `y` is `1 − x`.
pub fn ln_beta_kernel(a: f64, b: f64, x: f64, y: f64) -> f64 {
    ln_binomial(a, b, x, y) + a.ln() + (b / (a + b)).ln()
}

/// `Γ(x + ½) / Γ(x)`.
pub fn half_gamma_ratio(x: f64) -> f64 {
    if x < 50.0 {
        return (libm::lgamma(x + 0.5) - libm::lgamma(x)).exp();
    }
    let s = 1.0 / (x * x);
    x.sqrt() * ((-1.0 / 8.0 + s * (1.0 / 192.0 - s / 640.0)) / x).exp()
}

/// The standard normal's lower and upper tails.
pub fn normal_tails(z: f64) -> (f64, f64) {
    let small = 0.5 * libm::erfc(z.abs() / SQRT_2);
    if z < 0.0 { (small, 1.0 - small) } else { (1.0 - small, small) }
}

/// The standard normal's quantile, for `0 < level < 1`.
pub fn normal_quantile(level: f64) -> f64 {
    let tail = level.min(1.0 - level).max(1e-307);
    let t = (-2.0 * tail.ln()).sqrt();
    let mut z = (2.30753 + 0.27061 * t) / (1.0 + t * (0.99229 + 0.04481 * t)) - t;
    // Halley's method triples the correct digits each time.
    for _ in 0..4 {
        let step = (normal_tails(z).0 - tail) * TAU.sqrt() * (0.5 * z * z).exp();
        z -= step / (1.0 + 0.5 * z * step);
    }
    if level == 0.5 { 0.0 } else { z.copysign(level - 0.5) }
}

/// `first + a₁ / (b₁ + a₂ / (b₂ + …))` by Lentz's method; `term(m)` gives `(aₘ, bₘ)`.
fn continued_fraction(first: f64, term: impl Fn(f64) -> (f64, f64)) -> f64 {
    let nonzero = |x: f64| if x == 0.0 { 1e-300 } else { x };
    let (mut value, mut c, mut d) = (nonzero(first), nonzero(first), 0.0);
    for m in 1..5_000_000 {
        let (a, b) = term(f64::from(m));
        d = 1.0 / nonzero(b + a * d);
        c = nonzero(b + a / c);
        value *= c * d;
        if !((c * d - 1.0).abs() > 2.0 * f64::EPSILON) {
            break;
        }
    }
    value
}

/// The regularised lower and upper incomplete gamma functions.
pub fn gamma_tails(a: f64, x: f64) -> (f64, f64) {
    if x <= 0.0 || x == f64::INFINITY {
        return if x <= 0.0 { (0.0, 1.0) } else { (1.0, 0.0) };
    }
    if a > 1e7 {
        // Temme's uniform expansion, whose next term is below 1e-13.
        let z = (2.0 * deviance(a, x)).sqrt().copysign(x - a);
        let eta = z / a.sqrt();
        let first = if eta.abs() < 1e-4 { eta / 12.0 - 1.0 / 3.0 } else { a / (x - a) - 1.0 / eta };
        let (correction, (lower, upper)) =
            (first * (-0.5 * z * z).exp() / (2.0 * PI * a).sqrt(), normal_tails(z));
        return ((lower - correction).max(0.0), (upper + correction).max(0.0));
    }
    let kernel = ln_poisson(a, x).exp();
    if x < a + 1.0 {
        let (mut sum, mut term, mut k) = (1.0, 1.0, a);
        while term > 1e-17 * sum {
            k += 1.0;
            term *= x / k;
            sum += term;
        }
        let lower = (kernel * sum).min(1.0);
        return (lower, 1.0 - lower);
    }
    let upper = a * kernel / continued_fraction(x + 1.0 - a, |m| (m * (a - m), x + 1.0 - a + 2.0 * m));
    (1.0 - upper, upper)
}

/// The regularised incomplete beta function and its complement; `y` is `1 − x`.
pub fn beta_tails(a: f64, b: f64, x: f64, y: f64) -> (f64, f64) {
    if x <= 0.0 || y <= 0.0 {
        return if x <= 0.0 { (0.0, 1.0) } else { (1.0, 0.0) };
    }
    // DiDonato and Morris's fraction, which takes x and y apart and so loses nothing near 1.
    let near_tail = |a: f64, b: f64, x: f64, y: f64| {
        let lead = a * y - b * x + 1.0;
        let fraction = continued_fraction(a * lead / (a + 1.0), |m| {
            let below = a + (2.0 * m - 1.0);
            let shared = m * (b - m) * x / below;
            let numerator = (a + (m - 1.0)) / below * (a + b + (m - 1.0)) * x * shared;
            (numerator, m + shared + (a + m) * (lead + m * (1.0 + y)) / (below + 2.0))
        });
        (ln_beta_kernel(a, b, x, y).exp() / fraction).clamp(0.0, 1.0)
    };
    if x * (b + 1.0) < y * (a + 1.0) {
        let lower = near_tail(a, b, x, y);
        (lower, 1.0 - lower)
    } else {
        let upper = near_tail(b, a, y, x);
        (1.0 - upper, upper)
    }
}
