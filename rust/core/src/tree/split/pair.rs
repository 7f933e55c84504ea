//! Dividing drawn totals between two lattices.

use rand::Rng;

use crate::lattice::{Lattice, cumulative};
use crate::random::{Stream, uniform};

/// One try of rejection sampling takes about as long as listing this many ways to make a total.
const COST_OF_A_TRY: f64 = 16.0;
/// Past this many listed ways, each further total is listed only while it is drawn for.
const MOST_LISTED: usize = 1 << 22;
/// The most bits of a random word that pick an entry of a guide table, where the search of a list starts.
const GUIDE_BITS: u32 = 7;

/// How the draws of one total are divided.
#[derive(Clone, Copy)]
enum Plan {
    /// Search the running sums of every way to make it, from an index that the guide table gives.
    Listed {
        guide: u32,
        shift: u8,
        offset: i64,
    },
    /// Propose the first half from its own distribution, and accept by the mass of the second.
    Rejection,
    Unlisted,
}

/// For each total, draws how much of it belongs to `a` and how much to `b`. `sum` is their convolution.
pub(super) fn divide(
    mut totals: Vec<i64>,
    sum: &Lattice,
    [a, b]: [&Lattice; 2],
    stream: &mut Stream,
) -> [Vec<i64>; 2] {
    let mut counts = vec![0usize; sum.mass.len()];
    totals.iter().for_each(|total| counts[(total - sum.start) as usize] += 1);
    let (peak, mut lists) = (b.peak(), Lists::default());
    let plan = |((total, mass), &count): ((i64, f64), &usize)| match (ways(total, a, b).end
        - ways(total, a, b).start) as f64
    {
        _ if count == 0 => Plan::Unlisted,
        length if COST_OF_A_TRY * count as f64 * peak < length * mass => Plan::Rejection,
        _ if lists.sums.len() > MOST_LISTED => Plan::Unlisted,
        _ => lists.add(total, count, a, b),
    };
    let plans: Vec<Plan> = sum.entries().zip(&counts).map(plan).collect();
    let mut proposals = Vec::new();
    let mut unlisted = |total: i64, tries: usize, stream: &mut Stream| {
        if proposals.is_empty() {
            proposals = cumulative(a.mass.iter().copied());
        }
        let accepted = (0..tries).find_map(|_| {
            let level = uniform(stream) * proposals[proposals.len() - 1];
            let first = a.start + proposals.partition_point(|&sum| sum < level) as i64;
            (uniform(stream) * peak < b.at(total - first)).then_some(first)
        });
        accepted.unwrap_or_else(|| Lists::draw_once(total, a, b, stream))
    };
    let (lowest, highest, start) = (b.start, b.end() - 1, sum.start);
    let divide_one = |total: &mut i64| {
        let first = match plans[(*total - start) as usize] {
            Plan::Listed { guide, shift, offset } => lists.draw(guide, shift, stream) + offset,
            plan => cold(|| {
                unlisted(*total, if matches!(plan, Plan::Rejection) { b.mass.len() } else { 0 }, stream)
            }),
        };
        // Only a total that owes its mass to rounding noise can leave the second half outside its window.
        *total = (*total - first).max(lowest).min(highest);
        first
    };
    [totals.iter_mut().map(divide_one).collect(), totals]
}

/// Keeps a rare path out of a hot loop.
#[cold]
#[inline(never)]
fn cold<T>(work: impl FnOnce() -> T) -> T {
    work()
}

/// The positions of `a` from which `b` can make up `total`.
fn ways(total: i64, a: &Lattice, b: &Lattice) -> std::ops::Range<i64> {
    let first = (total - b.end() + 1).clamp(a.start, a.end() - 1);
    first..(total - b.start + 1).clamp(first + 1, a.end())
}

/// Running sums, as shares of the range of a `u64`, and guide tables for many totals, end to end.
#[derive(Default)]
struct Lists {
    sums: Vec<u64>,
    guides: Vec<u32>,
    scratch: Vec<f64>,
}

impl Lists {
    fn add(&mut self, total: i64, count: usize, a: &Lattice, b: &Lattice) -> Plan {
        let (ways, from, mut sum) = (ways(total, a, b), self.sums.len(), 0.0);
        self.scratch.clear();
        self.scratch.extend(ways.clone().map(|first| {
            sum += a.at(first) * b.at(total - first);
            sum
        }));
        // The last way, and any after it whose share rounds to nothing, catch every random word.
        let scale = i64::MAX as f64 / sum;
        let bound =
            |&running: &f64| if running < sum { ((running * scale) as i64 as u64) << 1 } else { u64::MAX };
        self.sums.extend(self.scratch.iter().map(bound));
        let (guide, bits, mut index) = (self.guides.len(), (count.ilog2() + 1).min(GUIDE_BITS), from);
        for slot in 0..1u64 << bits {
            while self.sums[index] < (slot << (64 - bits)).max(1) {
                index += 1;
            }
            self.guides.push(index as u32);
        }
        Plan::Listed { guide: guide as u32, shift: 64 - bits as u8, offset: ways.start - from as i64 }
    }

    #[inline]
    fn draw(&self, guide: u32, shift: u8, stream: &mut Stream) -> i64 {
        let word = stream.next_u64().max(1);
        let mut index = self.guides[guide as usize + (word >> shift) as usize] as usize;
        // The first step is the only likely one, and is taken without a branch.
        index += usize::from(self.sums[index] < word);
        while self.sums[index] < word {
            index += 1;
        }
        index as i64
    }

    fn draw_once(total: i64, a: &Lattice, b: &Lattice, stream: &mut Stream) -> i64 {
        let mut lists = Self::default();
        lists.add(total, 1, a, b);
        lists.draw(0, 63, stream) + ways(total, a, b).start
    }
}
