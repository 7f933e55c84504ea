//! Runs the whole bank over a series, a family at a time in SIMD lanes.

use super::bank::{Bank, FAMILIES, Gains, LANES, Lanes, SETTLED, WIDTH, rates};
use super::{DAMPINGS, DECAYS, State};
use crate::noise::{Step, believed, huber};
use crate::simd::vectorised;

/// A family with less weight than this is left out of the average.
const NEGLIGIBLE: f64 = 2e-3;
/// Errors count by their square up to this share of the outlier cap, and by their size beyond it.
const LOSS_KNEE: f64 = 0.6;

#[derive(Clone, Copy)]
struct Family {
    index: usize,
    damping: f64,
    decay: f64,
    level: Lanes,
    slope: Lanes,
    transient: Lanes,
    error: Lanes,
}

impl Family {
    fn new(index: usize, first: f64) -> Self {
        let (zeros, (damping, decay)) = ([0.0; WIDTH], rates(index));
        let (damping, decay) = (DAMPINGS[damping], DECAYS[decay]);
        Self { index, damping, decay, level: [first; WIDTH], slope: zeros, transient: zeros, error: zeros }
    }

    #[inline(always)]
    fn observe(&mut self, step: &Step, gains: &Gains) {
        for lane in 0..WIDTH {
            let error = step.value - self.level[lane] - self.transient[lane];
            let taken = step.trust * believed(error, self.error[lane], step.cap);
            self.level[lane] += gains.level[lane] * taken;
            self.slope[lane] += gains.slope[lane] * taken;
            self.transient[lane] += gains.transient[lane] * taken;
            self.error[lane] = error;
        }
    }

    #[inline(always)]
    fn advance(&mut self) {
        for lane in 0..WIDTH {
            self.level[lane] += self.slope[lane];
            self.slope[lane] *= self.damping;
            self.transient[lane] *= self.decay;
        }
    }
}

/// The first value that is trusted, at which every level starts, and its step.
fn opening(steps: &[Step]) -> (usize, f64) {
    let first = |least: f64| steps.iter().position(|step| !step.value.is_nan() && step.trust > least);
    let start = first(0.5).or(first(0.0)).unwrap_or(0);
    (start, steps[start].value)
}

/// Each model's log likelihood, with its own best scale of noise, and the number of steps that it rests on.
pub fn log_likelihoods(bank: &Bank, steps: &[Step]) -> ([f64; LANES], f64) {
    let (start, first) = opening(steps);
    let mut families: [Family; FAMILIES] = std::array::from_fn(|index| Family::new(index, first));
    let (mut losses, mut log_precisions) = ([[1e-12; WIDTH]; FAMILIES], [[0.0; WIDTH]; FAMILIES]);
    let (mut seen, mut total) = (1.0, 0.0);
    vectorised(
        #[inline(always)]
        || {
            for step in &steps[start + 1..] {
                if step.value.is_nan() {
                    families.iter_mut().for_each(Family::advance);
                    continue;
                }
                let row = bank.gains(seen);
                let (weight, knee) = (step.weight / (step.scale * step.scale), LOSS_KNEE * step.cap);
                for ((family, gains), loss) in families.iter_mut().zip(row).zip(&mut losses) {
                    family.observe(step, gains);
                    family.advance();
                    for lane in 0..WIDTH {
                        loss[lane] += weight * gains.precision[lane] * huber(family.error[lane], knee);
                    }
                }
                if (seen as usize) < SETTLED {
                    for (sums, gains) in log_precisions.iter_mut().zip(row) {
                        sums.iter_mut()
                            .zip(gains.log_precision)
                            .for_each(|(sum, log)| *sum += step.weight * log);
                    }
                }
                (seen, total) = (seen + step.trust, total + step.weight);
            }
        },
    );
    let (losses, log_precisions) = (losses.as_flattened(), log_precisions.as_flattened());
    (std::array::from_fn(|lane| 0.5 * (log_precisions[lane] - total * losses[lane].ln())), total)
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
pub fn average(bank: &Bank, steps: &[Step], weights: &[f64; LANES]) -> Average {
    let (start, first) = opening(steps);
    let mut kept: Vec<(Family, Lanes)> = (0..FAMILIES)
        .map(|index| (Family::new(index, first), std::array::from_fn(|lane| weights[index * WIDTH + lane])))
        .filter(|(_, weights): &(Family, Lanes)| weights.iter().sum::<f64>() > NEGLIGIBLE)
        .collect();
    let total: f64 = kept.iter().flat_map(|(_, weights)| weights).sum();
    kept.iter_mut().flat_map(|(_, weights)| weights).for_each(|weight| *weight /= total);

    let mut states = Vec::with_capacity(steps.len() + 1);
    states.resize(start + 2, State { level: first, ..State::default() });
    let mut seen = 1.0;
    vectorised(
        #[inline(always)]
        || {
            for step in &steps[start + 1..] {
                let row = bank.gains(seen);
                let mut sum = Sum::default();
                for (family, weights) in &mut kept {
                    if !step.value.is_nan() {
                        family.observe(step, &row[family.index]);
                    }
                    family.advance();
                    sum.add(family.index, weights, [&family.level, &family.slope, &family.transient]);
                }
                states.push(sum.state());
                seen += if step.value.is_nan() { 0.0 } else { step.trust };
            }
        },
    );
    let (row, mut sum) = (bank.gains(seen), Sum::default());
    for (family, weights) in &kept {
        let gains = &row[family.index];
        sum.add(family.index, weights, [&gains.level, &gains.slope, &gains.transient]);
    }
    let last_error =
        kept.iter().flat_map(|(family, weights)| family.error.iter().zip(weights).map(|(e, w)| e * w)).sum();
    Average { states, informed: start + 1, gains: sum.state(), last_error }
}

/// A `State` that is still spread over the lanes.
#[derive(Default)]
struct Sum {
    level: Lanes,
    slopes: [Lanes; 2],
    transients: [Lanes; 2],
}

impl Sum {
    #[inline(always)]
    fn add(&mut self, family: usize, weights: &Lanes, [level, slope, transient]: [&Lanes; 3]) {
        let (damping, decay) = rates(family);
        for lane in 0..WIDTH {
            self.level[lane] += weights[lane] * level[lane];
            self.slopes[damping][lane] += weights[lane] * slope[lane];
            self.transients[decay][lane] += weights[lane] * transient[lane];
        }
    }

    #[inline(always)]
    fn state(&self) -> State {
        let total = |x: &Lanes| ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]));
        State {
            level: total(&self.level),
            slopes: [total(&self.slopes[0]), total(&self.slopes[1])],
            transients: [total(&self.transients[0]), total(&self.transients[1])],
        }
    }
}
