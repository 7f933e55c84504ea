//! Dividing a density into segments until straight lines follow it.

use crate::interval::Interval;
use crate::kernels::{Arch, exp_each};
use crate::segment::{GAUSS, Segment};

/// Refining stops past this many segments, 80 MiB, which no smooth density needs.
const MOST_SEGMENTS: usize = 1 << 21;
/// One table's share of the tolerance, since several add their errors in a sum.
const SHARE: f64 = 1.0 / 8.0;
/// The relative error allowed in a plain density, which only keeps its far tails in shape.
const PLAIN_BEND: f64 = 0.1;
/// Segments lighter than this do not show in a CDF near 1.
const PLAIN_FLOOR: f64 = 1e-15;
/// A density may be off by this many times the tolerance, since its errors cancel within each segment.
const BEND_A_TOLERANCE: f64 = 200.0;

/// How closely segments must follow a density.
#[derive(Clone, Copy, Debug)]
pub struct MeshTolerance {
    /// The largest error in the CDF.
    pub error: f64,
    /// The largest relative error in the density.
    pub bend: f64,
    /// Segments with less mass are dropped.
    pub floor: f64,
    /// The longest segment.
    pub widest: f64,
}

impl MeshTolerance {
    /// For a distribution that will be used as it stands.
    pub fn plain(tolerance: f64) -> Self {
        Self { error: SHARE * tolerance, bend: PLAIN_BEND, floor: PLAIN_FLOOR, widest: f64::INFINITY }
    }

    /// For one whose tails a later step will magnify, down to `floor`.
    pub fn relative(tolerance: f64, floor: f64) -> Self {
        Self { bend: (BEND_A_TOLERANCE * tolerance).min(0.05), floor, ..Self::plain(tolerance) }
    }
}

/// Segments under refinement, each with its density's relative departure from a straight line.
pub(super) struct Mesh {
    mesh_tolerance: MeshTolerance,
    ends: Interval,
    powers: (f64, f64),
    /// The log of the unit in which masses are held.
    ln_unit: f64,
    done: Vec<(Segment, f64)>,
}

impl Mesh {
    /// For a density whose mass grows with these `powers` from the `ends` of its support.
    pub(super) fn new(mesh_tolerance: MeshTolerance, ends: Interval, powers: (f64, f64)) -> Self {
        Self { mesh_tolerance, ends, powers, ln_unit: f64::MIN, done: Vec::new() }
    }

    pub(super) fn into_segments(mut self) -> Vec<Segment> {
        self.done.sort_by(|a, b| a.0.lo.total_cmp(&b.0.lo));
        self.done.into_iter().map(|(segment, _)| segment).collect()
    }

    /// Divides `open` until it is fine enough, and returns the atoms' masses in the mesh's unit.
    pub(super) fn refine(
        &mut self,
        mut open: Vec<Interval>,
        ln_density: &dyn Fn(&[f64]) -> Vec<f64>,
        ln_atoms: &[f64],
    ) -> Vec<Segment> {
        self.ln_unit = ln_atoms.iter().copied().fold(self.ln_unit, f64::max);
        let (ln_first, first) =
            (self.ln_unit, ln_atoms.iter().map(|ln| (ln - self.ln_unit).exp()).sum::<f64>());
        for round in (0..100).rev() {
            self.measure(&open, ln_density);
            let atoms = first * (ln_first - self.ln_unit).exp();
            let total = atoms + self.done.iter().map(|(segment, _)| segment.mass).sum::<f64>();
            if round == 0 || self.done.len() > MOST_SEGMENTS {
                break;
            }
            open.clear();
            let mut done = std::mem::take(&mut self.done);
            done.retain(|(segment, bend)| {
                let parts = self.parts(segment, *bend, total);
                let point = |k: u32| match k == parts {
                    true => segment.hi,
                    false => segment.lo + segment.width() * f64::from(k) / f64::from(parts),
                };
                open.extend((0..parts).filter(|_| parts > 1).map(|k| Interval::new(point(k), point(k + 1))));
                parts == 1
            });
            self.done = done;
            if open.is_empty() {
                break;
            }
        }
        ln_atoms.iter().map(|ln| Segment::atom(0.0, (ln - self.ln_unit).exp())).collect()
    }

    fn measure(&mut self, open: &[Interval], ln_density: &dyn Fn(&[f64]) -> Vec<f64>) {
        let points: Vec<f64> =
            open.iter().flat_map(|span| GAUSS.map(|(s, _)| span.lo + s * span.width())).collect();
        let mut values = ln_density(&points);
        let triples = values.as_chunks_mut::<3>().0;
        for (span, triple) in open.iter().zip(triples.iter_mut()) {
            let ln_width = span.width().ln();
            triple.iter_mut().for_each(|ln| *ln += ln_width);
        }
        let ln_unit = triples.as_flattened().iter().copied().fold(self.ln_unit, f64::max);
        let shrink = (self.ln_unit - ln_unit).exp();
        self.done.iter_mut().for_each(|(segment, _)| segment.mass *= shrink);
        self.ln_unit = ln_unit;
        exp_each(Arch::new(), triples.as_flattened_mut(), ln_unit);
        for (&Interval { lo, hi }, &mut [left, middle, right]) in open.iter().zip(triples) {
            let fitted = match self.pole(lo, hi) {
                // This near a pole the density is a pure power, which has an exact integral.
                Some((power, lean)) => {
                    let mass = middle * 0.5f64.powf(1.0 - power) / power;
                    (Segment::slanted(lo, hi, mass, mass * lean * 3.0 * (1.0 - power) / (1.0 + power)), 0.0)
                }
                None => {
                    let mass = GAUSS[0].1 * (left + right) + GAUSS[1].1 * middle;
                    let segment = Segment::slanted(lo, hi, mass, (right - left) * (5.0f64 / 12.0).sqrt());
                    let curve = (left + right - 2.0 * middle).abs() * 5.0 / (9.0 * mass);
                    (segment, curve + 0.13 * segment.lean.abs().powi(3))
                }
            };
            self.done.push(fitted);
        }
    }

    /// The power of the pole that a segment touches, and the side that it is on.
    fn pole(&self, lo: f64, hi: f64) -> Option<(f64, f64)> {
        let sides = [(lo == self.ends.lo, self.powers.0, -1.0), (hi == self.ends.hi, self.powers.1, 1.0)];
        sides
            .into_iter()
            .find(|&(touches, power, _)| touches && power < 1.0)
            .map(|(_, power, lean)| (power, lean))
    }

    /// Into how many parts a segment must be divided.
    fn parts(&self, segment: &Segment, bend: f64, total: f64) -> u32 {
        let (mesh_tolerance, mass) = (self.mesh_tolerance, segment.mass / total);
        let at_an_end = segment.lo == self.ends.lo || segment.hi == self.ends.hi;
        let floor = if at_an_end {
            mesh_tolerance.floor.max(1e-3 * mesh_tolerance.error * mesh_tolerance.bend)
        } else {
            mesh_tolerance.floor
        };
        if !(mass > floor) || segment.width() < 1e-13 * segment.lo.abs().max(1e-280) {
            return 1;
        }
        let (in_cdf, in_density) = (0.1 * bend * mass / mesh_tolerance.error, bend / mesh_tolerance.bend);
        let in_width = segment.width() / mesh_tolerance.widest;
        if in_cdf.max(in_density).max(in_width) <= 1.0 {
            return 1;
        }
        in_cdf.cbrt().max(in_density.sqrt()).max(in_width).ceil().clamp(2.0, 16.0) as u32
    }
}
