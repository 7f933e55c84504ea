//! Fits all the series of a hierarchy: seasons from the top down, then levels and widths among relatives.

use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;

use crate::draft::Draft;
use crate::fitted::Fit;
use crate::inputs::{Known, Settings, Support, WorkingScale};
use crate::kinship::Kinship;
use crate::level::{Bank, LANES};
use crate::lifespan::{Lifespan, close_with_sums, like_for_like};
use crate::season::{Cycle, Season};
use crate::spikes::cut_freak;
use crate::spread::Evidence;
use crate::structure::{Series, Structure};

/// Neighbouring series learn from each other in groups of at most this many, which bounds the memory.
const GROUP: usize = 512;
/// Relatives at a series' own depth count this many times as much as the others.
const SAME_DEPTH: f64 = 4.0;

/// Series that are fitted together.
pub struct Batch<'a> {
    /// Shaped (series, steps), with NaN where missing. Every series has an observation.
    pub values: &'a [f64],
    /// What is known about those steps.
    pub known: Known<'a>,
    /// The leaves of each aggregate, which are the first series; `None` if the series are unrelated.
    pub members: Option<&'a [Vec<usize>]>,
    /// Whether each aggregate is the plain sum of its leaves.
    pub adds_up: bool,
}

/// Each series' fit, and its one-step errors over the last `kept` steps.
pub fn fit(
    batch: &Batch,
    settings: &Settings,
    kept: usize,
    workers: &Workers,
) -> Result<Vec<(Fit, Vec<f64>)>> {
    let steps = batch.known.steps;
    let rows: Vec<&[f64]> = batch.values.chunks(steps).collect();
    let kinship = Kinship::new(rows.len(), batch.members.unwrap_or_default());
    let seasons: Vec<Season> =
        settings.periods.iter().map(|&period| Season::new(Cycle::new(period, settings), steps)).collect();
    let bank = Bank::with(settings.gain);
    let is_amount = matches!(settings.support, Support::Count | Support::Nonnegative);
    let trims = is_amount && settings.trim_zeros;
    let mut lives = workers.map(rows.len(), |index| Ok(Lifespan::of(rows[index], trims)))?;
    if batch.adds_up {
        close_with_sums(&mut lives, kinship.members, &rows);
    }
    let event = match settings.support {
        Support::Count => 1.0,
        Support::Proportion => batch
            .values
            .iter()
            .map(|rate| rate.min(1.0 - rate))
            .filter(|&size| size > 0.0)
            .reduce(f64::min)
            .unwrap_or(0.0),
        _ => 0.0,
    };
    let series = |index: usize| {
        let leaves =
            kinship.members.get(index).filter(|_| batch.adds_up && is_amount && !lives[index].is_closed);
        let leaves: Vec<_> = leaves.into_iter().flatten().map(|&leaf| (rows[leaf], lives[leaf])).collect();
        let linked = like_for_like(rows[index], &leaves);
        let values = linked.as_ref().map_or(rows[index], |linked| &linked.values);
        let life = if linked.is_some() { Lifespan::of(values, trims) } else { lives[index] };
        let mut series =
            Series::new(values, WorkingScale::of(values, settings.support), life, &batch.known, index);
        if settings.robust {
            cut_freak(&mut series.values);
        }
        Series { links: linked.map(|linked| linked.scales).unwrap_or_default(), event, ..series }
    };

    let mut structures = vec![Structure::default(); rows.len()];
    for generation in kinship.generations() {
        let fitted = workers.map(generation.len(), |i| {
            let parents: Vec<&Structure> =
                kinship.parents[generation[i]].iter().map(|&p| &structures[p]).collect();
            Ok(Structure::fit(&series(generation[i]), &seasons, &parents))
        })?;
        generation.into_iter().zip(fitted).for_each(|(index, structure)| structures[index] = structure);
    }

    let mut fits = Vec::with_capacity(rows.len());
    let size = rows.len().div_ceil(rows.len().div_ceil(GROUP));
    for first in (0..rows.len()).step_by(size) {
        let group: Vec<Structure> = structures[first..].iter_mut().take(size).map(std::mem::take).collect();
        let depths = &kinship.depths[first..first + group.len()];
        let drafts = workers.map_owned(group, |i, structure| {
            Ok(Draft::new(series(first + i), structure, &seasons, &bank, settings))
        })?;
        let shared = batch.members.map(|_| shared_preferences(&drafts, depths));
        let finished = workers.map_owned(drafts, |i, draft| {
            Ok(draft.finish(&bank, shared.as_ref().map(|shared| &shared[depths[i]]), settings, kept))
        })?;
        let together = Evidence::shared(finished.iter().filter_map(|one| one.evidence.as_ref()));
        for mut one in finished {
            if let Some(evidence) = &one.evidence {
                let shared =
                    if batch.members.is_some() { together } else { Evidence::shared([evidence].into_iter()) };
                one.fit.spread = evidence.spread(&shared);
            }
            fits.push((one.fit, one.residuals));
        }
    }
    Ok(fits)
}

/// For each depth, the mean preference of the group's series among the models.
fn shared_preferences(drafts: &[Draft], depths: &[usize]) -> Vec<[f64; LANES]> {
    let mut sums = vec![([0.0; LANES], 0.0); depths.iter().max().map_or(0, |deepest| deepest + 1)];
    for (preference, &depth) in
        drafts.iter().zip(depths).filter_map(|(draft, depth)| Some((draft.preference()?, depth)))
    {
        sums[depth].0.iter_mut().zip(preference).for_each(|(sum, value)| *sum += value);
        sums[depth].1 += 1.0;
    }
    let mean_at = |depth: usize| {
        let weight = |other: usize| if other == depth { SAME_DEPTH } else { 1.0 };
        let total: f64 = sums.iter().enumerate().map(|(other, sum)| weight(other) * sum.1).sum();
        std::array::from_fn(|lane| {
            sums.iter().enumerate().map(|(other, sum)| weight(other) * sum.0[lane]).sum::<f64>()
                / (total + SAME_DEPTH)
        })
    };
    (0..sums.len()).map(mean_at).collect()
}
