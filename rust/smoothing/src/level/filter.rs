//! Runs the whole bank over a series. Each loop over the models is one that the compiler vectorises.

use super::bank::{Bank, FAMILIES, Gains, LANES, Lanes, SETTLED, WIDTH, rates};
use super::{DAMPINGS, DECAYS, State};
use crate::noise::{Step, believed, huber, larger, slope_cap, smaller};
use crate::simd::vectorised;

/// Every model's state.
#[repr(align(64))]
struct Filters {
    damping: Lanes,
    decay: Lanes,
    level: Lanes,
    slope: Lanes,
    transient: Lanes,
    error: Lanes,
}

impl Filters {
    /// Every level starts at the first value that is trusted. Also gives the step after that one.
    fn opening(steps: &[Step]) -> (Self, usize) {
        let first = |least: f64| steps.iter().position(|step| !step.value.is_nan() && step.trust > least);
        let (start, zeros) = (first(0.5).or(first(0.0)).unwrap_or(0), [0.0; LANES]);
        let damping = std::array::from_fn(|lane| DAMPINGS[rates(lane / WIDTH).0]);
        let decay = std::array::from_fn(|lane| DECAYS[rates(lane / WIDTH).1]);
        let level = [steps[start].value; LANES];
        (Self { damping, decay, level, slope: zeros, transient: zeros, error: zeros }, start + 1)
    }

    /// Corrects the states by one step's error, and moves them to the next step.
    #[inline(always)]
    fn observe(&mut self, step: &Step, gains: &Gains) {
        let Step { value, trust, cap, .. } = *step;
        if value.is_nan() {
            return (0..LANES).for_each(|lane| self.advance(lane, gains, 0.0, 0.0));
        }
        for lane in 0..LANES {
            let error = value - self.level[lane] - self.transient[lane];
            self.advance(
                lane,
                gains,
                trust * believed(error, self.error[lane], cap),
                trust * slope_cap(error, cap),
            );
            self.error[lane] = error;
        }
    }

    #[inline(always)]
    fn advance(&mut self, lane: usize, gains: &Gains, taken: f64, cap: f64) {
        let slope = self.slope[lane] + gains.slope[lane] * larger(smaller(taken, cap), -cap);
        self.level[lane] += gains.level[lane] * taken + slope;
        self.slope[lane] = slope * self.damping[lane];
        self.transient[lane] = (self.transient[lane] + gains.transient[lane] * taken) * self.decay[lane];
    }
}

/// Each model's log likelihood, with its own best scale of noise, and the number of steps that it rests on.
pub fn log_likelihoods(bank: &Bank, steps: &[Step]) -> (Lanes, f64) {
    vectorised(
        #[inline(always)]
        || {
            let (mut filters, informed) = Filters::opening(steps);
            let (mut losses, mut log_precisions) = ([1e-12; LANES], [0.0; LANES]);
            let (mut seen, mut total) = (1.0, 0.0);
            for step in &steps[informed..] {
                let gains = bank.gains(seen);
                filters.observe(step, gains);
                if step.value.is_nan() {
                    continue;
                }
                let weight = step.weight / (step.scale * step.scale);
                for (lane, loss) in losses.iter_mut().enumerate() {
                    *loss += weight * gains.precision[lane] * huber(filters.error[lane], step.cap);
                }
                if (seen as usize) < SETTLED {
                    log_precisions
                        .iter_mut()
                        .zip(&gains.log_precision)
                        .for_each(|(sum, log)| *sum += step.weight * log);
                }
                (seen, total) = (seen + step.trust, total + step.weight);
            }
            (std::array::from_fn(|lane| (log_precisions[lane] - total * losses[lane].ln()) / 2.0), total)
        },
    )
}

/// The weighted average of the bank.
pub struct Average {
    /// The state before each step, and after the last.
    pub states: Vec<State>,
    /// The first step whose state rests on an observation.
    pub informed: usize,
    /// The gains for the next observation.
    pub gains: State,
    pub last_error: f64,
}

/// Averages the models by `weights`, which add up to 1.
pub fn average(bank: &Bank, steps: &[Step], weights: &Lanes) -> Average {
    vectorised(
        #[inline(always)]
        || {
            let (mut filters, informed) = Filters::opening(steps);
            let mut states = Vec::with_capacity(steps.len() + 1);
            states.resize(informed + 1, State { level: filters.level[0], ..State::default() });
            let mut seen = 1.0;
            for step in &steps[informed..] {
                filters.observe(step, bank.gains(seen));
                states.push(weighted(weights, &filters.level, &filters.slope, &filters.transient));
                seen += if step.value.is_nan() { 0.0 } else { step.trust };
            }
            let Gains { level, slope, transient, .. } = bank.gains(seen);
            let last_error = filters.error.iter().zip(weights).map(|(error, weight)| error * weight).sum();
            Average { states, informed, gains: weighted(weights, level, slope, transient), last_error }
        },
    )
}

#[inline(always)]
fn weighted(weights: &Lanes, level: &Lanes, slope: &Lanes, transient: &Lanes) -> State {
    let (mut levels, mut slopes, mut transients) = ([0.0; WIDTH], [[0.0; WIDTH]; 2], [[0.0; WIDTH]; 2]);
    for family in 0..FAMILIES {
        let add = |sums: &mut [f64; WIDTH], values: &Lanes| {
            (0..WIDTH).for_each(|k| sums[k] += weights[family * WIDTH + k] * values[family * WIDTH + k]);
        };
        add(&mut levels, level);
        add(&mut slopes[rates(family).0], slope);
        add(&mut transients[rates(family).1], transient);
    }
    let total = |x: [f64; WIDTH]| ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
    State {
        level: total(levels),
        slopes: [total(slopes[0]), total(slopes[1])],
        transients: [total(transients[0]), total(transients[1])],
    }
}
