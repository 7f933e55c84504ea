//! Densities made of linear pieces and atoms: the form that every continuous result takes.

use crate::cumulants::Moments;
use crate::kernels::vectorised;

/// A join may move the CDF by this share of its own mass, so that the tails keep their shape.
const JOIN_ERROR: f64 = 1e-4;
/// With less than this share of the variance, the density alone would have to bend too far to move the mean.
const MOVABLE: f64 = 1e-3;

/// The three-point Gauss–Legendre rule on [0, 1], as (node, weight).
pub const GAUSS: [(f64, f64); 3] =
    [(0.112_701_665_379_258_3, 5.0 / 18.0), (0.5, 8.0 / 18.0), (0.887_298_334_620_741_7, 5.0 / 18.0)];

/// Mass spread from `lo` to `hi`; an atom where they are equal. Lists of segments are sorted and disjoint.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Segment {
    /// The left end.
    pub lo: f64,
    /// The right end.
    pub hi: f64,
    /// The probability.
    pub mass: f64,
    /// The density runs from `1 − lean` to `1 + lean` times its average; within [−1, 1].
    pub lean: f64,
}

impl Segment {
    /// A point mass.
    pub fn atom(x: f64, mass: f64) -> Self {
        Self { lo: x, hi: x, mass, lean: 0.0 }
    }

    /// From the mass and `slant = mass · lean`, which adds when densities do.
    pub fn slanted(lo: f64, hi: f64, mass: f64, slant: f64) -> Self {
        Self { lo, hi, mass, lean: if mass > 0.0 { (slant / mass).clamp(-1.0, 1.0) } else { 0.0 } }
    }

    /// The length.
    pub fn width(&self) -> f64 {
        self.hi - self.lo
    }

    /// Whether it is a point mass.
    pub fn is_atom(&self) -> bool {
        self.lo == self.hi
    }

    /// The mean and variance within it.
    pub fn moments(&self) -> Moments {
        self.moments_at(0.0)
    }

    /// The mean and variance of its values, which are `step` apart and start half a step in.
    #[inline(always)]
    pub fn moments_at(&self, step: f64) -> Moments {
        let (width, evenness) = (self.width(), self.evenness(step));
        let shift = evenness * self.lean * (1.0 / 6.0);
        Moments {
            mean: self.lo + width * (0.5 + shift),
            var: width * width * (evenness * (1.0 / 12.0) - shift * shift),
        }
    }

    /// The variance of an even spread over its values, which are `step` apart, as a share of a density's.
    #[inline(always)]
    pub fn evenness(&self, step: f64) -> f64 {
        if step > 0.0 && self.width() > 0.0 { 1.0 - (step / self.width()).powi(2) } else { 1.0 }
    }

    /// Three points and weights that average any quintic exactly over values `step` apart in it.
    pub fn gauss_rule(&self, step: f64) -> [(f64, f64); 3] {
        let (middle, square) = (self.lo + 0.5 * self.width(), self.width().powi(2));
        if square <= step {
            return [(middle, 0.0), (middle, 1.0), (middle, 0.0)];
        }
        let reach = (3.0 * square - 7.0 * step) / 20.0;
        let outer = (square - step) / (24.0 * reach);
        [(middle - reach.sqrt(), outer), (middle, 1.0 - 2.0 * outer), (middle + reach.sqrt(), outer)]
    }

    /// Over values `step` apart in it, the mean of the share of its mass up to each, and of that share squared.
    #[inline(always)]
    pub fn mean_shares(&self, step: f64) -> [f64; 2] {
        let (h, lean) = (if step > 0.0 { step / self.width() } else { 0.0 }, self.lean);
        let bow = lean * (1.0 - h * h) * (1.0 / 6.0);
        [
            0.5 * (1.0 + h) - bow,
            (1.0 + h) * (2.0 + h) * (1.0 / 6.0) - bow * (1.0 - 0.2 * lean * (1.0 + h * h)),
        ]
    }

    /// The density at a point inside it.
    pub fn density(&self, x: f64) -> f64 {
        self.mass / self.width() * (1.0 + self.lean * (2.0 * (x - self.lo) / self.width() - 1.0))
    }

    /// The mass at or below `x`.
    pub fn mass_to(&self, x: f64) -> f64 {
        if x >= self.hi {
            return self.mass;
        }
        let s = ((x - self.lo) / self.width()).max(0.0);
        self.mass * s * (1.0 - self.lean * (1.0 - s))
    }

    /// The point with this `share` of the segment's mass below it.
    pub fn quantile(&self, share: f64) -> f64 {
        let (share, start) = (share.clamp(0.0, 1.0), 1.0 - self.lean);
        let root = start + (start * start + 4.0 * self.lean * share).max(0.0).sqrt();
        if root > 0.0 { (self.lo + self.width() * 2.0 * share / root).min(self.hi) } else { self.lo }
    }

    /// The part from `lo` to `hi`, which must lie within it.
    pub fn part(&self, lo: f64, hi: f64) -> Self {
        if lo == self.lo && hi == self.hi {
            return *self;
        }
        let share = (hi - lo) / self.width();
        let middle = ((lo - self.lo) + (hi - self.lo)) / self.width() - 1.0;
        let mass = self.mass * share;
        Self::slanted(lo, hi, mass * (1.0 + self.lean * middle).max(0.0), mass * self.lean * share)
    }
}

/// The total mass, and the mean and variance.
pub fn summary(segments: &[Segment]) -> (f64, Moments) {
    summary_at(segments, 0.0)
}

/// Like `summary`, for values that are `step` apart.
pub fn summary_at(segments: &[Segment], step: f64) -> (f64, Moments) {
    summary_of(segments, step, |segment| segment.mass)
}

/// Like `summary_at`, with other masses.
#[inline(always)]
fn summary_of(segments: &[Segment], step: f64, mass: impl Fn(&Segment) -> f64) -> (f64, Moments) {
    let about = |centre: f64| {
        vectorised(
            #[inline(always)]
            || {
                let [total, sum, squares] = sums(
                    segments,
                    #[inline(always)]
                    |segment| {
                        let (mass, Moments { mean, var }) = (mass(segment), segment.moments_at(step));
                        [mass, mass * (mean - centre), mass * (var + (mean - centre) * (mean - centre))]
                    },
                );
                (total, Moments { mean: centre + sum / total, var: squares / total - (sum / total).powi(2) })
            },
        )
    };
    let (total, first) = about(0.0);
    // The short formula may have cancelled too many digits.
    if first.var > 1e-3 * first.mean * first.mean { (total, first) } else { about(first.mean) }
}

/// The sums of some terms of each segment, in four strands that the compiler can vectorise.
#[inline(always)]
fn sums<const TERMS: usize>(segments: &[Segment], terms: impl Fn(&Segment) -> [f64; TERMS]) -> [f64; TERMS] {
    let (mut strands, (blocks, rest)) = ([[0.0; 4]; TERMS], segments.as_chunks::<4>());
    for block in blocks {
        for (lane, segment) in block.iter().enumerate() {
            strands.iter_mut().zip(terms(segment)).for_each(|(sums, term)| sums[lane] += term);
        }
    }
    let mut sums = strands.map(|[a, b, c, d]| (a + c) + (b + d));
    for segment in rest {
        sums.iter_mut().zip(terms(segment)).for_each(|(sum, term)| *sum += term);
    }
    sums
}

/// The total mass.
pub fn total(segments: &[Segment]) -> f64 {
    sums(segments, |segment| [segment.mass])[0]
}

/// The same shape, with this total mass.
pub fn with_total(mut segments: Vec<Segment>, mass: f64) -> Vec<Segment> {
    let factor = mass / total(&segments);
    segments.iter_mut().for_each(|segment| segment.mass *= factor);
    segments.retain(|segment| segment.mass > 0.0);
    segments
}

/// The segments of `weight · X + shift`.
pub fn mapped(segments: &[Segment], weight: f64, shift: f64) -> Vec<Segment> {
    let point = |x: f64| weight * x + shift;
    if weight > 0.0 {
        segments.iter().map(|s| Segment { lo: point(s.lo), hi: point(s.hi), ..*s }).collect()
    } else {
        segments
            .iter()
            .rev()
            .map(|s| Segment { lo: point(s.hi), hi: point(s.lo), lean: -s.lean, ..*s })
            .collect()
    }
}

/// The parts from `lo` up to, but not at, `hi`.
pub fn between(segments: &[Segment], lo: f64, hi: f64) -> Vec<Segment> {
    let inside = |s: &&Segment| s.lo < hi && (s.hi > lo || s.lo == lo);
    segments.iter().filter(inside).map(|s| s.part(s.lo.max(lo), s.hi.min(hi))).collect()
}

/// The sum of two densities.
pub fn added(a: Vec<Segment>, b: Vec<Segment>) -> Vec<Segment> {
    if a.is_empty() || b.is_empty() {
        return if a.is_empty() { b } else { a };
    }
    let mut out = Vec::with_capacity(a.len() + b.len());
    let mut sides = [a, b].map(|side| side.into_iter().rev().collect::<Vec<_>>());
    while let [Some(&x), Some(&y)] = [sides[0].last(), sides[1].last()] {
        let (lead, first, other) = if (x.lo, x.hi) <= (y.lo, y.hi) { (0, x, y) } else { (1, y, x) };
        let mut take = |side: usize, segment: Segment, end: f64| {
            sides[side].pop();
            if end < segment.hi {
                sides[side].push(segment.part(end, segment.hi));
            }
            segment.part(segment.lo, end)
        };
        if first.lo < other.lo || first.is_atom() != other.is_atom() {
            out.push(take(lead, first, first.hi.min(other.lo)));
        } else {
            let (p, q) = (take(lead, first, first.hi), take(1 - lead, other, first.hi));
            out.push(Segment::slanted(p.lo, p.hi, p.mass + q.mass, p.mass * p.lean + q.mass * q.lean));
        }
    }
    out.extend(sides.into_iter().flatten().rev());
    out
}

/// Joins neighbours wherever that moves the CDF by less than `slack`, and by little of their own mass.
pub fn simplified(segments: Vec<Segment>, slack: f64) -> Vec<Segment> {
    let mut out: Vec<(Segment, u32)> = Vec::new();
    for segment in segments {
        let (mut next, mut rank) = (segment, 0);
        // Only equals join, so that the errors of successive joins form a geometric series.
        while let Some(&(last, _)) = out.last().filter(|(last, r)| *r == rank && last.hi == next.lo) {
            let mass = last.mass + next.mass;
            let mean = (last.mass * last.moments().mean + next.mass * next.moments().mean) / mass;
            let lean = 6.0 * ((mean - last.lo) / (next.hi - last.lo) - 0.5);
            let joined = Segment { lo: last.lo, hi: next.hi, mass, lean };
            let error = |part: &Segment, before: f64| {
                let x = 0.5 * (part.lo + part.hi);
                (joined.mass_to(x) - before - part.mass_to(x)).abs()
            };
            let worst = error(&last, 0.0)
                .max(error(&next, last.mass))
                .max((joined.mass_to(last.hi) - last.mass).abs());
            if last.is_atom()
                || next.is_atom()
                || !(lean.abs() <= 1.0 && worst <= slack.min(JOIN_ERROR * mass))
            {
                break;
            }
            out.pop();
            (next, rank) = (joined, rank + 1);
        }
        out.push((next, rank));
    }
    out.into_iter().map(|(segment, _)| segment).collect()
}

/// Removes a rounding-sized error in the mean by a linear reweighting, which keeps the support.
///
/// Atoms keep their masses unless the rest is too slight to move the mean.
/// The values are `step` apart. Returns the summary that it ends with.
pub fn recentre(segments: &mut [Segment], step: f64, mean: f64) -> (f64, Moments) {
    let has_atoms = segments.iter().any(Segment::is_atom);
    let (mut total, mut all) = summary_at(segments, step);
    for _ in 0..8 {
        if (mean - all.mean).abs() <= 1e-13 * mean.abs() {
            break;
        }
        let (mass, spread) = match has_atoms {
            true => summary_of(segments, step, |segment| if segment.is_atom() { 0.0 } else { segment.mass }),
            false => (total, all),
        };
        let is_enough = (mean - all.mean).abs() * total < 0.1 * mass * spread.sd();
        let spare_atoms = is_enough && mass * spread.var > MOVABLE * total * all.var;
        let (mass, movable) = if spare_atoms { (mass, spread) } else { (total, all) };
        let slope = (mean - all.mean) * total / (mass * movable.var);
        if !((slope * movable.sd()).abs() < 0.2) {
            break;
        }
        for segment in segments.iter_mut().filter(|segment| !(spare_atoms && segment.is_atom())) {
            let (width, evenness) = (segment.width(), segment.evenness(step));
            let factor = (1.0 + slope * (segment.moments_at(step).mean - movable.mean)).max(0.5);
            // This moves its own mean by the slope times its own variance.
            let gain = slope * width * (0.5 - evenness * segment.lean * segment.lean * (1.0 / 6.0)) / factor;
            (segment.mass, segment.lean) = (segment.mass * factor, (segment.lean + gain).clamp(-1.0, 1.0));
        }
        (total, all) = summary_at(segments, step);
    }
    (total, all)
}
