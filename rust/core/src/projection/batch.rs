//! Projecting every step of a problem.

use super::{Leaves, Outcome, Sums, Targets, Tilts, solve};
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::parallel::Workers;
use crate::tree::Problem;

/// What a projection takes beyond the base forecasts.
#[derive(Clone, Copy)]
pub struct Options<'a> {
    /// The nodes whose means are kept.
    pub fixed: &'a [usize],
    /// The aggregates' covariance, in place of their own variances: one square matrix, or one a step.
    pub covariance: Option<&'a [f64]>,
}

/// The leaves at one step.
struct Column<'a>(&'a Problem<'a>, usize);

impl Leaves for Column<'_> {
    fn moments(&self, leaf: usize, theta: f64) -> Moments {
        let law = &self.0.leaves[leaf * self.0.steps + self.1];
        if theta < law.tilt_limit() { law.moments(theta) } else { Moments::DIVERGED }
    }

    fn support(&self, leaf: usize) -> Interval {
        self.0.leaves[leaf * self.0.steps + self.1].support()
    }
}

/// Every step's tilts, or else the first step at which pins contradict each other, and those pins.
pub type Projected = std::result::Result<Vec<Tilts>, (usize, Vec<usize>)>;

/// Projects each step on its own.
pub fn project(problem: &Problem, options: Options, workers: &Workers) -> Result<Projected> {
    problem.check()?;
    let (structure, steps) = (&problem.structure, problem.steps);
    let (count, square) = (structure.aggregates(), structure.aggregates().pow(2));
    let fits = options.fixed.iter().all(|&node| node < structure.nodes())
        && options.covariance.is_none_or(|all| all.len() == square || all.len() == square * steps);
    if !fits {
        return Err(Error::invalid("the pins and the covariance do not fit the hierarchy"));
    }
    let pinned_leaves: Vec<usize> = options.fixed.iter().filter_map(|node| node.checked_sub(count)).collect();
    let outcomes = workers.map(steps, |step| {
        let covariance =
            options.covariance.map(|all| &all[(step * square).min(all.len() - square)..][..square]);
        let own_variance = |row: usize| match covariance {
            Some(matrix) => matrix[row * count + row],
            None => problem.base(row, step).map_or(f64::NAN, |law| law.moments(0.0).var),
        };
        let mean: Vec<f64> = (0..count).map(|row| problem.means[row * steps + step]).collect();
        let mut variance: Vec<f64> = (0..count).map(own_variance).collect();
        options.fixed.iter().filter(|&&node| node < count).for_each(|&row| variance[row] = 0.0);
        let targets = Targets { mean: &mean, variance: &variance, covariance, pinned_leaves: &pinned_leaves };
        solve(&Column(problem, step), &Sums::new(structure, step), &targets, &workers.shared_by(steps))
            .map_err(|error| error.in_step(step))
    })?;
    let tilts = outcomes.into_iter().enumerate().map(|(step, outcome)| match outcome {
        Outcome::Solved(tilts) => Ok(tilts),
        Outcome::Contradiction(pins) => Err((step, pins)),
    });
    Ok(tilts.collect())
}
