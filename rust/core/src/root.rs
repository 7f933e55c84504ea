//! Finding the tilt that gives a mean: Newton's method inside a bracket that it finds for itself.

use crate::cumulants::Moments;
use crate::interval::Interval;

/// The relative miss at which the search stops.
const PRECISION: f64 = 1e-12;
/// The relative miss still accepted where floating point cannot place the tilt more finely.
const LAST_RESORT: f64 = 1e-6;

/// A tilt and what it leads to.
#[derive(Clone, Copy, Debug)]
pub struct Root {
    /// The tilt. It is infinite where the target is an end of the support.
    pub theta: f64,
    /// The tilted mean and variance.
    pub moments: Moments,
}

/// A distribution's reach: the means and the tilts that it admits.
#[derive(Clone, Copy, Debug)]
pub struct Domain {
    /// Where its mass lies.
    pub support: Interval,
    /// The open range of tilts at which its moments are finite.
    pub tilts: Interval,
}

/// The tilt at which `moments` has mean `target`. `None` if that is out of reach.
pub fn solve(domain: Domain, target: f64, moments: impl Fn(f64) -> Moments) -> Option<Root> {
    solve_near(domain, target, 0.0, 0.0, moments)
}

/// Like `solve`, searching from `start` and content within `leeway` standard deviations.
pub fn solve_near(
    domain: Domain,
    target: f64,
    start: f64,
    leeway: f64,
    moments: impl Fn(f64) -> Moments,
) -> Option<Root> {
    let Interval { lo, hi } = domain.support;
    for (end, theta) in [(lo, f64::NEG_INFINITY), (hi, f64::INFINITY)] {
        if end.is_finite() && (target - end).abs() <= 8.0 * f64::EPSILON * end.abs() {
            let theta = if lo == hi { 0.0 } else { theta };
            return Some(Root { theta, moments: Moments { mean: end, var: 0.0 } });
        }
    }
    if !(lo < target && target < hi) {
        return None;
    }
    let (mut bracket, mut theta) = (domain.tilts, start);
    let (mut best, mut best_miss, mut last_step) = (None, LAST_RESORT, f64::INFINITY);

    let mut before = None;
    for round in 0..2500 {
        let now = moments(theta);
        if (now.mean - target).abs() < leeway * now.sd().min(target - lo).min(hi - target) {
            return Some(Root { theta, moments: now });
        }
        let scale =
            (target - lo).min(hi - target).min(target.abs() + 1e-3 * now.sd()).max(1e-3 * target.abs());
        let miss = (now.mean - target).abs() / scale;
        if miss < best_miss {
            (best, best_miss) = (Some(Root { theta, moments: now }), miss);
        }
        if miss <= PRECISION {
            break;
        }
        let rising = if now.mean.is_nan() { theta < start } else { now.mean < target };
        if rising {
            bracket.lo = theta
        } else {
            bracket.hi = theta
        }
        let here = Tangent::new(domain.support, theta, now, target);
        let newton = theta + here.step(before.replace(here));
        // Once bracketed, Newton's method must earn its keep by shrinking its steps.
        let shrinking =
            round < 4 || bracket.width().is_infinite() || (newton - theta).abs() <= 0.7 * last_step;
        let next =
            if bracket.lo < newton && newton < bracket.hi && shrinking { newton } else { fallback(bracket) };
        if !(bracket.lo < next && next < bracket.hi) || (newton == theta && best.is_some()) {
            break;
        }
        (last_step, theta) = ((next - theta).abs(), next);
    }
    best
}

/// The tilt as a function of the log or logit of the mean, which is a line for Poissons and binomials.
#[derive(Clone, Copy)]
struct Tangent {
    theta: f64,
    /// How far the target lies ahead.
    gap: f64,
    slope: f64,
}

impl Tangent {
    fn new(support: Interval, theta: f64, now: Moments, target: f64) -> Self {
        let (mut gap, mut stretch) = (0.0, 0.0);
        if support.lo.is_finite() {
            gap += ln_ratio(target - support.lo, now.mean - support.lo, target - now.mean);
            stretch += 1.0 / (now.mean - support.lo);
        }
        if support.hi.is_finite() {
            gap -= ln_ratio(support.hi - target, support.hi - now.mean, now.mean - target);
            stretch += 1.0 / (support.hi - now.mean);
        }
        if stretch == 0.0 {
            (gap, stretch) = (target - now.mean, 1.0);
        }
        Self { theta, gap, slope: 1.0 / (stretch * now.var) }
    }

    /// Newton's step, bent along the cubic through the tangent `before` if that changes it only a little.
    fn step(self, before: Option<Self>) -> f64 {
        let straight = self.gap * self.slope;
        let Some(before) = before else { return straight };
        let run = self.gap - before.gap;
        let chord = (before.theta - self.theta) / run;
        let (curve, twist) = (chord - self.slope, before.slope - 2.0 * chord + self.slope);
        let bend = self.gap * (self.gap / run) * (curve + twist * before.gap / run);
        if bend.abs() < 0.5 * straight.abs() { straight + bend } else { straight }
    }
}

fn ln_ratio(a: f64, b: f64, difference: f64) -> f64 {
    if difference.abs() < 0.5 * b { (difference / b).ln_1p() } else { a.ln() - b.ln() }
}

/// A point inside the bracket: a stride outwards while it is open, else its middle.
fn fallback(Interval { lo, hi }: Interval) -> f64 {
    if lo.is_infinite() {
        hi - 1.0 - 2.0 * hi.abs()
    } else if hi.is_infinite() {
        lo + 1.0 + 2.0 * lo.abs()
    } else if hi - lo > 1e3 * (1.0 + lo.abs().min(hi.abs())) {
        // A wild step left a bracket that spans many orders of magnitude.
        (0.5 * (lo.asinh() + hi.asinh())).sinh()
    } else {
        0.5 * (lo + hi)
    }
}
