//! What a distribution holds in one cell, and the two weighted points that stand in for that.

use super::density::Density;
use crate::interval::Interval;
use crate::lattice;
use crate::law::{Law, Piecewise, Table};
use crate::segment::Segment;

/// A cell whose variance is under this share of its squared width holds one point, but for rounding.
const POINTLIKE: f64 = 1e-14;

/// A stretch of values, as distances from an origin. A count's cell runs between halves.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Cell {
    pub lo: f64,
    pub hi: f64,
    /// For a formula, the log density at each end. For a list, the log mass of the cell, twice.
    pub ln_ends: [f64; 2],
    /// What to add to those for a bound on the log mass.
    pub ln_width: f64,
    /// For a formula, the log density in the middle, once it is known.
    pub ln_middle: Option<f64>,
    /// The segments that reach into it.
    pub segments: [u32; 2],
    /// The index of its lower half, which the upper follows; 0 until it is divided.
    pub halves: u32,
    /// Two points and their log masses, which have its first four moments.
    pub rule: Option<[[f64; 2]; 2]>,
    /// The mass that each point has been given.
    pub shares: [f64; 2],
}

/// A distribution without any atoms that were added to it.
pub(super) struct Measure {
    pub law: Law,
    pub is_listed: bool,
    pub origin: f64,
    /// The distance between neighbouring values: 1 in a count, else 0.
    pub step: f64,
    /// The support, as far as its outermost cells reach.
    pub extent: Interval,
    /// How the mass grows from each end of a continuous support.
    powers: (f64, f64),
    pub support: Interval,
    density: Density,
}

impl Measure {
    pub fn new(law: &Law, origin: f64) -> Self {
        let (step, support) = (f64::from(law.is_whole()), law.support());
        let extent = Interval::new(support.lo - origin - 0.5 * step, support.hi - origin + 0.5 * step);
        let powers = law.is_smooth().then(|| law.shape().powers).flatten().unwrap_or((1.0, 1.0));
        Self {
            law: law.clone(),
            is_listed: law.is_listed(),
            origin,
            step,
            extent,
            powers,
            support,
            density: Density::of(law),
        }
    }

    pub fn ln_density(&self, offset: f64) -> f64 {
        self.density.at(&self.law, self.support.nearest(self.origin + offset))
    }

    /// A cell with no parent. A list has only one, which covers its extent.
    pub fn root(&self, Interval { lo, hi }: Interval) -> Cell {
        match &self.law {
            Law::Piecewise(law) => self.of_segments(law, lo, hi, [0, law.segments().len()]),
            Law::Table(_) | Law::Point(_) => Cell { lo, hi, ..Cell::default() },
            _ => self.of_formula(lo, hi, [lo, hi].map(|x| self.ln_density(x))),
        }
    }

    /// The parts of a cell below and above `split`.
    pub fn halves(&self, cell: &Cell, split: f64) -> [Cell; 2] {
        let Cell { lo, hi, ln_ends, .. } = *cell;
        match &self.law {
            Law::Table(table) => [(lo, split), (split, hi)].map(|(lo, hi)| {
                let ln_ends = [lattice::total(self.entries(table, lo, hi)).ln(); 2];
                Cell { lo, hi, ln_ends, ..Cell::default() }
            }),
            Law::Piecewise(law) => {
                let [from, to] = cell.segments.map(|index| index as usize);
                let own = &law.segments()[from..to];
                let below = own.partition_point(|segment| segment.lo - self.origin < split);
                let is_cut = below > 0 && own[below - 1].hi - self.origin > split;
                let above = from + below - usize::from(is_cut);
                [
                    self.of_segments(law, lo, split, [from, from + below]),
                    self.of_segments(law, split, hi, [above, to]),
                ]
            }
            _ => {
                let known = cell.ln_middle.filter(|_| split == 0.5 * (lo + hi));
                let ln_split = known.unwrap_or_else(|| self.ln_density(split));
                [
                    self.of_formula(lo, split, [ln_ends[0], ln_split]),
                    self.of_formula(split, hi, [ln_split, ln_ends[1]]),
                ]
            }
        }
    }

    /// The power with which the mass grows from an end that the cell touches, and the way in from that end.
    ///
    /// A density may be 0 or infinite there, so its log is no guide.
    pub fn end(&self, cell: &Cell) -> Option<(f64, f64)> {
        match () {
            () if cell.lo <= self.extent.lo => Some((self.powers.0, 1.0)),
            () if cell.hi >= self.extent.hi => Some((self.powers.1, -1.0)),
            () => None,
        }
    }

    /// The second difference of a formula's log density over the cell's width.
    pub fn bend(&self, cell: &mut Cell) -> f64 {
        let middle = *cell.ln_middle.get_or_insert_with(|| self.ln_density(0.5 * (cell.lo + cell.hi)));
        4.0 * (cell.ln_ends[0] + cell.ln_ends[1] - 2.0 * middle)
    }

    /// The cell's two-point Gauss rule: the points, and their log masses.
    pub fn rule(&self, cell: &mut Cell) -> [[f64; 2]; 2] {
        let (width, middle) = (cell.hi - cell.lo, 0.5 * (cell.lo + cell.hi));
        let mut sums = [0.0; 4];
        match &self.law {
            Law::Point(_) => sums[0] = 1.0,
            Law::Table(table) => {
                for (k, p) in self.entries(table, cell.lo, cell.hi).iter().enumerate() {
                    let u = f64::from(k as i32) + 0.5 * (1.0 - width);
                    sums = [sums[0] + p, sums[1] + p * u, sums[2] + p * u * u, sums[3] + p * u * u * u];
                }
                sums = [sums[0], sums[1] / width, sums[2] / width.powi(2), sums[3] / width.powi(3)];
            }
            Law::Piecewise(law) => {
                let scale = if width > 0.0 { 1.0 / width } else { 0.0 };
                for part in self.parts(law, cell) {
                    let (own, step) = (part.width() * scale, self.step * scale);
                    let u = (0.5 * (part.lo + part.hi) - middle) * scale;
                    let second = (own * own - step * step).max(0.0) / 12.0;
                    let first = if second > 0.0 { 2.0 * part.lean * second / own } else { 0.0 };
                    let third = first * (3.0 * own * own - 7.0 * step * step) / 20.0;
                    let powers = [
                        1.0,
                        u + first,
                        u * (u + 2.0 * first) + second,
                        u * (u * (u + 3.0 * first) + 3.0 * second) + third,
                    ];
                    sums = std::array::from_fn(|k| sums[k] + part.mass * powers[k]);
                }
            }
            _ => return self.formula_rule(cell),
        }
        gauss_rule(sums, middle, width, sums[0].ln())
    }

    fn formula_rule(&self, cell: &mut Cell) -> [[f64; 2]; 2] {
        let (width, middle) = (cell.hi - cell.lo, 0.5 * (cell.lo + cell.hi));
        let share = (1.0 - (self.step / width).powi(2)).max(0.0).sqrt() / 12.0f64.sqrt();
        let (points, ln_half) =
            ([middle - share * width, middle + share * width], cell.ln_width - 2.0f64.ln());
        if width < 2.5 * self.step {
            return [points, points.map(|x| self.ln_density(x) + ln_half)];
        }
        let (bend, rise) = (self.bend(cell), cell.ln_ends[1] - cell.ln_ends[0]);
        let ln_middle = cell.ln_middle.unwrap_or(f64::NEG_INFINITY);
        match self.end(cell) {
            // This near the end the density is a pure power.
            Some((power, inward)) => {
                let ln_mass = ln_middle + cell.ln_width + (power - 1.0) * 2.0f64.ln() - power.ln();
                let end = if inward > 0.0 { cell.lo } else { cell.hi };
                gauss_rule([0.0, 1.0, 2.0, 3.0].map(|k| power / (power + k)), end, inward * width, ln_mass)
            }
            None if !bend.is_finite() => [points, [ln_middle + ln_half; 2]],
            None => [points, [-share, share].map(|s| ln_middle + s * (rise + 0.5 * s * bend) + ln_half)],
        }
    }

    fn of_formula(&self, lo: f64, hi: f64, ln_ends: [f64; 2]) -> Cell {
        Cell { lo, hi, ln_ends, ln_width: (hi - lo).ln(), ..Cell::default() }
    }

    /// The cell shrinks to what it holds, so that a lone atom needs no more dividing.
    fn of_segments(&self, law: &Piecewise, lo: f64, hi: f64, [from, to]: [usize; 2]) -> Cell {
        let cell = Cell { lo, hi, segments: [from as u32, to as u32], ..Cell::default() };
        let own = &law.segments()[from..to];
        let Some((first, rest)) = own.split_first() else {
            return Cell { ln_ends: [f64::NEG_INFINITY; 2], ..cell };
        };
        let first = self.part(first, &cell);
        let (mass, hi) = rest.split_last().map_or((first.mass, first.hi), |(last, inner)| {
            let last = self.part(last, &cell);
            (first.mass + crate::segment::total(inner) + last.mass, last.hi)
        });
        Cell { lo: first.lo, hi, ln_ends: [mass.ln(); 2], ..cell }
    }

    /// A table's probabilities between two halves.
    pub fn entries<'a>(&self, table: &'a Table, lo: f64, hi: f64) -> &'a [f64] {
        let [from, to] = [lo, hi].map(|x| (x - self.extent.lo + 0.5) as usize);
        &table.probabilities()[from..to]
    }

    /// The segments in a cell, as distances from the origin.
    pub fn parts<'a>(&'a self, law: &'a Piecewise, cell: &'a Cell) -> impl Iterator<Item = Segment> + 'a {
        law.segments()[cell.segments[0] as usize..cell.segments[1] as usize]
            .iter()
            .map(|s| self.part(s, cell))
    }

    #[inline]
    fn part(&self, segment: &Segment, cell: &Cell) -> Segment {
        let pad = if segment.is_atom() { 0.5 * self.step } else { 0.0 };
        let moved =
            Segment { lo: segment.lo - self.origin - pad, hi: segment.hi - self.origin + pad, ..*segment };
        let is_inside = moved.is_atom() || (cell.lo <= moved.lo && moved.hi <= cell.hi);
        if is_inside { moved } else { moved.part(moved.lo.max(cell.lo), moved.hi.min(cell.hi)) }
    }
}

/// The two points and log masses with these sums of the first four powers of `(x − centre) / scale`.
fn gauss_rule(sums: [f64; 4], centre: f64, scale: f64, ln_mass: f64) -> [[f64; 2]; 2] {
    let [_, mean, second, third] = sums.map(|sum| sum / sums[0]);
    let var = second - mean * mean;
    if !(var > POINTLIKE) {
        return [
            [centre + scale * if mean.is_finite() { mean } else { 0.0 }; 2],
            [ln_mass, f64::NEG_INFINITY],
        ];
    }
    let skew = 0.5 * (third - mean * (3.0 * var + mean * mean)) / var;
    let far = (skew.abs() + (skew * skew + var).sqrt()).min(1.0).copysign(skew);
    let near = -var / far;
    let shares = [far / (far - near), near / (near - far)];
    [[near, far].map(|u| centre + scale * (mean + u)), shares.map(|share| ln_mass + share.ln())]
}
