//! Draws counted into narrow cells, without sorting them where that can be helped.

use super::tally::{range, tally};
use crate::copula::table::{Scale, nearest_whole};

/// Counts with a range below this get a bin for each value.
const WIDEST_LISTED: f32 = 4096.0;
/// Otherwise a bin is a float's exponent and first 9 bits, so bins widen with the distance from the least draw.
const BINS_PER_OCTAVE: u32 = 512;
const DROPPED_BITS: u32 = f32::MANTISSA_DIGITS - 1 - BINS_PER_OCTAVE.ilog2();
/// Bins start no narrower than this share of the range, which keeps their number within 16 bits.
const NARROWEST: f32 = 1e-34;
/// The draws from which the narrowest bins' width is judged.
const PILOT: usize = 512;
/// A bin that stands above a neighbour by this share of the draws may hide an atom.
const SPIKE: f64 = 0.003;
/// A value with this share of the draws is an atom, and is worked out in full precision.
const ATOM: f64 = 0.0005;

/// Draws from `lo` to `hi`. A count's cell runs from halfway to halfway.
#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub lo: f64,
    pub hi: f64,
    pub count: f64,
}

/// Buffers that one aggregate leaves to the next.
#[derive(Default)]
pub struct Histogram {
    counts: Vec<u32>,
    cells: Vec<Cell>,
}

impl Histogram {
    /// The cells that hold any draw, in order. `exact` gives one draw's value in full precision.
    pub fn cells(
        &mut self,
        draws: &[f32],
        scale: Scale,
        whole: bool,
        exact: impl Fn(usize) -> f64,
    ) -> &[Cell] {
        let (least, most) = range(draws);
        let value = |held: f32| scale.origin + scale.unit * f64::from(held);
        self.cells.clear();
        if whole && f64::from(most - least) * scale.unit < f64::from(WIDEST_LISTED) {
            let (unit, lowest) = (scale.unit as f32, nearest_whole(value(least)));
            // Past 2²³ a float's last bits are the nearest whole number.
            let bin = move |x: f32| ((x - least) * unit + 8_388_608.0).to_bits() & 0xffff;
            tally(&mut self.counts, draws, bin(most), bin);
            self.collect(|bin| lowest + f64::from(bin) - 0.5);
        } else if least == most || !self.count_by_octave(draws, (least, most), scale, whole, &exact) {
            if whole {
                self.sort_counts(draws, scale)
            } else {
                self.sort(draws, scale, exact)
            }
            self.cells.sort_by(|a, b| a.lo.total_cmp(&b.lo));
            self.cells.dedup_by(|next, kept| {
                kept.count += if next.lo == kept.lo { next.count } else { 0.0 };
                next.lo == kept.lo
            });
        }
        &self.cells
    }

    /// Tells whether the bins show no sign of hiding an atom.
    fn count_by_octave(
        &mut self,
        draws: &[f32],
        (least, most): (f32, f32),
        scale: Scale,
        whole: bool,
        exact: impl Fn(usize) -> f64,
    ) -> bool {
        let nearest =
            draws[..PILOT].iter().map(|x| x - least).filter(|&gap| gap > 0.0).fold(most - least, f32::min);
        let units = if whole { (f64::from(BINS_PER_OCTAVE) / scale.unit) as f32 } else { 0.0 };
        let offset = f32::from_bits(
            nearest.max(units).max(NARROWEST * (most - least)).max(f32::MIN_POSITIVE).to_bits()
                & f32::INFINITY.to_bits(),
        );
        let first = offset.to_bits() >> DROPPED_BITS;
        // Bin 0 is the least draw's own, as sums often have an atom there.
        let bin =
            move |x: f32| ((x - least + offset).to_bits() >> DROPPED_BITS) - first + u32::from(x > least);
        tally(&mut self.counts, draws, bin(most), bin);
        let lowest = scale.origin + scale.unit * f64::from(least);
        let distance =
            |bin: u32| scale.unit * f64::from(f32::from_bits((first + bin - 1) << DROPPED_BITS) - offset);
        let edge = |bin: u32| match bin {
            _ if whole => nearest_whole(lowest) + if bin == 0 { 0.0 } else { distance(bin).max(1.0) } - 0.5,
            0 => lowest,
            _ => lowest + distance(bin),
        };
        let (count, spike) = (|bin: usize| self.counts[bin], SPIKE * draws.len() as f64);
        let is_spike = |bin: usize| {
            f64::from(count(bin)) > spike
                && f64::from(count(bin)) - f64::from(count(bin - 1).min(count(bin + 1))) > spike
                && !(whole && edge(bin as u32 + 1) - edge(bin as u32) <= 1.0)
        };
        if (1..self.counts.len() - 1).any(is_spike) {
            return false;
        }
        self.collect(edge);
        if !whole && self.cells[0].count >= ATOM * draws.len() as f64 {
            let atom = draws.iter().position(|&x| x == least).map_or(lowest, exact);
            self.cells[0] = Cell { lo: atom, hi: atom, ..self.cells[0] };
            for cell in self.cells[1..].iter_mut().take_while(|cell| cell.lo < atom) {
                (cell.lo, cell.hi) = (atom, cell.hi.max(atom));
            }
        }
        true
    }

    fn collect(&mut self, edge: impl Fn(u32) -> f64) {
        let counts = (0..).zip(self.counts.iter().copied());
        let cell = |(bin, count): (u32, u32)| Cell { lo: edge(bin), hi: edge(bin + 1), count: count.into() };
        self.cells.extend(counts.filter(|&(_, count)| count > 0).map(cell));
    }

    /// A count needs no draw in full precision, so its values are sorted without their places.
    fn sort_counts(&mut self, draws: &[f32], scale: Scale) {
        let mut sorted: Vec<i32> = draws.iter().map(|&x| ordered(x.to_bits() as i32)).collect();
        sorted.sort_unstable();
        self.cells.extend(sorted.chunk_by(|a, b| a == b).map(|run| {
            let held = f32::from_bits(ordered(run[0]) as u32);
            let x = nearest_whole(scale.origin + scale.unit * f64::from(held));
            Cell { lo: x - 0.5, hi: x + 0.5, count: run.len() as f64 }
        }));
    }

    fn sort(&mut self, draws: &[f32], scale: Scale, exact: impl Fn(usize) -> f64) {
        let mut sorted: Vec<(i32, u32)> =
            draws.iter().map(|&x| ordered(x.to_bits() as i32)).zip(0..).collect();
        sorted.sort_unstable_by_key(|&(key, _)| key);
        // Sums that differ only by rounding are one value.
        for run in sorted.chunk_by(|a, b| b.0.abs_diff(a.0) <= 4) {
            let (draw, count) = (run[run.len() / 2].1 as usize, run.len() as f64);
            let is_atom = count >= ATOM * draws.len() as f64;
            let x = if is_atom { exact(draw) } else { scale.origin + scale.unit * f64::from(draws[draw]) };
            self.cells.push(Cell { lo: x, hi: x, count });
        }
    }
}

/// Turns a float's bits into an integer in the same order, and back.
fn ordered(bits: i32) -> i32 {
    bits ^ ((bits >> 31) & i32::MAX)
}
