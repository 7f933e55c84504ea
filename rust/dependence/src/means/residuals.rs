//! Past errors: their sizes, and how far to trust their correlations.

use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;

use super::evidence::Evidence;
use super::linear::{View, dot};
use crate::sums::Sums;

/// Fewer residuals than this say nothing of a node's variance.
const FEWEST: usize = 3;
/// Some shrinkage keeps the weights well conditioned. The most stays under 1 because the estimate averages
/// over all pairs, of which few matter: a node's errors always resemble its parent's.
const SHRINKAGE: (f64, f64) = (0.05, 0.9);
/// The shrinkage is a ratio of sums over pairs, which pairing every node with this many gives closely enough.
const PARTNERS: usize = 64;
/// Rows that are copied at once for a matrix product.
pub const BLOCK: usize = 256;

/// One-step errors, outcome less forecast.
#[derive(Clone, Copy)]
pub struct Residuals<'a> {
    /// One row a node. NaN is missing.
    pub values: &'a [f64],
    /// The length of a row.
    pub times: usize,
}

/// The residuals' second moments, as a matrix `U` with `U Uᵀ` for their trusted part.
pub struct Summary<'a> {
    residuals: Residuals<'a>,
    /// The row that stands for each node, and the factor that makes it a row of `U`.
    sources: Vec<(usize, f64)>,
    /// Each node's mean squared residual, or a stand-in from its base forecast.
    pub variances: Vec<f64>,
    shrinkage: f64,
}

impl<'a> Residuals<'a> {
    fn row(&self, node: usize) -> &'a [f64] {
        &self.values[node * self.times..][..self.times]
    }

    pub(super) fn summary(
        self,
        sums: &Sums,
        first_step: &Evidence,
        workers: &Workers,
    ) -> Result<Summary<'a>> {
        let own = workers.map(sums.nodes(), |node| {
            let present = self.row(node).iter().filter(|x| !x.is_nan());
            let (squares, count) = present.fold((0.0, 0), |(squares, count), x| (squares + x * x, count + 1));
            Ok((count >= FEWEST && f64::is_normal(squares)).then_some((squares, count as f64)))
        })?;
        let (mut sources, mut variances) = (vec![(0, 0.0); sums.nodes()], vec![f64::NAN; sums.nodes()]);
        // From the last, so that a repeat stands in only where its original has no residuals.
        for node in (0..sums.nodes()).rev() {
            let original = sums.original(node);
            if let Some((squares, count)) = own[node].filter(|_| node == original || own[original].is_none())
            {
                (sources[original], variances[original]) = ((node, squares.sqrt().recip()), squares / count);
            }
        }
        let ratios = (0..sums.nodes()).map(|node| (variances[node] / first_step.variance(node)).ln());
        let ratios: Vec<f64> = ratios.filter(|ratio| ratio.is_finite()).collect();
        let typical = (ratios.iter().sum::<f64>() / ratios.len().max(1) as f64).exp();
        for (node, variance) in variances.iter_mut().enumerate().filter(|(_, variance)| variance.is_nan()) {
            *variance = typical * first_step.variance(node);
        }
        let mut summary = Summary { residuals: self, sources, variances, shrinkage: 1.0 };
        summary.shrinkage = summary.estimate_shrinkage(workers)?;
        for ((_, factor), variance) in summary.sources.iter_mut().zip(&summary.variances) {
            *factor *= ((1.0 - summary.shrinkage) * variance).sqrt();
        }
        Ok(summary)
    }
}

impl Summary<'_> {
    pub fn times(&self) -> usize {
        self.residuals.times
    }

    /// The share of a node's weight that stays on the diagonal.
    pub fn diagonal_share(&self, node: usize) -> f64 {
        if self.sources[node].1 > 0.0 { self.shrinkage } else { 1.0 }
    }

    /// `to += weight ·` the node's row of `U`, in which a gap is 0.
    pub fn add_row(&self, to: &mut [f64], weight: f64, node: usize) {
        let (source, factor) = self.sources[node];
        if factor > 0.0 {
            let entries = to.iter_mut().zip(self.residuals.row(source));
            entries.for_each(|(to, &x)| *to += if x.is_nan() { 0.0 } else { weight * factor * x });
        }
    }

    /// These nodes' rows of `U`, end to end.
    pub fn rows(&self, nodes: impl ExactSizeIterator<Item = usize>) -> Vec<f64> {
        let mut rows = vec![0.0; nodes.len() * self.times()];
        rows.chunks_mut(self.times()).zip(nodes).for_each(|(row, node)| self.add_row(row, 1.0, node));
        rows
    }

    /// Schäfer and Strimmer's intensity: the correlations' sampling variance over their square.
    /// The rows have length 1 as yet, so their products are the correlations.
    fn estimate_shrinkage(&self, workers: &Workers) -> Result<f64> {
        let times = self.times();
        let nodes: Vec<usize> = (0..self.sources.len()).filter(|&node| self.sources[node].1 > 0.0).collect();
        let count = nodes.len().min(PARTNERS);
        let partners: Vec<usize> =
            (0..count).map(|k| nodes[(2 * k + 1) * nodes.len() / (2 * count)]).collect();
        let partner_rows = self.rows(partners.iter().copied());
        let squares_by_time = |rows: &[f64]| {
            let mut sums = vec![0.0; times];
            rows.chunks(times).for_each(|row| sums.iter_mut().zip(row).for_each(|(sum, x)| *sum += x * x));
            sums
        };
        let partner_squares = squares_by_time(&partner_rows);
        let blocks = workers.map_owned(nodes.chunks(BLOCK).collect(), |_, block| {
            let rows = self.rows(block.iter().copied());
            let correlations = View::rows(&rows, times).times(View::rows(&partner_rows, times).transposed());
            Ok((dot(&correlations, &correlations), dot(&squares_by_time(&rows), &partner_squares)))
        })?;
        let with_itself = (count as f64, partner_rows.iter().map(|x| x.powi(4)).sum::<f64>());
        let (signal, fourth) =
            blocks.iter().fold((-with_itself.0, -with_itself.1), |a, b| (a.0 + b.0, a.1 + b.1));
        let noise = (times as f64 * fourth - signal) / (times as f64 - 1.0);
        Ok(if signal > 1e-12 { (noise / signal).clamp(SHRINKAGE.0, SHRINKAGE.1) } else { SHRINKAGE.1 })
    }
}
