//! The upward pass: what each aggregate tells its parent.
//!
//! Nothing is convolved here unless a rule needs it. An aggregate that is just its children's tilted sum
//! records only the tilt, and its parent sees through it to the distributions beneath.

use std::sync::OnceLock;

use super::partial_sums::PartialSums;
use super::problem::Step;
use crate::cumulants::Moments;
use crate::error::Result;
use crate::law::Law;
use crate::root::Root;
use crate::sum::Sum;

/// Room is made for no more summands than this, since alike ones merge as they come.
const MOST_RESERVED: usize = 4096;

/// What became of an aggregate's base forecast.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Status {
    /// It has none, or the method does not use it.
    #[default]
    Unused,
    /// It was used.
    Used,
    /// Its mean is an end of the support, so the node is a point mass there.
    Edge,
    /// The children cannot reach it, so it was left out.
    Unreachable,
}

/// A distribution that stands in for the sum of an aggregate's children.
#[derive(Clone, Debug)]
pub(super) struct Replacement {
    pub law: Law,
    /// The tilt to apply to `law`.
    pub theta: f64,
    /// A tilt under which the children's sum has its mass about where this node will.
    pub centring: f64,
}

/// A rule's decision at one aggregate.
#[derive(Clone, Debug, Default)]
pub(super) struct Update {
    /// The tilt on the children's sum, which applies unless there is a replacement.
    pub gamma: f64,
    pub replacement: Option<Replacement>,
    /// The moments that the parent sees, under the rules that look at them.
    pub moments: Moments,
    pub status: Status,
}

impl From<Root> for Update {
    fn from(root: Root) -> Self {
        let status = if root.theta.is_finite() { Status::Used } else { Status::Edge };
        Self { gamma: root.theta, replacement: None, moments: root.moments, status }
    }
}

/// The updates at one step.
pub(super) struct UpwardPass<'a> {
    pub step: &'a Step<'a>,
    pub updates: Vec<Update>,
    /// A tilt for each leaf, on top of its ancestors'; empty if the method gives none.
    pub leaf_tilts: Vec<f64>,
    pub partial_sums: Vec<OnceLock<Option<PartialSums>>>,
}

/// What comes down to a node from its ancestors' updates.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Inherited {
    /// The tilt that comes down to it.
    pub tilt: f64,
    /// Some ancestor was replaced, so its marginal is its share of its parent's, not just a tilt.
    pub is_shared_out: bool,
}

/// One tilt and then another. A point mass stays one, whatever follows.
fn then(own: f64, inherited: f64) -> f64 {
    if own.is_infinite() { own } else { own + inherited }
}

impl<'a> UpwardPass<'a> {
    /// A pass that has changed nothing yet.
    pub fn new(step: &'a Step<'a>) -> Self {
        Self {
            step,
            updates: vec![Update::default(); step.structure().aggregates()],
            leaf_tilts: Vec::new(),
            partial_sums: vec![OnceLock::new(); step.structure().aggregates()],
        }
    }

    /// Runs the rule of the problem's method.
    pub fn run(step: &'a Step<'a>) -> Result<Self> {
        let mut upward = Self::new(step);
        (step.problem.method.rule)(&mut upward)?;
        Ok(upward)
    }

    /// Updates every aggregate by one rule, from the lowest up.
    pub fn apply(&mut self, rule: impl Fn(&UpwardPass, usize) -> Result<Update> + Sync) -> Result<()> {
        for level in self.step.structure().levels() {
            let updates = self.step.map(level, |node| rule(self, node))?;
            level.iter().zip(updates).for_each(|(&node, update)| self.updates[node] = update);
        }
        Ok(())
    }

    /// The sum of an aggregate's children, tilted by `gamma`.
    pub fn children_sum(&self, aggregate: usize, gamma: f64) -> Sum<'_> {
        let mut sum = Sum::new(self.step.is_whole(aggregate));
        if let Some(first) = self.step.leaf(self.updates.len()) {
            sum.reserve(self.step.structure().size(aggregate).min(MOST_RESERVED), first);
        }
        let mut pending = Vec::new();
        let mut next = Some((aggregate, 1.0, gamma));
        while let Some((parent, scale, gamma)) = next {
            let partial_sums = self.partial_sums(parent);
            partial_sums
                .iter()
                .flat_map(|partial_sums| &partial_sums.sums)
                .for_each(|law| sum.push(law, scale, gamma));
            let mut add = |(child, weight): (usize, f64)| match self.own_law(child, weight * gamma) {
                Some((law, theta)) => sum.push(law, scale * weight, theta),
                None if !self.step.problem.method.passes_updates_up => {
                    pending.push((child, scale * weight, weight * gamma));
                }
                None => pending.push((child, scale * weight, self.inner_tilt(child, weight * gamma))),
            };
            match partial_sums {
                Some(partial_sums) => partial_sums.others.iter().copied().for_each(&mut add),
                None => self.step.children(parent).for_each(&mut add),
            }
            next = pending.pop();
        }
        sum
    }

    /// The sums of an aggregate's short tables, if it has enough of those.
    pub fn partial_sums(&self, aggregate: usize) -> Option<&PartialSums> {
        let is_untilted =
            |leaf: usize| self.leaf_tilts.get(leaf - self.updates.len()).is_none_or(|&tilt| tilt == 0.0);
        self.partial_sums[aggregate]
            .get_or_init(|| PartialSums::of(self.step, aggregate, is_untilted))
            .as_ref()
    }

    /// Gives a leaf or a replaced aggregate a further tilt that its siblings do not share.
    pub fn tilt_alone(&mut self, node: usize, parent: usize, tilt: f64) {
        if let Some(leaf) = node.checked_sub(self.updates.len()) {
            self.leaf_tilts.resize(self.step.structure().leaves(), 0.0);
            self.leaf_tilts[leaf] += tilt;
            self.partial_sums[parent].take();
        } else if let Some(own) = &mut self.updates[node].replacement {
            own.theta += tilt;
        }
    }

    /// What a node tells its parent, tilted by `tilt`.
    pub fn message(&self, node: usize, tilt: f64) -> Sum<'_> {
        match self.own_law(node, tilt) {
            Some((law, theta)) => {
                let mut sum = Sum::new(self.step.is_whole(node));
                sum.push(law, 1.0, theta);
                sum
            }
            None => self.children_sum(node, self.inner_tilt(node, tilt)),
        }
    }

    /// The law and tilt of a leaf or a replaced aggregate, under a further `tilt`.
    #[inline]
    pub fn own_law(&self, node: usize, tilt: f64) -> Option<(&Law, f64)> {
        if let Some(law) = self.step.leaf(node) {
            return Some((
                law,
                self.leaf_tilts.get(node - self.updates.len()).map_or(tilt, |&own| then(own, tilt)),
            ));
        }
        self.updates[node].replacement.as_ref().map(|own| (&own.law, then(own.theta, tilt)))
    }

    /// The tilt on the sum of an aggregate's children, when `tilt` comes down to it.
    pub fn inner_tilt(&self, aggregate: usize, tilt: f64) -> f64 {
        let update = &self.updates[aggregate];
        update.replacement.as_ref().map_or(then(update.gamma, tilt), |own| own.centring)
    }

    /// The untilted moments of what a node tells its parent.
    pub fn moments(&self, node: usize) -> Moments {
        self.step.leaf(node).map_or_else(|| self.updates[node].moments, |law| law.moments(0.0))
    }

    /// The moments of the sum of an aggregate's children.
    pub fn children_moments(&self, aggregate: usize) -> Moments {
        self.step.children(aggregate).map(|(child, weight)| self.moments(child).times(weight)).sum()
    }

    /// The update that leaves the children's sum as it is.
    pub fn unchanged(&self, aggregate: usize, status: Status) -> Update {
        Update { moments: self.children_moments(aggregate), status, ..Update::default() }
    }

    /// What every node inherits.
    pub fn inherited(&self) -> Vec<Inherited> {
        let structure = self.step.structure();
        let mut inherited = vec![Inherited::default(); structure.nodes()];
        if self.step.problem.method.is_coherent && structure.is_tree() {
            for &parent in structure.levels().iter().rev().flatten() {
                let tilt = self.inner_tilt(parent, inherited[parent].tilt);
                let is_shared_out = self.shares_out(parent, &inherited);
                for (child, weight) in self.step.children(parent) {
                    inherited[child] = Inherited { tilt: weight * tilt, is_shared_out };
                }
            }
        }
        inherited
    }

    /// Whether an aggregate's children get their marginals as shares of its own.
    pub fn shares_out(&self, aggregate: usize, inherited: &[Inherited]) -> bool {
        inherited[aggregate].is_shared_out || self.updates[aggregate].replacement.is_some()
    }
}
