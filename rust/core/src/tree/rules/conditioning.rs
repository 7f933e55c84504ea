//! `conditioning`: the children's sum times the base forecast.

use std::sync::atomic::{AtomicBool, Ordering};

use super::{climb, saddle, whole_base};
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::{Depth, WIDEST};
use crate::law::{Law, Piecewise, Point, Table};
use crate::restrict::on_scale;
use crate::sum::{Effort, refinement};
use crate::tabulate::{Fineness, Reweight, landmarks, reweighted};
use crate::tree::ascent::{Ascent, Replacement, Status, Verdict};
use crate::tree::problem::Step;

/// Deeper than a result needs, since each product above magnifies the tails a little.
const DEPTH: Depth = Depth { cut: 1e-22, ..Depth::USUAL };
/// Two counts that overlap less than this, relative to their peaks, are multiplied again in full.
const WEAK_OVERLAP: f64 = 1e-4;

pub(super) fn condition(ascent: &mut Ascent) -> Result<()> {
    let step = ascent.step;
    let mut bases = usable_bases(step)?;
    let mut depth = DEPTH;
    loop {
        let gammas = saddle::tilts(step, &bases)?;
        let inherited = saddle::inherited(step, &gammas);
        let is_weak = AtomicBool::new(false);
        climb(ascent, |ascent, node| {
            let frame = gammas[node] + inherited[node];
            let product = match &bases[node] {
                Some(base) => product(ascent, node, frame, base, -gammas[node], depth)?,
                None if step.base(node).is_none() => return Ok(ascent.unchanged(node, Status::Unused)),
                None => return Ok(ascent.unchanged(node, Status::Unreachable)),
            };
            is_weak.fetch_or(
                product.as_ref().is_none_or(|&(_, overlap)| overlap < WEAK_OVERLAP),
                Ordering::Relaxed,
            );
            Ok(match product {
                Some((law, _)) => Verdict {
                    gamma: 0.0,
                    moments: law.moments(0.0),
                    replacement: Some(Replacement { law, theta: -inherited[node], frame }),
                    status: Status::Used,
                },
                None => ascent.unchanged(node, Status::Unreachable),
            })
        })?;
        if is_weak.into_inner() && !depth.is_relative() {
            depth = Depth::FULL;
            continue;
        }
        // A base forecast that fell into a hole skewed the tilts, so all is done again without it.
        let failed =
            |node: &usize| bases[*node].is_some() && ascent.verdicts[*node].status == Status::Unreachable;
        let mut levels = step.structure().levels().iter();
        match levels.find(|level| level.iter().any(failed)) {
            Some(level) => level.iter().copied().filter(failed).collect::<Vec<_>>(),
            None => return Ok(()),
        }
        .into_iter()
        .for_each(|node| bases[node] = None);
    }
}

/// The base forecasts on their nodes' scales, without those that lie wholly outside their children's range.
fn usable_bases(step: &Step) -> Result<Vec<Option<Law>>> {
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
            let base = match whole_base(step, node)? {
                Some(base) => {
                    on_scale(base, step.is_whole(node), range, Depth::FULL.cut, step.problem.tolerance)?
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

/// The product of the children's sum tilted by `frame` and `base` tilted by `theta`, and their overlap.
fn product(
    ascent: &Ascent,
    node: usize,
    frame: f64,
    base: &Law,
    theta: f64,
    depth: Depth,
) -> Result<Option<(Law, f64)>> {
    let (sum, effort) = (ascent.children_sum(node, frame), ascent.step.effort());
    if sum.is_whole()
        && base.width(theta) <= WIDEST
        && let Some(own) = base.lattice(theta, depth)
    {
        let room = (own.end() as f64 - sum.support().lo).max(0.0);
        if sum.fits_unit_grid(room) {
            let children = sum.lattice(Depth { room, ..depth }, effort.workers)?;
            let both = children.product(&own);
            let overlap = both.total() / (children.peak() * own.peak());
            return Ok(Table::law(&both).ok().map(|law| (law, overlap)));
        }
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
        base.bulk(theta).sd().max(spread / 16.0).min(spread) / (32.0 * refinement(effort.tolerance));
    let children = sum.law(Effort { spacing, ..effort })?;
    let fineness = Fineness::relative(effort.tolerance, DEPTH.cut);
    let is_discrete = base.shape().spans.is_empty() || (base.is_whole() && base.width(theta) <= WIDEST);
    let segments = match is_discrete {
        true => weighed((base, theta), (&children, 0.0), true, fineness),
        false => weighed((&children, 0.0), (base, theta), false, fineness),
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
    fineness: Fineness,
) -> Vec<crate::segment::Segment> {
    let (law, theta) = other;
    let centre = law.moments(theta).mean;
    let tilted = |places: &[f64], logs: &mut [f64]| {
        logs.iter_mut().zip(places).for_each(|(ln, x)| *ln += theta * (x - centre))
    };
    let density = |values: &mut [f64]| {
        let places = values.to_vec();
        law.ln_density(values);
        tilted(&places, values);
    };
    let atoms = |values: &mut [f64]| {
        let (places, mut densities) = (values.to_vec(), values.to_vec());
        law.ln_mass(values);
        if !(law.is_whole() || atoms_rule && values.iter().any(|ln| ln.is_finite())) {
            law.ln_density(&mut densities);
            values.iter_mut().zip(densities).filter(|(ln, _)| ln.is_infinite()).for_each(|(ln, d)| *ln = d);
        }
        tilted(&places, values);
    };
    let mut cuts = landmarks(law, theta);
    cuts.extend(law.shape().spans.iter().flat_map(|span| [span.lo, span.hi]).filter(|x| x.is_finite()));
    reweighted(
        own.0,
        own.1,
        fineness,
        Reweight { within: &[law.support()], cuts: &cuts, density: &density, atoms: &atoms },
    )
}
