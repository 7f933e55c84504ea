//! The aggregates as sums: of their leaves, and more briefly of each other.

mod nesting;

use std::ops::Range;

use tiltcast_core::tree::Structure;

use nesting::Part;

/// Aggregates are numbered first among the nodes. A `leaf` counts from 0.
pub struct Sums {
    /// Where each aggregate's row of leaves lies in `leaves` and `weights`.
    rows: Vec<Range<usize>>,
    leaves: Vec<u32>,
    /// One row an edge, and one column or one a step.
    weights: Vec<f64>,
    columns: usize,
    /// The aggregates, from the fewest leaves to the most.
    order: Vec<usize>,
    /// For each leaf, (aggregate, edge) in the aggregates' `order`.
    ancestors: Vec<Vec<(u32, u32)>>,
    /// Each aggregate as a sum of disjoint smaller nodes.
    parts: Vec<Vec<Part>>,
    /// For each aggregate, the lowest node that is the same sum of leaves.
    originals: Vec<usize>,
}

impl Sums {
    pub fn new(structure: &Structure, steps: usize) -> Self {
        let count = structure.aggregates();
        let columns = if structure.suits(steps + 1) { 1 } else { steps };
        let (mut rows, mut leaves, mut weights) = (vec![0..0; count], Vec::new(), Vec::new());
        let mut by_step = Vec::new();
        for &aggregate in structure.levels().iter().flatten() {
            let (start, width) = (leaves.len(), structure.children(aggregate, 0).len());
            by_step.clear();
            by_step.extend((0..columns).flat_map(|step| structure.children(aggregate, step).map(|(_, w)| w)));
            for (place, (child, _)) in structure.children(aggregate, 0).enumerate() {
                let weight = |step: usize| by_step[step * width + place];
                if child >= count {
                    leaves.push((child - count) as u32);
                    weights.extend((0..columns).map(weight));
                    continue;
                }
                leaves.extend_from_within(rows[child].clone());
                for cell in rows[child].start * columns..rows[child].end * columns {
                    weights.push(weights[cell] * weight(cell % columns));
                }
            }
            rows[aggregate] = start..leaves.len();
        }
        let mut order: Vec<usize> = (0..count).rev().collect();
        order.sort_by_key(|&aggregate| rows[aggregate].len());
        let mut ancestors = vec![Vec::new(); structure.leaves()];
        for &aggregate in &order {
            for edge in rows[aggregate].clone() {
                ancestors[leaves[edge] as usize].push((aggregate as u32, edge as u32));
            }
        }
        let (parts, originals) = (Vec::new(), Vec::new());
        let mut sums = Self { rows, leaves, weights, columns, order, ancestors, parts, originals };
        (sums.parts, sums.originals) = nesting::nest(&sums);
        sums
    }

    pub fn aggregates(&self) -> usize {
        self.rows.len()
    }

    pub fn leaves(&self) -> usize {
        self.ancestors.len()
    }

    pub fn nodes(&self) -> usize {
        self.aggregates() + self.leaves()
    }

    pub fn weights_vary(&self) -> bool {
        self.columns > 1
    }

    /// The aggregates, each after all that it contains.
    pub fn order(&self) -> &[usize] {
        &self.order
    }

    /// The lowest node that is the same sum of leaves as this one.
    pub fn original(&self, node: usize) -> usize {
        self.originals.get(node).copied().unwrap_or(node)
    }

    /// An aggregate's leaves, as (leaf, weight).
    pub fn row(&self, aggregate: usize, step: usize) -> impl ExactSizeIterator<Item = (usize, f64)> {
        self.rows[aggregate].clone().map(move |edge| (self.leaves[edge] as usize, self.weight(edge, step)))
    }

    /// A leaf's aggregates from the smallest up, as (aggregate, weight).
    pub fn ancestors(&self, leaf: usize, step: usize) -> impl Iterator<Item = (usize, f64)> {
        let entry =
            move |&(aggregate, edge): &(u32, u32)| (aggregate as usize, self.weight(edge as usize, step));
        self.ancestors[leaf].iter().map(entry)
    }

    /// The disjoint nodes that make up an aggregate, as (node, weight).
    pub fn parts(&self, aggregate: usize, step: usize) -> impl Iterator<Item = (usize, f64)> {
        self.parts[aggregate].iter().map(move |part| (part.node, part.weight(self, step)))
    }

    /// The aggregation matrix at a step.
    pub fn matrix(&self, step: usize) -> Matrix {
        let (mut rows, mut parts) = (Vec::with_capacity(self.aggregates()), Vec::new());
        for &aggregate in &self.order {
            let start = parts.len();
            parts.extend(self.parts(aggregate, step));
            rows.push((aggregate, start..parts.len()));
        }
        Matrix { rows, parts, leaves: self.leaves() }
    }

    #[inline]
    fn weight(&self, edge: usize, step: usize) -> f64 {
        self.weights[edge * self.columns + step.min(self.columns - 1)]
    }
}

/// Products with the aggregation matrix `A`, through the nested sums.
///
/// One path at most joins an aggregate to a leaf, so a fold with `|w|` or `w²` applies the matrix of absolute
/// or squared entries.
pub struct Matrix {
    rows: Vec<(usize, Range<usize>)>,
    parts: Vec<(usize, f64)>,
    leaves: usize,
}

impl Matrix {
    /// For each aggregate, `add(total, weight, part's value)` folded over its parts.
    pub fn fold<T: Copy + Default>(&self, leaf: impl Fn(usize) -> T, add: impl Fn(T, f64, T) -> T) -> Vec<T> {
        let mut values = Vec::with_capacity(self.rows.len() + self.leaves);
        values.resize(self.rows.len(), T::default());
        values.extend((0..self.leaves).map(leaf));
        for (aggregate, parts) in &self.rows {
            let parts = self.parts[parts.clone()].iter();
            values[*aggregate] = parts.fold(T::default(), |total, &(part, w)| add(total, w, values[part]));
        }
        values.truncate(self.rows.len());
        values
    }

    /// `A x`.
    pub fn apply(&self, x: impl Fn(usize) -> f64) -> Vec<f64> {
        self.fold(x, |total, w, value| total + w * value)
    }

    /// `Aᵀ y`.
    pub fn transpose(&self, y: &[f64]) -> Vec<f64> {
        let mut values = Vec::with_capacity(y.len() + self.leaves);
        values.extend_from_slice(y);
        values.resize(y.len() + self.leaves, 0.0);
        for (aggregate, parts) in self.rows.iter().rev() {
            let above = values[*aggregate];
            self.parts[parts.clone()].iter().for_each(|&(part, w)| values[part] += w * above);
        }
        values.drain(..y.len());
        values
    }

    /// Whether each leaf lies under an aggregate that is `chosen`.
    pub fn under(&self, chosen: impl Fn(usize) -> bool) -> Vec<bool> {
        let mut marked = vec![false; self.rows.len() + self.leaves];
        for (aggregate, parts) in self.rows.iter().rev() {
            if marked[*aggregate] || chosen(*aggregate) {
                self.parts[parts.clone()].iter().for_each(|&(part, _)| marked[part] = true);
            }
        }
        marked.split_off(self.rows.len())
    }

    /// `A diag(variances) Aᵀ y`.
    pub fn covariance_times(&self, variances: &[f64], y: &[f64]) -> Vec<f64> {
        let pulls = self.transpose(y);
        self.apply(|leaf| variances[leaf] * pulls[leaf])
    }

    /// Each aggregate's variance if its leaves are independent.
    pub fn independent(&self, variance: impl Fn(usize) -> f64) -> Vec<f64> {
        self.fold(variance, |total, w, value| total + w * w * value)
    }

    /// Each aggregate's variance if its leaves move in lockstep.
    pub fn lockstep(&self, variance: impl Fn(usize) -> f64) -> Vec<f64> {
        let sds = self.fold(|leaf| variance(leaf).sqrt(), |total, w, sd| total + w.abs() * sd);
        sds.into_iter().map(|sd| sd * sd).collect()
    }
}
