//! Newton's method, with a ridge that lets pins repeat or contradict each other.
//!
//! The ridge shrinks with the error, so consistent pins converge fast. Under contradictory ones the error
//! settles on a least-squares residual, which lies on just the pins that take part.

use super::dual::{Dual, Point};
use super::{AGREEMENT, Leaves, line_search};
use crate::conjugate;
use crate::error::Result;

/// The relative error at which the search ends: a few hundred roundings.
const TOLERANCE: f64 = 1e-13;
/// An error this small that will not shrink is the rounding of long sums, or of the leaves' moments.
const NOISE: f64 = 1e-11;
/// The ridge over the error. A stall may only mean that the ridge is too heavy, so lighter ones are tried.
const DAMPINGS: [f64; 4] = [1e-4, 1e-8, 1e-12, 0.0];
const LEAST_RIDGE: f64 = 1e-15;
/// Full steps in a row without progress that make a stall. A shortened step counts for a tenth.
const PATIENCE: f64 = 6.0;
const MOST_STEPS: usize = 2000;
/// Newton's system is solved to the error's own size, within these bounds: any finer is wasted far from the solution.
const FORCING: (f64, f64) = (1e-8, 1e-3);

pub enum Finish {
    Converged(Point),
    /// The direction in which `γ` runs away. It is 0 for every target that is met.
    Stuck(Vec<f64>),
}

/// The gradient at a point, and how large each entry is against its row's terms.
struct Residual {
    gradient: Vec<f64>,
    scale: Vec<f64>,
    error: f64,
}

impl Residual {
    fn at<L: Leaves>(dual: &Dual<L>, point: &Point) -> Self {
        let (mut gradient, scale) = (dual.gradient(point), dual.scale(point));
        let mut error = 0.0_f64;
        for (g, scale) in gradient.iter_mut().zip(&scale) {
            let share = g.abs() / scale;
            error = error.max(if share.is_nan() { 1.0 } else { share });
            // The rounding of a large row would drown what is left to do in a small one.
            if share < 0.1 * TOLERANCE {
                *g = 0.0;
            }
        }
        Self { gradient, scale, error }
    }

    /// Whether any unmet row has halved its record, which is then updated.
    fn beats(&self, records: &mut [f64]) -> bool {
        let mut progress = false;
        for ((g, scale), record) in self.gradient.iter().zip(&self.scale).zip(records) {
            if g.abs() > TOLERANCE.max(1e-3 * self.error) * scale && g.abs() < 0.5 * *record {
                (*record, progress) = (g.abs(), true);
            }
        }
        progress
    }

    fn runaway(&self, diagonal: &[f64]) -> Vec<f64> {
        let pull = |(g, diagonal): (&f64, &f64)| g / diagonal.max(1e-100 * g.abs()).max(f64::MIN_POSITIVE);
        let mut pulls: Vec<f64> = self.gradient.iter().zip(diagonal).map(pull).collect();
        let strongest = pulls.iter().fold(0.0, |most, pull| pull.abs().max(most));
        for ((pull, g), scale) in pulls.iter_mut().zip(&self.gradient).zip(&self.scale) {
            if g.abs() < 1e-4 * self.error * scale && pull.abs() < 1e-3 * strongest {
                *pull = 0.0;
            }
        }
        pulls
    }
}

pub fn minimise<L: Leaves>(dual: &Dual<L>) -> Result<Finish> {
    let mut point = dual.start();
    let mut residual = Residual::at(dual, &point);
    let mut first_stall = None;
    for damping in DAMPINGS {
        let (mut records, mut idle) = (vec![f64::INFINITY; point.gamma.len()], 0.0);
        for _ in 0..MOST_STEPS {
            if residual.error <= TOLERANCE || (residual.error <= NOISE && idle > 0.0) {
                return Ok(Finish::Converged(point));
            }
            // A rough step will do while there is progress; the residual of a stall is read, so must be exact.
            let reduction = if idle >= 1.0 { FORCING.0 } else { residual.error.clamp(FORCING.0, FORCING.1) };
            let direction = direction(dual, &point, &residual, damping, reduction)?;
            let Some((next, length)) = line_search::descend(dual, &point, &residual.gradient, &direction)?
            else {
                break;
            };
            (residual, point) = (Residual::at(dual, &next), next);
            idle =
                if residual.beats(&mut records) { 0.0 } else { idle + if length < 1.0 { 0.1 } else { 1.0 } };
            if idle >= PATIENCE {
                break;
            }
        }
        if residual.error <= AGREEMENT {
            return Ok(Finish::Converged(point));
        }
        first_stall.get_or_insert_with(|| residual.runaway(&dual.hessian_diagonal(&point)));
    }
    Ok(Finish::Stuck(first_stall.unwrap_or_default()))
}

fn direction<L: Leaves>(
    dual: &Dual<L>,
    point: &Point,
    residual: &Residual,
    damping: f64,
    reduction: f64,
) -> Result<Vec<f64>> {
    let Residual { gradient, scale, error } = residual;
    let mut diagonal = dual.hessian_diagonal(point);
    let mut ridge = vec![0.0; diagonal.len()];
    for (row, (ridge, diagonal)) in ridge.iter_mut().zip(&mut diagonal).enumerate() {
        let share = if dual.may_be_singular(row) { LEAST_RIDGE.max(damping * error) } else { LEAST_RIDGE };
        // The floor keeps the step finite where the leaves' variances have underflowed.
        *ridge = (share * *diagonal).max(1e-100 * gradient[row].abs()).max(f64::MIN_POSITIVE);
        *diagonal += *ridge;
    }
    let times = |y: &[f64]| {
        let mut image = dual.hessian_times(point, y);
        image.iter_mut().zip(&ridge).zip(y).for_each(|((image, ridge), y)| *image += ridge * y);
        image
    };
    let downhill: Vec<f64> = gradient.iter().map(|g| -g).collect();
    let is_negligible = |left: &[f64]| left.iter().zip(scale).all(|(r, s)| r.abs() <= 0.2 * TOLERANCE * s);
    conjugate::solve(times, &diagonal, &downhill, reduction, is_negligible, dual.workers)
}
