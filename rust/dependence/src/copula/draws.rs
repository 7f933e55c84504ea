//! Random draws from a fitted copula, joint over the nodes and the steps.
//!
//! Every factor and leaf has a stream of its own, so any nodes can be drawn without the rest.

use std::borrow::Cow;

use rand::RngExt;
use tiltcast_core::error::{Error, Result};
use tiltcast_core::law::LARGEST_VALUE;
use tiltcast_core::parallel::Workers;
use tiltcast_core::random::{stream, uniform};
use tiltcast_core::special::normal_quantile;
use tiltcast_core::tree::Problem;

use super::scores::{normal_paths, to_values};
use super::{Ranks, score_terms};
use crate::means::linear::add_scaled;
use crate::sums::Sums;

/// The bytes of factors that are kept while only some nodes are drawn. The rest are drawn again for each leaf.
const MOST_BYTES_KEPT: usize = 1 << 27;

/// What ties the leaves together.
#[derive(Clone, Copy)]
pub struct Copula<'a> {
    /// Shaped (aggregates, steps).
    pub loadings: &'a [f64],
    /// The order of the leaves' joint draws.
    pub ranks: Option<Ranks<'a>>,
    /// The share of one step's surprise that is left 0, 1, 2, … steps later, shaped (nodes, steps).
    pub carryover: Option<&'a [f64]>,
}

/// One seed's draws. A node's are shaped (steps, draws).
pub struct Sampler<'a> {
    problem: &'a Problem<'a>,
    copula: Copula<'a>,
    sums: Sums,
    seed: u64,
    draws: usize,
    /// The joint draw that each draw follows.
    picks: Vec<usize>,
    workers: &'a Workers<'a>,
}

impl<'a> Sampler<'a> {
    /// Checks the copula. The problem's leaves are the reconciled ones.
    pub fn new(
        problem: &'a Problem,
        copula: Copula<'a>,
        seed: u64,
        draws: usize,
        workers: &'a Workers,
    ) -> Result<Self> {
        problem.check()?;
        let (Copula { loadings, ranks, carryover }, steps) = (copula, problem.steps);
        let sums = Sums::new(&problem.structure, steps);
        let shared = |leaf: usize, step: usize| -> f64 {
            sums.ancestors(leaf, step).map(|(aggregate, _)| loadings[aggregate * steps + step]).sum()
        };
        let is_sound =
            |shares: &[f64]| shares[0] == 1.0 && shares.iter().all(|share| share.abs() <= LARGEST_VALUE);
        let fits = loadings.len() == sums.aggregates() * steps
            && loadings.iter().all(|&loading| loading >= 0.0)
            && (0..problem.leaves.len()).all(|cell| shared(cell / steps, cell % steps) <= 1.0)
            && ranks.is_none_or(|ranks| ranks.fit(problem.leaves.len()))
            && carryover
                .is_none_or(|all| all.len() == sums.nodes() * steps && all.chunks(steps).all(is_sound));
        if !fits {
            return Err(Error::invalid("the loadings, ranks or carryover do not fit the hierarchy"));
        }
        let mut picker = stream(seed, [sums.nodes(), 0]);
        let picks = ranks
            .map_or(Vec::new(), |ranks| (0..draws).map(|_| picker.random_range(0..ranks.draws)).collect());
        Ok(Self { problem, copula, sums, seed, draws, picks, workers })
    }

    /// Fills `out` with every node's draws.
    pub fn all(&self, out: &mut [f64]) -> Result<()> {
        let (structure, length) = (&self.problem.structure, self.length());
        if length == 0 {
            return Ok(());
        }
        // The aggregates' rows hold their factors until the leaves are drawn.
        let (factors, leaves) = out.split_at_mut(structure.aggregates() * length);
        self.workers.map_owned(factors.chunks_mut(length).collect(), |aggregate, paths| {
            if self.has_factor(aggregate) { self.noise(aggregate, paths) } else { Ok(()) }
        })?;
        self.workers.map_owned(leaves.chunks_mut(length).collect(), |leaf, paths| {
            self.leaf(leaf, |aggregate| Ok(factors[aggregate * length..][..length].into()), paths)
        })?;
        let mut total = vec![0.0; length];
        for &aggregate in structure.levels().iter().flatten() {
            self.workers.check()?;
            total.fill(0.0);
            for (place, (child, _)) in structure.children(aggregate, 0).enumerate() {
                self.add_child(&mut total, aggregate, place, &out[child * length..]);
            }
            out[aggregate * length..][..length].copy_from_slice(&total);
        }
        Ok(())
    }

    /// Fills `out` with these nodes' draws, which are the same as `all` gives them.
    pub fn some(&self, nodes: &[usize], out: &mut [f64]) -> Result<()> {
        let (sums, count, length) = (&self.sums, self.sums.aggregates(), self.length());
        if nodes.iter().any(|&node| node >= sums.nodes()) {
            return Err(Error::invalid("there is no such node"));
        } else if length == 0 {
            return Ok(());
        }
        let mut uses = vec![0usize; count];
        let mut count_uses =
            |leaf: usize| sums.ancestors(leaf, 0).for_each(|(aggregate, _)| uses[aggregate] += 1);
        for &node in nodes {
            match node.checked_sub(count) {
                Some(leaf) => count_uses(leaf),
                None => sums.row(node, 0).for_each(|(leaf, _)| count_uses(leaf)),
            }
        }
        let mut kept: Vec<usize> = (0..count).filter(|&j| uses[j] > 1 && self.has_factor(j)).collect();
        kept.sort_by_key(|&aggregate| std::cmp::Reverse(uses[aggregate]));
        kept.truncate(MOST_BYTES_KEPT / (size_of::<f64>() * length));
        kept.sort_unstable();
        let drawn = |aggregate: usize| {
            let mut paths = vec![0.0; length];
            self.noise(aggregate, &mut paths).map(|()| paths)
        };
        let paths = self.workers.map(kept.len(), |place| drawn(kept[place]))?;
        let factor = |aggregate: usize| match kept.binary_search(&aggregate) {
            Ok(place) => Ok(Cow::from(&paths[place][..])),
            Err(_) => drawn(aggregate).map(Cow::from),
        };
        let fill = |place: usize, row: &mut [f64]| {
            self.node(nodes[place], factor).map(|draws| row.copy_from_slice(&draws))
        };
        self.workers.map_owned(out.chunks_mut(length).collect(), fill).map(drop)
    }

    /// One node's draws, summed depth first in the order that `all` sums them.
    fn node<'f>(
        &self,
        node: usize,
        factor: impl Fn(usize) -> Result<Cow<'f, [f64]>> + Copy,
    ) -> Result<Vec<f64>> {
        let (structure, count) = (&self.problem.structure, self.sums.aggregates());
        let (mut path, mut current) = (Vec::new(), (node, 0, vec![0.0; self.length()]));
        loop {
            let (node, added, draws) = &mut current;
            if *node >= count {
                self.leaf(*node - count, factor, draws)?;
            } else if *added < structure.children(*node, 0).len() {
                let child = (structure.child(*node, *added, 0).0, 0, vec![0.0; self.length()]);
                path.push(std::mem::replace(&mut current, child));
                continue;
            }
            let Some((parent, added, mut total)) = path.pop() else { return Ok(current.2) };
            self.add_child(&mut total, parent, added, &current.2);
            current = (parent, added + 1, total);
        }
    }

    fn leaf<'f>(
        &self,
        leaf: usize,
        factor: impl Fn(usize) -> Result<Cow<'f, [f64]>>,
        paths: &mut [f64],
    ) -> Result<()> {
        let (steps, node) = (self.problem.steps, self.sums.aggregates() + leaf);
        if let Some(ranks) = self.copula.ranks {
            let mut jitter = stream(self.seed, [node, 0]);
            for (step, scores) in paths.chunks_mut(self.draws).enumerate() {
                let row = ranks.row(leaf * steps + step);
                for (score, &pick) in scores.iter_mut().zip(&self.picks) {
                    *score = normal_quantile((row[pick] as f64 + uniform(&mut jitter)) / row.len() as f64);
                }
            }
        } else {
            self.noise(node, paths)?;
        }
        let used = self.sums.ancestors(leaf, 0).filter(|&(aggregate, _)| self.has_factor(aggregate));
        let factors =
            used.map(|(aggregate, _)| Ok((aggregate, factor(aggregate)?))).collect::<Result<Vec<_>>>()?;
        let mut terms = Vec::new();
        for (step, scores) in paths.chunks_mut(self.draws).enumerate() {
            let own =
                score_terms(&self.sums, leaf, step, |j| self.copula.loadings[j * steps + step], &mut terms);
            scores.iter_mut().for_each(|score| *score *= own);
            for (aggregate, factor) in &factors {
                if let Some((_, weight)) = terms.iter().find(|(loaded, _)| loaded == aggregate) {
                    add_scaled(scores, *weight, &factor[step * self.draws..]);
                }
            }
            to_values(&self.problem.leaves[leaf * steps + step], scores, self.workers)?;
        }
        Ok(())
    }

    /// An aggregate's factor, or a leaf's own noise.
    fn noise(&self, node: usize, paths: &mut [f64]) -> Result<()> {
        let steps = self.problem.steps;
        let shares = self.copula.carryover.map_or(&[1.0][..], |all| &all[node * steps..][..steps]);
        normal_paths(shares, &mut stream(self.seed, [node, 0]), paths, self.draws, self.workers)
    }

    fn add_child(&self, total: &mut [f64], aggregate: usize, place: usize, child: &[f64]) {
        for (step, (total, child)) in total.chunks_mut(self.draws).zip(child.chunks(self.draws)).enumerate() {
            add_scaled(total, self.problem.structure.child(aggregate, place, step).1, child);
        }
    }

    fn has_factor(&self, aggregate: usize) -> bool {
        let steps = self.problem.steps;
        self.copula.loadings[aggregate * steps..][..steps].iter().any(|&loading| loading > 0.0)
    }

    fn length(&self) -> usize {
        self.problem.steps * self.draws
    }
}
