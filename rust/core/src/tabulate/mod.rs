//! Turning any tilted, reweighted distribution into segments, by adaptive quadrature.

mod mesh;

use mesh::Mesh;
pub use mesh::MeshTolerance;

use crate::coarse;
use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::Truncation;
use crate::law::{Law, Piecewise, Point, Shape, Table};
use crate::segment::{self, Segment};

/// Counts up to this wide are listed value by value; wider ones pass for densities.
const WIDEST_LISTED: f64 = 65536.0;
/// Atoms are kept down to this share of the floor for segments, since many of them make up as much.
const ATOM_FLOOR: f64 = 1e-3;
/// A pole is followed no nearer than this share of the first cut, which bounds the work at tiny shapes.
const NEAREST_POLE: f64 = 1e-40;

/// Overwrites values with the log of a weight at each.
pub type LnWeight<'a> = &'a dyn Fn(&mut [f64]);

/// A restriction and a weight to apply while tabulating.
#[derive(Clone, Copy)]
pub struct Reweight<'a> {
    /// Sorted intervals, outside which nothing is kept.
    pub within: &'a [Interval],
    /// Points near which the weight has detail.
    pub cuts: &'a [f64],
    /// The weight on the density.
    pub density: LnWeight<'a>,
    /// The weight on atoms.
    pub atoms: LnWeight<'a>,
}

impl<'a> Reweight<'a> {
    /// A restriction alone.
    pub fn within(within: &'a [Interval]) -> Self {
        Self { within, cuts: &[], density: &|x| x.fill(0.0), atoms: &|x| x.fill(0.0) }
    }
}

/// The tilted distribution: exact where the family allows, else tabulated with its mean kept.
pub fn tilted(law: &Law, theta: f64, tolerance: f64) -> Result<Law> {
    if theta == 0.0 {
        return Ok(law.clone());
    }
    if theta.is_infinite() {
        return Ok(Point::law(law.support().end_towards(theta), law.is_whole()));
    }
    match law.tilted(theta) {
        Some(exact) => Ok(exact),
        None if law.is_whole() => coarse::tilted(law, theta, tolerance),
        None => Piecewise::law(tabulate(law, theta, MeshTolerance::plain(tolerance)), law.is_whole()),
    }
}

/// The tilted distribution as segments with total mass 1 and the exact mean.
pub fn tabulate(law: &Law, theta: f64, mesh_tolerance: MeshTolerance) -> Vec<Segment> {
    let mut segments = match law {
        Law::Piecewise(own) if theta == 0.0 && !(law.is_whole() && law.width(0.0) <= WIDEST_LISTED) => {
            own.segments().iter().filter(|s| s.mass > ATOM_FLOOR * mesh_tolerance.floor).copied().collect()
        }
        _ => reweighted(law, theta, mesh_tolerance, Reweight::within(&[Interval::ALL])),
    };
    let mean = law.moments(theta).mean;
    if segments.is_empty() {
        // Narrower than floats can resolve.
        return vec![Segment::atom(mean, 1.0)];
    }
    segment::recentre(&mut segments, 0.0, mean);
    segment::with_total(segments, 1.0)
}

/// The tilted and reweighted distribution with total mass 1, or nothing if no mass is left.
pub fn reweighted(law: &Law, theta: f64, mesh_tolerance: MeshTolerance, reweight: Reweight) -> Vec<Segment> {
    let (law, theta) = law.tilted(theta).map_or((law.clone(), theta), |exact| (exact, 0.0));
    let law = listed(&law, mesh_tolerance.floor).unwrap_or(law);
    let Shape { atoms, spans, powers } = law.shape();
    let centre = law.bulk(theta).mean;
    let ln_weighted = |points: &[f64], own: &mut [f64], weight: LnWeight| {
        let mut weights = points.to_vec();
        weight(&mut weights);
        for ((ln, x), weight) in own.iter_mut().zip(points).zip(weights) {
            let sum = *ln + theta * (x - centre) + weight;
            *ln = if sum < f64::INFINITY { sum } else { f64::NEG_INFINITY };
        }
    };

    let is_kept = |x: f64| {
        let slack = 1e-12 * x.abs();
        let index = reweight.within.partition_point(|run| run.hi < x - slack);
        reweight.within.get(index).is_some_and(|run| run.lo <= x + slack)
    };
    let (points, mut ln_atoms): (Vec<f64>, Vec<f64>) =
        atoms.into_iter().filter(|&(x, _)| is_kept(x)).map(|(x, mass)| (x, mass.ln())).unzip();
    ln_weighted(&points, &mut ln_atoms, reweight.atoms);

    let ends = spans.first().zip(spans.last()).map_or(Interval::ALL, |(a, b)| Interval::new(a.lo, b.hi));
    let powers = powers.unwrap_or((1.0, 1.0));
    let mut cuts = if spans.is_empty() { Vec::new() } else { breakpoints(&law, theta) };
    let reach = Interval::new(*cuts.first().unwrap_or(&0.0), *cuts.last().unwrap_or(&0.0));
    cuts.extend(pole_cuts(&cuts, ends, powers, mesh_tolerance.error));
    cuts.extend(reweight.cuts);
    cuts.sort_by(f64::total_cmp);
    let density = |points: &[f64]| {
        let mut values = points.to_vec();
        law.ln_density(&mut values);
        ln_weighted(points, &mut values, reweight.density);
        values
    };
    let mut mesh = Mesh::new(mesh_tolerance, ends, powers);
    let mut atoms = mesh.refine(seeds(&spans, reweight.within, reach, &cuts), &density, &ln_atoms);
    atoms.iter_mut().zip(points).for_each(|(atom, x)| (atom.lo, atom.hi) = (x, x));

    let mut segments = segment::added(mesh.into_segments(), atoms);
    let floor = mesh_tolerance.floor * segment::total(&segments);
    let is_light = |s: &Segment| s.mass <= if s.is_atom() { ATOM_FLOOR * floor } else { floor };
    let last = segments.iter().rposition(|s| !is_light(s)).map_or(0, |last| last + 1);
    segments.truncate(last);
    segments.drain(..segments.iter().position(|s| !is_light(s)).unwrap_or(0));
    segment::with_total(segments, 1.0)
}

/// A narrow count as a table of its values.
fn listed(law: &Law, floor: f64) -> Option<Law> {
    match law {
        Law::Table(_) => None,
        Law::Inflated(inflated) => Some(inflated.over(listed(inflated.base(), floor)?)),
        _ if law.width(0.0) > WIDEST_LISTED => None,
        _ => Table::law(&law.lattice(0.0, Truncation { cut: ATOM_FLOOR * floor, ..Truncation::USUAL })?).ok(),
    }
}

/// Sorted points, dense near the tilted mean and sparse far off, out to where no float holds the density.
pub fn breakpoints(law: &Law, theta: f64) -> Vec<f64> {
    let (bulk, support) = (law.bulk(theta), law.support());
    let unit = bulk.sd().max(1e-15 * bulk.mean.abs()).max(1e-300);
    let mut points = vec![bulk.mean];
    for (sign, end) in [(-1.0, support.lo), (1.0, support.hi)] {
        let farthest = if end.is_finite() { (end - bulk.mean).abs() } else { 20.0 * law.width(theta) };
        let steps = std::iter::successors(Some(1.0f64), |&k| Some(if k < 4.0 { k + 1.0 } else { 1.5 * k }));
        points.extend(steps.map(|k| k * unit).take_while(|&d| d < farthest).map(|d| bulk.mean + sign * d));
        points.push(if end.is_finite() { end } else { bulk.mean + sign * farthest });
    }
    points.sort_by(f64::total_cmp);
    points
}

/// Points that halve the distance to a pole, until what is left is too light or too near to matter.
fn pole_cuts(cuts: &[f64], ends: Interval, powers: (f64, f64), error: f64) -> Vec<f64> {
    let mut points = Vec::new();
    for (end, power) in
        [(ends.lo, powers.0), (ends.hi, powers.1)].into_iter().filter(|&(_, power)| power < 1.0)
    {
        let gaps = cuts.iter().map(|x| x - end).filter(|&gap| gap != 0.0);
        let gap = gaps.min_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
        let nearest = (gap.abs() * (1e-2 * error).powf(1.0 / power).max(NEAREST_POLE)).max(1e-13 * end.abs());
        let halved = std::iter::successors(Some(0.5 * gap), |gap| Some(0.5 * gap));
        points.extend(halved.take_while(|gap| gap.abs() > nearest).map(|gap| end + gap));
    }
    points
}

/// The parts of the spans that are wanted and in reach, divided at the cuts.
fn seeds(spans: &[Interval], wanted: &[Interval], reach: Interval, cuts: &[f64]) -> Vec<Interval> {
    let mut seeds = Vec::new();
    for span in spans.iter().filter_map(|span| span.meet(reach)) {
        let from = wanted.partition_point(|run| run.hi < span.lo);
        for Interval { mut lo, hi } in wanted[from..].iter().map_while(|run| run.meet(span)) {
            let inner = cuts[cuts.partition_point(|&x| x <= lo)..].iter().take_while(|&&x| x < hi);
            for &x in inner.chain([&hi]) {
                if x > lo {
                    seeds.push(Interval::new(lo, x));
                    lo = x;
                }
            }
        }
    }
    seeds
}
