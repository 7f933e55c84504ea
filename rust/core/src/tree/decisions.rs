//! What the upward pass decided, kept so that the leaves and the draws need not repeat it.

use super::partial_sums::PartialSums;
use super::problem::Step;
use super::upward::{Update, UpwardPass};

/// All that the downward pass reads of one problem's upward passes: nothing, for a step that it leaves as it was.
#[derive(Default)]
pub struct Decisions(pub(super) Vec<Option<Box<Decided>>>);

/// The same at one step. Most rules leave most of it empty.
pub(super) struct Decided {
    updates: Vec<(usize, Update)>,
    leaf_tilts: Vec<f64>,
    partial_sums: Vec<(usize, PartialSums)>,
}

impl Decided {
    pub fn of(upward: UpwardPass) -> Option<Box<Self>> {
        if !upward.step.problem.method.is_coherent {
            return None;
        }
        let is_change = |(_, update): &(usize, Update)| update.gamma != 0.0 || update.replacement.is_some();
        let updates: Vec<_> = upward.updates.into_iter().enumerate().filter(is_change).collect();
        let is_shared_out = updates.iter().any(|(_, update)| update.replacement.is_some());
        let partial_sums = (upward.partial_sums.into_iter().enumerate())
            .filter_map(|(node, sums)| Some((node, sums.into_inner()??)).filter(|_| is_shared_out))
            .collect();
        Some(Box::new(Self { updates, leaf_tilts: upward.leaf_tilts, partial_sums }))
    }

    /// The pass as it ended.
    pub fn resumed<'a>(&self, step: &'a Step<'a>) -> UpwardPass<'a> {
        let mut upward = UpwardPass::new(step);
        upward.leaf_tilts.clone_from(&self.leaf_tilts);
        for (node, update) in &self.updates {
            upward.updates[*node] = update.clone();
        }
        for (node, sums) in &self.partial_sums {
            upward.partial_sums[*node] = Some(sums.clone()).into();
        }
        upward
    }
}
