//! Products with the aggregation matrix and its transpose, without forming it.

use crate::tree::Structure;

/// A structure at one step. Its rows hold direct children on a tree, and leaves otherwise.
///
/// Either way one path at most joins an aggregate to a leaf, so a fold with `|w|` or `w²` applies the
/// matrix of absolute or squared entries.
pub struct Sums<'a> {
    structure: &'a Structure<'a>,
    step: usize,
}

impl<'a> Sums<'a> {
    pub fn new(structure: &'a Structure<'a>, step: usize) -> Self {
        Self { structure, step }
    }

    pub fn aggregates(&self) -> usize {
        self.structure.aggregates()
    }

    pub fn leaves(&self) -> usize {
        self.structure.leaves()
    }

    /// For each aggregate, `add(total, weight, part's value)` folded over its parts.
    pub fn up<T: Copy + Default>(&self, leaf: impl Fn(usize) -> T, add: impl Fn(T, f64, T) -> T) -> Vec<T> {
        let mut values = vec![T::default(); self.aggregates()];
        values.extend((0..self.leaves()).map(leaf));
        for &row in self.structure.levels().iter().flatten() {
            values[row] = self
                .structure
                .children(row, self.step)
                .fold(T::default(), |total, (part, w)| add(total, w, values[part]));
        }
        values.truncate(self.aggregates());
        values
    }

    /// For each leaf, `add(total, weight, parent's value)` folded over its parents.
    pub fn down<T: Copy + Default>(&self, own: impl Fn(usize) -> T, add: impl Fn(T, f64, T) -> T) -> Vec<T> {
        let mut values: Vec<T> = (0..self.aggregates()).map(own).collect();
        values.resize(self.aggregates() + self.leaves(), T::default());
        for &row in self.structure.levels().iter().rev().flatten() {
            let above = values[row];
            self.structure
                .children(row, self.step)
                .for_each(|(part, w)| values[part] = add(values[part], w, above));
        }
        values.drain(..self.aggregates());
        values
    }

    /// `A x`.
    pub fn apply(&self, x: impl Fn(usize) -> f64) -> Vec<f64> {
        self.up(x, |total, w, value| total + w * value)
    }

    /// The diagonal of `A diag(variance) Aᵀ`.
    pub fn variances(&self, variance: impl Fn(usize) -> f64) -> Vec<f64> {
        self.up(variance, |total, w, value| total + w * w * value)
    }

    /// `Aᵀ y`.
    pub fn transpose(&self, y: &[f64]) -> Vec<f64> {
        self.down(|row| y[row], |total, w, value| total + w * value)
    }
}
