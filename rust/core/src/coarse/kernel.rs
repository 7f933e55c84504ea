//! Moving masses on to a grid, and reading a function off it, with one polynomial for both.

use crate::lattice::Lattice;

/// The positions that a point reaches, and how many of them lie below the one at or before it.
const WIDTH: usize = 6;
const BEFORE: i64 = 2;

/// For each position that a point reaches, its weight as a polynomial in the point's fractional part.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kernel(&'static [[f64; WIDTH]; WIDTH]);

impl Kernel {
    /// Lagrange's weights, which keep six moments. Some are negative.
    pub const QUINTIC: Self = Self(&lagrange());
    /// The two nearest positions, which keeps only the mean, but makes no mass negative.
    pub const LINEAR: Self = Self(&[
        [0.0; WIDTH],
        [0.0; WIDTH],
        [1.0, -1.0, 0.0, 0.0, 0.0, 0.0],
        [0.0, 1.0, 0.0, 0.0, 0.0, 0.0],
        [0.0; WIDTH],
        [0.0; WIDTH],
    ]);

    /// Spreads masses at fractional positions over whole ones. It is quickest when they are in order.
    pub fn deposit(self, positions: &[f64], masses: &[f64]) -> Lattice {
        let Some(&first) = positions.first() else { return Lattice::default() };
        let (lo, hi) = positions
            .iter()
            .fold((first, first), |(lo, hi), &x| (if x < lo { x } else { lo }, if x > hi { x } else { hi }));
        let start = floor(lo) - BEFORE;
        let mut lattice = Lattice::zeros(start..floor(hi) - BEFORE + WIDTH as i64);
        let mut flush = |below: i64, sums: [f64; WIDTH]| {
            let reached = &mut lattice.mass[(below - BEFORE - start) as usize..][..WIDTH];
            for (mass, weight) in reached.iter_mut().zip(self.0) {
                *mass += (0..WIDTH).map(|power| weight[power] * sums[power]).sum::<f64>();
            }
        };
        let (mut below, mut sums) = (floor(first), [0.0; WIDTH]);
        for (&position, &mass) in positions.iter().zip(masses) {
            if !(0.0..1.0).contains(&(position - below as f64)) {
                flush(below, sums);
                (below, sums) = (floor(position), [0.0; WIDTH]);
            }
            let (fraction, mut term) = (position - below as f64, mass);
            for sum in &mut sums {
                *sum += term;
                term *= fraction;
            }
        }
        flush(below, sums);
        lattice
    }

    /// The function with these `values` at whole positions, to be called at any others.
    pub fn interpolant(self, values: &Lattice) -> impl FnMut(f64) -> f64 + '_ {
        let (mut below, mut terms) = (f64::NAN, [0.0; WIDTH]);
        move |position| {
            if !(0.0..1.0).contains(&(position - below)) {
                let whole = floor(position);
                (below, terms) = (whole as f64, [0.0; WIDTH]);
                for (offset, weight) in (-BEFORE..).zip(self.0) {
                    let value = values.at(whole + offset);
                    terms = std::array::from_fn(|power| terms[power] + value * weight[power]);
                }
            }
            terms.iter().rev().fold(0.0, |sum, term| sum * (position - below) + term)
        }
    }
}

/// The size of the sixth difference about a position, which measures what a quintic misses there.
pub fn sixth_difference(values: &Lattice, position: i64) -> f64 {
    let pair = |offset: i64| values.at(position - offset) + values.at(position + offset);
    (pair(3) - 6.0 * pair(2) + 15.0 * pair(1) - 20.0 * values.at(position)).abs()
}

/// `f64::floor` is a call into the C library on a processor's baseline.
#[inline]
fn floor(x: f64) -> i64 {
    x as i64 - i64::from((x as i64 as f64) > x)
}

const fn lagrange() -> [[f64; WIDTH]; WIDTH] {
    let (mut weights, mut own) = ([[0.0; WIDTH]; WIDTH], 0);
    while own < WIDTH {
        let (mut product, mut scale, mut other) = ([0.0; WIDTH], 1.0, 0);
        product[0] = 1.0;
        while other < WIDTH {
            let mut power = if other == own { 0 } else { WIDTH };
            while power > 0 {
                power -= 1;
                let lower = if power > 0 { product[power - 1] } else { 0.0 };
                product[power] = lower - (other as i64 - BEFORE) as f64 * product[power];
            }
            scale *= if other == own { 1.0 } else { own as f64 - other as f64 };
            other += 1;
        }
        let mut power = 0;
        while power < WIDTH {
            weights[own][power] = product[power] / scale;
            power += 1;
        }
        own += 1;
    }
    weights
}
