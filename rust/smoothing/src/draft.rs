//! One series between the two passes of a fit: its models are scored, and wait for its relatives' verdict.

use crate::fitted::Fit;
use crate::inputs::{Settings, Support, observed, observed_mean};
use crate::level::{self, Bank, LANES, State};
use crate::noise::{Adjusted, normalise};
use crate::season::{self, Season};
use crate::shifts;
use crate::spikes::without_spikes;
use crate::spread::{Evidence, Past, Spread};
use crate::structure::{Series, Structure};

/// In a sparse series, an event says as much as this many steps of a dense one.
const EVENT_WORTH: f64 = 2.0;
/// However long a history is, it counts as no more than about this many steps: no model is true, and a
/// wider average forecasts better.
const MOST_EVIDENCE: f64 = 240.0;
/// The relatives together count as this many series like them.
const RELATIVES: f64 = 1.0;
/// No relative holds more than this against a model, in log likelihood, so that one odd series cannot veto it.
const STRONGEST_OBJECTION: f64 = 6.0;
/// The least level forecast is this share of the mean of the latest observations.
const FLOOR_SHARE: f64 = 0.02;
/// An event that has never been seen is expected this many times over as many steps again.
const UNSEEN_EVENTS: f64 = 0.25;
/// The level's gain for a series that has been all zeros, should it come to life between fits.
const WAKING_GAIN: f64 = 0.2;

pub struct Draft<'a> {
    series: Series<'a>,
    fit: Fit,
    scored: Option<Scored>,
}

struct Scored {
    adjusted: Adjusted,
    factors: Vec<f64>,
    /// Tempered, and 0 for the best model.
    log_likelihoods: [f64; LANES],
    leverage: f64,
}

pub struct Finished {
    /// Complete but for its spread, if there is `evidence` for that.
    pub fit: Fit,
    pub evidence: Option<Evidence>,
    pub residuals: Vec<f64>,
}

impl<'a> Draft<'a> {
    pub fn new(
        series: Series<'a>,
        structure: Structure,
        seasons: &[Season],
        bank: &Bank,
        settings: &Settings,
    ) -> Self {
        let mut fit = all_zero(&series, &structure, seasons, settings);
        if series.is_all_zero() {
            return Self { series, fit, scored: None };
        }
        let mut factors = structure.factors(&series, seasons);
        let mut adjusted = Adjusted::new(&series.values, &factors, settings);
        shifts::remove(&mut adjusted.steps, &mut factors);
        let first = seasons
            .first()
            .filter(|first| first.cycle.is_whole() && !structure.profiles[0].factors.is_empty());
        if let Some(first) = first {
            let drift =
                season::follow(&adjusted.steps, &first.positions[series.life.start..], first.cycle.positions);
            for ((factor, step), change) in factors.iter_mut().zip(&mut adjusted.steps).zip(drift.path) {
                (*factor, step.value) = (*factor * change, step.value / change);
            }
            fit.seasons[0].iter_mut().zip(drift.last).for_each(|(factor, change)| *factor *= change);
            fit.season_gain = drift.speed;
        }
        let (log_likelihoods, steps) = level::log_likelihoods(bank, &adjusted.steps);
        // Evidence comes with events, not with the zeros between them.
        let events = (EVENT_WORTH * adjusted.occurrence).min(1.0);
        let best = log_likelihoods.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let log_likelihoods =
            log_likelihoods.map(|value| events * (value - best) / (1.0 + events * steps / MOST_EVIDENCE));
        let leverage = structure.leverage(series.values.len());
        Self { series, fit, scored: Some(Scored { adjusted, factors, log_likelihoods, leverage }) }
    }

    /// What this series tells its relatives about each model.
    pub fn preference(&self) -> Option<[f64; LANES]> {
        let softened = |value: f64| value / (1.0 - value / STRONGEST_OBJECTION);
        self.scored.as_ref().map(|scored| scored.log_likelihoods.map(softened))
    }

    /// Averages the models, given the relatives' mean preference. Residuals cover the last `kept` steps.
    pub fn finish(
        self,
        bank: &Bank,
        shared: Option<&[f64; LANES]>,
        settings: &Settings,
        kept: usize,
    ) -> Finished {
        let Self { series, mut fit, scored } = self;
        let (values, mut residuals) = (&series.values, vec![f64::NAN; kept]);
        let latest = residuals.iter_mut().rev().zip((0..values.len()).rev());
        let Some(Scored { adjusted, factors, log_likelihoods, leverage }) = scored else {
            latest.for_each(|(residual, t)| *residual = values[t]);
            return Finished { fit, evidence: None, residuals };
        };
        let seen = observed(values).count();
        let mut weights: [f64; LANES] = std::array::from_fn(|lane| {
            log_likelihoods[lane]
                + level::log_prior(lane, settings, seen, adjusted.occurrence)
                + shared.map_or(0.0, |shared| RELATIVES * shared[lane])
        });
        normalise(&mut weights);
        (fit.level_gain, fit.trend_weight) = bank.summary(&weights);
        let level::Average { states, informed, gains, last_error } =
            level::average(bank, &adjusted.steps, &weights);
        let last_event = values.iter().rposition(|&value| value > 0.0).unwrap_or(0);
        let floor = FLOOR_SHARE * observed_mean(&without_spikes(&values[last_event.saturating_sub(10)..]));
        for (residual, t) in latest.filter(|(_, t)| *t >= informed) {
            // On the scale of its own time, where it can be compared with the leaves' residuals.
            let link = series.links.get(series.life.start + t).unwrap_or(&1.0);
            *residual = series.scale.sign * (values[t] - states[t].value().max(floor) * factors[t]) / link;
        }
        let is_outlier =
            |&t: &usize| (adjusted.steps[t].value - states[t].value()).abs() > 1.5 * adjusted.steps[t].cap;
        fit.outliers = (informed..values.len()).filter(is_outlier).count();
        (fit.state, fit.gains, fit.floor) = (states[values.len()], gains, floor);
        (fit.last_error, fit.occurrence) = (last_error, adjusted.occurrence);
        let is_count = settings.support == Support::Count;
        let past = Past {
            adjusted: &adjusted,
            factors: &factors,
            states: &states,
            informed,
            gains: &gains,
            floor,
            leverage,
            is_count,
        };
        Finished { fit, evidence: Some(Evidence::new(&past)), residuals }
    }
}

/// The fit of a series that has shown nothing but zeros, from which the others start.
fn all_zero(series: &Series, structure: &Structure, seasons: &[Season], settings: &Settings) -> Fit {
    let is_count = settings.support == Support::Count;
    let level = UNSEEN_EVENTS * series.event / observed(&series.values).count() as f64;
    let factors = |(season, profile): (&Season, &season::Profile)| match profile.factors.is_empty() {
        true => vec![1.0; season.cycle.positions],
        false => profile.factors.clone(),
    };
    Fit {
        scale: series.scale,
        state: State { level, ..State::default() },
        gains: State { level: WAKING_GAIN, ..State::default() },
        spread: Spread {
            scale: if series.event > 0.0 { series.event } else { 1.0 },
            power: if series.event > 0.0 { 1.0 } else { 2.0 },
            least_dispersion: f64::from(is_count),
            ..Spread::default()
        },
        floor: level,
        last_error: 0.0,
        unseen: series.values.iter().rev().take_while(|value| value.is_nan()).count(),
        season_gain: 0.0,
        occurrence: 0.0,
        start: series.life.start,
        is_closed: series.life.is_closed,
        outliers: 0,
        level_gain: WAKING_GAIN,
        trend_weight: 0.0,
        regression: structure.regression.clone(),
        seasons: seasons.iter().zip(&structure.profiles).map(factors).collect(),
    }
}
