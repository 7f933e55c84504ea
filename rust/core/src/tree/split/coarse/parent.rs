//! The parent of a split on coarse grids.

use crate::coarse::Cells;
use crate::interval::Interval;
use crate::lattice::cumulative;
use crate::law::Law;

/// A density of more segments than this has its tails summed once, since every band asks for several.
const MANY_SEGMENTS: usize = 512;

/// The parent's distribution, as far as it is shared out. Totals are distances from `origin`.
pub(super) struct Parent<'a> {
    pub law: &'a Law,
    pub cells: Cells,
    pub range: Interval,
    /// Its mass, which is under 1 if it had atoms on the ends of the support.
    pub mass: f64,
    pub sd: f64,
    origin: f64,
    /// The running sums of its segments from below and from above, if they are many.
    sums: Option<[Vec<f64>; 2]>,
}

impl<'a> Parent<'a> {
    pub fn new(law: &'a Law, mass: f64, range: Interval, origin: f64) -> Self {
        let mut cells = Cells::new(law, 1.0, origin);
        cells.tilt(0.0);
        let sums = match law {
            Law::Piecewise(own) if !law.is_whole() && own.segments().len() > MANY_SEGMENTS => {
                let masses = own.segments().iter().map(|segment| segment.mass);
                Some([
                    cumulative([0.0].into_iter().chain(masses.clone())),
                    cumulative([0.0].into_iter().chain(masses.rev())),
                ])
            }
            _ => None,
        };
        let (range, sd) = (range + Interval::point(-origin), law.moments(0.0).sd());
        Self { law, cells, range, mass, sd, origin, sums }
    }

    /// The share of its mass that lies beyond a total, to one side.
    pub fn beyond(&self, total: f64, side: f64) -> f64 {
        let x = self.origin + total;
        let (below, above) = match (self.law, &self.sums) {
            (Law::Piecewise(own), Some([below, above])) => {
                let passed = own.segments().partition_point(|segment| segment.hi <= x);
                let inside = own.segments().get(passed).map_or(0.0, |segment| segment.mass_to(x));
                (below[passed] + inside, above[above.len() - 1 - passed] - inside)
            }
            _ => self.law.tails(x),
        };
        if side > 0.0 { above } else { below }
    }
}
