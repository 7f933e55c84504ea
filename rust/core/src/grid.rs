//! Moving continuous distributions on to an even grid and back, keeping the mean and the variance.

use crate::cumulants::Moments;
use crate::interval::Interval;
use crate::lattice::Lattice;
use crate::segment::{self, Segment};

/// Grid position `j` stands for the value `origin + j · spacing`.
#[derive(Clone, Copy, Debug)]
pub struct Grid {
    /// The value at position 0.
    pub origin: f64,
    /// The distance between positions.
    pub spacing: f64,
}

impl Grid {
    /// The value at a position.
    pub fn value(self, position: f64) -> f64 {
        self.origin + position * self.spacing
    }

    /// The position of a value.
    pub fn position(self, value: f64) -> f64 {
        (value - self.origin) / self.spacing
    }

    /// Shares each bit of mass between its two nearest positions, which keeps the mean.
    pub fn deposit(self, segments: &[Segment]) -> Lattice {
        self.deposit_with_excess(segments).0.trimmed(0.0)
    }

    /// The deposit, and the variance that it adds between each position and the next.
    fn deposit_with_excess(self, segments: &[Segment]) -> (Lattice, Vec<f64>) {
        let (Some(first), Some(last)) = (segments.first(), segments.last()) else {
            return Default::default();
        };
        let cell_of = |value: f64| self.position(value).floor() as i64;
        let mut lattice = Lattice::zeros(cell_of(first.lo)..cell_of(last.hi) + 2);
        let mut excess = lattice.clone();
        for segment in segments {
            let whole = Segment { lo: self.position(segment.lo), hi: self.position(segment.hi), ..*segment };
            for cell in whole.lo.floor() as i64..=whole.hi.floor() as i64 {
                let part = whole.part(whole.lo.max(cell as f64), whole.hi.min((cell + 1) as f64));
                let Moments { mean, var } = part.moments();
                let upper = (mean - cell as f64).clamp(0.0, 1.0);
                *lattice.at_mut(cell) += part.mass * (1.0 - upper);
                *lattice.at_mut(cell + 1) += part.mass * upper;
                *excess.at_mut(cell) += part.mass * (upper * (1.0 - upper) - var).max(0.0);
            }
        }
        (lattice, excess.mass)
    }

    /// Like `deposit`, and keeps the variance too, as far as the grid allows.
    ///
    /// A deposit adds about `spacing² / 6` to the variance, which would pile up over many summands. It is
    /// taken out again where it went in, so that a pole or a jump disturbs nothing far from itself.
    pub fn lay(self, segments: &[Segment]) -> Lattice {
        self.without_excess(self.deposit_with_excess(segments), segment::summary(segments).1.var)
    }

    /// Like `lay`, for masses on a grid with the same origin and `division` times as many positions.
    pub fn lay_finer(self, fine: &Lattice, division: f64) -> Lattice {
        let (step, count) = (1.0 / division, division as i64);
        let mut lattice = Lattice::zeros(fine.start.div_euclid(count)..fine.end().div_euclid(count) + 2);
        let mut excess = vec![0.0; lattice.mass.len()];
        let (mut cell, mut within) = (0, fine.start.rem_euclid(count));
        for mass in &fine.mass {
            let upper = within as f64 * step;
            lattice.mass[cell] += mass * (1.0 - upper);
            lattice.mass[cell + 1] += mass * upper;
            excess[cell] += mass * upper * (1.0 - upper);
            (cell, within) = if within + 1 == count { (cell + 1, 0) } else { (cell, within + 1) };
        }
        self.without_excess((lattice, excess), fine.moments().times(self.spacing * step).var)
    }

    fn without_excess(self, (mut lattice, excess): (Lattice, Vec<f64>), var: f64) -> Lattice {
        let mut pulls = vec![0.0; excess.len() + 3];
        for ((cell, excess), index) in lattice.window().zip(excess).zip(1..) {
            // Either end of a cell can pull, as far as its outer neighbour has mass to give.
            let (before, after) = (lattice.at(cell - 1), lattice.at(cell + 2));
            let part = (0.5 * excess / (before + after)).min(0.45);
            pulls[index] += part * before;
            pulls[index + 1] += part * after;
        }
        pull_in(&mut lattice, &pulls, 1.0);
        let mut lattice = lattice.trimmed(0.0);
        self.sharpen(&mut lattice, var);
        lattice
    }

    /// Brings the variance down to `var`, evenly over the whole lattice.
    pub fn sharpen(self, lattice: &mut Lattice, var: f64) {
        let (wanted, total) = (var / (self.spacing * self.spacing), lattice.total());
        for _ in 0..if lattice.mass.len() > 2 { 4 } else { 0 } {
            let excess = (lattice.moments().var - wanted) * total;
            if !(excess > 1e-9 * wanted * total) {
                return;
            }
            let mut pulls = vec![0.0; 2];
            pulls.extend(lattice.mass.windows(3).map(|p| p[1].min(6.0 * p[0].min(p[2]))));
            pulls.extend([0.0; 2]);
            let strength = excess / (2.0 * crate::lattice::total(&pulls));
            if !strength.is_finite() || pull_in(lattice, &pulls, strength) {
                return;
            }
        }
    }

    /// Reads masses as samples of a density, and gives a segment for each position's cell.
    ///
    /// The mean and variance carry over. Mass outside `support` goes to the nearest cell inside it.
    pub fn cells(self, lattice: &Lattice, support: Interval) -> Vec<Segment> {
        let mut cells: Vec<Segment> = Vec::with_capacity(lattice.mass.len());
        let mut stray = 0.0;
        for (j, p) in lattice.entries() {
            let before = if j == lattice.start { p } else { lattice.at(j - 1) };
            let after = if j + 1 == lattice.end() { p } else { lattice.at(j + 1) };
            let mass = p + (before + after - 2.0 * p) * (1.0 / 24.0);
            let [lo, hi] = [-0.5, 0.5].map(|side| support.nearest(self.value(j as f64 + side)));
            match cells.last_mut() {
                Some(last) if lo == support.hi => last.mass += mass,
                _ if hi == support.lo && j + 1 < lattice.end() => stray += mass,
                _ => cells.push(Segment::slanted(
                    lo,
                    hi,
                    mass + std::mem::take(&mut stray),
                    (after - before) / 4.0,
                )),
            }
        }
        cells
    }
}

/// Moves `strength · pulls[k + 1]` on to entry `k` from each of its neighbours, which keeps the mean.
///
/// Returns false if the strength had to be less, for no mass to go below 0.
fn pull_in(lattice: &mut Lattice, pulls: &[f64], strength: f64) -> bool {
    let gains = || pulls.windows(3).map(|pull| 2.0 * pull[1] - pull[0] - pull[2]);
    let weaken =
        |safe: f64, (&mass, gain): (&f64, f64)| if mass + safe * gain < 0.0 { mass / -gain } else { safe };
    let safe = lattice.mass.iter().zip(gains()).fold(strength, weaken);
    lattice.mass.iter_mut().zip(gains()).for_each(|(mass, gain)| *mass = (*mass + safe * gain).max(0.0));
    safe == strength
}

/// An estimate of the largest error, at these positions, in the CDF that `Grid::cells` gives.
///
/// The second difference measures interpolation error; the fourth finds jumps and poles.
pub fn roughness(lattice: &Lattice, positions: Interval) -> f64 {
    let padded = [&[0.0; 2], lattice.mass.as_slice(), &[0.0; 2]].concat();
    let [from, to] = [positions.lo.ceil(), positions.hi.floor() + 1.0]
        .map(|j| ((j - lattice.start as f64) as usize).min(lattice.mass.len()));
    let error = |p: &[f64]| {
        0.01 * (p[1] + p[3] - 2.0 * p[2]).abs() + 0.1 * (p[0] + p[4] - 4.0 * (p[1] + p[3]) + 6.0 * p[2]).abs()
    };
    // The bits of non-negative floats are ordered as they are, and their maximum vectorises.
    f64::from_bits(padded[from..to.max(from) + 4].windows(5).map(|p| error(p).to_bits()).max().unwrap_or(0))
}
