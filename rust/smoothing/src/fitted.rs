//! A fitted series: all that is needed to forecast it and to take new observations.

use crate::inputs::{Known, Settings, WorkingScale};
use crate::level::{State, kept_positive};
use crate::noise::{believed, slope_cap, trust_in};
use crate::regression::Regression;
use crate::season::{Cycle, nudge};
use crate::spread::{HORIZONS, Spread, model_growth};

/// A new observation is an outlier beyond this many standard deviations, as it about is in the fit.
const OUTLIER: f64 = 3.0;

/// One fitted series. Saved files hold it as a row of numbers, in the order of `to_row`.
#[derive(Clone, Debug, PartialEq)]
pub struct Fit {
    pub(crate) scale: WorkingScale,
    pub(crate) state: State,
    pub(crate) gains: State,
    pub(crate) spread: Spread,
    /// The least level that is forecast.
    pub(crate) floor: f64,
    pub(crate) last_error: f64,
    /// The steps since the last observation.
    pub(crate) unseen: usize,
    /// The speed at which the first season drifts.
    pub(crate) season_gain: f64,
    /// The share of recent observations above zero.
    pub(crate) occurrence: f64,
    /// The first step that was used.
    pub(crate) start: usize,
    pub(crate) is_closed: bool,
    pub(crate) outliers: usize,
    /// The mean of the models' level gains, and the weight of those that have a slope.
    pub(crate) level_gain: f64,
    pub(crate) trend_weight: f64,
    pub(crate) regression: Regression,
    /// For each season, the factor at each position.
    pub(crate) seasons: Vec<Vec<f64>>,
}

impl Fit {
    /// What multiplies the level at `step` of `known`, whose first step is `elapsed` into the series.
    fn factor(
        &self,
        settings: &Settings,
        known: &Known,
        columns: &[&[f64]],
        elapsed: usize,
        step: usize,
    ) -> f64 {
        let seasons = settings.periods.iter().zip(&self.seasons);
        let season: f64 = seasons
            .map(|(&period, factors)| factors[Cycle::new(period, settings).position(elapsed + step)])
            .product();
        season * known.length(step) * self.regression.forecast(columns, step, self.scale.unit()).0
    }

    /// The mean and variance of each step of `known`, for series `index` after `elapsed` steps.
    pub fn forecast(
        &self,
        settings: &Settings,
        known: &Known,
        index: usize,
        elapsed: usize,
    ) -> Vec<(f64, f64)> {
        let (columns, now) = (known.columns(index), self.state.value().max(self.floor));
        let paths = self.state.path().zip(model_growth(&self.gains).skip(self.unseen));
        let cycle = settings.periods.first().map_or(f64::INFINITY, |&period| period);
        let moments = |(step, (straight, growth)): (usize, (f64, f64))| {
            let factor = self.factor(settings, known, &columns, elapsed, step);
            let level = kept_positive(now, straight, self.floor);
            let drifted = ((step + self.unseen) as f64 / cycle).floor() * self.season_gain * self.season_gain;
            let growth = (growth + drifted) * self.spread.excess_growth(step + self.unseen);
            let variance = self.spread.scale * (level.max(now) * factor).powf(self.spread.power) * growth
                + (level * factor).powi(2) * self.regression.forecast(&columns, step, self.scale.unit()).1;
            (self.scale.undo(level * factor), variance.max(self.spread.least_dispersion * level * factor))
        };
        paths.take(known.steps).enumerate().map(moments).collect()
    }

    /// The share of one step's surprise that is still there 0, 1, 2, … steps later.
    pub fn carryover(&self) -> impl Iterator<Item = f64> + use<> {
        std::iter::once(1.0).chain(self.gains.path().skip(1))
    }

    /// Moves the states over new `values` with the fitted gains, and gives the one-step errors.
    pub fn update(
        &mut self,
        settings: &Settings,
        known: &Known,
        index: usize,
        elapsed: usize,
        values: &[f64],
    ) -> Vec<f64> {
        let columns = known.columns(index);
        let mut residuals = Vec::with_capacity(values.len());
        for (step, &value) in values.iter().enumerate() {
            let factor = self.factor(settings, known, &columns, elapsed, step);
            let level = self.state.value().max(self.floor);
            residuals.push(value - self.scale.undo(level * factor));
            self.unseen += 1;
            if !value.is_nan() {
                let error = self.scale.apply(value) / factor - self.state.value();
                let sd = (self.spread.scale * (level * factor).powf(self.spread.power)).sqrt() / factor;
                let is_capped = settings.robust && sd > 0.0 && self.occurrence > 0.0;
                let cap = if is_capped { OUTLIER * sd / self.occurrence.sqrt() } else { f64::INFINITY };
                let taken = trust_in(factor) * believed(error, self.last_error, cap);
                let most = slope_cap(error, cap);
                let slopes = self.state.corrected(&self.gains, taken.clamp(-most, most)).slopes;
                self.state = State { slopes, ..self.state.corrected(&self.gains, taken) };
                if self.season_gain > 0.0 {
                    let position = Cycle::new(settings.periods[0], settings).position(elapsed + step);
                    self.seasons[0][position] *=
                        nudge(self.season_gain, taken, level.max(sd).max(f64::MIN_POSITIVE));
                }
                self.is_closed &= value == 0.0;
                self.outliers += usize::from(error.abs() > cap);
                (self.last_error, self.unseen) = (error, 0);
            }
            self.state = self.state.advanced();
        }
        residuals
    }

    /// How many numbers a row holds.
    pub fn width(settings: &Settings, columns: usize) -> usize {
        let positions: usize =
            settings.periods.iter().map(|&period| Cycle::new(period, settings).positions).sum();
        25 + HORIZONS + 4 * columns + positions
    }

    /// The fit as `width` numbers.
    pub fn to_row(&self) -> Vec<f64> {
        let flat = |state: &State| [&[state.level][..], &state.slopes, &state.transients].concat();
        let Spread { scale, power, least_dispersion, excess } = self.spread;
        let mut row = [
            &[self.scale.origin, self.scale.sign][..],
            &flat(&self.state),
            &flat(&self.gains),
            &[scale, power, least_dispersion],
            &excess,
            &[self.floor, self.last_error, self.unseen as f64, self.season_gain, self.occurrence],
            &[
                self.start as f64,
                f64::from(self.is_closed),
                self.outliers as f64,
                self.level_gain,
                self.trend_weight,
            ],
            &self.regression.coefficients,
            &self.regression.centres,
            &self.regression.spans,
            &self.regression.errors,
        ]
        .concat();
        row.extend(self.seasons.iter().flatten());
        row
    }

    /// The inverse of `to_row`.
    pub fn from_row(row: &[f64], settings: &Settings, columns: usize) -> Self {
        let mut numbers = row.iter().copied();
        let mut next = || numbers.next().unwrap_or(f64::NAN);
        let scale = WorkingScale { origin: next(), sign: next() };
        let mut state = || State { level: next(), slopes: [next(), next()], transients: [next(), next()] };
        Self {
            scale,
            state: state(),
            gains: state(),
            spread: Spread {
                scale: next(),
                power: next(),
                least_dispersion: next(),
                excess: [(); HORIZONS].map(|()| next()),
            },
            floor: next(),
            last_error: next(),
            unseen: next() as usize,
            season_gain: next(),
            occurrence: next(),
            start: next() as usize,
            is_closed: next() != 0.0,
            outliers: next() as usize,
            level_gain: next(),
            trend_weight: next(),
            regression: Regression {
                coefficients: (0..columns).map(|_| next()).collect(),
                centres: (0..columns).map(|_| next()).collect(),
                spans: (0..columns).map(|_| next()).collect(),
                errors: (0..columns).map(|_| next()).collect(),
            },
            seasons: (settings.periods.iter())
                .map(|&period| (0..Cycle::new(period, settings).positions).map(|_| next()).collect())
                .collect(),
        }
    }
}
