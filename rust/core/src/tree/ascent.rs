//! The upward pass: what each aggregate tells its parent.
//!
//! Nothing is convolved here unless a rule needs it. An aggregate that is just its children's tilted sum
//! records only the tilt, and its parent sees through it to the distributions beneath.

use std::sync::OnceLock;

use super::bundles::Bundles;
use super::problem::{Method, Step};
use crate::cumulants::Moments;
use crate::law::Law;
use crate::sum::Sum;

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
    pub frame: f64,
}

/// A rule's decision at one aggregate.
#[derive(Clone, Debug, Default)]
pub(super) struct Verdict {
    /// The tilt on the children's sum, which applies unless there is a replacement.
    pub gamma: f64,
    pub replacement: Option<Replacement>,
    /// The moments that the parent sees, under the rules that look at them.
    pub moments: Moments,
    pub status: Status,
}

/// The verdicts at one step.
pub(super) struct Ascent<'a> {
    pub step: &'a Step<'a>,
    pub verdicts: Vec<Verdict>,
    /// A tilt for each leaf, on top of its ancestors'; empty if the method gives none.
    pub leaf_tilts: Vec<f64>,
    bundles: Vec<OnceLock<Option<Bundles>>>,
}

/// Where a node stands once all its ancestors' verdicts are in.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Standing {
    /// The tilt that comes down to it.
    pub tilt: f64,
    /// Some ancestor was replaced, so its marginal is its share of its parent's, not just a tilt.
    pub is_shared_out: bool,
}

/// One tilt and then another. A point mass stays one, whatever follows.
fn then(own: f64, inherited: f64) -> f64 {
    if own.is_infinite() { own } else { own + inherited }
}

impl<'a> Ascent<'a> {
    pub fn new(step: &'a Step<'a>) -> Self {
        Self {
            step,
            verdicts: vec![Verdict::default(); step.structure().aggregates()],
            leaf_tilts: Vec::new(),
            bundles: vec![OnceLock::new(); step.structure().aggregates()],
        }
    }

    /// The sum of an aggregate's children, tilted by `gamma`.
    pub fn children_sum(&self, aggregate: usize, gamma: f64) -> Sum<'_> {
        let mut sum = Sum::new(self.step.is_whole(aggregate));
        if let Some(first) = self.step.leaf(self.verdicts.len()) {
            sum.reserve(self.step.structure().size(aggregate).min(4096), first);
        }
        let mut pending = Vec::new();
        let mut next = Some((aggregate, 1.0, gamma));
        while let Some((parent, scale, gamma)) = next {
            let bundles = self.bundles(parent);
            bundles.iter().flat_map(|bundles| &bundles.sums).for_each(|law| sum.push(law, scale, gamma));
            let mut add = |(child, weight): (usize, f64)| match self.own_law(child, weight * gamma) {
                Some((law, theta)) => sum.push(law, scale * weight, theta),
                None if self.step.problem.method == Method::Independent => {
                    pending.push((child, scale * weight, weight * gamma));
                }
                None => pending.push((child, scale * weight, self.inner_tilt(child, weight * gamma))),
            };
            match bundles {
                Some(bundles) => bundles.others.iter().copied().for_each(&mut add),
                None => self.step.children(parent).for_each(&mut add),
            }
            next = pending.pop();
        }
        sum
    }

    /// Leaves with tilts of their own cannot be bundled.
    fn bundles(&self, aggregate: usize) -> Option<&Bundles> {
        let bundles = || self.leaf_tilts.is_empty().then(|| Bundles::of(self.step, aggregate)).flatten();
        self.bundles[aggregate].get_or_init(bundles).as_ref()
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
                self.leaf_tilts.get(node - self.verdicts.len()).map_or(tilt, |&own| then(own, tilt)),
            ));
        }
        self.verdicts[node].replacement.as_ref().map(|own| (&own.law, then(own.theta, tilt)))
    }

    /// The tilt on the sum of an aggregate's children, when `tilt` comes down to it.
    pub fn inner_tilt(&self, aggregate: usize, tilt: f64) -> f64 {
        let verdict = &self.verdicts[aggregate];
        verdict.replacement.as_ref().map_or(then(verdict.gamma, tilt), |own| own.frame)
    }

    /// The untilted moments of what a node tells its parent.
    pub fn moments(&self, node: usize) -> Moments {
        self.step.leaf(node).map_or_else(|| self.verdicts[node].moments, |law| law.moments(0.0))
    }

    /// The moments of the sum of an aggregate's children.
    pub fn children_moments(&self, aggregate: usize) -> Moments {
        self.step.children(aggregate).map(|(child, weight)| self.moments(child).times(weight)).sum()
    }

    /// The verdict that leaves the children's sum as it is.
    pub fn unchanged(&self, aggregate: usize, status: Status) -> Verdict {
        Verdict { moments: self.children_moments(aggregate), status, ..Verdict::default() }
    }

    /// Every node's standing.
    pub fn standings(&self) -> Vec<Standing> {
        let structure = self.step.structure();
        let mut standings = vec![Standing::default(); structure.nodes()];
        if self.step.problem.method.is_coherent() && structure.is_tree() {
            for &parent in structure.levels().iter().rev().flatten() {
                let tilt = self.inner_tilt(parent, standings[parent].tilt);
                let is_shared_out = self.shares_out(parent, &standings);
                for (child, weight) in self.step.children(parent) {
                    standings[child] = Standing { tilt: weight * tilt, is_shared_out };
                }
            }
        }
        standings
    }

    /// Whether an aggregate's children get their marginals as shares of its own.
    pub fn shares_out(&self, aggregate: usize, standings: &[Standing]) -> bool {
        standings[aggregate].is_shared_out || self.verdicts[aggregate].replacement.is_some()
    }
}
