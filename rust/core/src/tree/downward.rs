//! The downward pass over a whole step: marginals, and joint draws.

use std::sync::{Mutex, MutexGuard, PoisonError};

use super::split::Split;
use super::upward::{Inherited, UpwardPass};
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::law::Law;
use crate::query::draw_row;
use crate::random::stream;
use crate::sum::Sum;
use crate::tabulate::tilted;

/// An aggregate with more leaves than this is summed from its children's marginals, not from its leaves.
const MANY_LEAVES: usize = 64;
/// How far a sum of cut tables may miss the exact mean, in standard deviations. Lost mass is then under 1e-10.
const MEAN_SLACK: f64 = 5e-10;
/// The same for the variance, as a share of it, which a far tail moves more.
const VARIANCE_SLACK: f64 = 1e-8;

impl UpwardPass<'_> {
    /// Every aggregate's marginal.
    pub fn aggregate_marginals(&self) -> Result<Vec<Law>> {
        let (step, inherited) = (self.step, self.inherited());
        let (structure, count) = (step.structure(), self.updates.len());
        let mut marginals: Vec<Option<Law>> = vec![None; count];
        for level in structure.levels() {
            let unshared: Vec<usize> =
                level.iter().copied().filter(|&node| !inherited[node].is_shared_out).collect();
            let laws = step.map(&unshared, |node| {
                match self.summed_from_children(node, inherited[node].tilt, &marginals)? {
                    Some(law) => Ok(law),
                    None => self.message(node, inherited[node].tilt).law(step.accuracy()),
                }
            })?;
            unshared.into_iter().zip(laws).for_each(|(node, law)| marginals[node] = Some(law));
        }
        let is_shared = inherited[..count].iter().any(|standing| standing.is_shared_out);
        for level in structure.levels().iter().rev().filter(|_| is_shared) {
            let parents = self.sharers(level, &inherited, |child| child < count);
            let shares = step.map(&parents, |node| {
                self.shares(node, inherited[node].tilt, marginals[node].as_ref().ok_or_else(unfinished)?)
            })?;
            for (child, law) in shares.into_iter().flatten().filter(|&(child, _)| child < count) {
                marginals[child] = Some(law);
            }
        }
        marginals.into_iter().map(|law| law.ok_or_else(unfinished)).collect()
    }

    /// An aggregate's marginal from its children's, which spares convolving many leaves or walking a chain again.
    ///
    /// Under the paper's methods this tilts tables that were already cut. That is safe only if the cut
    /// tails stay negligible, so the result must reproduce the moments that the leaves gave: lost mass
    /// lies many standard deviations out, so these bounds hold it to about 1e-10.
    fn summed_from_children(
        &self,
        node: usize,
        inherited: f64,
        marginals: &[Option<Law>],
    ) -> Result<Option<Law>> {
        let (step, update, method) = (self.step, &self.updates[node], self.step.problem.method);
        let is_link = step.children(node).map(|(_, weight)| weight).eq([1.0]);
        let pays = (is_link || step.structure().size(node) > MANY_LEAVES) && update.replacement.is_none();
        if !pays || step.children(node).all(|(child, _)| child >= marginals.len()) {
            return Ok(None);
        }
        let (mut sum, tilt) = (Sum::new(step.is_whole(node)), self.inner_tilt(node, inherited));
        let mut is_tilted_again = false;
        for (child, weight) in step.children(node) {
            let Some(Some(law)) = marginals.get(child) else {
                let (law, theta) = self.own_law(child, weight * tilt).ok_or_else(unfinished)?;
                sum.push(law, weight, theta);
                continue;
            };
            // A coherent method's marginals hold every tilt already.
            let theta = match (method.is_coherent, method.passes_updates_up) {
                (true, _) => 0.0,
                (false, true) => weight * tilt,
                (false, false) => weight * tilt - self.updates[child].gamma,
            };
            if theta != 0.0 && !(theta.is_finite() && law.is_whole() && theta < law.tilt_limit()) {
                return Ok(None);
            }
            is_tilted_again |= theta != 0.0;
            sum.push(law, weight, theta);
        }
        if is_tilted_again {
            let (found, exact) = (sum.moments(0.0), update.moments);
            let slack = MEAN_SLACK * exact.sd().min(exact.mean.abs()) + 1e-14 * exact.mean.abs();
            if !((found.mean - exact.mean).abs() <= slack
                && (found.var - exact.var).abs() <= VARIANCE_SLACK * exact.var)
            {
                return Ok(None);
            }
        }
        sum.law(step.accuracy()).map(Some)
    }

    /// Every leaf's marginal, given each aggregate's.
    pub fn leaf_marginals<'m>(&self, marginal: impl Fn(usize) -> &'m Law + Sync) -> Result<Vec<Law>> {
        let (step, inherited, count) = (self.step, self.inherited(), self.updates.len());
        let mut marginals = step.map(&(count..inherited.len()).collect::<Vec<_>>(), |leaf| {
            let (law, theta) = self.own_law(leaf, inherited[leaf].tilt).ok_or_else(unfinished)?;
            if inherited[leaf].is_shared_out {
                Ok(law.clone())
            } else {
                tilted(law, theta, step.problem.tolerance)
            }
        })?;
        let parents = self.sharers(&(0..count).collect::<Vec<_>>(), &inherited, |child| child >= count);
        let shares = step.map(&parents, |node| self.shares(node, inherited[node].tilt, marginal(node)))?;
        for (child, law) in shares.into_iter().flatten().filter(|&(child, _)| child >= count) {
            marginals[child - count] = law;
        }
        Ok(marginals)
    }

    /// Fills a row for each node with draws from the joint distribution.
    pub fn draws(&self, seed: u64, rows: Vec<&mut [f64]>) -> Result<()> {
        let (step, inherited) = (self.step, self.inherited());
        let rows: Vec<Mutex<&mut [f64]>> = rows.into_iter().map(Mutex::new).collect();
        let row = |node: usize| rows[node].lock().unwrap_or_else(PoisonError::into_inner);
        let is_source = |&node: &usize| !inherited[node].is_shared_out && self.own_law(node, 0.0).is_some();
        step.map(&(0..rows.len()).filter(is_source).collect::<Vec<_>>(), |node| {
            let law = self.message(node, inherited[node].tilt).law(step.accuracy())?;
            draw_row(&law, seed, [step.index, 2 * node], &mut row(node), step.workers)
        })?;
        for level in step.structure().levels().iter().rev() {
            step.map(&self.sharers(level, &inherited, |_| true), |node| {
                let mut guards: Vec<MutexGuard<_>> =
                    step.children(node).map(|(child, _)| row(child)).collect();
                let mut children: Vec<&mut [f64]> = guards.iter_mut().map(|guard| &mut ***guard).collect();
                let mut stream = stream(seed, [step.index, 2 * node + 1]);
                Split::new(self, node, inherited[node].tilt).draws(&row(node), &mut stream, &mut children)
            })?;
        }
        // Adding up from the leaves makes every draw coherent by construction.
        let mut supports: Vec<_> =
            (0..rows.len()).map(|node| step.leaf(node).map_or(Interval::ALL, |l| l.support())).collect();
        for level in step.structure().levels() {
            let found = step.map(level, |node| {
                let mut totals = row(node);
                totals.fill(0.0);
                for (child, weight) in step.children(node) {
                    totals.iter_mut().zip(row(child).iter()).for_each(|(total, x)| *total += weight * x);
                }
                let support = step
                    .children(node)
                    .map(|(child, w)| supports[child].times(w))
                    .sum::<Interval>()
                    .snapped();
                totals.iter_mut().for_each(|total| *total = support.nearest(*total));
                Ok(support)
            })?;
            level.iter().zip(found).for_each(|(&node, support)| supports[node] = support);
        }
        Ok(())
    }

    /// Those of `aggregates` that share themselves out among children of whom some are `wanted`.
    fn sharers(
        &self,
        aggregates: &[usize],
        inherited: &[Inherited],
        wanted: impl Fn(usize) -> bool,
    ) -> Vec<usize> {
        let is_needed = |&node: &usize| {
            self.shares_out(node, inherited) && self.step.children(node).any(|(c, _)| wanted(c))
        };
        aggregates.iter().copied().filter(is_needed).collect()
    }

    /// Each child of an aggregate with its marginal, given the aggregate's and the tilt that it inherits.
    fn shares(&self, node: usize, tilt: f64, marginal: &Law) -> Result<Vec<(usize, Law)>> {
        // A lone sum would be handed the marginal as it is, with any totals that it cannot make.
        let Some(partial) = self.partial_sums(node).filter(|own| own.sums.len() + own.others.len() > 1)
        else {
            let shares = Split::new(self, node, tilt).marginals(marginal)?;
            return Ok(self.step.children(node).map(|(child, _)| child).zip(shares).collect());
        };
        let split = Split::of(self, node, tilt, &partial.sums, partial.others.iter().copied());
        partial.shared_out(self.step, split.marginals(marginal)?)
    }
}

fn unfinished() -> Error {
    Error::invalid("a marginal was needed before it was found; please report this input")
}
