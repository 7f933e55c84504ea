//! A parametric law's quantile as a function of the normal score, from a few values of its CDF.
//!
//! That function is close to a cubic for most laws, so the cost does not grow with the width of the support.

use std::f64::consts::TAU;

use tiltcast_core::law::Law;
use tiltcast_core::special::normal_quantile;

/// A split at least halves the floats between two knots, so no honest recursion goes deeper.
const DEEPEST: usize = 128;

/// The score `z` of the value `x`, and `dx/dz` there. A count's knots lie halfway between whole numbers.
#[derive(Clone, Copy)]
struct Knot {
    x: f64,
    z: f64,
    slope: f64,
}

/// A cubic in `z − from`, which holds from there to `to`.
#[derive(Clone, Copy)]
pub struct Piece {
    from: f64,
    pub to: f64,
    coefficients: [f64; 4],
}

impl Piece {
    fn constant(value: f64, to: f64) -> Self {
        Self { from: 0.0, to, coefficients: [value, 0.0, 0.0, 0.0] }
    }

    /// Hermite's cubic, if it is sure to rise all the way.
    fn through(a: Knot, b: Knot) -> Option<Self> {
        let width = b.z - a.z;
        let secant = (b.x - a.x) / width;
        let (second, third) = (3.0 * secant - 2.0 * a.slope - b.slope, a.slope + b.slope - 2.0 * secant);
        let coefficients = [a.x, a.slope, second / width, third / (width * width)];
        let rises = width > 0.0 && width.is_finite() && a.slope <= 3.0 * secant && b.slope <= 3.0 * secant;
        rises.then_some(Self { from: a.z, to: b.z, coefficients })
    }

    #[inline]
    pub fn at(&self, z: f64) -> f64 {
        let ([a, b, c, d], t) = (self.coefficients, z - self.from);
        a + t * (b + t * (c + t * d))
    }

    fn slope(&self, z: f64) -> f64 {
        let ([_, b, c, d], t) = (self.coefficients, z - self.from);
        b + t * (2.0 * c + 3.0 * t * d)
    }
}

/// Whether `pieces` suits the law. Listed laws have quick quantiles of their own, and many kinks.
pub fn suits(law: &Law) -> bool {
    match law {
        Law::NegativeBinomial(_) | Law::Binomial(_) | Law::Normal(_) | Law::Gamma(_) | Law::Beta(_) => true,
        Law::Inflated(law) => suits(law.base()),
        _ => false,
    }
}

/// Pieces in order, which cover the scores within `reach` of 0, to within `tolerance` in the score.
/// A count is the nearest whole number.
pub fn pieces(law: &Law, reach: f64, tolerance: f64) -> Vec<Piece> {
    let mut builder = Builder { law, whole: law.is_whole(), reach, tolerance, pieces: Vec::new() };
    let (moments, support) = (law.moments(0.0), law.support());
    let half = if builder.whole { 0.5 } else { 0.0 };
    let end = |side: f64| {
        let mut distance = (reach + 0.25) * moments.sd() + half;
        loop {
            let x = (moments.mean + side * distance).clamp(support.lo - half, support.hi + half);
            let knot = builder.knot(x);
            if !(side * knot.z < reach) || x == support.end_towards(side) + side * half {
                return knot;
            }
            distance *= 2.0;
        }
    };
    let (first, last) = (end(-1.0), end(1.0));
    let mut knots = vec![first];
    if let Law::Inflated(inflated) = law
        && !builder.whole
    {
        let sides = inflated.atoms().flat_map(|(x, _)| [x.next_down(), x]);
        knots.extend(sides.filter(|&x| first.x < x && x < last.x).map(|x| builder.knot(x)));
    }
    knots.push(last);
    builder.pieces.push(Piece::constant(first.x + half, first.z));
    knots.windows(2).for_each(|pair| builder.fill(pair[0], pair[1], 0));
    builder.pieces.push(Piece::constant(last.x - half, f64::INFINITY));
    builder.pieces
}

struct Builder<'a> {
    law: &'a Law,
    whole: bool,
    reach: f64,
    tolerance: f64,
    pieces: Vec<Piece>,
}

impl Builder<'_> {
    fn knot(&self, x: f64) -> Knot {
        let x = if self.whole { x.floor() + 0.5 } else { x };
        let (below, above) = self.law.tails(x);
        if !(below > 0.0 && above > 0.0) {
            return Knot { x, z: f64::INFINITY.copysign(below - above), slope: f64::NAN };
        }
        let z = if below < above { normal_quantile(below) } else { -normal_quantile(above) };
        let mut ln_density = [x];
        self.law.ln_density(&mut ln_density);
        Knot { x, z, slope: (-0.5 * z * z - ln_density[0]).exp() / TAU.sqrt() }
    }

    fn fill(&mut self, a: Knot, b: Knot, depth: usize) {
        let middle = self.between(a, b);
        let is_unseen = b.z < -self.reach || a.z > self.reach || !(b.z - a.z > 0.1 * self.tolerance);
        if is_unseen || depth == DEEPEST || !(a.x < middle && middle < b.x) {
            let value = if self.whole { a.x + 0.5 } else { b.x };
            return self.pieces.push(Piece::constant(value, b.z));
        }
        let middle = self.knot(middle);
        let share = (middle.z - a.z) / (b.z - a.z);
        // An error that is odd about the middle shows only in the slope. A check near either end would say little.
        let is_close = |whole: Piece| {
            let by_slope = 0.25 * (b.z - a.z) * (whole.slope(middle.z) - middle.slope);
            (whole.at(middle.z) - middle.x).abs().max(by_slope.abs()) <= self.tolerance * middle.slope
        };
        let is_smooth = (0.2..=0.8).contains(&share) && Piece::through(a, b).is_some_and(is_close);
        match (Piece::through(a, middle), Piece::through(middle, b)) {
            (Some(left), Some(right)) if is_smooth => self.pieces.extend([left, right]),
            _ => {
                self.fill(a, middle, depth + 1);
                self.fill(middle, b, depth + 1);
            }
        }
    }

    /// About the value whose score is halfway: near an end of the support, mass falls as a power.
    fn between(&self, a: Knot, b: Knot) -> f64 {
        let support = self.law.support();
        let towards_end = |near: f64, far: f64| match near {
            _ if near > 0.0 => near.sqrt() * far.sqrt(),
            _ if self.whole => 0.25 * far,
            _ => far * (far / support.width().min(self.law.moments(0.0).sd())).clamp(1e-30, 0.125),
        };
        let (above_lo, below_hi) = (a.x - support.lo, support.hi - b.x);
        let x = if above_lo < below_hi && above_lo < b.x - a.x {
            support.lo + towards_end(above_lo, b.x - support.lo)
        } else if below_hi < b.x - a.x {
            (support.hi - towards_end(below_hi, support.hi - a.x)).min(b.x.next_down())
        } else {
            0.5 * (a.x + b.x)
        };
        if self.whole { (x.floor() + 0.5).max(a.x + 1.0).min(b.x - 1.0) } else { x }
    }
}

#[cfg(test)]
mod tests {
    use tiltcast_core::law::{Beta, Binomial, Gamma, Inflated, NegativeBinomial};
    use tiltcast_core::special::normal_tails;

    use super::*;

    #[test]
    fn pieces_invert_the_cdf() {
        let laws = [
            NegativeBinomial::law(3e8, 0.05),
            NegativeBinomial::law(900.0, 4.0),
            NegativeBinomial::law(0.2, f64::INFINITY),
            Binomial::law(1e6, 0.999_99),
            Gamma::law(0.1, 1e-9),
            Gamma::law(1e9, 3.0),
            Beta::law(0.4, 0.6),
            Inflated::law(Beta::law(2.0, 3.0).unwrap(), 0.3, 0.1),
        ];
        for law in laws.map(Result::unwrap) {
            let pieces = pieces(&law, 4.0, 1e-4);
            assert!(pieces.len() < 500, "{law:?} takes {}", pieces.len());
            for z in (-390..390).map(|k| f64::from(k) / 100.0) {
                let x = pieces[pieces.partition_point(|piece| piece.to < z)].at(z);
                let mut bounds = [z - 1e-4, z + 1e-4].map(|z| normal_tails(z).0);
                law.quantiles(&mut bounds);
                let x = if law.is_whole() { x.round() } else { x };
                assert!(bounds[0] <= x && x <= bounds[1], "{law:?} at {z}: {x} is outside {bounds:?}");
            }
        }
    }
}
