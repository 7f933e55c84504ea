//! Conjugate gradients, preconditioned by the diagonal.

use crate::error::Result;
use crate::parallel::Workers;

/// Solves `H x = right`, until the residual has shrunk by `reduction` or `is_negligible`.
///
/// Every iterate has `xᵀ right > 0`, so one that stops early is still a direction of descent.
pub fn solve(
    times: impl Fn(&[f64]) -> Vec<f64>,
    diagonal: &[f64],
    right: &[f64],
    reduction: f64,
    is_negligible: impl Fn(&[f64]) -> bool,
    workers: &Workers,
) -> Result<Vec<f64>> {
    let precondition = |r: &[f64]| r.iter().zip(diagonal).map(|(r, d)| r / d).collect::<Vec<f64>>();
    let mut x = vec![0.0; right.len()];
    let mut residual = right.to_vec();
    let mut direction = precondition(&residual);
    let mut size = dot(&residual, &direction);
    let goal = reduction * reduction * size;
    // Exact arithmetic would need one round a row; rounding needs a few times that.
    for round in 0..100 + 10 * right.len() {
        workers.check()?;
        let image = times(&direction);
        let length = size / dot(&direction, &image);
        if !(length > 0.0 && length.is_finite()) {
            return Ok(if round == 0 { direction } else { x });
        }
        add_scaled(&mut x, length, &direction);
        add_scaled(&mut residual, -length, &image);
        let mut next = precondition(&residual);
        let next_size = dot(&residual, &next);
        if next_size <= goal || is_negligible(&residual) {
            break;
        }
        add_scaled(&mut next, next_size / size, &direction);
        (direction, size) = (next, next_size);
    }
    Ok(x)
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(x, y)| x * y).sum()
}

/// `to += factor · from`.
pub fn add_scaled(to: &mut [f64], factor: f64, from: &[f64]) {
    to.iter_mut().zip(from).for_each(|(x, y)| *x += factor * y);
}
