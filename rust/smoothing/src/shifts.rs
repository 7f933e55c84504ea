//! Sudden, lasting changes of level. Left to the filters, one would pass for a slope or for a restless level.

use crate::noise::Step;

/// A shift is judged on this many trusted steps on each side,
const WINDOW: usize = 12;
/// of which at least this many must have been seen: a shorter run may be a holiday.
const SHORTEST: usize = 5;
/// It is at least this many times the mean deviation within those windows.
const CLEARNESS: f64 = 7.0;

/// Puts the steps before each shift on the level after it, and the difference into their `factors`.
pub fn remove(steps: &mut [Step], factors: &mut [f64]) {
    let (mut shifts, mut scale) = (find(steps), 1.0);
    for (t, (step, factor)) in steps.iter_mut().zip(factors).enumerate().rev() {
        if scale != 1.0 {
            (step.value, step.scale, step.cap) = (step.value / scale, step.scale / scale, step.cap / scale);
            *factor *= scale;
        }
        if let Some((_, ratio)) = shifts.pop_if(|shift| shift.0 == t) {
            scale *= ratio;
        }
    }
}

/// Each shift's first step, and the level before it over the level after.
fn find(steps: &[Step]) -> Vec<(usize, f64)> {
    let trusted = steps.iter().enumerate().filter(|(_, step)| step.trust > 0.5 && !step.value.is_nan());
    let (times, values): (Vec<usize>, Vec<f64>) = trusted.map(|(t, step)| (t, step.value)).unzip();
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let (mut shifts, mut earliest) = (Vec::new(), 0);
    for at in SHORTEST..(values.len() + 1).saturating_sub(SHORTEST) {
        let jump = values[at] - values[at - 1];
        if jump.abs() < steps[times[at]].cap || at < earliest + SHORTEST {
            continue;
        }
        let sides = [
            &values[at.saturating_sub(WINDOW).max(earliest)..at],
            &values[at..(at + WINDOW).min(values.len())],
        ];
        let [before, after] = sides.map(mean);
        let (gap, middle) = (after - before, (after + before) / 2.0);
        let deviation = |side: &[f64], level: f64| {
            side.iter().map(|value| (value - level).abs()).sum::<f64>() / side.len() as f64
        };
        let is_clear =
            gap.abs() > CLEARNESS * (deviation(sides[0], before) + deviation(sides[1], after)) / 2.0;
        let is_parted = sides[0].iter().all(|value| (value - middle) * gap < 0.0)
            && sides[1].iter().all(|value| (value - middle) * gap > 0.0);
        let is_positive = sides.iter().all(|side| side.iter().all(|&value| value > 0.0));
        if is_clear && is_parted && is_positive && jump / gap > 0.5 {
            shifts.push((times[at], before / after));
            earliest = at;
        }
    }
    shifts
}
