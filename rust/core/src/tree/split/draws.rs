//! Drawing the children, given draws of their parent.

use super::bands::Band;
use super::normal::Normals;
use super::pair::divide;
use super::{Split, Totals, ZOOM};

use crate::error::Result;
use crate::interval::Interval;
use crate::lattice::{Lattice, cumulative};
use crate::law::Piecewise;
use crate::random::{Stream, uniform};
use crate::sum::Sum;

impl Split<'_> {
    /// Fills a row for each child, so that each column adds up to the draw in `totals`.
    pub fn draws(mut self, totals: &[f64], stream: &mut Stream, rows: &mut [&mut [f64]]) -> Result<()> {
        if let [(_, 1.0)] = self.children.as_slice() {
            rows[0].copy_from_slice(totals);
            return Ok(());
        }
        if let Some(normals) = Normals::of(&self) {
            normals.draws(totals, stream, rows);
            return Ok(());
        }
        let support = self.total.support();
        let (mut inside, has_ends) =
            (Vec::with_capacity(totals.len()), !self.total.is_whole() || support.width() == 0.0);
        for (column, &total) in totals.iter().enumerate() {
            match has_ends.then(|| Self::end_of(support, total)).flatten() {
                Some(side) => rows.iter_mut().zip(self.at_end(side)).for_each(|(row, x)| row[column] = x),
                None => inside.push(column),
            }
        }
        let mut pending = vec![(inside, 1.0)];
        while let Some((mut columns, zoom)) = pending.pop() {
            let Some(first) = columns.first().map(|&column| totals[column]) else { continue };
            let values = columns.iter().map(|&column| totals[column]);
            let range = values
                .clone()
                .fold(Interval::point(first), |all, x| Interval::new(all.lo.min(x), all.hi.max(x)));
            let mean = values.clone().sum::<f64>() / columns.len() as f64;
            let var = values.map(|x| (x - mean).powi(2)).sum::<f64>() / columns.len() as f64;
            let stretch = Totals { range, mean, detail: var.sqrt() / zoom };
            self.prepare(&stretch, true)?;
            for (_, end) in self.coarse_ends(&stretch) {
                let (near, far): (Vec<usize>, _) =
                    columns.iter().partition(|&&column| end.holds(totals[column]));
                if 1000 * near.len() > totals.len() {
                    pending.push((near, ZOOM));
                    columns = far;
                }
            }
            self.draw_columns(totals, &columns, range, stream, rows)?;
        }
        Ok(())
    }

    /// Draws the children of those `totals` that are at `inside`, and lie in `range`.
    fn draw_columns(
        &self,
        totals: &[f64],
        inside: &[usize],
        range: Interval,
        stream: &mut Stream,
        rows: &mut [&mut [f64]],
    ) -> Result<()> {
        let (values, count) = (inside.iter().map(|&column| totals[column]), inside.len() as f64);
        let mut position = |x: f64| if self.is_unit() { x } else { (self.grid.position(x) + uniform(stream)).floor() } as i64;
        let positions: Vec<i64> = values.map(&mut position).collect();
        let [lo, hi] = [range.lo, range.hi].map(|x| self.grid.position(x).floor() as i64);
        let mut demand = Lattice::zeros(lo..hi + 2);
        positions.iter().for_each(|&position| *demand.at_mut(position) += 1.0 / count);
        let mut served_at = vec![None; demand.mass.len()];
        self.cover(demand, false, |band, claims| {
            claims.iter().for_each(|claim| served_at[(claim.from - lo) as usize] = Some(claim.to));
            let served =
                |(&column, &position): (&usize, &i64)| Some((column, served_at[(position - lo) as usize]?));
            let (columns, positions): (Vec<usize>, Vec<i64>) =
                inside.iter().zip(&positions).filter_map(served).unzip();
            claims.iter().for_each(|claim| served_at[(claim.from - lo) as usize] = None);
            self.draw_band(band, &columns, positions, stream, rows)
        })?;
        if !self.is_unit() {
            self.settle(totals, inside, rows);
        }
        Ok(())
    }

    fn draw_band(
        &self,
        band: &Band,
        columns: &[usize],
        positions: Vec<i64>,
        stream: &mut Stream,
        rows: &mut [&mut [f64]],
    ) -> Result<()> {
        let stream = std::cell::RefCell::new(stream);
        let halves = |positions: Vec<i64>, sum: &Lattice, halves: [&Lattice; 2]| {
            self.accuracy.workers.check()?;
            Ok(divide(positions, sum, halves, &mut stream.borrow_mut()))
        };
        band.merges.descend(positions, halves, |child, positions| {
            let (row, weight) = (&mut *rows[child], self.children[child].1);
            if self.is_unit() {
                let scale = |position: i64| if weight == 1.0 { position } else { position / weight as i64 };
                columns
                    .iter()
                    .zip(positions)
                    .for_each(|(&column, position)| row[column] = scale(position) as f64);
                return Ok(());
            }
            // A position's rank on the grid becomes a level of the child's own law, which keeps its
            // support and its atoms exactly.
            let (lattice, piece) = (band.merges.part(child), &band.pieces[child].0);
            let sums = cumulative(lattice.mass.iter().copied());
            let level = |position: i64| {
                let index = (position - lattice.start) as usize;
                (sums[index] - uniform(&mut stream.borrow_mut()) * lattice.mass[index]) / sums[sums.len() - 1]
            };
            let mut values: Vec<f64> = positions.into_iter().map(level).collect();
            Piecewise::law(piece.segments().to_vec(), false)?.quantiles(&mut values);
            let (own, support) = (&self.children[child].0, self.children[child].0.support());
            for (&column, value) in columns.iter().zip(values) {
                let value = support.nearest(value / weight);
                row[column] = if own.is_whole() { value.round() } else { value };
            }
            Ok(())
        })
    }

    /// Moves the grid's small error in each total on to the children that are free to take it.
    fn settle(&self, totals: &[f64], columns: &[usize], rows: &mut [&mut [f64]]) {
        let freedom = |(child, weight): &(Sum, f64)| {
            let free = child.as_single().map(|(law, _)| law).filter(|law| !law.is_whole());
            let sd = if free.is_some() { child.moments(weight * self.centre).sd() } else { 0.0 };
            Freedom {
                sd,
                support: child.support(),
                atoms: free.map(|law| law.shape().atoms).unwrap_or_default(),
            }
        };
        let freedoms: Vec<(Freedom, f64)> =
            self.children.iter().map(|child| (freedom(child), child.1)).collect();
        let (mut errors, mut gives) = (totals.to_vec(), vec![0.0; totals.len()]);
        for (row, (freedom, weight)) in rows.iter().zip(&freedoms) {
            for &column in columns {
                errors[column] -= weight * row[column];
                gives[column] += weight * weight * freedom.give(row[column]);
            }
        }
        for (row, (freedom, weight)) in rows.iter_mut().zip(&freedoms) {
            // Children much narrower than the error cannot take it up.
            for &column in columns.iter().filter(|&&column| gives[column] > 64.0 * errors[column].powi(2)) {
                row[column] += errors[column] * weight * freedom.give(row[column]) / gives[column];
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
