//! What the supports alone decide: targets out of reach, and pins that hold their leaves on an edge.

use super::{AGREEMENT, Leaves, Sums, Targets, Tilts};
use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::parallel::Workers;

/// Why a leaf's mean can or cannot move.
#[derive(Clone, Copy, PartialEq)]
enum State {
    Free,
    Constant,
    Pinned,
    /// The pin on aggregate `by` is met only with this leaf on an edge of its support.
    OnEdge {
        by: usize,
        upper: bool,
    },
}

/// The range of a sum's mean, and the size of the terms that its rounding follows.
#[derive(Clone, Copy, Default)]
struct Range {
    low: f64,
    high: f64,
    size: f64,
}

impl Range {
    fn excludes(&self, target: f64) -> bool {
        let slack = AGREEMENT * (self.size + target.abs());
        target < self.low - slack || target > self.high + slack
    }
}

pub struct Reach<'a> {
    pub sums: &'a Sums<'a>,
    /// The targets still to be met. The rest are NaN.
    pub target: Vec<f64>,
    pub variance: Vec<f64>,
    states: Vec<State>,
    bounds: Vec<Interval>,
    edge_tilts: Vec<(usize, f64)>,
    unreachable: Vec<usize>,
}

impl<'a> Reach<'a> {
    pub fn new(leaves: &impl Leaves, base: &[Moments], sums: &'a Sums, targets: &Targets) -> Self {
        let start = |(leaf, c): (usize, &Moments)| {
            if c.var > 0.0 {
                (State::Free, leaves.support(leaf))
            } else {
                (State::Constant, Interval::point(c.mean))
            }
        };
        let (states, bounds) = base.iter().enumerate().map(start).unzip();
        let (target, variance) = (targets.mean.to_vec(), targets.variance.to_vec());
        let mut reach =
            Self { sums, target, variance, states, bounds, edge_tilts: vec![], unreachable: vec![] };
        let bottom_up = sums.variances(|leaf| base[leaf].var);
        for (row, range) in reach.ranges().iter().enumerate() {
            if !(reach.variance[row] > 0.0) && range.excludes(reach.target[row]) {
                reach.unreachable.push(row);
                reach.target[row] = f64::NAN;
            }
            if reach.variance[row].is_nan() {
                reach.variance[row] = bottom_up[row];
            }
            if reach.variance[row].is_infinite() {
                reach.target[row] = f64::NAN;
            }
        }
        for &leaf in targets.pinned_leaves {
            (reach.states[leaf], reach.bounds[leaf]) = (State::Pinned, Interval::point(base[leaf].mean));
        }
        reach
    }

    /// The leaf's mean, if it cannot move.
    pub fn held(&self, leaf: usize) -> Option<f64> {
        (self.states[leaf] != State::Free).then(|| self.bounds[leaf].lo)
    }

    fn ranges(&self) -> Vec<Range> {
        let finite = |x: f64| if x.is_finite() { x.abs() } else { 0.0 };
        let leaf = |leaf: usize| {
            let Interval { lo: low, hi: high } = self.bounds[leaf];
            Range { low, high, size: finite(low).min(finite(high)) }
        };
        self.sums.up(leaf, |total, w, part| Range {
            low: total.low + (w * part.low).min(w * part.high),
            high: total.high + (w * part.low).max(w * part.high),
            size: total.size + w.abs() * part.size,
        })
    }

    /// Holds on their edge the leaves of every pin at the end of its range, which narrows other ranges.
    ///
    /// Returns a pin that the others put out of reach, if there is one.
    pub fn settle_edges(&mut self, workers: &Workers) -> Result<Option<usize>> {
        loop {
            workers.check()?;
            let mut forcing = vec![None; self.target.len()];
            for (row, range) in self.ranges().iter().enumerate() {
                let target = self.target[row];
                if self.variance[row] > 0.0 || target.is_nan() {
                    continue;
                }
                if range.excludes(target) {
                    return Ok(Some(row));
                }
                let rounding = 4.0 * f64::EPSILON * target.abs();
                if range.low == range.high {
                    self.target[row] = f64::NAN;
                } else if target <= range.low + rounding || target >= range.high - rounding {
                    let upper = range.high - target < target - range.low;
                    forcing[row] = Some((row, upper));
                    self.edge_tilts.push((row, infinite_tilt(upper)));
                }
            }
            if forcing.iter().all(Option::is_none) {
                return Ok(None);
            }
            let flipped = |w: f64, (by, upper): (usize, bool)| (by, upper == (w > 0.0));
            let forced =
                self.sums.down(|row| forcing[row], |own, w, above| own.or(above.map(|a| flipped(w, a))));
            let mut moved = false;
            for (leaf, force) in forced.into_iter().enumerate() {
                if let (State::Free, Some((by, upper))) = (self.states[leaf], force) {
                    let edge = if upper { self.bounds[leaf].hi } else { self.bounds[leaf].lo };
                    (self.states[leaf], self.bounds[leaf]) =
                        (State::OnEdge { by, upper }, Interval::point(edge));
                    moved = true;
                }
            }
            if !moved {
                return Ok(None);
            }
        }
    }

    /// `pins`, with the pins that hold any of the `involved` leaves still.
    pub fn blame(&self, mut pins: Vec<usize>, involved: &[bool]) -> Vec<usize> {
        for (leaf, state) in self.states.iter().enumerate().filter(|(leaf, _)| involved[*leaf]) {
            match *state {
                State::Pinned => pins.push(self.target.len() + leaf),
                State::OnEdge { by, .. } => pins.push(by),
                State::Free | State::Constant => {}
            }
        }
        pins.sort_unstable();
        pins.dedup();
        pins
    }

    /// The solver's tilts, completed with the infinite ones.
    pub fn into_tilts(self, mut gamma: Vec<f64>, mut theta: Vec<f64>) -> Tilts {
        self.edge_tilts.iter().for_each(|&(row, tilt)| gamma[row] = tilt);
        for (theta, state) in theta.iter_mut().zip(&self.states) {
            match *state {
                State::Free => {}
                State::Constant | State::Pinned => *theta = 0.0,
                State::OnEdge { upper, .. } => *theta = infinite_tilt(upper),
            }
        }
        Tilts { gamma, theta, unreachable: self.unreachable }
    }
}

fn infinite_tilt(upper: bool) -> f64 {
    if upper { f64::INFINITY } else { f64::NEG_INFINITY }
}
