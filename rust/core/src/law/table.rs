//! A count given by its probabilities.

use std::ops::Range;
use std::sync::Arc;

use super::search::REACHED;
use super::{Distances, Family, Law, Point, Shape, check};
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::kernels::{self, Arch, Powers};
use crate::lattice::{self, Lattice, Truncation, cumulative};

/// How far from 1 given probabilities may add up.
pub(super) const SUM_SLACK: f64 = 1e-3;
/// Tilted weights start this high, so that the smallest that matter stay clear of underflow.
const HEADROOM: f64 = 1e120;
/// The fall in log weight that then still fits in a float.
const DEEPEST: f64 = 900.0;
/// A steeper tilt than this leaves nothing but the favoured end.
const STEEPEST: f64 = 700.0;
/// Tilted masses under this move no moment, even a million values away.
const MOMENTS_CUT: f64 = 1e-30;
/// Up to this change in the log weight over a whole table, no weight can overflow and every entry is kept.
const MILD: f64 = 50.0;
/// In a longer table, the search for a quantile passes over blocks first.
const LONG: usize = 128;

/// Probabilities of consecutive whole numbers. The first and last are positive.
#[derive(Clone, Debug)]
pub struct Table {
    pub(super) start: i64,
    pub(super) mass: Arc<[f64]>,
}

impl Table {
    /// Checks probabilities that count up from `start`, and rescales them to add up to exactly 1.
    pub fn checked(start: i64, probabilities: &[f64]) -> Result<Law> {
        let total = lattice::total(probabilities);
        if !total.is_finite() || probabilities.iter().fold(false, |bad, &p| bad | (p < 0.0)) {
            for (k, &p) in probabilities.iter().enumerate() {
                check(&format!("the probability of {}", start + k as i64), p, 0.0, 1.0)?;
            }
        }
        if !((total - 1.0).abs() <= SUM_SLACK) {
            return Err(Error::invalid(format!(
                "the probabilities add up to {total:?}, but must add up to 1"
            )));
        }
        Self::normalised(start, probabilities, total)
    }

    /// The distribution proportional to these masses.
    pub fn law(lattice: &Lattice) -> Result<Law> {
        Self::normalised(lattice.start, &lattice.mass, lattice.total())
    }

    fn normalised(start: i64, mass: &[f64], total: f64) -> Result<Law> {
        let held = |&mass: &f64| mass > Truncation::FULL.cut * total;
        let (Some(first), Some(last)) = (mass.iter().position(held), mass.iter().rposition(held)) else {
            return Err(Error::limit("the distribution is too extreme for floating point to hold"));
        };
        let start = start + first as i64;
        if first == last {
            return Ok(Point::law(start as f64, true));
        }
        // Leaving a sum that is already 1 alone lets a saved table come back bit for bit.
        let scale = if (total - 1.0).abs() < 1e-14 { 1.0 } else { 1.0 / total };
        Ok(Law::Table(Self { start, mass: mass[first..=last].iter().map(|mass| mass * scale).collect() }))
    }

    /// Lists a unimodal count from its `mode` outwards, given `rise(k) = p(k + 1) / p(k)` and its limit.
    pub(super) fn from_ratios(
        mode: f64,
        peak: f64,
        rise: impl Fn(f64) -> f64,
        limit: f64,
        truncation: Truncation,
    ) -> Lattice {
        let mut mass = Vec::with_capacity(128);
        let (mut k, mut p) = (mode, peak);
        while k > 0.0 {
            let fall = 1.0 / rise(k - 1.0);
            p *= fall;
            if p <= truncation.cut * (1.0 - fall) {
                break;
            }
            mass.push(p);
            k -= 1.0;
        }
        let start = k as i64;
        mass.reverse();
        mass.push(peak);
        (k, p) = (mode, peak);
        let is_over = |k: f64, p: f64, ratio: f64| {
            k > truncation.room || !(p > (truncation.cut * (1.0 - ratio.max(limit))).max(0.0))
        };
        // In blocks, so that the divisions run side by side and the end is looked for less often.
        loop {
            let ratios = [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0].map(|ahead| rise(k + ahead));
            let mut block = ratios;
            for pair in block.as_chunks_mut::<2>().0 {
                *pair = [p * pair[0], p * (pair[0] * pair[1])];
                p = pair[1];
            }
            if is_over(k + 8.0, p, ratios[7]) {
                let kept = (0..8).take_while(|&j| !is_over(k + 1.0 + j as f64, block[j], ratios[j])).count();
                mass.extend_from_slice(&block[..kept]);
                return Lattice { start, mass };
            }
            mass.extend_from_slice(&block);
            k += 8.0;
        }
    }

    /// The lowest value.
    pub fn lowest(&self) -> i64 {
        self.start
    }

    /// The probabilities, from the lowest value up.
    pub fn probabilities(&self) -> &[f64] {
        &self.mass
    }

    /// The distribution given that it is at most `room` above its lowest value.
    pub fn within(&self, room: f64) -> Result<Law> {
        let kept = &self.mass[..self.length(room)];
        Self::normalised(self.start, kept, lattice::total(kept))
    }

    fn length(&self, room: f64) -> usize {
        self.mass.len().min((room as usize).saturating_add(1))
    }

    /// The entries that a tilt leaves above `cut`, and their weights, which reach `HEADROOM` at the favoured end.
    fn weights(&self, theta: f64, cut: f64) -> (Range<usize>, Powers) {
        let (n, steepness) = (self.mass.len(), theta.abs().min(STEEPEST));
        let kept = if steepness * n as f64 <= MILD {
            n
        } else {
            let anchor = if theta > 0.0 { self.mass[n - 1] } else { self.mass[0] };
            let reach = (10.0 - anchor.ln() - cut.ln()).min(DEEPEST) / steepness;
            n.min(reach as usize + 1).clamp(2, if steepness > Powers::STEEPEST { 8 } else { n })
        };
        if theta > 0.0 {
            (n - kept..n, Powers::new((HEADROOM.ln() - steepness * (kept - 1) as f64).exp(), steepness.exp()))
        } else {
            (0..kept, Powers::new(HEADROOM, (-steepness).exp()))
        }
    }

    /// The moments after a tilt whose powers, from 1, are known. Many tables can share those.
    #[inline]
    pub fn moments_with(&self, theta: f64, powers: &Powers) -> Moments {
        if theta.abs() * self.mass.len() as f64 > MILD {
            return self.moments(theta);
        }
        self.weighted_moments(0..self.mass.len(), powers)
    }

    #[inline]
    fn weighted_moments(&self, range: Range<usize>, powers: &Powers) -> Moments {
        let start = (self.start + range.start as i64) as f64;
        let [total, sum, squares] = powers.sums(Arch::new(), &self.mass[range.clone()]);
        let scale = 1.0 / total;
        let (centre, var) = (sum * scale, squares * scale - (sum * scale).powi(2));
        if var < 1e-5 * centre * centre {
            // The short formula has cancelled too many digits.
            return lattice::moments(start as i64, &powers.times(&self.mass[range]));
        }
        Moments { mean: start + centre, var }
    }

    fn index(&self, x: f64) -> usize {
        ((x.floor() - self.start as f64 + 1.0) as usize).min(self.mass.len())
    }
}

impl Family for Table {
    fn support(&self) -> Interval {
        Interval::new(self.start as f64, (self.start + self.mass.len() as i64 - 1) as f64)
    }

    fn is_whole(&self) -> bool {
        true
    }

    fn moments(&self, theta: f64) -> Moments {
        if theta == 0.0 {
            return lattice::moments(self.start, &self.mass);
        }
        let (range, powers) = self.weights(theta, MOMENTS_CUT);
        self.weighted_moments(range, &powers)
    }

    fn log_mgf(&self, theta: f64) -> f64 {
        let (range, powers) = self.weights(theta, MOMENTS_CUT);
        let total = powers.sums(Arch::new(), &self.mass[range])[0];
        (total / HEADROOM).ln() + theta * self.support().end_towards(theta)
    }

    fn tilted(&self, theta: f64) -> Option<Law> {
        Self::law(&self.lattice(theta, Truncation::FULL)?).ok()
    }

    fn width(&self, _theta: f64) -> f64 {
        self.mass.len() as f64
    }

    fn lattice(&self, theta: f64, truncation: Truncation) -> Option<Lattice> {
        let mut lattice;
        if theta == 0.0 {
            lattice = Lattice { start: self.start, mass: self.mass[..self.length(truncation.room)].to_vec() };
        } else {
            let (range, powers) = self.weights(theta, truncation.cut);
            lattice =
                Lattice { start: self.start + range.start as i64, mass: powers.times(&self.mass[range]) };
            lattice.scale(1.0 / lattice.total());
        }
        Some(lattice.trimmed(truncation.cut))
    }

    fn shape(&self) -> Shape {
        let atoms = self.mass.iter().enumerate().map(|(k, &p)| ((self.start + k as i64) as f64, p));
        Shape { atoms: atoms.filter(|&(_, p)| p > 0.0).collect(), ..Shape::default() }
    }

    fn ln_density(&self, values: &mut [f64]) {
        for x in values {
            *x =
                if self.support().holds(*x) { self.mass[self.index(*x) - 1].ln() } else { f64::NEG_INFINITY };
        }
    }

    fn tails(&self, x: f64) -> (f64, f64) {
        let (below, above) = self.mass.split_at(self.index(x));
        (lattice::total(below).min(1.0), lattice::total(above).min(1.0))
    }

    fn cdf(&self, values: &mut [f64]) {
        let mut sums = cumulative(std::iter::once(0.0).chain(self.mass.iter().copied()));
        sums[self.mass.len()] = 1.0;
        values.iter_mut().for_each(|x| *x = sums[self.index(*x)].min(1.0));
    }

    fn quantiles(&self, levels: &mut [f64]) {
        let mass = &self.mass[..self.mass.len() - 1];
        if levels.len() <= 32 && levels.is_sorted() {
            let (mut index, mut sum) = (0, 0.0);
            for level in levels {
                while mass.len() > LONG
                    && let Some(block) = mass[index..].first_chunk::<16>()
                    && let reached = sum + lattice::total(block)
                    && reached < *level * REACHED
                {
                    (index, sum) = (index + block.len(), reached);
                }
                while index < mass.len() && sum + mass[index] < *level * REACHED {
                    (index, sum) = (index + 1, sum + mass[index]);
                }
                *level = (self.start + index as i64) as f64;
            }
        } else {
            let sums = cumulative(mass.iter().copied());
            for level in levels {
                *level = (self.start + sums.partition_point(|&sum| sum < *level * REACHED) as i64) as f64;
            }
        }
    }

    fn distances(&self, value: f64) -> Option<Distances> {
        let [to_value, within] = kernels::distances(Arch::new(), &self.mass, value - self.start as f64);
        Some(Distances { to_value, within })
    }
}
