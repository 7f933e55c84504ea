//! Seasons: a factor for each position in a cycle, shrunk towards the parents' and free to drift.

mod drift;
mod ratios;
mod shrink;

pub use drift::{follow, nudge};
pub use shrink::estimate;

use crate::inputs::Settings;

/// The days in a year.
const YEAR: f64 = 365.25;
/// The factor of a position at which nothing ever happens. It is not 0, so that it can be divided by.
pub const CLOSED: f64 = 1e-4;
/// Past this many positions a season is described by its slowest waves alone.
const MOST_EXACT_POSITIONS: usize = 200;
/// How many waves those are: enough to show a fortnight's peak in a year of days.
const SLOW_WAVES: usize = 26;

/// A season's length, and the positions into which it is cut.
#[derive(Clone, Copy, Debug)]
pub struct Cycle {
    pub period: f64,
    pub positions: usize,
    first_day: Option<f64>,
}

impl Cycle {
    pub fn new(period: f64, settings: &Settings) -> Self {
        Self {
            period,
            positions: period.floor() as usize,
            first_day: settings.first_day.filter(|_| period == YEAR),
        }
    }

    pub fn is_whole(&self) -> bool {
        self.period == self.positions as f64
    }

    /// Whether a position is the same moment in every cycle, and not only about the same.
    pub fn is_exact(&self) -> bool {
        self.is_whole() || self.first_day.is_some()
    }

    /// The position of a step, counted from the first step of the history.
    pub fn position(&self, step: usize) -> usize {
        if self.is_whole() {
            return step % self.positions;
        }
        if let Some(first_day) = self.first_day {
            // Counted from 1 March, with the leap day last and sharing the position of 28 February.
            let day = step as f64 + first_day + 0.75;
            return ((day - (day / YEAR).floor() * YEAR) as usize).min(self.positions - 1);
        }
        ((step as f64 + 0.5) * (self.positions as f64 / self.period)) as usize % self.positions
    }
}

/// A cycle with the tables that all series share.
pub struct Season {
    pub cycle: Cycle,
    /// The position of each step of the history.
    pub positions: Vec<usize>,
    /// For each position, the cosine and sine of every wave.
    waves: Vec<f64>,
    harmonics: usize,
}

impl Season {
    pub fn new(cycle: Cycle, steps: usize) -> Self {
        let harmonics = if cycle.positions > MOST_EXACT_POSITIONS { SLOW_WAVES } else { cycle.positions / 2 };
        let angle = |position: usize, harmonic: usize| {
            std::f64::consts::TAU * (position * harmonic % cycle.positions) as f64 / cycle.positions as f64
        };
        let waves = (0..cycle.positions)
            .flat_map(|position| (1..=harmonics).map(move |harmonic| angle(position, harmonic)))
            .flat_map(|angle| [angle.cos(), angle.sin()])
            .collect();
        Self { cycle, positions: (0..steps).map(|step| cycle.position(step)).collect(), waves, harmonics }
    }

    fn waves_at(&self, position: usize) -> &[f64] {
        &self.waves[position * 2 * self.harmonics..][..2 * self.harmonics]
    }

    /// Adds the waves of `amount` at one position to `spectrum`.
    #[inline(always)]
    fn add_waves(&self, spectrum: &mut [f64], position: usize, amount: f64) {
        spectrum.iter_mut().zip(self.waves_at(position)).for_each(|(sum, wave)| *sum += amount * wave);
    }

    /// How many free numbers a harmonic holds: the fastest of an even cycle has no sine.
    fn freedom(&self, harmonic: usize) -> f64 {
        if 2 * (harmonic + 1) == self.cycle.positions { 1.0 } else { 2.0 }
    }
}

/// One series' estimate of one season.
#[derive(Clone, Default)]
pub struct Profile {
    /// The factor at each position; empty if there is no season.
    pub factors: Vec<f64>,
    /// The cosine and sine sums of `factors − 1`.
    pub spectrum: Vec<f64>,
    /// For a season of slow waves, the part of each factor that they cannot show, such as a holiday's.
    pub specials: Vec<f64>,
    /// The share of a recent step's own noise that it has absorbed.
    pub leverage: f64,
}
