//! What is to be reconciled, and one step's view of it.

use super::{Method, Structure};
use crate::error::{Error, Result};
use crate::lattice::Truncation;
use crate::law::{LARGEST_VALUE, Law};
use crate::parallel::Workers;
use crate::restrict::restrict;
use crate::sum::{Accuracy, Sum};

/// The tail mass that the root's base forecast may lose. Only a parent could pull a node further out.
const ROOT_CUT: f64 = 1e-25;
/// In a smaller hierarchy a level is over too soon to be worth a look at the clock.
const NODES_WORTH_POLLING: usize = 256;

/// Base forecasts on a structure. Every table has one row a node and one column a step.
pub struct Problem<'a> {
    /// The nodes and their weights.
    pub structure: Structure<'a>,
    /// The number of steps.
    pub steps: usize,
    /// The leaves' forecasts.
    pub leaves: &'a [Law],
    /// The aggregates' base means; NaN where there is no forecast.
    pub means: &'a [f64],
    /// For each mean, the index in `bases` of its distribution, or −1. Empty if there are only means.
    pub base_indices: &'a [i64],
    /// The aggregates' base distributions.
    pub bases: &'a [Law],
    /// A tilt for each leaf. Empty unless a projection has been solved.
    pub leaf_tilts: &'a [f64],
    /// How to reconcile.
    pub method: &'static Method,
    /// The error allowed in a continuous CDF.
    pub tolerance: f64,
}

impl<'a> Problem<'a> {
    /// An aggregate's base distribution at a step, if it has one.
    pub fn base(&self, aggregate: usize, step: usize) -> Option<&'a Law> {
        let index = *self.base_indices.get(aggregate * self.steps + step)?;
        self.bases.get(usize::try_from(index).ok()?)
    }

    /// Refuses tables that do not fit the structure, and means past the limit.
    pub fn check(&self) -> Result<()> {
        let structure = &self.structure;
        let fits = structure.suits(self.steps)
            && self.leaves.len() == structure.leaves() * self.steps
            && (self.leaf_tilts.is_empty() || self.leaf_tilts.len() == self.leaves.len())
            && self.means.len() == structure.aggregates() * self.steps
            && (self.base_indices.is_empty() || self.base_indices.len() == self.means.len())
            && self.base_indices.iter().all(|&index| index < self.bases.len() as i64)
            && (structure.is_tree() || !self.method.needs_tree);
        if !fits {
            return Err(Error::invalid("the forecasts do not fit the hierarchy and the method"));
        }
        let Some(index) = self.means.iter().position(|mean| mean.abs() > LARGEST_VALUE) else {
            return Ok(());
        };
        let cause = format!("the base mean is {:e}, past the limit of {LARGEST_VALUE:e}", self.means[index]);
        Err(Error::limit(cause).at(index / self.steps).in_step(index % self.steps))
    }
}

/// One step of a problem.
pub(super) struct Step<'a> {
    pub problem: &'a Problem<'a>,
    pub index: usize,
    pub workers: &'a Workers<'a>,
    /// Whether each aggregate is a count.
    whole: Vec<bool>,
}

impl<'a> Step<'a> {
    pub fn new(problem: &'a Problem<'a>, index: usize, workers: &'a Workers<'a>) -> Self {
        let mut step = Self { problem, index, workers, whole: vec![true; problem.structure.aggregates()] };
        for &aggregate in problem.structure.levels().iter().flatten() {
            let is_whole = |(child, weight): (usize, f64)| {
                step.is_whole(child) && (weight == 1.0 || weight.fract() == 0.0)
            };
            step.whole[aggregate] = step.children(aggregate).all(is_whole);
        }
        step
    }

    pub fn structure(&self) -> &'a Structure<'a> {
        &self.problem.structure
    }

    #[inline]
    pub fn children(&self, aggregate: usize) -> impl ExactSizeIterator<Item = (usize, f64)> + use<'a> {
        self.problem.structure.children(aggregate, self.index)
    }

    /// The node's base forecast, if it is a leaf.
    #[inline]
    pub fn leaf(&self, node: usize) -> Option<&'a Law> {
        let leaf = node.checked_sub(self.whole.len())?;
        Some(&self.problem.leaves[leaf * self.problem.steps + self.index])
    }

    pub fn is_whole(&self, node: usize) -> bool {
        self.leaf(node).map_or_else(|| self.whole[node], |law| law.is_whole())
    }

    /// An aggregate's base mean; NaN if it has no forecast.
    pub fn target(&self, aggregate: usize) -> f64 {
        self.problem.means[aggregate * self.problem.steps + self.index]
    }

    /// An aggregate's base distribution, if it has one.
    pub fn base(&self, aggregate: usize) -> Option<&'a Law> {
        self.problem.base(aggregate, self.index)
    }

    /// The base distribution, for a rule that cannot work from a mean alone.
    pub fn required_base(&self, aggregate: usize) -> Result<Option<&'a Law>> {
        match self.base(aggregate) {
            None if !self.target(aggregate).is_nan() => {
                let cause = "this method needs the node's whole base distribution, but has only its mean";
                Err(Error::invalid(cause).at(aggregate))
            }
            base => Ok(base),
        }
    }

    /// An aggregate's base forecast, on the values that its children's sum can take.
    pub fn reachable(&self, aggregate: usize, base: &Law, sum: &Sum) -> Result<Option<Law>> {
        let is_root = self.structure().levels().last().is_some_and(|top| *top == [aggregate]);
        restrict(base, sum, if is_root { ROOT_CUT } else { Truncation::FULL.cut }, self.accuracy())
    }

    pub fn accuracy(&self) -> Accuracy<'a> {
        Accuracy::new(self.problem.tolerance, self.workers)
    }

    /// `work` on each of these nodes, side by side, with errors naming the node.
    pub fn map<T: Send>(&self, nodes: &[usize], work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        if self.structure().nodes() > NODES_WORTH_POLLING {
            self.workers.check()?;
        }
        self.workers.map(nodes.len(), |index| work(nodes[index]).map_err(|error| error.at(nodes[index])))
    }
}
