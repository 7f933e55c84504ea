//! Fitting an aggregate's base forecast to the values that its children can reach.

mod atoms;
mod gaps;

use atoms::on_atoms;
use gaps::without_gaps;

use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation, WIDEST, exact_width};
use crate::law::{Law, Piecewise, Point, Table};
use crate::segment;
use crate::sum::{Accuracy, Sum};
use crate::tabulate::{MeshTolerance, Reweight, reweighted};

/// A tabulated base forecast keeps its tails down to this mass, for a parent may pull it into them.
const FLOOR: f64 = 1e-40;
/// Tabulating one run of values takes about as long as listing this many.
const RUN_COST: f64 = 1024.0;

/// The base forecast, given that it takes a value the sum can take. `None` if it never does.
///
/// A count keeps its tails down to `cut`.
pub fn restrict(base: &Law, sum: &Sum, cut: f64, accuracy: Accuracy) -> Result<Option<Law>> {
    let (support, tolerance) = (sum.support(), accuracy.tolerance);
    let Some(base) = on_scale(base, sum.is_whole(), support, cut, tolerance)? else {
        return Ok(None);
    };
    let is_spread = !sum.is_whole() && !base.shape().spans.is_empty();
    let runs = if is_spread && support.width() == 0.0 {
        return Ok(Some(Point::law(support.lo, false)));
    } else if is_spread && sum.is_discrete() {
        if let Some(atoms) = on_atoms(&base, sum, accuracy)? {
            return Ok(Piecewise::law(atoms, false).ok());
        }
        vec![support]
    } else {
        let runs = sum.reach(base.moments(0.0).mean.abs() + 20.0 * base.width(0.0));
        if (is_spread || sum.is_whole()) && sum.may_have_gaps() {
            without_gaps(runs, sum, accuracy)?
        } else {
            runs
        }
    };
    if runs.iter().any(|run| run.holds(base.support().lo) && run.holds(base.support().hi)) {
        return Ok(Some(base));
    }
    if sum.is_whole()
        && (runs.len() as f64) * RUN_COST < base.width(0.0)
        && let Law::Piecewise(law) = &base
    {
        let part = |run: &Interval| segment::between(law.segments(), run.lo - 0.5, run.hi + 0.5);
        return Ok(Piecewise::law(runs.iter().flat_map(part).collect(), true).ok());
    }
    if sum.is_whole()
        && base.width(0.0) <= exact_width(tolerance).max(RUN_COST * runs.len() as f64).min(WIDEST)
        && let Some(all) =
            base.lattice(0.0, Truncation { cut, room: support.hi - base.support().lo, ..Truncation::USUAL })
    {
        let mut kept = Lattice::zeros(all.window());
        for run in
            runs.iter().filter_map(|run| run.meet(Interval::new(all.start as f64, (all.end() - 1) as f64)))
        {
            (run.lo as i64..=run.hi as i64).for_each(|k| *kept.at_mut(k) = all.at(k));
        }
        return Ok(Table::law(&kept).ok());
    }
    let margin = if sum.is_whole() { 0.499 } else { 0.0 };
    let runs: Vec<_> = runs.iter().map(|&run| run + Interval::new(-margin, margin)).collect();
    let segments = reweighted(&base, 0.0, MeshTolerance::relative(tolerance, FLOOR), Reweight::within(&runs));
    Ok(Piecewise::law(segments, sum.is_whole()).ok())
}

/// The base forecast of a node, rounded to whole numbers if the node is a count.
///
/// Mass outside `support` may be left out. `None` if there is none inside.
pub fn on_scale(base: &Law, whole: bool, support: Interval, cut: f64, tolerance: f64) -> Result<Option<Law>> {
    let cells = support + if whole { Interval::new(-0.5, 0.5) } else { Interval::point(0.0) };
    let Some(shared) = cells.meet(base.support()) else {
        return Ok(None);
    };
    if !whole || base.is_whole() {
        return Ok(Some(base.clone()));
    }
    Ok(match base {
        Law::Point(point) => Some(Point::law(support.nearest((point.value - 0.5).ceil()), true)),
        Law::Piecewise(law) => Some(Piecewise::law(law.segments().to_vec(), true)?),
        _ if base.width(0.0).min(shared.width()) <= 0.5 * exact_width(tolerance) => {
            rounded(base, support, cut)
        }
        _ => {
            let segments =
                reweighted(base, 0.0, MeshTolerance::relative(tolerance, FLOOR), Reweight::within(&[shared]));
            Piecewise::law(segments, true).ok()
        }
    })
}

/// The mass between two points, from the tails at each, with no loss of accuracy far out.
fn mass_between(from: (f64, f64), to: (f64, f64)) -> f64 {
    if to.0 < 0.5 { to.0 - from.0 } else { from.1 - to.1 }.max(0.0)
}

fn rounded(base: &Law, support: Interval, cut: f64) -> Option<Law> {
    let middle = support.nearest(base.moments(0.0).mean.round());
    if middle.abs() > crate::law::LARGEST_COUNT {
        return None;
    }
    if let Law::Normal(normal) = base
        && let Some(lattice) = normal.rounded(support, cut)
    {
        return Table::law(&lattice).ok();
    }
    let walk = |step: f64, end: f64| {
        let (mut k, mut masses, mut total) = (middle, Vec::new(), 0.0);
        let mut inner = base.tails(k - 0.5 * step);
        loop {
            let outer = base.tails(k + 0.5 * step);
            let (mass, beyond) = if step > 0.0 {
                (mass_between(inner, outer), outer.1)
            } else {
                (mass_between(outer, inner), outer.0)
            };
            masses.push(mass);
            total += mass;
            if k == end || !(beyond > cut * total) || masses.len() as f64 > 4.0 * WIDEST {
                return masses;
            }
            (k, inner) = (k + step, outer);
        }
    };
    let mut mass = walk(-1.0, support.lo);
    let start = middle as i64 + 1 - mass.len() as i64;
    mass.reverse();
    mass.extend(&walk(1.0, support.hi)[1..]);
    Table::law(&Lattice { start, mass }).ok()
}
