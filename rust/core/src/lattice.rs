//! Masses on consecutive whole numbers, held as an offset and a window.

use std::ops::Range;

use crate::cumulants::Moments;
use crate::kernels::{self, Arch, Powers, Precision, Spectrum};

/// The widest window that is ever put on a unit grid: 16 MiB a table.
pub const WIDEST: f64 = (1 << 21) as f64;
/// The widest window that is listed value by value at the usual tolerance. Past it, a coarse grid is quicker.
const USUAL_EXACT_WIDTH: f64 = (1 << 15) as f64;
/// The tolerance at which the grids' constants apply as they stand.
pub const USUAL_TOLERANCE: f64 = 1e-5;

/// The widest window of a sum of counts that is worked out exactly at this tolerance.
pub fn exact_width(tolerance: f64) -> f64 {
    (USUAL_EXACT_WIDTH * (USUAL_TOLERANCE / tolerance).max(0.125)).min(WIDEST)
}

/// How much of a distribution a window must hold.
#[derive(Clone, Copy, Debug)]
pub struct Truncation {
    /// The mass that may be dropped from each tail.
    pub cut: f64,
    /// Values further than this above the lowest possible one are not needed.
    pub room: f64,
    /// Whether masses may be negative, as on a coarse grid.
    pub is_signed: bool,
}

impl Truncation {
    /// All that shows in a cumulative probability.
    pub const USUAL: Self = Self { cut: 1e-17, room: f64::INFINITY, is_signed: false };
    /// All that a float can hold, each entry to its own relative accuracy.
    pub const FULL: Self = Self { cut: 1e-280, ..Self::USUAL };

    /// Whether the cut is so far below an FFT's noise that convolution must be direct.
    pub fn is_relative(self) -> bool {
        self.cut < 1e-100
    }

    /// What its convolutions must get right.
    pub fn precision(self) -> Precision {
        match () {
            () if self.is_signed => Precision::Signed,
            () if self.is_relative() => Precision::Relative,
            () => Precision::Absolute,
        }
    }
}

/// `mass[k]` lies at `start + k`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Lattice {
    /// The first position.
    pub start: i64,
    /// The masses, which only a coarse grid makes negative.
    pub mass: Vec<f64>,
}

impl Lattice {
    /// All mass at one position.
    pub fn point(start: i64) -> Self {
        Self { start, mass: vec![1.0] }
    }

    /// No mass, on this window.
    pub fn zeros(window: Range<i64>) -> Self {
        Self { start: window.start, mass: vec![0.0; (window.end - window.start).max(0) as usize] }
    }

    /// One past the last position.
    pub fn end(&self) -> i64 {
        self.start + self.mass.len() as i64
    }

    /// The positions held.
    pub fn window(&self) -> Range<i64> {
        self.start..self.end()
    }

    /// The mass at a position, which may lie outside the window.
    pub fn at(&self, position: i64) -> f64 {
        self.mass.get(position.wrapping_sub(self.start) as usize).copied().unwrap_or(0.0)
    }

    /// The mass at a position inside the window.
    pub fn at_mut(&mut self, position: i64) -> &mut f64 {
        &mut self.mass[(position - self.start) as usize]
    }

    /// The masses at these positions, which may reach outside the window.
    pub fn padded(&self, positions: Range<i64>) -> Vec<f64> {
        let mut out = Self::zeros(positions);
        let (start, end) = (self.start.max(out.start), self.end().min(out.end()));
        if start < end {
            let own = &self.mass[(start - self.start) as usize..(end - self.start) as usize];
            out.mass[(start - out.start) as usize..][..own.len()].copy_from_slice(own);
        }
        out.mass
    }

    /// Each position with its mass.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = (i64, f64)> + '_ {
        self.mass.iter().enumerate().map(|(k, &mass)| (self.start + k as i64, mass))
    }

    /// The positions with more mass than `faint`.
    pub fn held(&self, faint: f64) -> Vec<i64> {
        self.entries().filter(|&(_, mass)| mass > faint).map(|(position, _)| position).collect()
    }

    /// The total mass.
    pub fn total(&self) -> f64 {
        total(&self.mass)
    }

    /// The largest mass.
    pub fn peak(&self) -> f64 {
        let (larger, (blocks, rest)) =
            (|a: f64, &b: &f64| if b > a { b } else { a }, self.mass.as_chunks::<8>());
        let strands =
            blocks.iter().fold([0.0; 8], |most, block| std::array::from_fn(|k| larger(most[k], &block[k])));
        strands.iter().chain(rest).fold(0.0, larger)
    }

    /// The mean and variance of the position.
    pub fn moments(&self) -> Moments {
        moments(self.start, &self.mass)
    }

    /// Multiplies every mass by `factor`.
    pub fn scale(&mut self, factor: f64) {
        self.mass.iter_mut().for_each(|mass| *mass *= factor);
    }

    /// Drops up to `cut` of mass from each end.
    pub fn trimmed(mut self, cut: f64) -> Self {
        let dropped = droppable(self.mass.rchunks_exact(8), self.mass.iter().rev(), cut);
        self.mass.truncate(self.mass.len() - dropped);
        let dropped = droppable(self.mass.chunks_exact(8), self.mass.iter(), cut);
        self.mass.drain(..dropped);
        self.start += dropped as i64;
        self
    }

    /// The part that lies in `window`.
    pub fn within(mut self, window: Range<i64>) -> Self {
        self.mass.truncate((window.end - self.start).max(0) as usize);
        let dropped = ((window.start - self.start).max(0) as usize).min(self.mass.len());
        self.mass.drain(..dropped);
        self.start += dropped as i64;
        self
    }

    /// The lattice of `weight · X`.
    pub fn times(mut self, weight: i64) -> Self {
        if weight < 0 {
            self.start = 1 - self.end();
            self.mass.reverse();
        }
        let stride = weight.unsigned_abs() as usize;
        if stride > 1 && self.mass.len() > 1 {
            let mut spread = vec![0.0; (self.mass.len() - 1) * stride + 1];
            spread.iter_mut().step_by(stride).zip(&self.mass).for_each(|(to, from)| *to = *from);
            self.mass = spread;
        }
        self.start *= weight.abs();
        self
    }

    /// Undoes `times`, for a lattice whose window starts on a multiple of `weight`.
    pub fn over(self, weight: i64) -> Self {
        if weight == 1 {
            return self;
        }
        let mass = self.mass.into_iter().step_by(weight.unsigned_abs() as usize).collect();
        Self { start: self.start / weight.abs(), mass }.times(weight.signum())
    }

    /// Adds another lattice's masses, widening the window as needed.
    pub fn add(&mut self, other: Self) {
        if self.mass.is_empty() {
            *self = other;
        } else if !other.mass.is_empty() {
            if other.start < self.start {
                self.mass.splice(..0, std::iter::repeat_n(0.0, (self.start - other.start) as usize));
                self.start = other.start;
            }
            self.mass.resize((self.end().max(other.end()) - self.start) as usize, 0.0);
            let overlap = &mut self.mass[(other.start - self.start) as usize..];
            overlap.iter_mut().zip(other.mass).for_each(|(to, from)| *to += from);
        }
    }

    /// The product of the masses, on the window that the two share.
    pub fn product(self, other: &Self) -> Self {
        let mut product = self.within(other.window());
        let factors = other.mass.get(product.start.abs_diff(other.start) as usize..).unwrap_or_default();
        product.mass.iter_mut().zip(factors).for_each(|(mass, factor)| *mass *= factor);
        product
    }

    /// The part of the convolution that falls in `window`.
    pub fn convolve(&self, other: &Self, window: Range<i64>, precision: Precision) -> Self {
        self.convolve_keeping(other, window, precision, false).0
    }

    /// Like `convolve`, with the two spectra if it took the FFT, as [`kernels::convolve`] gives them.
    pub fn convolve_keeping(
        &self,
        other: &Self,
        window: Range<i64>,
        precision: Precision,
        is_undone: bool,
    ) -> (Self, Option<[Spectrum; 2]>) {
        let first = self.start + other.start;
        let (start, end) = (window.start.max(first), window.end.min(self.end() + other.end() - 1));
        if start >= end || self.mass.is_empty() || other.mass.is_empty() {
            return (Self { start, mass: Vec::new() }, None);
        }
        let range = (start - first) as usize..(end - first) as usize;
        let (mass, spectra) = kernels::convolve(&self.mass, &other.mass, range, precision, is_undone);
        (Self { start, mass }, spectra)
    }
}

/// How many masses add up to at most `cut`, given from one end in `blocks` of eight and `singly`.
#[inline(always)]
fn droppable<'a>(
    blocks: impl Iterator<Item = &'a [f64]>,
    singly: impl Iterator<Item = &'a f64>,
    cut: f64,
) -> usize {
    let mut dropped = 0.0;
    let mut fits = |mass: f64| {
        let fits = dropped + mass <= cut;
        dropped += if fits { mass } else { 0.0 };
        fits
    };
    let size = |block: &[f64]| [0, 1, 2, 3].map(|k| block[k].abs() + block[k + 4].abs());
    let whole = 8 * blocks.map(size).take_while(|[a, b, c, d]| fits((a + c) + (b + d))).count();
    whole + singly.skip(whole).take_while(|mass| fits(mass.abs())).count()
}

/// A sum in eight strands, which the compiler can vectorise.
pub fn total(mass: &[f64]) -> f64 {
    let (blocks, rest) = mass.as_chunks::<8>();
    let strands = blocks.iter().fold([0.0; 8], |sums, block| std::array::from_fn(|k| sums[k] + block[k]));
    strands.iter().chain(rest).sum()
}

/// The mean and variance of masses that lie from `start` on.
pub fn moments(start: i64, mass: &[f64]) -> Moments {
    let [total, first, second] = Powers::ONES.sums(Arch::new(), mass);
    let centre = first / total;
    let mut var = second / total - centre * centre;
    if !(var > 1e-3 * centre * centre) {
        // The short formula has cancelled too many digits.
        var = mass.iter().enumerate().map(|(k, p)| p * (k as f64 - centre).powi(2)).sum::<f64>() / total;
    }
    Moments { mean: start as f64 + centre, var }
}

/// Running totals.
pub fn cumulative(mass: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut sum = 0.0;
    let running = |mass| {
        sum += mass;
        sum
    };
    mass.into_iter().map(running).collect()
}
