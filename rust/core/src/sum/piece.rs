//! One summand of a continuous sum, and how it is put on a grid.

use std::sync::OnceLock;

use crate::cumulants::Moments;
use crate::grid::Grid;
use crate::interval::Interval;
use crate::kernels::{Arch, exp_each};
use crate::lattice::{Lattice, Truncation};
use crate::law::Law;
use crate::segment::{self, Segment};
use crate::tabulate::{MeshTolerance, tabulate};

/// A grid is only accepted if the sum is smooth over about this many positions.
const SMOOTH_OVER: f64 = 9.0;
/// With more samples than this in a standard deviation, adaptive quadrature is the quicker.
const MOST_SAMPLES: f64 = 64.0;

/// `weight · X`, where `X` follows `law` tilted by `theta`.
#[derive(Clone)]
pub struct Piece {
    /// The untilted, unweighted distribution.
    pub law: Law,
    /// Its tilt.
    pub theta: f64,
    /// Its weight.
    pub weight: f64,
    /// The moments of the piece, weight included.
    pub moments: Moments,
    /// Whether it has a density with no pole, jump or sharp corner.
    pub is_gentle: bool,
    mesh_tolerance: MeshTolerance,
    segments: OnceLock<Vec<Segment>>,
}

impl Piece {
    /// A piece that is tabulated, to this mesh_tolerance, only if it has to be.
    pub fn new(law: Law, theta: f64, weight: f64, mesh_tolerance: MeshTolerance) -> Self {
        let moments = law.moments(theta).times(weight);
        let is_gentle = law.is_smooth() && law.shape().powers.is_none_or(|(a, b)| a.min(b) >= 2.0);
        Self { law, theta, weight, moments, is_gentle, mesh_tolerance, segments: OnceLock::new() }
    }

    /// The piece as segments, weight included.
    pub fn segments(&self) -> &[Segment] {
        self.segments.get_or_init(|| {
            segment::mapped(&tabulate(&self.law, self.theta, self.mesh_tolerance), self.weight, 0.0)
        })
    }

    /// The interval that its segments cover.
    pub fn hull(&self) -> Interval {
        let segments = self.segments();
        Interval::new(segments[0].lo, segments[segments.len() - 1].hi)
    }

    /// Roughly the length of the window that holds its mass.
    pub fn width(&self) -> f64 {
        if self.law.is_smooth() {
            self.weight.abs() * self.law.width(self.theta)
        } else {
            self.hull().width()
        }
    }

    /// Its atoms, and the rest of it.
    pub fn separated(&self) -> (Vec<Segment>, Vec<Segment>) {
        self.segments().iter().partition(|segment| segment.is_atom())
    }

    /// The mass of its heaviest atom.
    pub fn heaviest_atom(&self) -> f64 {
        let segments = if self.law.is_smooth() { &[] } else { self.segments() };
        segments.iter().filter(|segment| segment.is_atom()).fold(0.0, |most, atom| atom.mass.max(most))
    }

    /// The grid that suits it best.
    ///
    /// A piece narrower than the spacing can keep its variance only about a position at its mean. A wider
    /// one does best with a position on the nearer end of its support, where any pole or jump lies.
    pub fn grid(&self, spacing: f64) -> Grid {
        let (Moments { mean, var }, support) = (self.moments, self.law.support().times(self.weight));
        let end = if mean - support.lo <= support.hi - mean { support.lo } else { support.hi };
        let is_near = var > spacing * spacing && (end - mean).powi(2) < 64.0 * var;
        Grid { origin: if is_near { end } else { mean }, spacing }
    }

    /// Its masses on a grid, with its mean and variance kept.
    pub fn lattice(&self, grid: Grid) -> Lattice {
        self.sampled(grid).unwrap_or_else(|| {
            let (atoms, spread) = self.separated();
            let mut lattice = grid.lay(&spread);
            lattice.add(if spread.is_empty() { grid.lay(&atoms) } else { grid.deposit(&atoms) });
            lattice
        })
    }

    /// Its masses from samples of its density alone, if those can be made to reproduce its moments.
    ///
    /// For a gentle density this is both the cheapest way and the most accurate. Where the grid is too
    /// coarse for it, the samples are taken on a finer one.
    fn sampled(&self, grid: Grid) -> Option<Lattice> {
        let sd = self.moments.sd() / grid.spacing;
        if !self.is_gentle || self.moments.sd() < 1e-9 * self.moments.mean.abs() || sd < 1e-9 {
            return None;
        }
        // An error in the moments matters against the scale of the sum, which spans at least this.
        let (scale, error) = (sd.max(SMOOTH_OVER) * grid.spacing, self.mesh_tolerance.error);
        let mut division = (1.5 / sd).ceil();
        loop {
            let fine = Grid { spacing: grid.spacing / division, ..grid };
            let samples = self.samples(fine);
            let found = samples.moments();
            let miss = ((fine.value(found.mean) - self.moments.mean).abs() / scale)
                .max((found.times(fine.spacing).var - self.moments.var).abs() / (4.0 * scale * scale));
            if miss <= error {
                return Some(if division == 1.0 { samples } else { grid.lay_finer(&samples, division) });
            }
            division = (division * (miss / error).cbrt().max(1.5)).ceil();
            if !(division * sd <= MOST_SAMPLES) {
                return None;
            }
        }
    }

    /// Its density at a grid's positions, adding up to 1.
    fn samples(&self, grid: Grid) -> Lattice {
        let (sd, mean) = (self.moments.sd() / grid.spacing, self.moments.mean / self.weight);
        let (middle, stride) = (grid.position(self.moments.mean).round() as i64, 8.max(2 * sd as i64));
        let own = Grid { origin: grid.origin / self.weight, spacing: grid.spacing / self.weight };
        let ln_densities = |from: i64, to: i64| {
            let point = |k: usize| own.value(from as f64 + f64::from(k as i32));
            let mut values: Vec<f64> = (0..(to - from) as usize).map(point).collect();
            self.law.ln_relative_density(&mut values);
            values.iter_mut().enumerate().for_each(|(k, ln)| *ln += self.theta * (point(k) - mean));
            values
        };
        let reach = (6.0 * sd) as i64;
        let (mut start, mut logs) = (middle - reach, ln_densities(middle - reach, middle + reach));
        let top = logs[reach as usize];
        let faint = top + (1e3 * Truncation::USUAL.cut).ln();
        while logs[0] > faint {
            logs.splice(..0, ln_densities(start - stride, start));
            start -= stride;
        }
        while logs[logs.len() - 1] > faint {
            let end = start + logs.len() as i64;
            logs.extend(ln_densities(end, end + stride));
        }
        exp_each(Arch::new(), &mut logs, top);
        let mut lattice = Lattice { start, mass: logs };
        lattice.scale(1.0 / lattice.total());
        lattice.trimmed(100.0 * Truncation::USUAL.cut)
    }
}
