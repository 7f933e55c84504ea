//! Products with the aggregation matrix and its transpose, without forming it.

/// Rows of weighted parts: direct children on a tree, leaves otherwise.
///
/// Either way one path at most joins an aggregate to a leaf, so a fold with `|w|` or `w²` applies the
/// matrix of absolute or squared entries.
pub struct Sums<'a> {
    offsets: &'a [usize],
    parts: &'a [usize],
    weights: Vec<f64>,
    leaves: usize,
    /// The aggregates, each before its parts.
    order: Vec<usize>,
}

impl<'a> Sums<'a> {
    /// From compressed rows whose `parts` number the aggregates first, then the leaves.
    pub fn new(offsets: &'a [usize], parts: &'a [usize], weights: Vec<f64>, leaves: usize) -> Self {
        let aggregates = offsets.len() - 1;
        let inner = |edges: &'a [usize]| edges.iter().copied().filter(move |&part| part < aggregates);
        let mut is_root = vec![true; aggregates];
        inner(parts).for_each(|part| is_root[part] = false);
        let mut order: Vec<usize> = (0..aggregates).filter(|&row| is_root[row]).collect();
        for next in 0..aggregates {
            let row = order[next];
            order.extend(inner(&parts[offsets[row]..offsets[row + 1]]));
        }
        Self { offsets, parts, weights, leaves, order }
    }

    pub(super) fn aggregates(&self) -> usize {
        self.order.len()
    }

    pub(super) fn leaves(&self) -> usize {
        self.leaves
    }

    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let edges = self.offsets[row]..self.offsets[row + 1];
        self.parts[edges.clone()].iter().copied().zip(self.weights[edges].iter().copied())
    }

    /// For each aggregate, `add(total, weight, part's value)` folded over its parts.
    pub(super) fn up<T: Copy + Default>(
        &self,
        leaf: impl Fn(usize) -> T,
        add: impl Fn(T, f64, T) -> T,
    ) -> Vec<T> {
        let mut values = vec![T::default(); self.aggregates()];
        values.extend((0..self.leaves).map(leaf));
        for &row in self.order.iter().rev() {
            values[row] = self.row(row).fold(T::default(), |total, (part, w)| add(total, w, values[part]));
        }
        values.truncate(self.aggregates());
        values
    }

    /// For each leaf, `add(total, weight, parent's value)` folded over its parents.
    pub(super) fn down<T: Copy + Default>(
        &self,
        own: impl Fn(usize) -> T,
        add: impl Fn(T, f64, T) -> T,
    ) -> Vec<T> {
        let mut values: Vec<T> = (0..self.aggregates()).map(own).collect();
        values.resize(self.aggregates() + self.leaves, T::default());
        for &row in &self.order {
            let above = values[row];
            self.row(row).for_each(|(part, w)| values[part] = add(values[part], w, above));
        }
        values.drain(..self.aggregates());
        values
    }

    /// `A x`.
    pub(super) fn apply(&self, x: impl Fn(usize) -> f64) -> Vec<f64> {
        self.up(x, |total, w, value| total + w * value)
    }

    /// The diagonal of `A diag(variance) Aᵀ`.
    pub(super) fn variances(&self, variance: impl Fn(usize) -> f64) -> Vec<f64> {
        self.up(variance, |total, w, value| total + w * w * value)
    }

    /// `Aᵀ y`.
    pub(super) fn transpose(&self, y: &[f64]) -> Vec<f64> {
        self.down(|row| y[row], |total, w, value| total + w * value)
    }
}
