//! Series that start late or have closed, and the history that their sums would have had without that.

use crate::inputs::{observed, observed_mean};

/// A run of zeros is no accident once its chance, at the series' usual share of zeros, is under `exp(−this)`.
const SURPRISE: f64 = 14.0;
/// Nor may it be likelier than `exp(−this)` that so few events would bunch as they have by chance.
const BUNCHING: f64 = 8.0;
/// A series has not opened until it has had this many values above zero: fewer may be a spike.
const FEWEST_TO_OPEN: usize = 3;
/// A series has not closed until it has been zero for this many steps, which outlasts a holiday.
const SHORTEST_CLOSURE: usize = 15;
/// A newcomer's share of a sum is measured over this many steps: four weeks, or over two years of months.
const LINK_WINDOW: usize = 28;

/// The steps that say something about a series' future.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Lifespan {
    /// The first such step. For a closed series, the first of its final zeros.
    pub start: usize,
    pub is_closed: bool,
}

impl Lifespan {
    /// With `zeros_are_absence`, an unlikely run of zeros at either end is time before opening or after closing.
    pub fn of(values: &[f64], zeros_are_absence: bool) -> Self {
        let start = values.iter().position(|value| !value.is_nan()).unwrap_or(0);
        let whole = Self { start, is_closed: false };
        let (Some(first), Some(last)) =
            (values.iter().position(|&value| value > 0.0), values.iter().rposition(|&value| value > 0.0))
        else {
            return whole;
        };
        let (before, after) = (observed(&values[..first]).count(), observed(&values[last + 1..]).count());
        if !zeros_are_absence || before + after == 0 {
            return whole;
        }
        let (mut zeros, mut others, mut run, mut longest) = (0, 0, 0, 0);
        for value in observed(&values[first..=last]) {
            (zeros, others, run) =
                if value > 0.0 { (zeros, others + 1, 0) } else { (zeros + 1, others, run + 1) };
            longest = longest.max(run);
        }
        let surprise_of_zero = -((zeros as f64 + 0.5) / (zeros + others + 1) as f64).ln();
        let is_absence = |run: usize| {
            others >= FEWEST_TO_OPEN
                && run > 2 * longest
                && run as f64 * surprise_of_zero > SURPRISE
                && (others - 1) as f64 * (run as f64 / (zeros + others) as f64).ln_1p() > BUNCHING
        };
        if after >= SHORTEST_CLOSURE && is_absence(after) {
            return Self { start: last + 1, is_closed: true };
        }
        if is_absence(before) { Self { start: first, is_closed: false } } else { whole }
    }
}

/// Closes whatever lies within a closed sum. A sparse leaf's own zeros could not show that its shop has shut.
pub fn close_with_sums(lives: &mut [Lifespan], members: &[Vec<usize>], rows: &[&[f64]]) {
    let close = |lives: &mut [Lifespan], node: usize, life: Lifespan| {
        let mut since = observed(&rows[node][life.start..]).peekable();
        if !lives[node].is_closed && since.peek().is_some() && since.all(|value| value == 0.0) {
            lives[node] = life;
        }
    };
    for (sum, leaves) in members.iter().enumerate() {
        let life = lives[sum];
        leaves.iter().filter(|_| life.is_closed).for_each(|&leaf| close(lives, leaf, life));
    }
    for (sum, leaves) in members.iter().enumerate() {
        let last = leaves.iter().map(|&leaf| lives[leaf]).max_by_key(|life| life.start);
        if let Some(life) = last.filter(|_| leaves.iter().all(|&leaf| lives[leaf].is_closed)) {
            close(lives, sum, life);
        }
    }
}

/// A sum's history on today's footing.
pub struct Linked {
    pub values: Vec<f64>,
    /// What each step was multiplied by.
    pub scales: Vec<f64>,
}

/// The history of `sum` had it always held the leaves that it holds now, or `None` if it has.
///
/// A closed leaf is taken out. Before each newcomer the sum is scaled up by the share that the newcomer first
/// added, as a price index is chained when its basket changes.
pub fn like_for_like(sum: &[f64], leaves: &[(&[f64], Lifespan)]) -> Option<Linked> {
    let begins = sum.iter().position(|value| !value.is_nan())?;
    let mut changed: Vec<_> = leaves.iter().filter(|(_, life)| life.start > begins).collect();
    if changed.is_empty() {
        return None;
    }
    let take_out = |from: &mut [f64], leaf: &[f64]| {
        from.iter_mut().zip(leaf).filter(|(sum, leaf)| **sum > 0.0 && **leaf > 0.0).for_each(
            |(sum, leaf)| {
                *sum = (*sum - leaf).max(0.0);
            },
        );
    };
    let mut linked = sum.to_vec();
    changed.iter().filter(|(_, life)| life.is_closed).for_each(|(leaf, _)| take_out(&mut linked, leaf));
    changed.retain(|(_, life)| !life.is_closed);
    changed.sort_by_key(|(_, life)| std::cmp::Reverse(life.start));

    let (mut older, mut links) = (linked.clone(), vec![1.0; sum.len()]);
    for newcomers in changed.chunk_by(|a, b| a.1.start == b.1.start) {
        let start = newcomers[0].1.start;
        let window = start..(start + LINK_WINDOW).min(sum.len());
        let with = observed_mean(&older[window.clone()]);
        newcomers.iter().for_each(|(leaf, _)| take_out(&mut older[window.clone()], &leaf[window.clone()]));
        let without = observed_mean(&older[window]);
        // If the older leaves are next to nothing, their past says nothing about the sum.
        links[start - 1] = match with > 0.0 {
            true if without > 0.02 * with => with / without,
            true => f64::NAN,
            false => 1.0,
        };
    }
    let mut scale = 1.0;
    for (value, link) in linked.iter_mut().zip(&mut links).rev() {
        scale *= *link;
        (*value, *link) = (*value * scale, scale);
    }
    linked.iter().any(|value| !value.is_nan()).then_some(Linked { values: linked, scales: links })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn newcomers_and_closures_leave_no_jump() {
        let step = |at: usize, before: f64, after: f64| -> Vec<f64> {
            (0..100).map(|t| if t < at { before } else { after }).collect()
        };
        let leaves = [step(0, 0.0, 5.0), step(60, f64::NAN, 20.0), step(70, 0.0, 7.0), step(40, 9.0, 0.0)];
        let sum: Vec<f64> = (0..100).map(|t| leaves.iter().map(|leaf| leaf[t].max(0.0)).sum()).collect();
        let lives: Vec<_> = leaves.iter().map(|leaf| (&leaf[..], Lifespan::of(leaf, true))).collect();
        assert!(like_for_like(&sum, &lives).unwrap().values.iter().all(|value| (value - 32.0).abs() < 1e-9));
    }

    #[test]
    fn a_pause_like_earlier_ones_is_no_closure() {
        let seasonal: Vec<f64> = (0..120).map(|t| if t % 40 < 20 { 9.0 } else { 0.0 }).collect();
        assert_eq!(Lifespan::of(&seasonal, true), Lifespan { start: 0, is_closed: false });
    }
}
