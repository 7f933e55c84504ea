//! The values that a sum can take at all, holes included.

use super::{Sum, Term};
use crate::interval::Interval;
use crate::law::Law;

/// With more separate runs than this, a continuous sum is dense enough to pass for solid.
const MOST_RUNS: usize = 1 << 15;
/// The runs that may be formed in all, before any sum is taken for solid.
const BUDGET: usize = 1 << 25;

/// Sorted, separate runs of values. For a count, a run holds the whole numbers in it.
struct Runs {
    runs: Vec<Interval>,
    /// Neighbours no further apart than this join.
    touching: f64,
    budget: usize,
}

impl Sum<'_> {
    /// Sorted runs that hold just the values it can take. Beyond ±`extent` they may stop short.
    pub fn reach(&self, extent: f64) -> Vec<Interval> {
        let support = self.support();
        let first = if self.whole && !self.compound.is_empty() {
            Interval::NONNEGATIVE
        } else {
            Interval::point(0.0)
        };
        let compound = self.compound.first().filter(|_| !self.whole).map(|&law| Law::from(law));
        let compound =
            compound.map(|law| Term { law: std::borrow::Cow::Owned(law), weight: 1.0, theta: 0.0 });
        let (smooth, others): (Vec<_>, Vec<_>) =
            self.terms.iter().chain(&compound).partition(|t| t.law.is_smooth());
        let touching = if self.whole { 1.0 } else { 0.0 };
        let mut sum = Runs { runs: vec![first + Interval::point(self.shift)], touching, budget: BUDGET };
        for term in smooth.into_iter().chain(others) {
            let hull = term.law.support().times(term.weight);
            match sum.runs.as_mut_slice() {
                [run] if term.law.is_smooth() || run.width() + touching >= hull.width() => *run = *run + hull,
                _ => {
                    if sum.add(term, extent + self.shift.abs()).is_none() {
                        return vec![support];
                    }
                }
            }
        }
        if sum.runs.len() == 1 {
            vec![support]
        } else {
            sum.runs.into_iter().map(Interval::snapped).collect()
        }
    }
}

impl Runs {
    fn add(&mut self, term: &Term, extent: f64) -> Option<()> {
        let before = std::mem::take(&mut self.runs);
        let is_listed = term.law.is_whole();
        for run in own_runs(&term.law) {
            let solid = !is_listed || term.weight.abs() <= self.touching;
            let first = if solid { run } else { Interval::point(run.lo) }.times(term.weight);
            let mut part = self.joined(before.iter().map(|&old| old + first).collect())?;
            if !solid {
                // The run is an arithmetic progression, which doubling covers in a few steps.
                let far =
                    extent / term.weight.abs() + term.law.moments(0.0).mean + 20.0 * term.law.width(0.0);
                let (mut covered, count) = (1.0, run.width().min(far.ceil()) + 1.0);
                while covered < count {
                    let step = covered.min(count - covered);
                    let moved = part.iter().map(|&old| old + Interval::point(step * term.weight));
                    part = self.joined(moved.chain(part.iter().copied()).collect())?;
                    covered += step;
                }
            }
            part.append(&mut self.runs);
            self.runs = self.joined(part)?;
        }
        Some(())
    }

    fn joined(&mut self, mut runs: Vec<Interval>) -> Option<Vec<Interval>> {
        self.budget = self.budget.checked_sub(runs.len())?;
        join(&mut runs, self.touching);
        (self.touching > 0.0 || runs.len() <= MOST_RUNS).then_some(runs)
    }
}

fn join(runs: &mut Vec<Interval>, touching: f64) {
    runs.sort_by(|a, b| a.lo.total_cmp(&b.lo));
    runs.dedup_by(|next, kept| {
        let rounding = if touching > 0.0 { 0.0 } else { 1e-13 * next.lo.abs() };
        let overlaps = next.lo <= kept.hi + touching;
        if overlaps || next.hi > kept.hi + rounding && next.lo <= kept.hi + rounding {
            kept.hi = kept.hi.max(next.hi);
        }
        overlaps || next.lo <= kept.hi + rounding
    });
}

fn own_runs(law: &Law) -> Vec<Interval> {
    let mut runs = match law {
        Law::Inflated(law) => {
            law.atoms().map(|(x, _)| Interval::point(x)).chain(own_runs(law.base())).collect()
        }
        Law::Table(_) | Law::Piecewise(_) => {
            let shape = law.shape();
            shape.atoms.into_iter().map(|(x, _)| Interval::point(x)).chain(shape.spans).collect()
        }
        _ => vec![law.support()],
    };
    if law.is_whole() {
        runs.iter_mut().for_each(|run| *run = Interval::new(run.lo.ceil(), run.hi.floor()));
    }
    join(&mut runs, if law.is_whole() { 1.0 } else { 0.0 });
    runs
}
