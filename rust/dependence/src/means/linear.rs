//! Dense products, and conjugate gradients on several systems at once.

use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;

/// Structural weights need a few dozen rounds and learned ones about a hundred. Only contradictions get here.
const MOST_ROUNDS: usize = 1000;

/// A matrix over a slice.
#[derive(Clone, Copy)]
pub struct View<'a> {
    values: &'a [f64],
    shape: [usize; 2],
    strides: [isize; 2],
}

impl<'a> View<'a> {
    /// Rows of this positive length, end to end.
    pub fn rows(values: &'a [f64], length: usize) -> Self {
        Self { values, shape: [values.len() / length, length], strides: [length as isize, 1] }
    }

    pub fn transposed(self) -> Self {
        Self { shape: [self.shape[1], self.shape[0]], strides: [self.strides[1], self.strides[0]], ..self }
    }

    /// The product, row after row.
    pub fn times(self, other: View) -> Vec<f64> {
        let ([m, k], [inner, n]) = (self.shape, other.shape);
        assert_eq!(k, inner);
        let mut out = vec![0.0; m * n];
        let (a, [a_row, a_column]) = (self.values.as_ptr(), self.strides);
        let (b, [b_row, b_column]) = (other.values.as_ptr(), other.strides);
        let c = out.as_mut_ptr();
        // SAFETY: a view's shape and strides stay inside its slice by construction, and `out` holds m × n.
        unsafe {
            matrixmultiply::dgemm(
                m, k, n, 1.0, a, a_row, a_column, b, b_row, b_column, 0.0, c, n as isize, 1,
            );
        }
        out
    }
}

/// Solves `H x = right` for each run of `size` entries, until its residual has shrunk by `reduction`.
///
/// An entry whose `diagonal` is 0 takes no part. Each system stops on its own, so the others never affect it.
pub fn conjugate_gradients(
    times: impl Fn(&[f64]) -> Vec<f64>,
    diagonal: &[f64],
    right: &[f64],
    size: usize,
    reduction: f64,
    workers: &Workers,
) -> Result<Vec<f64>> {
    let inverse: Vec<f64> = diagonal.iter().map(|&d| if d.is_normal() { 1.0 / d } else { 0.0 }).collect();
    let mut residual: Vec<f64> =
        right.iter().zip(&inverse).map(|(&r, &d)| if d > 0.0 { r } else { 0.0 }).collect();
    let mut direction: Vec<f64> = residual.iter().zip(&inverse).map(|(r, d)| r * d).collect();
    let mut norms: Vec<f64> =
        residual.chunks(size).zip(direction.chunks(size)).map(|(r, p)| dot(r, p)).collect();
    let goals: Vec<f64> = norms.iter().map(|norm| reduction * reduction * norm).collect();
    let (mut x, mut scaled) = (vec![0.0; right.len()], vec![0.0; size]);
    for _ in 0..MOST_ROUNDS {
        if !norms.iter().zip(&goals).any(|(norm, goal)| norm > goal) {
            break;
        }
        workers.check()?;
        let image = times(&direction);
        for (system, norm) in norms.iter_mut().enumerate().filter(|(system, norm)| **norm > goals[*system]) {
            let own = system * size..(system + 1) * size;
            let (p, r, image) =
                (&mut direction[own.clone()], &mut residual[own.clone()], &image[own.clone()]);
            let length = *norm / dot(p, image);
            if !(length > 0.0 && length.is_finite()) {
                *norm = 0.0;
                continue;
            }
            add_scaled(&mut x[own.clone()], length, p);
            add_scaled(r, -length, image);
            scaled.iter_mut().zip(r.iter().zip(&inverse[own])).for_each(|(z, (r, d))| *z = r * d);
            let next = dot(r, &scaled);
            let kept = next / std::mem::replace(norm, next);
            p.iter_mut().zip(&scaled).for_each(|(p, z)| *p = z + kept * *p);
        }
    }
    Ok(x)
}

/// In eight strands, which the compiler can vectorise.
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let strands =
        a.iter().zip(b).fold([0.0; 8], |sums, (a, b)| std::array::from_fn(|k| sums[k] + a[k] * b[k]));
    strands.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

/// `to += factor · from`.
pub fn add_scaled(to: &mut [f64], factor: f64, from: &[f64]) {
    to.iter_mut().zip(from).for_each(|(x, y)| *x += factor * y);
}
