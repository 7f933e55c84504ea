//! The moments of segments under a tilt.

use std::sync::{Arc, OnceLock};

use super::Piecewise;
use crate::coarse::Kernel;
use crate::cumulants::Moments;
use crate::kernels::{Arch, Powers};
use crate::lattice::Lattice;
use crate::law::Family;
use crate::segment::{self, Segment};

/// Up to this change in the log weight across a segment, `LN_SINH` is exact to rounding.
const GENTLE: f64 = 0.25;
/// The series of `ln(sinh t / t)` in `t²`.
const LN_SINH: [f64; 5] = [1.0 / 6.0, -1.0 / 180.0, 1.0 / 2835.0, -1.0 / 37800.0, 1.0 / 467_775.0];
/// With fewer segments than this, a summary would take more memory than they do.
const FEWEST_SUMMARISED: usize = 256;
/// A wide count gets the coarser one sooner, since each band of its parent tilts it several times.
const FEWEST_IN_A_COUNT: usize = 48;
/// The steps in the coarser summary and the finer.
const SUMMARY_STEPS: [f64; 2] = [1024.0, 8192.0];
/// Up to this change in the log weight across one step, a summary's moments are right to 2e-10.
const SUMMARY_TILT: f64 = 0.06;

/// What is worked out once about a long list of segments.
#[derive(Debug, Default)]
pub(super) struct Summaries {
    moments: OnceLock<Moments>,
    /// Masses on even grids over the support that share its first six moments, step by step.
    grids: [OnceLock<Lattice>; 2],
}

impl Summaries {
    pub(super) fn for_segments(segments: usize, whole: bool) -> Option<Arc<Self>> {
        (segments >= if whole { FEWEST_IN_A_COUNT } else { FEWEST_SUMMARISED }).then(Arc::default)
    }

    pub(super) fn with_moments(moments: Moments) -> Arc<Self> {
        Arc::new(Self { moments: moments.into(), ..Self::default() })
    }
}

impl Piecewise {
    pub(super) fn own_moments(&self) -> Moments {
        let moments = || segment::summary_at(&self.segments, self.step()).1;
        self.summaries.as_ref().map_or_else(moments, |summaries| *summaries.moments.get_or_init(moments))
    }

    /// The normaliser divided by `exp(θ · the favoured end)`, and the tilted moments.
    pub(super) fn tilt(&self, theta: f64) -> (f64, Moments) {
        self.summarised(theta).unwrap_or_else(|| {
            let (end, step) = (self.support().end_towards(theta), self.step());
            Moments::of_mixture(self.segments.iter().map(|segment| match theta.abs() * segment.width() {
                _ if segment.is_atom() => {
                    (segment.mass * (theta * (segment.lo - end)).exp(), segment.moments())
                }
                ..=GENTLE => from_the_middle(segment, step, theta, end),
                _ => from_the_end(segment, step, theta, end),
            }))
        })
    }

    fn summarised(&self, theta: f64) -> Option<(f64, Moments)> {
        let (summaries, support) = (self.summaries.as_ref()?, self.support());
        let level =
            SUMMARY_STEPS.iter().position(|steps| theta.abs() * support.width() <= SUMMARY_TILT * steps)?;
        let spacing = support.width() / SUMMARY_STEPS[level];
        let is_worthwhile = level == 0 || self.segments.len() >= FEWEST_SUMMARISED;
        if !(is_worthwhile && self.own_moments().sd() > spacing && spacing > 1e-10 * support.lo.abs()) {
            return None;
        }
        let grid = summaries.grids[level].get_or_init(|| self.summary(spacing));
        let first = support.lo + grid.start as f64 * spacing;
        let powers =
            Powers::new((theta * (first - support.end_towards(theta))).exp(), (theta * spacing).exp());
        let [total, sum, squares] = powers.sums(Arch::new(), &grid.mass);
        let (mean, var) = (sum / total, squares / total - (sum / total).powi(2));
        (var > 1.0).then_some((total, Moments { mean: first + mean * spacing, var: var * spacing * spacing }))
    }

    fn summary(&self, spacing: f64) -> Lattice {
        let (origin, step) = (self.support().lo, self.step());
        let (mut positions, mut masses) = (Vec::new(), Vec::new());
        for segment in self.segments.iter() {
            if segment.is_atom() {
                positions.push((segment.lo - origin) / spacing);
                masses.push(segment.mass);
            }
            let mut lo = segment.lo;
            while lo < segment.hi {
                let hi = (lo + if self.whole { spacing.ceil() } else { spacing }).min(segment.hi);
                for (x, weight) in (Segment { lo, hi, ..*segment }).gauss_rule(step) {
                    positions.push((x - origin) / spacing);
                    masses.push(weight * (hi - lo) * segment.density(x));
                }
                lo = hi;
            }
        }
        Kernel::QUINTIC.deposit(&positions, &masses)
    }
}

/// A segment's tilted mass and moments, from the cumulants of an even spread over it.
fn from_the_middle(segment: &Segment, step: f64, theta: f64, end: f64) -> (f64, Moments) {
    // `ln E exp(θu)` and its three derivatives, for `u` spread evenly over this width.
    let cumulants = |width: f64| {
        let (quarter, mut sums) = (0.25 * width * width, [0.0; 4]);
        let t = quarter * theta * theta;
        for (k, term) in LN_SINH.into_iter().enumerate().rev() {
            let n = 2.0 * (k + 1) as f64;
            let third = if k == 0 { sums[3] } else { sums[3] * t + n * (n - 1.0) * (n - 2.0) * term };
            sums = [sums[0] * t + term, sums[1] * t + n * term, sums[2] * t + n * (n - 1.0) * term, third];
        }
        [t * sums[0], quarter * theta * sums[1], quarter * sums[2], quarter * theta * quarter * sums[3]]
    };
    // Whole numbers, each spread over its own unit, are an even spread.
    let (width, spread, unit) = (segment.width(), cumulants(segment.width()), cumulants(step));
    let [ln_mass, mean, var, third] = std::array::from_fn(|k| spread[k] - unit[k]);
    let (middle, slope) = (segment.lo + 0.5 * width, 2.0 * segment.lean / width);
    let gain = 1.0 + slope * mean;
    let shift = slope * var / gain;
    let weight = segment.mass * gain * (ln_mass + theta * (middle - end)).exp();
    (weight, Moments { mean: middle + mean + shift, var: var + slope * third / gain - shift * shift })
}

/// A segment's tilted mass and moments, measured from its favoured end, so that nothing overflows.
fn from_the_end(segment: &Segment, step: f64, theta: f64, end: f64) -> (f64, Moments) {
    let (edge, inward) = if theta > 0.0 { (segment.hi, -1.0) } else { (segment.lo, 1.0) };
    let (near, width, lean) = (edge + 0.5 * inward * step, segment.width(), inward * segment.lean);
    let powers = decaying_powers(theta.abs() * width, step / width);
    let start = 1.0 - lean + lean * step / width;
    let [mass, first, second] = [0, 1, 2].map(|k| start * powers[k] + 2.0 * lean * powers[k + 1]);
    let (centre, weight) = (first / mass, segment.mass * mass * (theta * (near - end)).exp());
    let var = width * width * (second / mass - centre * centre).max(0.0);
    (weight, Moments { mean: near + inward * width * centre, var })
}

/// The mean of `sᵏ exp(−ts)` for `k` from 0 to 3, over the `s` in [0, 1) that are `step` apart.
fn decaying_powers(t: f64, step: f64) -> [f64; 4] {
    let (end, ratio) = ((-t).exp(), (-t * step).exp());
    let rate = if step > 0.0 { -(-t * step).exp_m1() / step } else { t };
    let zeroth = (1.0 - end) / rate;
    let first = (ratio * zeroth - end) / rate;
    let second = (ratio * (2.0 * first + step * zeroth) - end) / rate;
    [zeroth, first, second, (ratio * (3.0 * second + step * (3.0 * first + step * zeroth)) - end) / rate]
}
