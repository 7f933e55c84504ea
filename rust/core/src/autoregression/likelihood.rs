//! The penalised Poisson likelihood, and Fisher scoring on it.

use super::cholesky::Cholesky;
use super::design::{Design, lagged};
use crate::error::Result;
use crate::parallel::Workers;

const MOST_ITERATIONS: usize = 200;
const MOST_HALVINGS: usize = 40;
/// The squared length of the last step, in standard errors.
const CONVERGED: f64 = 1e-12;

pub struct Likelihood<'a> {
    pub design: &'a Design<'a>,
    /// Which rows count.
    pub used: Vec<bool>,
    /// Each coefficient's ridge penalty.
    pub precisions: Vec<f64>,
}

struct Point {
    log_means: Vec<f64>,
    /// Zero on rows that do not count.
    means: Vec<f64>,
    value: f64,
}

impl Likelihood<'_> {
    /// The fitted mean of each row that counts, and zero for the others.
    pub fn means(&self, coefficients: &[f64]) -> Vec<f64> {
        self.at(coefficients).means
    }

    fn at(&self, coefficients: &[f64]) -> Point {
        let log_means = self.design.log_means(coefficients);
        let mut value = -0.5 * coefficients.iter().zip(&self.precisions).map(|(c, p)| p * c * c).sum::<f64>();
        let mut means = vec![0.0; log_means.len()];
        for row in (0..means.len()).filter(|&row| self.used[row]) {
            means[row] = (self.design.level + log_means[row]).exp();
            value += self.design.counts[row] * log_means[row] - means[row];
        }
        Point { log_means, means, value }
    }

    /// The gradient and the factored information in the `free` coefficients.
    fn slope(&self, coefficients: &[f64], point: &Point, free: &[usize]) -> Option<(Vec<f64>, Cholesky)> {
        let (design, lags) = (self.design, self.design.lags);
        let derivative = |&index: &usize| {
            let mut column = match lags.of_means().position(|i| i == index) {
                Some(i) => lagged(&point.log_means, lags.means[i]),
                None => design.columns[index].clone(),
            };
            design.feed_back(coefficients, &mut column);
            column
        };
        let derivatives: Vec<Vec<f64>> = free.iter().map(derivative).collect();
        let rows = design.counts.iter().zip(&point.means).zip(&self.used);
        let residuals: Vec<f64> = rows.map(|((y, mean), &used)| if used { y - mean } else { 0.0 }).collect();
        let order = free.len();
        let (mut gradient, mut information) = (vec![0.0; order], vec![0.0; order * order]);
        for (i, &index) in free.iter().enumerate() {
            let weighted: Vec<f64> = derivatives[i].iter().zip(&point.means).map(|(d, m)| d * m).collect();
            gradient[i] = dot(&derivatives[i], &residuals) - self.precisions[index] * coefficients[index];
            for j in 0..=i {
                information[i * order + j] = dot(&weighted, &derivatives[j]);
            }
            information[i * order + i] += self.precisions[index];
        }
        Some((gradient, Cholesky::new(order, information)?))
    }

    /// Moves the `free` coefficients uphill. Gives their information if they reached a maximum.
    pub fn maximise(
        &self,
        coefficients: &mut Vec<f64>,
        free: &[usize],
        workers: &Workers,
    ) -> Result<Option<Cholesky>> {
        let lags = self.design.lags;
        let mut point = self.at(coefficients);
        for _ in 0..MOST_ITERATIONS {
            workers.check()?;
            let Some((gradient, information)) = self.slope(coefficients, &point, free) else { break };
            let step = information.solve(gradient.clone());
            let moved = |length: f64| {
                let mut moved = coefficients.clone();
                free.iter().zip(&step).for_each(|(&index, step)| moved[index] += length * step);
                moved
            };
            if dot(&step, &gradient) < CONVERGED {
                *coefficients = moved(1.0);
                return Ok(Some(information));
            }
            // Near the top, the gain is smaller than the likelihood's rounding error.
            let floor = point.value - 1e-13 * point.value.abs();
            let uphill = (0..MOST_HALVINGS)
                .map(|halvings| moved(0.5f64.powi(halvings as i32)))
                .filter(|moved| is_stationary(lags.means.iter().zip(&moved[lags.of_means()])))
                .map(|moved| (self.at(&moved), moved))
                .find(|(next, _)| next.value >= floor);
            let Some(next) = uphill else { break };
            (point, *coefficients) = next;
        }
        Ok(None)
    }
}

/// Whether `v[t] = Σ coefficient · v[t − lag]` dies away, by the Schur–Cohn test.
pub fn is_stationary<'a>(terms: impl Iterator<Item = (&'a usize, &'a f64)> + Clone) -> bool {
    if terms.clone().map(|(_, c)| c.abs()).sum::<f64>() < 1.0 {
        return true;
    }
    let mut dense = vec![0.0; terms.clone().map(|(&lag, _)| lag).max().unwrap_or(0)];
    terms.for_each(|(lag, c)| dense[lag - 1] += c);
    while let Some(partial) = dense.pop() {
        if !(partial.abs() < 1.0) {
            return false;
        }
        let pairs = dense.iter().zip(dense.iter().rev());
        dense = pairs.map(|(a, b)| (a + partial * b) / (1.0 - partial * partial)).collect();
    }
    true
}

/// Four running sums, so that the compiler may vectorise it.
fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<4>(), b.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (a, b) in a.iter().zip(b) {
        (0..4).for_each(|lane| sums[lane] += a[lane] * b[lane]);
    }
    sums.iter().sum::<f64>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
}

#[cfg(test)]
mod tests {
    use super::is_stationary;

    #[test]
    fn stationarity_is_the_triangle_for_two_lags() {
        for (i, j) in (-25..25).flat_map(|i| (-15..15).map(move |j| (i, j))) {
            let (a, b) = (0.1 * f64::from(i) + 0.013, 0.1 * f64::from(j) + 0.027);
            let inside = a + b < 1.0 && b - a < 1.0 && b.abs() < 1.0;
            assert_eq!(is_stationary([1, 2].iter().zip(&[a, b])), inside, "{a}, {b}");
        }
    }
}
