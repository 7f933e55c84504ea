//! Moving masses on to a grid, and reading a function off it, with one polynomial for both.

use std::ops::Range;

use super::{MOST_POSITIONS, too_fine};
use crate::error::Result;
use crate::kernels::vectorised;
use crate::lattice::Lattice;

/// The positions that a point reaches, and how many of them lie below the one at or before it.
const WIDTH: usize = 6;
const BEFORE: i64 = 2;
/// Past this, floats no longer tell neighbouring positions apart.
const FARTHEST: u64 = 1 << 52;

type Square = [[f64; WIDTH]; WIDTH];

/// For each position that a point reaches, its weight as a polynomial in the point's fractional part.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Kernel {
    by_position: &'static Square,
    by_power: &'static Square,
}

const LINEAR: Square = [
    [0.0; WIDTH],
    [0.0; WIDTH],
    [1.0, -1.0, 0.0, 0.0, 0.0, 0.0],
    [0.0, 1.0, 0.0, 0.0, 0.0, 0.0],
    [0.0; WIDTH],
    [0.0; WIDTH],
];

impl Kernel {
    /// Lagrange's weights, which keep six moments. Some are negative.
    pub const QUINTIC: Self = Self { by_position: &lagrange(), by_power: &transposed(lagrange()) };
    /// The two nearest positions, which keeps only the mean, but makes no mass negative.
    pub const LINEAR: Self = Self { by_position: &LINEAR, by_power: &transposed(LINEAR) };

    /// Spreads masses at fractional positions over whole ones. It is quickest when they are in order.
    pub fn deposit(self, positions: &[f64], masses: &[f64]) -> Result<Lattice> {
        vectorised(
            #[inline(always)]
            || {
                let Some(steps) = steps(positions) else { return Ok(Lattice::default()) };
                if steps.end.abs_diff(steps.start) > MOST_POSITIONS as u64
                    || steps.start.unsigned_abs() > FARTHEST
                {
                    return Err(too_fine());
                }
                let mut lattice = Lattice::zeros(steps.start - BEFORE..steps.end - BEFORE + WIDTH as i64 - 1);
                // The last step's weights wait here. Adding them at once would stall on the store before.
                let (mut next, mut last, mut waiting) = (0, 0, [0.0; WIDTH]);
                while let Some(position) = positions.get(next) {
                    let (below, mut sums) = (position.floor(), [0.0; WIDTH]);
                    for (position, &mass) in positions[next..].iter().zip(&masses[next..]) {
                        let fraction = position - below;
                        if position.floor() > below || fraction < 0.0 {
                            break;
                        }
                        let (mut terms, square) = ([mass, mass * fraction], fraction * fraction);
                        for pair in sums.as_chunks_mut::<2>().0 {
                            *pair = [pair[0] + terms[0], pair[1] + terms[1]];
                            terms = [terms[0] * square, terms[1] * square];
                        }
                        next += 1;
                    }
                    let step = (below - steps.start as f64) as u32 as usize;
                    if step == last + 1 {
                        lattice.mass[last] += waiting[0];
                        waiting = [waiting[1], waiting[2], waiting[3], waiting[4], waiting[5], 0.0];
                    } else {
                        add_to(&mut lattice.mass[last..], std::mem::take(&mut waiting));
                    }
                    add_to(&mut waiting, combined(self.by_power, &sums));
                    last = step;
                }
                add_to(&mut lattice.mass[last..], waiting);
                Ok(lattice)
            },
        )
    }

    /// The function with these `values` at whole positions, at any others.
    pub fn read(self, values: &Lattice, positions: &[f64]) -> Vec<f64> {
        vectorised(
            #[inline(always)]
            || {
                let (mut found, mut below, mut terms) = (vec![0.0; positions.len()], f64::NAN, [0.0; WIDTH]);
                for (found, position) in found.iter_mut().zip(positions) {
                    if position.floor() != below {
                        below = position.floor();
                        let first = (below as i64).wrapping_sub(BEFORE);
                        let inside = values.mass.get(first.wrapping_sub(values.start) as usize..);
                        terms = match inside.and_then(<[f64]>::first_chunk) {
                            Some(near) => combined(self.by_position, near),
                            None => combined(self.by_position, &near_an_end(values, first)),
                        };
                    }
                    let x = position - below;
                    let pair = |power: usize| terms[power] + x * terms[power + 1];
                    *found = pair(0) + x * x * (pair(2) + x * x * pair(4));
                }
                found
            },
        )
    }
}

#[cold]
fn near_an_end(values: &Lattice, first: i64) -> [f64; WIDTH] {
    std::array::from_fn(|k| values.at(first.wrapping_add(k as i64)))
}

/// The sum of the rows, each times its factor.
#[inline(always)]
fn combined(rows: &Square, factors: &[f64; WIDTH]) -> [f64; WIDTH] {
    let mut sums = [0.0; WIDTH];
    for k in 0..WIDTH {
        let pair = |row: usize| factors[row] * rows[row][k] + factors[row + 1] * rows[row + 1][k];
        sums[k] = pair(0) + pair(2) + pair(4);
    }
    sums
}

#[inline(always)]
fn add_to(sums: &mut [f64], more: [f64; WIDTH]) {
    for (sum, more) in sums[..WIDTH].iter_mut().zip(more) {
        *sum += more;
    }
}

/// The whole positions from the one at or before the least of these, to that before the greatest.
#[inline(always)]
fn steps(positions: &[f64]) -> Option<Range<i64>> {
    let (mut least, mut most) = ([*positions.first()?; 8], [*positions.last()?; 8]);
    let (blocks, rest) = positions.as_chunks::<8>();
    for block in blocks {
        for lane in 0..8 {
            least[lane] = if block[lane] < least[lane] { block[lane] } else { least[lane] };
            most[lane] = if block[lane] > most[lane] { block[lane] } else { most[lane] };
        }
    }
    let lo = rest.iter().chain(&least).fold(least[0], |lo, &x| if x < lo { x } else { lo });
    let hi = rest.iter().chain(&most).fold(most[0], |hi, &x| if x > hi { x } else { hi });
    Some(lo.floor() as i64..(hi.floor() as i64).saturating_add(1))
}

/// The size of the sixth difference about each of these positions, which measures what a quintic misses there.
pub fn sixth_differences(values: &Lattice, positions: Range<i64>) -> Vec<f64> {
    let values = values.padded(positions.start - 3..positions.end.max(positions.start) + 3);
    let mut differences = vec![0.0; values.len() - 6];
    vectorised(
        #[inline(always)]
        || {
            for (difference, near) in differences.iter_mut().zip(values.windows(7)) {
                let pair = |offset: usize| near[3 - offset] + near[3 + offset];
                *difference = (pair(3) - 6.0 * pair(2) + 15.0 * pair(1) - 20.0 * near[3]).abs();
            }
        },
    );
    differences
}

const fn transposed(rows: Square) -> Square {
    let (mut columns, mut entry) = (rows, 0);
    while entry < WIDTH * WIDTH {
        columns[entry % WIDTH][entry / WIDTH] = rows[entry / WIDTH][entry % WIDTH];
        entry += 1;
    }
    columns
}

const fn lagrange() -> Square {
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
