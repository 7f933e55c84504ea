//! What is to be reconciled, and one step's view of it.

use super::Structure;
use crate::error::{Error, Result};
use crate::law::{LARGEST_VALUE, Law};
use crate::parallel::Workers;
use crate::sum::Effort;

/// A way to reconcile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// Sums of the leaves, untilted.
    Convolution,
    /// Each aggregate is the sum of its untilted leaves, tilted.
    Independent,
    /// Each aggregate is the sum of its tilted children, tilted.
    Sequential,
    /// Like `Sequential`, and the tilts carry down to the leaves.
    CoherentTilt,
    /// The sum of the children times the base forecast.
    Conditioning,
    /// The base forecast replaces the sum of the children.
    TopDown,
    /// The wider of the two, at a precision-weighted mean.
    Blend,
    /// Sums of the leaves, each under the tilt that [`crate::projection`] found for it.
    Projection,
}

impl Method {
    /// Whether its marginals belong to one joint distribution that adds up.
    pub fn is_coherent(self) -> bool {
        !matches!(self, Self::Independent | Self::Sequential)
    }

    fn needs_a_tree(self) -> bool {
        !matches!(self, Self::Convolution | Self::Independent | Self::Projection)
    }
}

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
    /// For each mean, the place in `bases` of its distribution, or −1. Empty if there are only means.
    pub base_places: &'a [i64],
    /// The aggregates' base distributions.
    pub bases: &'a [Law],
    /// A tilt for each leaf. Empty unless a projection has been solved.
    pub leaf_tilts: &'a [f64],
    /// How to reconcile.
    pub method: Method,
    /// The error allowed in a continuous CDF.
    pub tolerance: f64,
}

impl<'a> Problem<'a> {
    /// An aggregate's base distribution at a step, if it has one.
    pub(crate) fn base(&self, aggregate: usize, step: usize) -> Option<&'a Law> {
        let place = *self.base_places.get(aggregate * self.steps + step)?;
        self.bases.get(usize::try_from(place).ok()?)
    }

    pub(crate) fn check(&self) -> Result<()> {
        let structure = &self.structure;
        let fits = structure.suits(self.steps)
            && self.leaves.len() == structure.leaves() * self.steps
            && (self.leaf_tilts.is_empty() || self.leaf_tilts.len() == self.leaves.len())
            && self.means.len() == structure.aggregates() * self.steps
            && (self.base_places.is_empty() || self.base_places.len() == self.means.len())
            && self.base_places.iter().all(|&place| place < self.bases.len() as i64)
            && (structure.is_tree() || !self.method.needs_a_tree());
        if !fits {
            return Err(Error::invalid("the forecasts do not fit the hierarchy and the method"));
        }
        let Some(place) = self.means.iter().position(|mean| mean.abs() > LARGEST_VALUE) else {
            return Ok(());
        };
        let cause = format!("the base mean is {:e}, past the limit of {LARGEST_VALUE:e}", self.means[place]);
        Err(Error::limit(cause).at(place / self.steps).in_step(place % self.steps))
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

    pub fn effort(&self) -> Effort<'a> {
        Effort::new(self.problem.tolerance, self.workers)
    }

    /// `work` on each of these nodes, side by side, with errors naming the node.
    pub fn map<T: Send>(&self, nodes: &[usize], work: impl Fn(usize) -> Result<T> + Sync) -> Result<Vec<T>> {
        if self.structure().nodes() > 256 {
            self.workers.check()?;
        }
        self.workers.map(nodes.len(), |place| work(nodes[place]).map_err(|error| error.at(nodes[place])))
    }
}
