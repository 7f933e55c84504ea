//! Which nodes add up to which.

use std::ops::Range;

use crate::error::{Error, Result};

/// Aggregates, numbered first, and leaves. On a tree an aggregate lists its children; otherwise its leaves.
pub struct Structure<'a> {
    offsets: &'a [i64],
    parts: &'a [i64],
    /// One row an edge, and one column or one a step.
    weights: &'a [f64],
    columns: usize,
    nodes: usize,
    /// Aggregates by height, lowest first: a level needs only those before it.
    levels: Vec<Vec<usize>>,
    /// The number of leaves under each aggregate.
    sizes: Vec<usize>,
    is_tree: bool,
}

impl<'a> Structure<'a> {
    /// Checks rows in compressed sparse form, whose `parts` number the `nodes`.
    pub fn new(offsets: &'a [i64], parts: &'a [i64], weights: &'a [f64], nodes: usize) -> Result<Self> {
        let malformed = || Error::invalid("the hierarchy is malformed");
        let (aggregates, columns) =
            (offsets.len().saturating_sub(1), (weights.len() / parts.len().max(1)).max(1));
        let is_sound = offsets.first() == Some(&0)
            && offsets.last() == Some(&(parts.len() as i64))
            && offsets.is_sorted_by(|a, b| a < b)
            && aggregates <= nodes
            && parts.iter().all(|&part| (part as usize) < nodes)
            && weights.len() == columns * parts.len();
        if !is_sound {
            return Err(malformed());
        }
        let (levels, sizes) = (Vec::new(), vec![0; aggregates]);
        let mut structure = Self { offsets, parts, weights, columns, nodes, levels, sizes, is_tree: true };
        let mut parents = vec![usize::MAX; nodes];
        let mut waiting = vec![0; aggregates];
        for (aggregate, waiting) in waiting.iter_mut().enumerate() {
            for edge in structure.edges(aggregate) {
                let part = parts[edge] as usize;
                structure.is_tree &= std::mem::replace(&mut parents[part], aggregate) == usize::MAX;
                *if part < aggregates { &mut *waiting } else { &mut structure.sizes[aggregate] } += 1;
                if let Some(weight) =
                    weights[edge * columns..][..columns].iter().find(|w| !(1e-100..=1e100).contains(&w.abs()))
                {
                    let cause = format!("its weight is {weight:e}, but must be from 1e-100 to 1e100 in size");
                    return Err(Error::limit(cause).at(part));
                }
            }
        }
        let mut level: Vec<usize> = (0..aggregates).filter(|&aggregate| waiting[aggregate] == 0).collect();
        if !structure.is_tree && level.len() < aggregates {
            return Err(malformed());
        }
        while !level.is_empty() {
            let mut next = Vec::new();
            for (child, parent) in
                level.iter().map(|&child| (child, parents[child])).filter(|&(_, p)| p != usize::MAX)
            {
                structure.sizes[parent] += structure.sizes[child];
                waiting[parent] -= 1;
                next.extend((waiting[parent] == 0).then_some(parent));
            }
            structure.levels.push(std::mem::replace(&mut level, next));
        }
        if waiting.iter().all(|&count| count == 0) { Ok(structure) } else { Err(malformed()) }
    }

    /// The number of aggregates.
    pub fn aggregates(&self) -> usize {
        self.offsets.len() - 1
    }

    /// The number of leaves.
    pub fn leaves(&self) -> usize {
        self.nodes - self.aggregates()
    }

    /// The number of nodes.
    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// Whether no node has two parents.
    pub fn is_tree(&self) -> bool {
        self.is_tree
    }

    /// Whether the weights suit this many steps.
    pub fn suits(&self, steps: usize) -> bool {
        self.columns == 1 || self.columns == steps
    }

    /// Aggregates by height, lowest first.
    pub fn levels(&self) -> &[Vec<usize>] {
        &self.levels
    }

    /// The number of leaves under an aggregate.
    pub fn size(&self, aggregate: usize) -> usize {
        self.sizes[aggregate]
    }

    /// An aggregate's parts at a step, as (node, weight).
    #[inline]
    pub fn children(
        &self,
        aggregate: usize,
        step: usize,
    ) -> impl ExactSizeIterator<Item = (usize, f64)> + '_ {
        let column = step.min(self.columns - 1);
        self.edges(aggregate)
            .map(move |edge| (self.parts[edge] as usize, self.weights[edge * self.columns + column]))
    }

    /// The part at this place among an aggregate's `children`.
    pub fn child(&self, aggregate: usize, place: usize, step: usize) -> (usize, f64) {
        let edge = self.edges(aggregate).start + place;
        (self.parts[edge] as usize, self.weights[edge * self.columns + step.min(self.columns - 1)])
    }

    fn edges(&self, aggregate: usize) -> Range<usize> {
        self.offsets[aggregate] as usize..self.offsets[aggregate + 1] as usize
    }
}
