//! An order of the leaves that keeps few aggregates unfinished at once, since each of those holds its draws.

use std::collections::BTreeSet;

use crate::sums::Sums;

/// Some aggregates, and the work that gives their draws.
pub struct Pass {
    pub leaves: Vec<usize>,

    pub aggregates: Vec<usize>,
    /// Whether they sum their parts, or else their leaves.
    pub is_nested: bool,
    pub most_unfinished: usize,
}

/// One pass through the nested sums if no more than `room` are then unfinished. Otherwise several flat ones.
pub fn passes(sums: &Sums, room: usize) -> Vec<Pass> {
    let leaves = leaf_order(sums);
    let most_unfinished = most_unfinished(sums, &leaves);
    if most_unfinished <= room {
        return vec![Pass { leaves, aggregates: sums.order().to_vec(), is_nested: true, most_unfinished }];
    }
    let flat = |aggregates: &[usize]| {
        let leaves = aggregates.iter().flat_map(|&aggregate| sums.row(aggregate, 0).map(|(leaf, _)| leaf));
        let leaves = leaves.collect::<BTreeSet<_>>().into_iter().collect();
        Pass { leaves, aggregates: aggregates.to_vec(), is_nested: false, most_unfinished: aggregates.len() }
    };
    sums.order().chunks(room).map(flat).collect()
}

/// Always goes on with the smallest aggregate that has been started.
fn leaf_order(sums: &Sums) -> Vec<usize> {
    let mut rows: Vec<_> = (0..sums.aggregates()).map(|aggregate| sums.row(aggregate, 0)).collect();
    let mut is_started = vec![false; sums.aggregates()];
    let (mut is_done, mut order, mut started) = (vec![false; sums.leaves()], Vec::new(), BTreeSet::new());
    for &seed in sums.order() {
        started.insert((sums.row(seed, 0).len(), seed));
        while let Some(&(_, aggregate)) = started.first() {
            let Some((leaf, _)) = rows[aggregate].find(|&(leaf, _)| !is_done[leaf]) else {
                started.pop_first();
                continue;
            };
            is_done[leaf] = true;
            order.push(leaf);
            for (ancestor, _) in sums.ancestors(leaf, 0) {
                if !std::mem::replace(&mut is_started[ancestor], true) {
                    started.insert((sums.row(ancestor, 0).len(), ancestor));
                }
            }
        }
    }
    order
}

fn most_unfinished(sums: &Sums, leaves: &[usize]) -> usize {
    let (mut finished_at, mut changes) = (vec![0; sums.nodes()], vec![0isize; leaves.len() + 1]);
    leaves.iter().enumerate().for_each(|(time, &leaf)| finished_at[sums.aggregates() + leaf] = time);
    for &aggregate in sums.order() {
        let times = sums.parts(aggregate, 0).map(|(part, _)| finished_at[part]);
        let (first, last) =
            times.fold((usize::MAX, 0), |(first, last), time| (first.min(time), last.max(time)));
        finished_at[aggregate] = last;
        // A parent that starts as its last part ends only takes that part's place.
        changes[first] += 1;
        changes[last] -= 1;
    }
    let running = changes.iter().scan(0, |open, change| {
        *open += change;
        Some(*open)
    });
    running.max().unwrap_or(0) as usize
}
