//! The parts of one series that multiply its level: step lengths, regressors and seasons.

use crate::inputs::{Known, WorkingScale};
use crate::lifespan::Lifespan;
use crate::regression::Regression;
use crate::season::{self, Profile, Season};

/// Regressors and seasons are fitted in turn this many times. Each turn leaves about a third of their mix-up.
const BACKFITS: usize = 4;

/// One series on its working scale, over its lifespan.
pub struct Series<'a> {
    pub values: Vec<f64>,
    pub scale: WorkingScale,
    pub life: Lifespan,
    /// What each step of the whole history was scaled by to allow for later leaves; empty if none was.
    pub links: Vec<f64>,
    /// The size of one event: 1 for counts, the least seen for rates, and 0 if there is no such thing.
    pub event: f64,
    pub lengths: &'a [f64],
    pub columns: Vec<&'a [f64]>,
}

impl<'a> Series<'a> {
    pub fn new(values: &[f64], scale: WorkingScale, life: Lifespan, known: &Known<'a>, index: usize) -> Self {
        Self {
            values: values[life.start..].iter().map(|&value| scale.apply(value)).collect(),
            scale,
            life,
            links: Vec::new(),
            event: 0.0,
            lengths: known.lengths.get(life.start..).unwrap_or_default(),
            columns: known.columns(index).into_iter().map(|column| &column[life.start..]).collect(),
        }
    }

    pub fn is_all_zero(&self) -> bool {
        !self.values.iter().any(|&value| value > 0.0)
    }
}

#[derive(Clone, Default)]
pub struct Structure {
    pub regression: Regression,
    /// One for each season.
    pub profiles: Vec<Profile>,
}

impl Structure {
    pub fn fit(series: &Series, seasons: &[Season], parents: &[&Structure]) -> Self {
        let blank = vec![Profile::default(); seasons.len()];
        let mut structure = Self { regression: Regression::none(series.columns.len()), profiles: blank };
        if series.is_all_zero() {
            return structure;
        }

        for _ in 0..if series.columns.is_empty() { 1 } else { BACKFITS } {
            if !series.columns.is_empty() {
                structure.regression = Regression::none(series.columns.len());
                let factors = structure.factors(series, seasons);
                structure.regression = Regression::fit(&series.values, &factors, &series.columns);
            }
            let mut factors = structure.factors(series, &[]);
            for (index, season) in seasons.iter().enumerate() {
                let adjusted: Vec<f64> =
                    series.values.iter().zip(&factors).map(|(y, factor)| y / factor).collect();
                let trust: Vec<f64> = factors.iter().map(|factor| factor.min(1.0)).collect();
                let guides: Vec<&Profile> = parents.iter().map(|parent| &parent.profiles[index]).collect();
                structure.profiles[index] =
                    season::estimate(season, series.life.start, &adjusted, &trust, &guides);
                multiply(&mut factors, &structure.profiles[index], &season.positions[series.life.start..]);
            }
        }
        structure
    }

    /// What multiplies the level at each step, counting only `seasons`.
    pub fn factors(&self, series: &Series, seasons: &[Season]) -> Vec<f64> {
        let known =
            |t: usize| series.lengths.get(t).unwrap_or(&1.0) * self.regression.effect(&series.columns, t);
        let mut factors: Vec<f64> = (0..series.values.len()).map(known).collect();
        for (season, profile) in seasons.iter().zip(&self.profiles) {
            multiply(&mut factors, profile, &season.positions[series.life.start..]);
        }
        factors
    }

    /// The share of a recent step's own noise that has been absorbed, in a history of `steps`.
    pub fn leverage(&self, steps: usize) -> f64 {
        self.profiles.iter().map(|profile| profile.leverage).sum::<f64>()
            + self.regression.centres.len() as f64 / steps as f64
    }
}

fn multiply(factors: &mut [f64], profile: &Profile, positions: &[usize]) {
    if !profile.factors.is_empty() {
        factors
            .iter_mut()
            .zip(positions)
            .for_each(|(factor, &position)| *factor *= profile.factors[position]);
    }
}
