//! Nudging drawn children on to their total.

use crate::interval::Interval;
use crate::sum::Sum;
use crate::tree::split::Split;

/// Continuous children are nudged only by up to about an eighth of their own spread.
const STIFFNESS: f64 = 64.0;

impl Split<'_> {
    /// Moves the grid's small error in each total on to the children that are free to take it.
    pub(super) fn nudge(&self, totals: &[f64], columns: &[usize], rows: &mut [&mut [f64]]) {
        let whole = self.total.is_whole();
        let gamma = self.tilt_towards(totals[columns[columns.len() / 2]], 0.0);
        let freedom = |(child, weight): &(Sum, f64)| {
            let single = child.as_single().map(|(law, _)| law).filter(|law| !law.is_whole());
            let sd = if whole || single.is_some() { child.moments(weight * gamma).sd() } else { 0.0 };
            (
                Freedom {
                    sd,
                    support: child.support(),
                    atoms: single.map(|law| law.shape().atoms).unwrap_or_default(),
                },
                *weight,
            )
        };
        let freedoms: Vec<(Freedom, f64)> = self.children.iter().map(freedom).collect();
        let (mut errors, mut gives) = (totals.to_vec(), vec![0.0; totals.len()]);
        for (row, (freedom, weight)) in rows.iter().zip(&freedoms) {
            for &column in columns {
                errors[column] -= weight * row[column];
                gives[column] += weight * weight * freedom.give(row[column]);
            }
        }
        let is_free = |&&column: &&usize| whole || gives[column] > STIFFNESS * errors[column].powi(2);
        let columns: Vec<usize> = columns.iter().filter(is_free).copied().collect();
        for (row, (freedom, weight)) in rows.iter_mut().zip(&freedoms) {
            // What one child's rounding leaves, those after it take up.
            for &column in &columns {
                let (before, give) = (row[column], weight * weight * freedom.give(row[column]));
                if give > 0.0 {
                    let moved = before + errors[column] / weight * (give / gives[column].max(give));
                    row[column] = freedom.support.nearest(if whole { moved.round() } else { moved });
                    errors[column] -= weight * (row[column] - before);
                    gives[column] -= give;
                }
            }
        }
    }
}

/// How far a child's draws may be nudged.
struct Freedom {
    sd: f64,
    support: Interval,
    atoms: Vec<(f64, f64)>,
}

impl Freedom {
    /// Its variance; less near an end of its support, where it may have a pole; nothing on an atom.
    fn give(&self, x: f64) -> f64 {
        let slack = 1e-14 * x.abs();
        let next = self.atoms.get(self.atoms.partition_point(|&(at, _)| at < x - slack));
        if next.is_some_and(|&(at, _)| at <= x + slack) {
            return 0.0;
        }
        self.sd.min(x - self.support.lo).min(self.support.hi - x).powi(2)
    }
}
