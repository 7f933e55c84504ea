//! A series with its seasons and known effects divided out, and the rough size of its noise at each step.
//!
//! No model is needed for that size, so all the models that are compared share one yardstick.

use crate::inputs::{Settings, Support, observed, observed_mean, recency};
use crate::spikes::without_spikes;

/// The gain of the two-sided smoother that gives the local level: about ten steps on either side.
const LOCAL_GAIN: f64 = 0.1;
/// The local level is at least this share of the overall one, or a lull would make any event an outlier.
const LEAST_LOCAL_SHARE: f64 = 0.05;
/// So it is also at least the share of zeros to this power: ten steps of a sparse series show no level.
const SPARSE_POWER: f64 = 4.0;
/// Variance grows as this power of the mean where noise is far above a Poisson's, whose power is 1.
const LARGEST_POWER: f64 = 1.4;
/// An error of this many typical changes is an outlier, and moves the states no more than one of that size.
const OUTLIER: f64 = 2.5;
/// A step whose factor is below this says less about the level, in proportion.
const FULL_TRUST: f64 = 0.9;
/// The weight of a step halves over this share of the history,
const MEMORY_SHARE: f64 = 0.4;
/// and this many steps more, so that a short history counts nearly in full.
const MEMORY_STEPS: f64 = 15.0;

/// The loss of an error stops growing at this many caps, or one spike would drown all other evidence.
const WORST_ERROR: f64 = 8.0;

/// One step of an adjusted series.
#[derive(Clone, Copy)]
pub struct Step {
    /// The observation over its factor; NaN if missing.
    pub value: f64,
    /// The typical size of an error in `value`.
    pub scale: f64,
    /// The largest error that is taken in full.
    pub cap: f64,
    /// The share of an error that reaches the states.
    pub trust: f64,
    /// The step's weight when models are compared.
    pub weight: f64,
}

/// An adjusted series.
pub struct Adjusted {
    pub steps: Vec<Step>,
    /// Variance grows as this power of the mean.
    pub power: f64,
    /// The share of observations that are above zero.
    pub occurrence: f64,
}

impl Adjusted {
    /// `values` must hold an observation above zero.
    pub fn new(values: &[f64], factors: &[f64], settings: &Settings) -> Self {
        let adjusted: Vec<f64> = values.iter().zip(factors).map(|(value, factor)| value / factor).collect();
        let trust: Vec<f64> = factors.iter().map(|&factor| trust_in(factor)).collect();
        let zeros =
            observed(values).filter(|&value| value == 0.0).count() as f64 / observed(values).count() as f64;
        let floor = LEAST_LOCAL_SHARE.max(zeros.powf(SPARSE_POWER)) * observed_mean(&without_spikes(values));
        let mut local = local_mean(&without_spikes(&adjusted), &trust, LOCAL_GAIN);
        local.iter_mut().for_each(|level| *level = level.max(floor));
        let weights = recency(values.len(), MEMORY_SHARE * values.len() as f64 + MEMORY_STEPS);

        // Each change since the last trusted step, with its step and weight.
        let mut changes = Vec::with_capacity(values.len());
        let (mut previous, mut occurred, mut seen) = (f64::NAN, 0.0, 0.0);
        for (t, &value) in adjusted.iter().enumerate().filter(|(_, value)| !value.is_nan()) {
            let weight = weights[t] * trust[t];
            (occurred, seen) = (occurred + weight * f64::from(value > 0.0), seen + weight);
            if trust[t] > 0.5 {
                changes.extend((!previous.is_nan()).then_some((t, (value - previous).abs(), weight)));
                previous = value;
            }
        }
        let total: f64 = changes.iter().map(|change| change.2).sum::<f64>().max(f64::MIN_POSITIVE);
        let dispersion =
            changes.iter().map(|&(t, size, w)| w * size * size / local[t]).sum::<f64>() / (2.0 * total);
        let power = match settings.support {
            Support::Count => 1.0 + (LARGEST_POWER - 1.0) * (1.0 - 1.0 / dispersion.max(1.0)),
            _ => LARGEST_POWER,
        };
        let mut shapes: Vec<f64> = local.iter().zip(factors).map(|(level, factor)| level * factor).collect();
        raise(&mut shapes, power / 2.0);
        shapes.iter_mut().zip(factors).for_each(|(shape, factor)| *shape /= factor);
        let capped_mean = |cap: f64| {
            changes.iter().map(|&(t, size, w)| w * (size / shapes[t]).min(cap)).sum::<f64>() / total
        };
        let occurrence = (occurred / seen).max(1.0 / observed(values).count() as f64);
        // Where most steps are zero, an ordinary event is many times the mean change.
        let typical =
            (0..4).fold(f64::INFINITY, |typical, _| capped_mean(2.0 * OUTLIER * typical) / occurrence);
        let reach = if settings.robust { OUTLIER } else { 1e30 };
        let step = |t: usize| {
            let scale = (typical * shapes[t]).max(1e-12 * local[t]);
            Step {
                value: adjusted[t],
                scale,
                cap: reach * scale,
                trust: trust[t],
                weight: weights[t] * trust[t],
            }
        };
        Self { steps: (0..values.len()).map(step).collect(), power, occurrence }
    }
}

/// The share of an error that reaches the states, at a step with this factor.
pub fn trust_in(factor: f64) -> f64 {
    (factor / FULL_TRUST).min(1.0)
}

/// Raises positive values to a power.
pub fn raise(values: &mut [f64], power: f64) {
    values.iter_mut().for_each(|value| *value = value.powf(power));
}

/// The weighted mean of the steps around each, but not of itself, with weights that fall by `gain` a step on both sides.
pub fn local_mean(values: &[f64], weights: &[f64], gain: f64) -> Vec<f64> {
    let add = |(sum, total): (f64, f64), t: usize| {
        let (sum, total) =
            if total > 1e-100 { (sum * (1.0 - gain), total * (1.0 - gain)) } else { (sum, total) };
        if values[t].is_nan() { (sum, total) } else { (sum + weights[t] * values[t], total + weights[t]) }
    };
    let mut running = (0.0, 0.0);
    let mut before = Vec::with_capacity(values.len());
    for t in 0..values.len() {
        before.push(running);
        running = add(running, t);
    }
    let (mut means, mut running) = (vec![0.0; values.len()], (0.0, 0.0));
    for t in (0..values.len()).rev() {
        let (sum, total) = (running.0 + before[t].0, running.1 + before[t].1);
        running = add(running, t);
        means[t] = if total > 0.0 { sum / total } else { 0.0 };
    }
    means
}

/// How much of the last error widens the next step's cap on its side: a shift persists, a spike does not.
const PERSISTENCE: f64 = 0.5;

/// The part of `error` that is believed, given the error before it.
#[inline(always)]
pub fn believed(error: f64, previous: f64, cap: f64) -> f64 {
    let carried = PERSISTENCE * previous;
    larger(smaller(error, larger(carried, 0.0) + cap), smaller(carried, 0.0) - cap)
}

/// The most of `error` that reaches a slope. None does from twice the cap: that is a shift or a spike.
#[inline(always)]
pub fn slope_cap(error: f64, cap: f64) -> f64 {
    larger(smaller(cap, 2.0 * cap - error.abs()), 0.0)
}

/// Huber's loss, doubled: the square up to `cap`, and straight from there to `WORST_ERROR`.
#[inline(always)]
pub fn huber(error: f64, cap: f64) -> f64 {
    let inner = smaller(error.abs(), cap);
    inner * (2.0 * smaller(error.abs(), WORST_ERROR * cap) - inner)
}

/// `f64::max` without its care for NaN, which makes it one instruction.
#[inline(always)]
pub fn larger(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

/// The same for `f64::min`.
#[inline(always)]
pub fn smaller(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

/// Turns log weights into weights that add up to 1.
pub fn normalise(log_weights: &mut [f64]) {
    let largest = log_weights.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    log_weights.iter_mut().for_each(|weight| *weight = (*weight - largest).max(-200.0).exp());
    let total: f64 = log_weights.iter().sum();
    log_weights.iter_mut().for_each(|weight| *weight /= total);
}
