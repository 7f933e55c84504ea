//! The leaves' reconciled means, by generalised least squares within their supports.

mod bounded;
mod evidence;
mod learned;
pub(crate) mod linear;
mod residuals;

use tiltcast_core::error::{Error, Result};
use tiltcast_core::parallel::Workers;
use tiltcast_core::tree::Problem;

use crate::sums::{Matrix, Sums};
use evidence::Evidence;
use learned::Learned;
pub use residuals::Residuals;

/// The most that residuals may move a level, as a root mean square in base standard deviations.
/// One-step errors can be a poor guide to later steps, and an uncapped move has scored four times worse.
const LARGEST_LESSON: f64 = 0.7;
/// Steps that share each pass over the residuals: enough for matrix products to run at full speed.
const STEPS_AT_ONCE: usize = 16;

/// What the means depend on beyond the base forecasts.
#[derive(Clone, Copy)]
pub struct Options<'a> {
    /// Each node's level, numbered from 0.
    pub levels: &'a [usize],
    /// The nodes whose means are kept.
    pub fixed: &'a [usize],
    /// The aggregates' covariance, in place of their own weights: one square matrix, or one a step.
    pub covariance: Option<&'a [f64]>,
    /// Past one-step errors.
    pub residuals: Option<Residuals<'a>>,
}

/// The means at one step.
pub struct Means {
    /// For each leaf.
    pub leaves: Vec<f64>,
    /// Each aggregate's multiplier: its leaves move by this times their weight and variance.
    pub gamma: Vec<f64>,
    /// Aggregates whose forecast the leaves cannot meet, and which were left out.
    pub unreachable: Vec<usize>,
    /// False if the pins seem to contradict each other.
    pub pins_hold: bool,
}

/// Every step's means.
pub fn reconcile(problem: &Problem, options: Options, workers: &Workers) -> Result<Vec<Means>> {
    crate::copula::check(problem, options.levels)?;
    let (steps, nodes) = (problem.steps, problem.structure.nodes());
    let square = problem.structure.aggregates().pow(2);
    let fits = options.fixed.iter().all(|&node| node < nodes)
        && options.covariance.is_none_or(|all| all.len() == square || all.len() == square * steps)
        && options.residuals.is_none_or(|given| given.times > 0 && given.values.len() == nodes * given.times);
    if !fits {
        return Err(Error::invalid("the pins, covariance or residuals do not fit the hierarchy"));
    }
    let sums = Sums::new(&problem.structure, steps);
    let evidence = |step: usize, matrix: &Matrix, fixed: &[usize]| {
        let covariance =
            options.covariance.map(|all| &all[(step * square).min(all.len() - square)..][..square]);
        Evidence::new(problem, step, &sums, matrix, fixed, covariance).map_err(|error| error.in_step(step))
    };
    let mut learned_means = Vec::new();
    if let Some(residuals) = options.residuals {
        let summary = residuals.summary(&sums, &evidence(0, &sums.matrix(0), &[])?, workers)?;
        workers.check_room(size_of::<f64>() * sums.aggregates() * residuals.times)?;
        let shared = (!sums.weights_vary()).then(|| Learned::new(&summary, &sums, 0));
        let batch = if shared.is_some() { STEPS_AT_ONCE } else { 1 };
        let batches = workers.map(steps.div_ceil(batch), |number| {
            let (first, matrix) = (number * batch, sums.matrix(number * batch));
            let given = (first..steps.min(first + batch)).map(|step| evidence(step, &matrix, &[]));
            let given = given.collect::<Result<Vec<_>>>()?;
            match &shared {
                Some(learned) => learned.means(&matrix, &given, workers),
                None => Learned::new(&summary, &sums, first).means(&matrix, &given, workers),
            }
        })?;
        learned_means.extend(batches.into_iter().flatten());
    }
    workers.map(steps, |step| {
        let matrix = sums.matrix(step);
        let mut given = evidence(step, &matrix, options.fixed)?;
        if let Some(learned) = learned_means.get(step) {
            let unpinned = (!options.fixed.is_empty()).then(|| evidence(step, &matrix, &[])).transpose()?;
            let free = unpinned.as_ref().unwrap_or(&given);
            let structural = bounded::ignoring_bounds(&matrix, free, workers)?;
            let lesson = capped_lesson(learned, &structural, free, &sums, &matrix, options.levels);
            given.shift(&matrix, &lesson);
        }
        bounded::solve(&matrix, &given, workers)
    })
}

/// What the residuals change in the leaves' means, scaled back to `LARGEST_LESSON`.
fn capped_lesson(
    learned: &[f64],
    structural: &[f64],
    given: &Evidence,
    sums: &Sums,
    matrix: &Matrix,
    levels: &[usize],
) -> Vec<f64> {
    let change =
        |leaf: usize| if given.leaves[leaf].var > 0.0 { learned[leaf] - structural[leaf] } else { 0.0 };
    let changes = matrix.apply(change).into_iter().chain((0..sums.leaves()).map(change));
    let mut by_level = vec![(0.0, 0.0); levels.iter().max().map_or(0, |last| last + 1)];
    for (node, change) in changes.enumerate().filter(|&(node, _)| sums.original(node) == node) {
        let variance = given.variance(node);
        if variance > 0.0 {
            let (squares, count) = &mut by_level[levels[node]];
            (*squares, *count) = (*squares + change * change / variance, *count + 1.0);
        }
    }
    if by_level.iter().any(|(squares, _): &(f64, f64)| !squares.is_finite()) {
        return vec![0.0; sums.leaves()];
    }
    let largest = by_level.iter().map(|(squares, count)| (squares / count).sqrt()).fold(0.0, f64::max);
    let share = (LARGEST_LESSON / largest).min(1.0);
    (0..sums.leaves()).map(|leaf| share * change(leaf)).collect()
}
