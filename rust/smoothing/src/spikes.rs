//! Values so large that they would spoil even the yardsticks by which outliers are judged.

use crate::noise::{larger, smaller};

/// A lone value counts in a local level as at most this many times what is around it.
const SPIKE: f64 = 2.0;
/// The usual event is the median of about this many, spread over the history.
const SAMPLED: usize = 64;
/// A series' largest value is cut to this many times its second largest, as a slip of the keys would need,
const FREAK: f64 = 5.0;
/// provided that it has this many values above zero to judge by.
const FEWEST_EVENTS: usize = 8;

/// `values` with each lone spike cut down to `SPIKE` times its neighbours and the usual event together.
pub fn without_spikes(values: &[f64]) -> Vec<f64> {
    let events = values.iter().copied().filter(|&value| value > 0.0);
    let mut sample: Vec<f64> = events.clone().step_by(events.count() / SAMPLED + 1).collect();
    let middle = sample.len() / 2;
    let usual =
        if sample.is_empty() { 0.0 } else { *sample.select_nth_unstable_by(middle, f64::total_cmp).1 };
    let at = |t: usize| values.get(t).map_or(0.0, |value| value.max(0.0));
    let limit = |t: usize| SPIKE * (larger(at(t.wrapping_sub(1)), at(t + 1)) + usual);
    (0..values.len()).map(|t| smaller(limit(t), values[t])).collect()
}

/// Cuts down a value that dwarfs all the others.
pub fn cut_freak(values: &mut [f64]) {
    let (mut largest, mut second, mut events) = (0.0, 0.0, 0);
    for &value in values.iter().filter(|&&value| value > 0.0) {
        (largest, second, events) =
            (larger(largest, value), larger(second, smaller(largest, value)), events + 1);
    }
    if events >= FEWEST_EVENTS && largest > FREAK * second {
        values.iter_mut().for_each(|value| *value = smaller(FREAK * second, *value));
    }
}
