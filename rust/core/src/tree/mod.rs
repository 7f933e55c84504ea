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
    let mut cells = Cells::new(problem.structure.aggregates(), problem.steps, workers)?;
    let decided = each_step(problem, None, cells.steps(), workers, |upward, cells| {
        let marginals = upward.aggregate_marginals()?.into_iter().zip(&upward.updates);
        fill(cells, marginals.map(|(law, update)| (law, update.gamma, update.status)));
        Ok(Decided::of(upward))
    })?;
    let (marginals, gammas, statuses) = cells.by_node().collect();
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
    let mut cells = Cells::new(problem.structure.leaves(), problem.steps, workers)?;
    each_step(problem, decisions, cells.steps(), workers, |upward, cells| {
        let laws = upward.leaf_marginals(|node| &marginals[node * problem.steps + upward.step.index])?;
        fill(cells, laws.into_iter());
        Ok(())
    })?;
    Ok(cells.by_node().collect())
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
            Some(decisions) => Ok(decisions.0[index]
                .as_ref()
                .map_or_else(|| UpwardPass::new(&step), |kept| kept.resumed(&step))),
            None => UpwardPass::run(&step),
        };
        upward.and_then(|upward| finish(upward, item)).map_err(|error| error.in_step(index))
    })
}

/// Room for a result at each node and step. A list for each step would be freed by another thread than made it.
struct Cells<T> {
    by_step: Vec<Option<T>>,
    nodes: usize,
    steps: usize,
}

impl<T> Cells<T> {
    fn new(nodes: usize, steps: usize, workers: &Workers) -> Result<Self> {
        workers.check_room(nodes * steps * size_of::<T>())?;
        Ok(Self { by_step: (0..nodes * steps).map(|_| None).collect(), nodes, steps })
    }

    fn steps(&mut self) -> Vec<&mut [Option<T>]> {
        let mut rest = self.by_step.as_mut_slice();
        (0..self.steps).map(|_| rest.split_off_mut(..self.nodes).unwrap_or_default()).collect()
    }

    fn by_node(mut self) -> impl Iterator<Item = T> {
        let (mut node, mut step) = (0, 0);
        (0..self.by_step.len()).map(move |_| {
            let cell = self.by_step[step * self.nodes + node].take();
            (node, step) = if step + 1 < self.steps { (node, step + 1) } else { (node + 1, 0) };
            cell.expect("every step has every node")
        })
    }
}

fn fill<T>(cells: &mut [Option<T>], values: impl Iterator<Item = T>) {
    cells.iter_mut().zip(values).for_each(|(cell, value)| *cell = Some(value));
}
