//! `conditioning`: the children's sum times the base forecast.

mod saddle;

use std::sync::{Mutex, PoisonError};

use super::Method;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::lattice::{Truncation, WIDEST};
use crate::law::{Law, Normal, Piecewise, Point, Table};
use crate::restrict::on_scale;
use crate::segment::Segment;
use crate::sum::{Accuracy, refinement};
use crate::tabulate::{MeshTolerance, Reweight, breakpoints, reweighted};
use crate::tree::problem::Step;
use crate::tree::upward::{Replacement, Status, Update, UpwardPass};

/// Deeper than a result needs, since each product above magnifies the tails a little.
const TRUNCATION: Truncation = Truncation { cut: 1e-22, ..Truncation::USUAL };
/// Two counts that overlap less than this, relative to their peaks, are multiplied again in full.
const WEAK_OVERLAP: f64 = 1e-4;

pub(super) const METHOD: Method = Method {
    name: "conditioning",
    needs_tree: true,
    is_coherent: true,
    cost: 12.0,
    exactness: 8.0,
    passes_updates_up: true,
    rule: condition,
};

fn condition(upward: &mut UpwardPass) -> Result<()> {
    let structure = upward.step.structure();
    let mut left_out = vec![false; structure.aggregates()];
    for truncation in [TRUNCATION, Truncation::FULL] {
        if multiply(upward, &left_out, truncation)?.is_empty() {
            return Ok(());
        }
    }
    // Some base forecast fell into a hole, and has skewed every tilt. To find it, add a level at a time.
    left_out.fill(true);
    for level in structure.levels() {
        level.iter().for_each(|&node| left_out[node] = false);
        let mut has_failed = vec![false; structure.nodes()];
        multiply(upward, &left_out, Truncation::FULL)?.into_iter().for_each(|node| has_failed[node] = true);
        for &node in structure.levels().iter().flatten() {
            has_failed[node] |= upward.step.children(node).any(|(child, _)| has_failed[child]);
        }
        level.iter().for_each(|&node| left_out[node] = has_failed[node]);
    }
    let too_far =
        |node| Error::limit("its base forecast is too far from the others for floating point").at(node);
    multiply(upward, &left_out, Truncation::FULL)?.into_iter().min().map_or(Ok(()), |node| Err(too_far(node)))
}

/// One upward pass. Returns the nodes whose products had too little mass to be accurate at this truncation.
fn multiply(upward: &mut UpwardPass, left_out: &[bool], truncation: Truncation) -> Result<Vec<usize>> {
    let step = upward.step;
    let bases = usable_bases(step, left_out)?;
    let gammas = saddle::tilts(step, &bases)?;
    let inherited = saddle::inherited(step, &gammas);
    let (weak, least) = (Mutex::new(Vec::new()), if truncation.is_relative() { 0.0 } else { WEAK_OVERLAP });
    upward.apply(|upward, node| {
        let Some(base) = &bases[node] else {
            return Ok(upward.unchanged(
                node,
                if step.base(node).is_some() { Status::Unreachable } else { Status::Unused },
            ));
        };
        let centring = gammas[node] + inherited[node];
        let product = product(upward, node, centring, base, -gammas[node], truncation)?;
        if product.as_ref().is_none_or(|&(_, overlap)| overlap < least) {
            weak.lock().unwrap_or_else(PoisonError::into_inner).push(node);
        }
        Ok(match product {
            Some((law, _)) => Update {
                gamma: 0.0,
                moments: law.moments(0.0),
                replacement: Some(Replacement { law, theta: -inherited[node], centring }),
                status: Status::Used,
            },
            None => upward.unchanged(node, Status::Unreachable),
        })
    })?;
    Ok(weak.into_inner().unwrap_or_else(PoisonError::into_inner))
}

/// The base forecasts on their nodes' scales, less those left out or wholly outside their children's range.
fn usable_bases(step: &Step, left_out: &[bool]) -> Result<Vec<Option<Law>>> {
    let structure = step.structure();
    let mut bases = vec![None; structure.aggregates()];
    let mut ranges: Vec<_> =
        (0..structure.nodes()).map(|n| step.leaf(n).map_or(Interval::ALL, |l| l.support())).collect();
    for level in structure.levels() {
        let fitted = step.map(level, |node| {
            let range = step
                .children(node)
                .map(|(child, weight)| ranges[child].times(weight))
                .sum::<Interval>()
                .snapped();
            let base = match step.required_base(node)?.filter(|_| !left_out[node]) {
                Some(base) => {
                    on_scale(base, step.is_whole(node), range, Truncation::FULL.cut, step.problem.tolerance)?
                }
                None => None,
            };
            let shared = base.as_ref().and_then(|base| base.support().meet(range));
            Ok((shared.unwrap_or(range), base.filter(|_| shared.is_some())))
        })?;
        level
            .iter()
            .zip(fitted)
            .for_each(|(&node, (range, base))| (ranges[node], bases[node]) = (range, base));
    }
    Ok(bases)
}

/// The product of the children's sum tilted by `centring` and `base` tilted by `theta`, and their overlap.
fn product(
    upward: &UpwardPass,
    node: usize,
    centring: f64,
    base: &Law,
    theta: f64,
    truncation: Truncation,
) -> Result<Option<(Law, f64)>> {
    let (sum, accuracy) = (upward.children_sum(node, centring), upward.step.accuracy());
    if sum.is_whole()
        && base.width(theta) <= WIDEST
        && let Some(own) = base.lattice(theta, truncation)
    {
        let room = (own.end() as f64 - sum.support().lo).max(0.0);
        if sum.fits_unit_grid(room) {
            let children = sum.lattice(Truncation { room, ..truncation }, accuracy.workers)?;
            let both = children.clone().product(&own);
            let overlap = both.total() / (children.peak() * own.peak());
            return Ok(Table::law(&both).ok().map(|law| (law, overlap)));
        }
    }
    if sum.is_normal() && !sum.is_whole() && matches!(base, Law::Normal(_)) {
        let (children, own) = (sum.moments(0.0), base.moments(theta));
        let gain = children.var / (children.var + own.var);
        let law = Normal::law(children.mean + gain * (own.mean - children.mean), (gain * own.var).sqrt())?;
        return Ok(Some((law, 1.0)));
    }
    let support = sum.support();
    if let Some(only) = support.meet(base.support()).filter(|shared| shared.width() == 0.0)
        && (only.lo == support.lo || only.lo == support.hi)
    {
        return Ok(Some((Point::law(only.lo, sum.is_whole()), 1.0)));
    }
    // The sum's density must be right on the scale of the base forecast, which may be the narrower.
    let spread = sum.moments(0.0).sd();
    let spacing =
        base.bulk(theta).sd().max(spread / 16.0).min(spread) / (32.0 * refinement(accuracy.tolerance));
    let children = sum.law(Accuracy { spacing, ..accuracy })?;
    let mesh_tolerance = MeshTolerance::relative(accuracy.tolerance, TRUNCATION.cut);
    let is_discrete = base.shape().spans.is_empty() || (base.is_whole() && base.width(theta) <= WIDEST);
    let segments = match is_discrete {
        true => weighed((base, theta), (&children, 0.0), true, mesh_tolerance),
        false => weighed((&children, 0.0), (base, theta), false, mesh_tolerance),
    };
    Ok(Piecewise::law(segments, sum.is_whole()).ok().map(|law| (law, 1.0)))
}

/// One tilted law times the likelihood of another: its mass at its atoms, and its density elsewhere.
///
/// With `atoms_rule`, atoms that the two share leave nothing to the others.
fn weighed(
    own: (&Law, f64),
    other: (&Law, f64),
    atoms_rule: bool,
    mesh_tolerance: MeshTolerance,
) -> Vec<Segment> {
    let (law, theta) = other;
    let centre = law.moments(theta).mean;
    let tilted = |points: &[f64], logs: &mut [f64]| {
        logs.iter_mut().zip(points).for_each(|(ln, x)| *ln += theta * (x - centre))
    };
    let density = |values: &mut [f64]| {
        let points = values.to_vec();
        law.ln_density(values);
        tilted(&points, values);
    };
    let atoms = |values: &mut [f64]| {
        let (points, mut densities) = (values.to_vec(), values.to_vec());
        law.ln_mass(values);
        if !(law.is_whole() || atoms_rule && values.iter().any(|ln| ln.is_finite())) {
            law.ln_density(&mut densities);
            values.iter_mut().zip(densities).filter(|(ln, _)| ln.is_infinite()).for_each(|(ln, d)| *ln = d);
        }
        tilted(&points, values);
    };
    let mut cuts = breakpoints(law, theta);
    cuts.extend(law.shape().spans.iter().flat_map(|span| [span.lo, span.hi]).filter(|x| x.is_finite()));
    reweighted(
        own.0,
        own.1,
        mesh_tolerance,
        Reweight { within: &[law.support()], cuts: &cuts, density: &density, atoms: &atoms },
    )
}
