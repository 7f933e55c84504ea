//! A season as the data alone show it: ratios to a moving average, with the noise in each of their waves.

use super::Season;
use crate::inputs::{observed, observed_mean, recency};
use crate::spikes::without_spikes;

/// A season needs this many cycles of history: the overlap is what tells it from noise.
const FEWEST_CYCLES: f64 = 1.4;
/// A cycle's weight halves over this many cycles,
const MEMORY_CYCLES: f64 = 2.5;
/// and this many steps more: a weekly pattern outlasts many weeks. Zeros stretch both.
const MEMORY_STEPS: f64 = 30.0;
/// A ratio further than this many mean deviations from its position's mean is pulled in.
const OUTLIER: f64 = 3.0;
/// A position is closed if the chance that any would be all zeros by accident is under `exp(−this)`.
const SURPRISE: f64 = 8.0;
/// The share of its last slope at which the moving average is continued to the ends.
const END_SLOPE: f64 = 0.8;

/// Ratios to those continued ends count this much.
const END_WEIGHT: f64 = 0.6;

pub struct Ratios {
    /// The cosine and sine sums of the mean ratios less 1.
    pub spectrum: Vec<f64>,
    /// The variance of each harmonic's sums, the two added.
    pub noise: Vec<f64>,
    /// Each position's mean ratio, and the variance of that: NaN if it was seen less than twice.
    pub means: Vec<f64>,
    pub variances: Vec<f64>,
    pub is_closed: Vec<bool>,
    pub cycles: f64,
    /// The share of the latest step in the weight of all.
    pub leverage: f64,
}

impl Ratios {
    /// `values` begin at step `start`, and `trust` weighs them. `None` if they are too few.
    #[inline(always)]
    pub fn new(season: &Season, start: usize, values: &[f64], trust: &[f64]) -> Option<Self> {
        let (period, count) = (season.cycle.period, season.cycle.positions);
        let cycles = values.len() as f64 / period;
        if cycles < FEWEST_CYCLES || values.len() < count + 3 {
            return None;
        }
        let (positions, mean) = (&season.positions[start..], observed_mean(values));
        let trend = moving_average(&without_spikes(values), trust, period);
        let occurrence =
            observed(values).filter(|&value| value > 0.0).count() as f64 / observed(values).count() as f64;
        let mut weights = recency(values.len(), (MEMORY_CYCLES * period + MEMORY_STEPS) / occurrence);
        let leverage = 1.0 / weights.iter().sum::<f64>();
        let mut ratios = vec![0.0; values.len()];
        for t in 0..values.len() {
            let is_usable = !values[t].is_nan() && trend[t] > 1e-9 * mean;
            ratios[t] = if is_usable { values[t] / trend[t] } else { 0.0 };
            if t < count / 2 || t + count / 2 >= values.len() {
                weights[t] *= END_WEIGHT;
            }
            // A ratio to a low level is noisier.
            weights[t] *= if is_usable { trust[t] * trend[t] / (trend[t] + mean) } else { 0.0 };
        }
        let (mut totals, mut visits) = (vec![0.0; count], vec![0usize; count]);
        for (&position, weight) in positions.iter().zip(&weights) {
            totals[position] += weight;
            visits[position] += usize::from(*weight > 0.0);
        }
        let repeated = visits.iter().filter(|&&visits| visits > 1).count();
        if repeated < 2.max(count / 4) {
            return None;
        }
        let means_of = |ratios: &[f64]| {
            let mut sums = vec![0.0; count];
            (0..ratios.len()).for_each(|t| sums[positions[t]] += weights[t] * ratios[t]);
            sums.iter()
                .zip(&totals)
                .map(|(sum, &total)| if total > 0.0 { sum / total } else { 1.0 })
                .collect()
        };
        let mut means: Vec<f64> = means_of(&ratios);
        let open_visits: usize =
            visits.iter().zip(&means).filter(|(_, mean)| **mean > 0.0).map(|(visits, _)| visits).sum();
        let events = ratios.iter().filter(|&&ratio| ratio > 0.0).count();
        let surprise_of_zero =
            -((open_visits.saturating_sub(events) as f64 + 0.5) / (open_visits + 1) as f64).ln();
        let needed = SURPRISE + (count as f64).ln();
        let is_closed = (0..count)
            .map(|p| means[p] == 0.0 && visits[p] > 1 && visits[p] as f64 * surprise_of_zero > needed)
            .collect();
        let raw = ratios.clone();
        for _ in 0..4 {
            let deviation = (0..ratios.len()).map(|t| weights[t] * (ratios[t] - means[positions[t]]).abs());
            let reach = OUTLIER * deviation.sum::<f64>() / totals.iter().sum::<f64>() / occurrence;
            for (ratio, &position) in ratios.iter_mut().zip(positions) {
                let reach = reach * means[position].max(1.0);
                *ratio = ratio.min(means[position] + reach).max(means[position] - reach);
            }
            means = means_of(&ratios);
        }
        let average = means.iter().sum::<f64>() / count as f64;
        if !(average > 0.0) {
            return None;
        }
        let mut spectrum = vec![0.0; 2 * season.harmonics];
        means
            .iter()
            .enumerate()
            .for_each(|(p, mean)| season.add_waves(&mut spectrum, p, mean / average - 1.0));

        // A sandwich estimate with each cycle as a cluster, so that noise may be correlated in time.
        let (mut noise, mut own) = (vec![0.0; season.harmonics], vec![0.0; spectrum.len()]);
        let mut variances: Vec<f64> =
            visits.iter().map(|&visits| if visits > 1 { 0.0 } else { f64::NAN }).collect();
        for t in (0..values.len()).rev() {
            let share = weights[t] / totals[positions[t]];
            if share > 0.0 && share < 1.0 - 1e-9 {
                let pull = share * (ratios[t] - means[positions[t]]) / (average * (1.0 - share).sqrt());
                season.add_waves(&mut own, positions[t], pull);
                variances[positions[t]] +=
                    (share * (raw[t] - means[positions[t]]) / average).powi(2) / (1.0 - share);
            }
            if t == 0 || positions[t - 1] > positions[t] {
                noise
                    .iter_mut()
                    .zip(own.chunks(2))
                    .for_each(|(sum, wave)| *sum += wave[0] * wave[0] + wave[1] * wave[1]);
                own.fill(0.0);
            }
        }
        noise.iter_mut().for_each(|variance| *variance *= count as f64 / repeated as f64);
        means.iter_mut().for_each(|mean| *mean /= average);
        Some(Self { spectrum, noise, means, variances, is_closed, cycles, leverage })
    }
}

/// The centred mean over one period, continued in a straight line over the half period at each end.
fn moving_average(values: &[f64], trust: &[f64], period: f64) -> Vec<f64> {
    let steps = values.len();
    let mut sums = Vec::with_capacity(steps + 2);
    sums.push((0.0, 0.0));
    for (t, value) in values.iter().enumerate() {
        let (sum, total) = sums[t];
        sums.push(if value.is_nan() { (sum, total) } else { (sum + trust[t] * value, total + trust[t]) });
    }
    // The window holds `inner` whole steps on each side of its centre, and a part of one more.
    let inner = ((period - 1.0) / 2.0).floor() as usize;
    let part = (period - 1.0) / 2.0 - inner as f64;
    let outer = inner + usize::from(part > 0.0);
    let mut trend = vec![f64::NAN; steps];
    for t in outer..steps - outer {
        let within = |reach: usize| {
            (sums[t + reach + 1].0 - sums[t - reach].0, sums[t + reach + 1].1 - sums[t - reach].1)
        };
        let (narrow, wide) = (within(inner), within(outer));
        trend[t] = (narrow.0 + part * (wide.0 - narrow.0)) / (narrow.1 + part * (wide.1 - narrow.1));
    }
    let (first, last) = (outer, steps - outer - 1);
    let span = (last - first).min(period as usize).max(1);
    let slope = |from: usize, to: usize| END_SLOPE * (trend[to] - trend[from]) / span as f64;
    let (opening, closing) = (slope(first + span, first), slope(last - span, last));
    for k in 1..=outer {
        trend[first - k] = (trend[first] + k as f64 * opening).max(0.5 * trend[first]);
        trend[last + k] = (trend[last] + k as f64 * closing).max(0.5 * trend[last]);
    }
    trend
}
