//! The mass and moments of one segment under a tilt.

use crate::cumulants::Moments;
use crate::segment::Segment;

/// Up to this change in the log weight across a segment, `LN_SINH` is exact to rounding.
const GENTLE: f64 = 0.25;
/// The series of `ln(sinh t / t)` in `t²`.
const LN_SINH: [f64; 5] = [1.0 / 6.0, -1.0 / 180.0, 1.0 / 2835.0, -1.0 / 37800.0, 1.0 / 467_775.0];

/// The weight `exp(θ (x − end))` on values that are `step` apart, with what all segments share of it.
pub(super) struct Tilt {
    theta: f64,
    end: f64,
    step: f64,
    /// The cumulants of an even spread over one step.
    unit: [f64; 4],
    /// The weight of a value over that of its favoured neighbour, and the reciprocal of the rate at which it decays.
    ratio: f64,
    reach: f64,
}

impl Tilt {
    pub fn new(theta: f64, end: f64, step: f64) -> Self {
        let lost = if step > 0.0 { -(-theta.abs() * step).exp_m1() } else { 0.0 };
        let ratio = if lost < 0.5 { 1.0 - lost } else { (-theta.abs() * step).exp() };
        let reach = if step > 0.0 { step / lost } else { 1.0 / theta.abs() };
        Self { theta, end, step, unit: cumulants(theta, step), ratio, reach }
    }

    /// No weight in this segment, or in any further from the favoured end, has a larger log.
    #[inline]
    pub fn ln_most(&self, segment: &Segment) -> f64 {
        self.theta * (if self.theta > 0.0 { segment.hi } else { segment.lo } - self.end)
    }

    #[inline(always)]
    pub fn of(&self, segment: &Segment) -> (f64, Moments) {
        match self.theta.abs() * segment.width() {
            _ if segment.is_atom() => (segment.mass * self.ln_most(segment).exp(), segment.moments()),
            ..=GENTLE => self.about_the_middle(segment),
            _ => self.about_the_end(segment),
        }
    }

    /// From the cumulants of an even spread over the segment.
    #[inline]
    fn about_the_middle(&self, segment: &Segment) -> (f64, Moments) {
        // Whole numbers, each spread over its own unit, are an even spread.
        let (width, spread) = (segment.width(), cumulants(self.theta, segment.width()));
        let [ln_mass, mean, var, third] = std::array::from_fn(|k| spread[k] - self.unit[k]);
        let (middle, slope) = (segment.lo + 0.5 * width, 2.0 * segment.lean / width);
        let gain = 1.0 + slope * mean;
        let pull = slope / gain;
        let weight = segment.mass * gain * (ln_mass + self.theta * (middle - self.end)).exp();
        (weight, Moments { mean: middle + mean + pull * var, var: var + pull * third - (pull * var).powi(2) })
    }

    /// Measured from the favoured end, so that nothing overflows.
    #[inline]
    fn about_the_end(&self, segment: &Segment) -> (f64, Moments) {
        let (edge, inward) = if self.theta > 0.0 { (segment.hi, -1.0) } else { (segment.lo, 1.0) };
        let (near, width, lean) = (edge + 0.5 * inward * self.step, segment.width(), inward * segment.lean);
        let powers = self.decaying_powers(width);
        let start = 1.0 - lean + lean * self.step / width;
        let [mass, first, second] = [0, 1, 2].map(|k| start * powers[k] + 2.0 * lean * powers[k + 1]);
        let (centre, weight) = (first / mass, segment.mass * mass * (self.theta * (near - self.end)).exp());
        let var = width * width * (second / mass - centre * centre).max(0.0);
        (weight, Moments { mean: near + inward * width * centre, var })
    }

    /// The mean of `sᵏ` times the weight for `k` from 0 to 3, where `s` is the share of the way in from that end.
    #[inline]
    fn decaying_powers(&self, width: f64) -> [f64; 4] {
        let (end, ratio, per_width) = ((-self.theta.abs() * width).exp(), self.ratio, 1.0 / width);
        let (step, reach) = (self.step * per_width, self.reach * per_width);
        let zeroth = (1.0 - end) * reach;
        let first = (ratio * zeroth - end) * reach;
        let second = (ratio * (2.0 * first + step * zeroth) - end) * reach;
        [zeroth, first, second, (ratio * (3.0 * second + step * (3.0 * first + step * zeroth)) - end) * reach]
    }
}

/// `ln E exp(θu)` and its three derivatives, for `u` spread evenly over this width.
#[inline(always)]
fn cumulants(theta: f64, width: f64) -> [f64; 4] {
    let (quarter, mut sums) = (0.25 * width * width, [0.0; 4]);
    let t = quarter * theta * theta;
    for (k, term) in LN_SINH.into_iter().enumerate().rev() {
        let n = 2.0 * (k + 1) as f64;
        let third = if k == 0 { sums[3] } else { sums[3] * t + n * (n - 1.0) * (n - 2.0) * term };
        sums = [sums[0] * t + term, sums[1] * t + n * term, sums[2] * t + n * (n - 1.0) * term, third];
    }
    [t * sums[0], quarter * theta * sums[1], quarter * sums[2], quarter * theta * quarter * sums[3]]
}
