//! Dividing drawn totals between two lattices.

use crate::lattice::{Lattice, cumulative};
use crate::random::{Stream, uniform};

/// One try of rejection sampling takes about as long as listing this many ways to make a total.
const COST_OF_A_TRY: f64 = 16.0;
/// Past this many listed ways, each further total is listed only while it is drawn for.
const MOST_LISTED: usize = 1 << 22;
/// The most entries in a guide table, which starts the search of a list near its answer.
const LONGEST_GUIDE: usize = 256;

/// How the draws of one total are divided.
#[derive(Clone, Copy)]
enum Plan {
    /// Search the running sums of every way to make it, from a place that the guide table gives.
    Listed {
        guide: u32,
        slots: u32,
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
    let plan = |((total, mass), &count): ((i64, f64), &usize)| match ways(total, a, b).count() as f64 {
        _ if count == 0 => Plan::Unlisted,
        length if COST_OF_A_TRY * count as f64 * peak < length * mass => Plan::Rejection,
        _ if lists.sums.len() > MOST_LISTED => Plan::Unlisted,
        _ => lists.add(total, count, a, b),
    };
    let plans: Vec<Plan> = sum.entries().zip(&counts).map(plan).collect();
    let mut proposals = Vec::new();
    let mut firsts = Vec::with_capacity(totals.len());
    for total in &mut totals {
        let first = match plans[(*total - sum.start) as usize] {
            Plan::Listed { guide, slots, offset } => lists.draw(guide, slots, stream) + offset,
            plan => {
                if proposals.is_empty() {
                    proposals = cumulative(a.mass.iter().copied());
                }
                let tries = if matches!(plan, Plan::Rejection) { b.mass.len() } else { 0 };
                let accepted = (0..tries).find_map(|_| {
                    let level = uniform(stream) * proposals[proposals.len() - 1];
                    let first = a.start + proposals.partition_point(|&sum| sum < level) as i64;
                    (uniform(stream) * peak < b.at(*total - first)).then_some(first)
                });
                accepted.unwrap_or_else(|| Lists::draw_once(*total, a, b, stream))
            }
        };
        // Only a total that owes its mass to rounding noise can leave the second half outside its window.
        *total = (*total - first).clamp(b.start, b.end() - 1);
        firsts.push(first);
    }
    [firsts, totals]
}

/// The positions of `a` from which `b` can make up `total`.
fn ways(total: i64, a: &Lattice, b: &Lattice) -> std::ops::Range<i64> {
    let first = (total - b.end() + 1).clamp(a.start, a.end() - 1);
    first..(total - b.start + 1).clamp(first + 1, a.end())
}

/// Running sums and guide tables for many totals, end to end.
#[derive(Default)]
struct Lists {
    sums: Vec<f64>,
    guides: Vec<u32>,
}

impl Lists {
    fn add(&mut self, total: i64, count: usize, a: &Lattice, b: &Lattice) -> Plan {
        let (ways, from, mut sum) = (ways(total, a, b), self.sums.len(), 0.0);
        self.sums.extend(ways.clone().map(|first| {
            sum += a.at(first) * b.at(total - first);
            sum
        }));
        self.sums[from..]
            .iter_mut()
            .for_each(|running| *running = if sum > 0.0 { *running / sum } else { 1.0 });
        let (guide, slots, mut place) =
            (self.guides.len(), count.next_power_of_two().min(LONGEST_GUIDE), from);
        for slot in 0..slots {
            while self.sums[place] < slot as f64 / slots as f64 {
                place += 1;
            }
            self.guides.push(place as u32);
        }
        Plan::Listed { guide: guide as u32, slots: slots as u32, offset: ways.start - from as i64 }
    }

    #[inline]
    fn draw(&self, guide: u32, slots: u32, stream: &mut Stream) -> i64 {
        let level = uniform(stream);
        let mut place = self.guides[(guide + (level * f64::from(slots)) as u32) as usize] as usize;
        while self.sums[place] < level {
            place += 1;
        }
        place as i64
    }

    fn draw_once(total: i64, a: &Lattice, b: &Lattice, stream: &mut Stream) -> i64 {
        let mut lists = Self::default();
        lists.add(total, 1, a, b);
        lists.draw(0, 1, stream) + ways(total, a, b).start
    }
}
