//! From counted draws to a distribution: a few linear pieces, thin tails beyond the draws, and the exact mean.

use std::sync::LazyLock;

use tiltcast_core::error::Result;
use tiltcast_core::interval::Interval;
use tiltcast_core::law::{Law, Piecewise, Point};
use tiltcast_core::query::tilt_to;
use tiltcast_core::segment::{self, Segment};
use tiltcast_core::special::normal_tails;

use super::histogram::Cell;

/// Pieces end at these levels, evenly spaced in normal score. Wider pieces average more of the noise away,
/// and these miss a bell's CDF by less than 0.001.
static LEVELS: LazyLock<Vec<f64>> =
    LazyLock::new(|| (-7..=7).map(|k| normal_tails(0.5 * f64::from(k)).0).collect());
/// A piece is split if it misses the draws' CDF by more than noise would, or by more than this.
const LARGEST_MISS: f64 = 0.0015;
/// Each tail weighs as this many draws, so that a value never drawn is unlikely and not impossible.
const TAIL_DRAWS: f64 = 0.5;
/// A tail is an exponential in this many pieces, which end at a probability of about 1e-12.
const TAIL_PIECES: i32 = 5;
/// A piece's width, in the exponential's scales. Its density can then fall straight to 0 and keep its mean.
const TAIL_PIECE: f64 = 3.0;

/// What is known of an aggregate exactly.
pub struct Known {
    pub mean: f64,
    pub support: Interval,
    pub whole: bool,
}

pub fn law(cells: &[Cell], known: &Known) -> Result<Law> {
    if known.support.lo == known.support.hi {
        return Ok(Point::law(known.support.lo, known.whole));
    }
    let draws: f64 = cells.iter().map(|cell| cell.count).sum();
    let (mut body, mut start, mut passed, mut levels) = (Vec::new(), 0, 0.0, &LEVELS[..]);
    for (place, cell) in cells.iter().enumerate() {
        passed += cell.count;
        if levels.first().is_some_and(|level| passed >= level * draws) || place + 1 == cells.len() {
            fit(&cells[start..=place], draws, &mut body);
            (start, levels) = (place + 1, &levels[levels.partition_point(|level| passed >= level * draws)..]);
        }
    }
    let half = if known.whole { 0.5 } else { 0.0 };
    let room = Interval::new(known.support.lo - half, known.support.hi + half);
    body.iter_mut().for_each(|piece| (piece.lo, piece.hi) = (room.nearest(piece.lo), room.nearest(piece.hi)));
    let drawn = segment::summary(&body).1;
    let tail = |side: f64, outermost: &Segment| {
        // A mean that the draws fall well short of lies in a tail too rare for them to meet.
        let shortfall = side * (known.mean - drawn.mean);
        let unseen = if shortfall > 0.05 * drawn.sd() { shortfall * draws / TAIL_DRAWS } else { 0.0 };
        let scale = (outermost.width() / TAIL_PIECE).max(0.1 * drawn.sd()).max(half).max(unseen);
        let from = if side > 0.0 { outermost.hi } else { outermost.lo };
        exponential(from, side * scale, TAIL_DRAWS / draws, room)
    };
    let mut pieces = tail(-1.0, &body[0]);
    pieces.reverse();
    let upper = tail(1.0, &body[body.len() - 1]);
    pieces.extend(body.into_iter().chain(upper));
    segment::recentre(&mut pieces, 0.0, known.mean);
    let law = Piecewise::law(pieces, known.whole)?;
    let found = law.moments(0.0);
    if (found.mean - known.mean).abs() <= 1e-13 * (known.mean.abs() + found.sd()) {
        return Ok(law);
    }
    Ok(tilt_to(&law, known.mean, LARGEST_MISS)?.unwrap_or(law))
}

/// Appends one piece with the cells' mass and mean, or several if one would miss their CDF.
fn fit(cells: &[Cell], draws: f64, out: &mut Vec<Segment>) {
    let (mut lo, hi) = (cells[0].lo, cells[cells.len() - 1].hi);
    // A gap between two densities that is narrower than they are is only chance.
    if let Some(last) = out.last().filter(|last| cells.len() > 1 && !last.is_atom() && lo - last.hi < hi - lo)
    {
        lo = last.hi;
    }
    let add = |(count, sum): (f64, f64), cell: &Cell| {
        (count + cell.count, sum + cell.count * ((cell.lo - lo) + (cell.hi - lo)))
    };
    let (count, sum) = cells.iter().fold((0.0, 0.0), add);
    let lean = if hi > lo { (3.0 * (sum / (count * (hi - lo)) - 1.0)).clamp(-1.0, 1.0) } else { 0.0 };
    let (per_width, allowed) = (1.0 / (hi - lo), count.sqrt().min(LARGEST_MISS * draws));
    let fitted = |x: f64| count * (x - lo) * per_width * (1.0 - lean * (1.0 - (x - lo) * per_width));
    let mut passed = 0.0;
    let is_close = |cell: &Cell| {
        passed += cell.count;
        (fitted(cell.lo) - (passed - cell.count)).abs() <= allowed
            && (fitted(cell.hi) - passed).abs() <= allowed
    };
    if cells.len() == 1 || cells.iter().all(is_close) {
        return out.push(Segment { lo, hi, mass: count / draws, lean });
    }
    let mut below = 0.0;
    let middle = cells.iter().position(|cell| {
        below += cell.count;
        below > 0.5 * count
    });
    let (left, right) = cells.split_at(middle.unwrap_or(1).max(1));
    fit(left, draws, out);
    fit(right, draws, out);
}

/// Pieces that lead away from `from`, in the direction of `scale`, as far as there is room.
fn exponential(from: f64, scale: f64, mass: f64, room: Interval) -> Vec<Segment> {
    let piece = |k: i32| {
        let [near, far] = [k, k + 1].map(|k| room.nearest(from + scale * TAIL_PIECE * f64::from(k)));
        let mass = mass * (-TAIL_PIECE * f64::from(k)).exp();
        // Just short of 1, so that the density stays positive.
        (near != far).then_some(Segment {
            lo: near.min(far),
            hi: near.max(far),
            mass,
            lean: -0.95f64.copysign(scale),
        })
    };
    (0..TAIL_PIECES).map_while(piece).collect()
}
