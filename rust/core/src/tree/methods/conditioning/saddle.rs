//! Tilts under which every aggregate's children and its base forecast have about the same mean.
//!
//! Tilting one by `γ` and the other by `−γ` leaves their product alone, and puts the mass of both where
//! the product has its own. The tilts minimise `Σ K_leaf(θ) + Σ K_base(−γ)`, and need not be exact.

use crate::cumulants::Moments;
use crate::error::Result;
use crate::law::Law;
use crate::tree::problem::Step;

/// The search ends when the means are this close, in squared standard deviations.
const CLOSE: f64 = 0.02;
/// A step may end going uphill by this share of its first slope, so that one that lands on the minimum is kept.
const OVERSHOOT: f64 = 1e-3;

/// The moments of each node's subtree and of each tilted base forecast.
struct TiltedMoments {
    nodes: Vec<Moments>,
    bases: Vec<Moments>,
}

/// Each aggregate's own `γ`; 0 where it has no base forecast.
pub(super) fn tilts(step: &Step, bases: &[Option<Law>]) -> Result<Vec<f64>> {
    let mut gammas = vec![0.0; bases.len()];
    let mut now = tilted_moments(step, bases, &gammas);
    for _ in 0..100 {
        let direction = newton_direction(step, bases, &now);
        let slope = |at: &TiltedMoments| -> f64 {
            let active = (0..bases.len()).filter(|&node| direction[node] != 0.0);
            active.map(|node| (at.nodes[node].mean - at.bases[node].mean) * direction[node]).sum()
        };
        let first_slope = slope(&now);
        if !(-first_slope > CLOSE) {
            break;
        }
        // The objective is convex, so a step that ends still going downhill has gone down.
        let mut accepted = None;
        for halvings in 0..120 {
            step.workers.check()?;
            let length = if halvings == 0 { 1.0 } else { 1.6 * 0.5f64.powi(halvings) };
            let tried: Vec<f64> =
                gammas.iter().zip(&direction).map(|(gamma, way)| gamma + length * way).collect();
            let there = tilted_moments(step, bases, &tried);
            let is_finite = there.nodes.iter().chain(&there.bases).all(|moments| moments.var.is_finite());
            if is_finite && slope(&there) <= CLOSE.min(-OVERSHOOT * first_slope) {
                accepted = Some((tried, there));
                break;
            }
        }
        match accepted {
            Some(next) => (gammas, now) = next,
            None => break,
        }
    }
    Ok(gammas)
}

/// The tilt that comes down to each node from its ancestors.
pub(super) fn inherited(step: &Step, gammas: &[f64]) -> Vec<f64> {
    let mut tilts = vec![0.0; step.structure().nodes()];
    for &parent in step.structure().levels().iter().rev().flatten() {
        let inner = gammas[parent] + tilts[parent];
        step.children(parent).for_each(|(child, weight)| tilts[child] = weight * inner);
    }
    tilts
}

fn tilted_moments(step: &Step, bases: &[Option<Law>], gammas: &[f64]) -> TiltedMoments {
    let leaf = |(node, tilt)| step.leaf(node).map_or_else(Moments::default, |law| law.moments(tilt));
    let mut nodes: Vec<Moments> = inherited(step, gammas).into_iter().enumerate().map(leaf).collect();
    for &parent in step.structure().levels().iter().flatten() {
        nodes[parent] = step.children(parent).map(|(child, weight)| nodes[child].times(weight)).sum();
    }
    let base = |(base, gamma): (&Option<Law>, &f64)| {
        base.as_ref().map_or_else(Moments::default, |b| b.moments(-gamma))
    };
    TiltedMoments { nodes, bases: bases.iter().zip(gammas).map(base).collect() }
}

/// Newton's step, which on a tree is one up-and-down pass with every distribution taken for normal.
fn newton_direction(step: &Step, bases: &[Option<Law>], now: &TiltedMoments) -> Vec<f64> {
    let (mut messages, mut sums) = (now.nodes.clone(), now.bases.clone());
    let precision = |node: usize, sum: Moments| {
        let precision = 1.0 / (sum.var + now.bases[node].var);
        if bases[node].is_some() && precision.is_finite() { precision } else { 0.0 }
    };
    for &node in step.structure().levels().iter().flatten() {
        let sum: Moments = step.children(node).map(|(child, weight)| messages[child].times(weight)).sum();
        let gain = sum.var * precision(node, sum);
        let (mean, var) =
            (sum.mean + gain * (now.bases[node].mean - sum.mean), sum.var * (1.0 - gain).max(0.0));
        (messages[node], sums[node]) = (Moments { mean, var }, sum);
    }
    let (mut direction, mut arriving) = (vec![0.0; bases.len()], vec![0.0; messages.len()]);
    for &node in step.structure().levels().iter().rev().flatten() {
        let sum = sums[node];
        direction[node] = (now.bases[node].mean - sum.mean - sum.var * arriving[node]) * precision(node, sum);
        let inner = direction[node] + arriving[node];
        step.children(node).for_each(|(child, weight)| arriving[child] = weight * inner);
    }
    direction
}
