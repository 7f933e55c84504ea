//! Writing each aggregate as a sum of the largest smaller ones that fit in it.

use super::Sums;

/// Weights in proportion to within this are so but for rounding.
const ROUNDING: f64 = 1e-14;

/// A node inside an aggregate. Its weight is a ratio of the two's weights on any one leaf that they share.
#[derive(Clone, Copy)]
pub struct Part {
    pub node: usize,
    outer_edge: usize,
    /// `None` for a leaf.
    inner_edge: Option<usize>,
}

impl Part {
    #[inline]
    pub fn weight(&self, sums: &Sums, step: usize) -> f64 {
        sums.weight(self.outer_edge, step) / self.inner_edge.map_or(1.0, |edge| sums.weight(edge, step))
    }
}

/// Each aggregate's parts, and the lowest node that is the same sum.
pub fn nest(sums: &Sums) -> (Vec<Vec<Part>>, Vec<usize>) {
    let count = sums.aggregates();
    let (mut parts, mut originals) = (vec![Vec::new(); count], (0..count).collect::<Vec<_>>());
    // The edge from the aggregate at hand to each of its leaves that no part holds yet.
    let mut unclaimed = vec![None; sums.leaves()];
    let mut last_tried_in = vec![usize::MAX; count];
    let mut smaller_ancestors = vec![0; sums.leaves()];
    for &aggregate in &sums.order {
        let edges = sums.rows[aggregate].clone();
        edges.clone().for_each(|edge| unclaimed[sums.leaves[edge] as usize] = Some(edge));
        for outer_edge in edges {
            let leaf = sums.leaves[outer_edge] as usize;
            let candidates = &sums.ancestors[leaf][..smaller_ancestors[leaf]];
            smaller_ancestors[leaf] += 1;
            if unclaimed[leaf].is_none() {
                continue;
            }
            let as_part = |&(node, edge): &(u32, u32)| Part {
                node: node as usize,
                outer_edge,
                inner_edge: Some(edge as usize),
            };
            let found = candidates.iter().rev().map(as_part).find(|part| {
                std::mem::replace(&mut last_tried_in[part.node], aggregate) != aggregate
                    && fits(sums, part, &unclaimed)
            });
            for edge in found.iter().flat_map(|part| sums.rows[part.node].clone()) {
                unclaimed[sums.leaves[edge] as usize] = None;
            }
            unclaimed[leaf] = None;
            parts[aggregate].push(found.unwrap_or(Part { node: count + leaf, outer_edge, inner_edge: None }));
        }
        if let [only] = parts[aggregate][..]
            && (0..sums.columns).all(|step| (only.weight(sums, step) - 1.0).abs() <= ROUNDING)
        {
            originals[aggregate] = originals.get(only.node).copied().unwrap_or(only.node);
        }
    }
    (parts, originals)
}

/// Whether all of the part's leaves are unclaimed, and weighted in proportion.
fn fits(sums: &Sums, part: &Part, unclaimed: &[Option<usize>]) -> bool {
    sums.rows[part.node].clone().all(|inner| {
        unclaimed[sums.leaves[inner] as usize].is_some_and(|outer| {
            (0..sums.columns).all(|step| {
                let wanted = sums.weight(outer, step);
                (part.weight(sums, step) * sums.weight(inner, step) - wanted).abs() <= ROUNDING * wanted.abs()
            })
        })
    })
}
