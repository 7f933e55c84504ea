//! Reconciling a hierarchy: a rule at each aggregate on the way up, exact shares on the way down.
//!
//! Leaves and draws cost nothing until they are asked for. They go on from the [`Decisions`] of the upward pass,
//! or repeat it for a forecast that was loaded, with the same result.

mod decisions;
mod downward;
mod methods;
mod partial_sums;
mod problem;
mod split;
mod structure;
mod upward;

pub use decisions::Decisions;
pub use methods::Method;
pub use problem::Problem;
pub use structure::Structure;
pub use upward::Status;

use crate::error::{Error, Result};
use crate::law::Law;
use crate::parallel::Workers;
use decisions::Decided;
use problem::Step;
use upward::UpwardPass;

/// The reconciled aggregates. Every table has one row an aggregate and one column a step.
#[derive(Default)]
pub struct Solution {
    /// The marginal distributions.
    pub marginals: Vec<Law>,
    /// The tilts.
    pub gammas: Vec<f64>,
    /// What became of the base forecasts.
    pub statuses: Vec<Status>,
    /// What [`leaves`] and [`sample`] go on from.
    pub decisions: Decisions,
}

/// Reconciles every step, as far as the aggregates.
pub fn reconcile(problem: &Problem, workers: &Workers) -> Result<Solution> {
    let steps = each_step(problem, None, vec![(); problem.steps], workers, |upward, ()| {
        let marginals = upward.aggregate_marginals()?.into_iter().zip(&upward.updates);
        let found = marginals.map(|(law, update)| (law, update.gamma, update.status)).collect();
        Ok((found, Decided::of(upward)))
    })?;
    let (steps, decided) = steps.into_iter().unzip();
    let (marginals, gammas, statuses) = by_node(steps, problem.structure.aggregates()).collect();
    Ok(Solution { marginals, gammas, statuses, decisions: Decisions(decided) })
}

/// The leaves' marginals, given the aggregates' that [`reconcile`] found.
pub fn leaves(
    problem: &Problem,
    decisions: Option<&Decisions>,
    marginals: &[Law],
    workers: &Workers,
) -> Result<Vec<Law>> {
    if marginals.len() != problem.means.len() {
        return Err(Error::invalid("the marginals do not fit the hierarchy"));
    }
    let steps = each_step(problem, decisions, (0..problem.steps).collect(), workers, |upward, step| {
        upward.leaf_marginals(|node| &marginals[node * problem.steps + step])
    })?;
    Ok(by_node(steps, problem.structure.leaves()).collect())
}

/// Fills `out`, shaped (nodes, steps, draws), with joint draws. The method must be coherent.
pub fn sample(
    problem: &Problem,
    decisions: Option<&Decisions>,
    seed: u64,
    out: &mut [f64],
    workers: &Workers,
) -> Result<()> {
    let cells = problem.structure.nodes() * problem.steps;
    if out.is_empty() || !out.len().is_multiple_of(cells) {
        return if out.is_empty() {
            Ok(())
        } else {
            Err(Error::invalid("the draws do not fit the hierarchy"))
        };
    }
    let mut steps: Vec<Vec<&mut [f64]>> = (0..problem.steps).map(|_| Vec::new()).collect();
    for (cell, row) in out.chunks_mut(out.len() / cells).enumerate() {
        steps[cell % problem.steps].push(row);
    }
    each_step(problem, decisions, steps, workers, |upward, rows| upward.draws(seed, rows)).map(drop)
}

/// Runs or resumes the upward pass of each step, then `finish` with that step's item.
fn each_step<I: Send, T: Send>(
    problem: &Problem,
    decisions: Option<&Decisions>,
    items: Vec<I>,
    workers: &Workers,
    finish: impl Fn(UpwardPass, I) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    problem.check()?;
    workers.map_owned(items, |index, item| {
        let workers = workers.shared_by(problem.steps);
        let step = Step::new(problem, index, &workers);
        let upward = match decisions {
            Some(decisions) => Ok(decisions.0[index].resumed(&step)),
            None => UpwardPass::run(&step),
        };
        upward.and_then(|upward| finish(upward, item)).map_err(|error| error.in_step(index))
    })
}

/// Turns one list a step into one list, node by node.
fn by_node<T>(steps: Vec<Vec<T>>, nodes: usize) -> impl Iterator<Item = T> {
    let mut steps: Vec<_> = steps.into_iter().map(Vec::into_iter).collect();
    let count = steps.len();
    (0..nodes * count).map(move |cell| steps[cell % count].next().expect("every step has every node"))
}
