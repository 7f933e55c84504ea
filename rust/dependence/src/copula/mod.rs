//! The joint distribution: each leaf a rising function of a normal score, and scores that share factors.
//!
//! A leaf's score is `Σ ±√ℓ f + √(1 − Σℓ) e`, over the aggregates that hold it, with the sign of its weight in
//! each. The factors `f` are independent normals, and `e` is its own normal or its rank among joint draws.

mod curve;
mod draws;
mod loadings;
mod ranks;
mod scores;
pub(crate) mod table;

use tiltcast_core::error::{Error, Result};
use tiltcast_core::law::{Law, NegativeBinomial};
use tiltcast_core::parallel::Workers;
use tiltcast_core::query::tilt_to;
use tiltcast_core::tree::Problem;

use crate::simulation::Simulation;
use crate::sums::Sums;
pub use draws::{Copula, Sampler};
use loadings::Spread;
pub use ranks::{Ranks, rank};
use table::ScoreTable;

/// Up to this many leaves, a step keeps their tables from the fit for the simulation: 32 MiB a thread.
const MOST_TABLES_KEPT: usize = 8192;

/// What the dependence is fitted to, beyond the aggregates' base variances.
#[derive(Clone, Copy)]
pub struct Options<'a> {
    /// Each node's level, numbered from 0.
    pub levels: &'a [usize],
    /// Variances in place of the aggregates' own, shaped (aggregates, steps). Empty if there are none.
    pub variances: &'a [f64],
    /// For an aggregate with no variance of its own, its variance over that of independent leaves; or NaN.
    /// Empty if none is known.
    pub inflation: &'a [f64],
    /// The leaves' joint draws, and by aggregate and step their sum's variance over that of independent leaves.
    pub joint: Option<(Ranks<'a>, &'a [f64])>,
}

/// A fitted copula. Every table has one row a node and one column a step.
pub struct Fitted {
    /// The leaves' distributions.
    pub leaves: Vec<Law>,
    /// The share `ℓ` of its leaves' scores' variance that each aggregate's factor carries.
    pub loadings: Vec<f64>,
    /// The aggregates' distributions.
    pub aggregates: Vec<Law>,
}

/// Tilts the leaves to `means`, fits the factors and finds the aggregates' distributions.
pub fn fit(problem: &Problem, means: &[f64], options: Options, workers: &Workers) -> Result<Fitted> {
    check(problem, options.levels)?;
    let (steps, count) = (problem.steps, problem.structure.aggregates());
    let fits = means.len() == problem.leaves.len()
        && [0, count * steps].contains(&options.variances.len())
        && [0, count].contains(&options.inflation.len())
        && options
            .joint
            .is_none_or(|(ranks, ratios)| ranks.fit(means.len()) && ratios.len() == count * steps);
    if !fits {
        return Err(Error::invalid("the means, variances or joint draws do not fit the hierarchy"));
    }
    let sums = Sums::new(&problem.structure, steps);
    let leaves = workers.map(means.len(), |cell| {
        let tilted = tilt(&problem.leaves[cell], means[cell], problem.tolerance);
        tilted.map_err(|error| error.at(count + cell / steps).in_step(cell % steps))
    })?;
    let (factors, simulation) = (loadings::factors(&sums), Simulation::new(&sums, options.joint.is_some()));
    let by_step = workers.map(steps, |step| {
        let laws: Vec<&Law> = leaves[step..].iter().step_by(steps).collect();
        let (mut tables, mut expansions) = (Vec::new(), Vec::with_capacity(laws.len()));
        for law in &laws {
            workers.check()?;
            let table = ScoreTable::new(law);
            expansions.push(table.expansion());
            tables.extend((laws.len() <= MOST_TABLES_KEPT).then_some(table));
        }
        let spread = |aggregate: usize| Spread {
            variance: match options.variances.get(aggregate * steps + step) {
                _ if problem.means[aggregate * steps + step].is_nan() => None,
                Some(&variance) => Some(variance),
                None => base_variance(problem, aggregate, step),
            },
            inflation: options.inflation.get(aggregate).copied().filter(|ratio| !ratio.is_nan()),
            joint: options.joint.map_or(1.0, |(_, ratios)| ratios[aggregate * steps + step]),
        };
        let loadings = loadings::fit(&sums, step, &factors, &expansions, spread, options.levels, workers)?;
        let ranks = options.joint.map(|(ranks, _)| (ranks, steps));
        let aggregates = simulation.run(step, &laws, &tables, &loadings, ranks, workers);
        Ok((loadings, aggregates.map_err(|error| error.in_step(step))?))
    })?;
    let cells = || (0..count).flat_map(|aggregate| by_step.iter().map(move |found| (aggregate, found)));
    Ok(Fitted {
        loadings: cells().map(|(aggregate, (loadings, _))| loadings[aggregate]).collect(),
        aggregates: cells().map(|(aggregate, (_, laws))| laws[aggregate].clone()).collect(),
        leaves,
    })
}

fn tilt(law: &Law, mean: f64, tolerance: f64) -> Result<Law> {
    match law {
        Law::NegativeBinomial(law) => {
            Ok(NegativeBinomial { mean, odds: law.odds * (mean / law.mean) }.into())
        }
        _ if law.moments(0.0).mean == mean => Ok(law.clone()),
        _ => tilt_to(law, mean, tolerance)?.ok_or_else(|| {
            Error::limit(format!("floating point cannot tilt it as far as the mean {mean:e}"))
        }),
    }
}

/// The variance of an aggregate's base distribution, if it has one.
pub(crate) fn base_variance(problem: &Problem, aggregate: usize, step: usize) -> Option<f64> {
    problem.base(aggregate, step).map(|law| law.moments(0.0).var)
}

pub(crate) fn check(problem: &Problem, levels: &[usize]) -> Result<()> {
    problem.check()?;
    let nodes = problem.structure.nodes();
    if levels.len() == nodes && levels.iter().all(|&level| level < nodes) {
        Ok(())
    } else {
        Err(Error::invalid("the levels do not fit the hierarchy"))
    }
}

/// The leaf's factors as (aggregate, signed `√ℓ`), in `terms`. Returns the weight of its own noise.
pub(crate) fn score_terms(
    sums: &Sums,
    leaf: usize,
    step: usize,
    loading: impl Fn(usize) -> f64,
    terms: &mut Vec<(usize, f64)>,
) -> f64 {
    terms.clear();
    let mut own = 1.0;
    for (aggregate, weight) in sums.ancestors(leaf, step).filter(|&(aggregate, _)| loading(aggregate) > 0.0) {
        own -= loading(aggregate);
        terms.push((aggregate, loading(aggregate).sqrt().copysign(weight)));
    }
    f64::max(own, 0.0).sqrt()
}
