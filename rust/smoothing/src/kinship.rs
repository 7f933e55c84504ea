//! Which series are sums of which, so that a series can borrow from those that hold it.

/// The series' places in the hierarchy: aggregates first, then leaves.
pub struct Kinship<'a> {
    /// The leaves of each aggregate, as series.
    pub members: &'a [Vec<usize>],
    /// The smallest aggregates that hold each series and more.
    pub parents: Vec<Vec<usize>>,
    /// The longest chain of parents above each series.
    pub depths: Vec<usize>,
}

impl<'a> Kinship<'a> {
    pub fn new(series: usize, members: &'a [Vec<usize>]) -> Self {
        let size = |node: usize| members.get(node).map_or(1, Vec::len);
        let mut holders = vec![Vec::new(); series];
        for (aggregate, leaves) in members.iter().enumerate().filter(|(_, leaves)| leaves.len() > 1) {
            leaves.iter().for_each(|&leaf| holders[leaf].push(aggregate));
        }
        for (aggregate, leaves) in members.iter().enumerate() {
            let Some((&first, rest)) = leaves.split_first() else { continue };
            let holds_all =
                |other: &usize| rest.iter().all(|&leaf| holders[leaf].binary_search(other).is_ok());
            let larger = holders[first].iter().copied().filter(|&other| size(other) > leaves.len());
            holders[aggregate] = larger.filter(holds_all).collect();
        }
        let parents: Vec<Vec<usize>> = (holders.iter())
            .map(|above| {
                let is_smallest = |a: &usize| above.iter().all(|&b| holders[b].binary_search(a).is_err());
                above.iter().copied().filter(is_smallest).collect()
            })
            .collect();
        let mut largest_first: Vec<usize> = (0..series).collect();
        largest_first.sort_by_key(|&node| std::cmp::Reverse(size(node)));
        let mut depths = vec![0; series];
        for node in largest_first {
            depths[node] = parents[node].iter().map(|&parent| depths[parent] + 1).max().unwrap_or(0);
        }
        Self { members, parents, depths }
    }

    /// The series of each depth, from the top down.
    pub fn generations(&self) -> Vec<Vec<usize>> {
        let mut generations = vec![Vec::new(); self.depths.iter().max().map_or(0, |deepest| deepest + 1)];
        self.depths.iter().enumerate().for_each(|(node, &depth)| generations[depth].push(node));
        generations
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crossed_leaf_has_its_row_and_column_as_parents() {
        let members = [vec![5, 6, 7, 8], vec![5, 6], vec![7, 8], vec![5, 7], vec![6, 8]];
        let kinship = Kinship::new(9, &members);
        assert_eq!(kinship.parents[1], [0]);
        assert_eq!(kinship.parents[7], [2, 3]);
        assert_eq!(kinship.generations(), [vec![0], vec![1, 2, 3, 4], vec![5, 6, 7, 8]]);
    }
}
