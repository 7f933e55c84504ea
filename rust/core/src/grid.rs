//! Moving continuous distributions on to an even grid and back, keeping the mean and the variance.

use crate::interval::Interval;
use crate::lattice::Lattice;
use crate::segment::{self, Segment};

/// Grid position `j` stands for the value `origin + j · spacing`.
#[derive(Clone, Copy, Debug)]
pub struct Ruler {
    /// The value at position 0.
    pub origin: f64,
    /// The distance between positions.
    pub spacing: f64,
}

impl Ruler {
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
        let (Some(first), Some(last)) = (segments.first(), segments.last()) else {
            return Lattice::default();
        };
        let cell_of = |value: f64| self.position(value).floor() as i64;
        let mut lattice = Lattice::zeros(cell_of(first.lo)..cell_of(last.hi) + 2);
        for segment in segments {
            let whole = Segment { lo: self.position(segment.lo), hi: self.position(segment.hi), ..*segment };
            for cell in cell_of(segment.lo)..=cell_of(segment.hi) {
                let (lo, hi) = (whole.lo.max(cell as f64), whole.hi.min((cell + 1) as f64));
                let part = whole.part(lo, hi);
                let upper = part.mass * (part.moments().mean - cell as f64).clamp(0.0, 1.0);
                *lattice.at_mut(cell) += part.mass - upper;
                *lattice.at_mut(cell + 1) += upper;
            }
        }
        lattice.trimmed(0.0)
    }

    /// Like `deposit`, and keeps the variance too, as far as the grid allows.
    pub fn lay(self, segments: &[Segment]) -> Lattice {
        let mut lattice = self.deposit(segments);
        self.sharpen(&mut lattice, segment::summary(segments).1.var);
        lattice
    }

    /// Brings the variance down to `var` by drawing each position's neighbours in on it.
    ///
    /// A deposit adds about `spacing² / 6` to the variance, which would pile up over many summands.
    /// Drawing equally from both sides keeps the mean, and no mass goes below 0.
    pub fn sharpen(self, lattice: &mut Lattice, var: f64) {
        let (wanted, total) = (var / (self.spacing * self.spacing), lattice.total());
        for _ in 0..if lattice.mass.len() > 2 { 4 } else { 0 } {
            let excess = (lattice.moments().var - wanted) * total;
            let mut pulls = vec![0.0; 2];
            pulls.extend(lattice.mass.windows(3).map(|p| p[1].min(6.0 * p[0].min(p[2]))));
            pulls.extend([0.0; 2]);
            let strength = excess / (2.0 * crate::lattice::total(&pulls));
            if !(strength > 1e-9 && strength.is_finite()) {
                return;
            }
            let gains = || pulls.windows(3).map(|pull| 2.0 * pull[1] - pull[0] - pull[2]);
            let safe = lattice.mass.iter().zip(gains()).fold(strength, |safe, (&mass, gain)| {
                if mass + safe * gain < 0.0 { mass / -gain } else { safe }
            });
            lattice
                .mass
                .iter_mut()
                .zip(gains())
                .for_each(|(mass, gain)| *mass = (*mass + safe * gain).max(0.0));
            if safe == strength {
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
            let mass = p + (before + after - 2.0 * p) / 24.0;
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

/// An estimate, at each position, of the error in the CDF that `Ruler::cells` gives.
///
/// The second difference measures interpolation error; the fourth finds jumps and poles.
pub fn roughness(lattice: &Lattice) -> impl Iterator<Item = (i64, f64)> + '_ {
    lattice.window().map(|j| {
        let [a, b, c, d, e] = [-2, -1, 0, 1, 2].map(|offset| lattice.at(j + offset));
        (j, 0.01 * (b + d - 2.0 * c).abs() + 0.1 * (a + e - 4.0 * (b + d) + 6.0 * c).abs())
    })
}
