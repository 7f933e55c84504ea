//! The Cholesky factor of a small symmetric matrix.

/// A pivot below this share of its diagonal entry means that the columns are collinear.
const SMALLEST_PIVOT: f64 = 1e-11;

/// A factored matrix.
pub struct Cholesky {
    order: usize,
    lower: Vec<f64>,
}

impl Cholesky {
    /// Factors a row-major matrix from its lower triangle, or gives `None` if it is singular.
    pub fn new(order: usize, mut lower: Vec<f64>) -> Option<Self> {
        for i in 0..order {
            for j in 0..=i {
                let entry = lower[i * order + j];
                let rest = entry - (0..j).map(|k| lower[i * order + k] * lower[j * order + k]).sum::<f64>();
                if i == j && !(rest > SMALLEST_PIVOT * entry) {
                    return None;
                }
                lower[i * order + j] = if i == j { rest.sqrt() } else { rest / lower[j * order + j] };
            }
        }
        Some(Self { order, lower })
    }

    /// The matrix's inverse times `x`.
    pub fn solve(&self, mut x: Vec<f64>) -> Vec<f64> {
        let at = |i: usize, j: usize| self.lower[i * self.order + j];
        for i in 0..self.order {
            x[i] = (x[i] - (0..i).map(|k| at(i, k) * x[k]).sum::<f64>()) / at(i, i);
        }
        for i in (0..self.order).rev() {
            x[i] = (x[i] - (i + 1..self.order).map(|k| at(k, i) * x[k]).sum::<f64>()) / at(i, i);
        }
        x
    }

    /// Entry `(i, i)` of the inverse.
    pub fn inverse_diagonal(&self, i: usize) -> f64 {
        self.solve((0..self.order).map(|k| f64::from(k == i)).collect())[i]
    }
}
