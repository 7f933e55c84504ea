//! Least squares with the weights `W = D + U Uᵀ` that the residuals teach.
//!
//! With `V = U_aggregates − A U_leaves`, the past forecasts' own failures to add up, the multipliers solve
//! `(D_aggregates + A D_leaves Aᵀ + V Vᵀ) γ = t − A m`, and the leaves move by `D_leaves Aᵀγ − U_leaves Vᵀγ`.

use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;

use super::evidence::{Evidence, structural_weight};
use super::linear::{View, add_scaled, conjugate_gradients};
use super::residuals::{BLOCK, Summary};
use crate::sums::{Matrix, Sums};

/// Far finer than any estimate of the weights, and than a simulation can show.
const REDUCTION: f64 = 1e-8;
/// Up to this many aggregates, and no more than there are times, `V Vᵀ` is the cheaper to apply.
const MOST_MULTIPLIED_OUT: usize = 1024;

pub struct Learned<'a> {
    summary: &'a Summary<'a>,
    /// `D`, for the aggregates and then the leaves.
    diagonal: Vec<f64>,
    /// `V`, one row an aggregate.
    incoherence: Vec<f64>,
    /// `V Vᵀ`, if it is the smaller.
    product: Option<Vec<f64>>,
    /// The diagonal of the system.
    preconditioner: Vec<f64>,
}

impl<'a> Learned<'a> {
    pub fn new(summary: &'a Summary, sums: &Sums, step: usize) -> Self {
        let (count, times, matrix) = (sums.aggregates(), summary.times(), sums.matrix(step));
        let mut incoherence = vec![0.0; count * times];
        let mut row = vec![0.0; times];
        for &aggregate in sums.order() {
            row.fill(0.0);
            for (part, weight) in sums.parts(aggregate, step) {
                if part < count {
                    add_scaled(&mut row, weight, &incoherence[part * times..][..times]);
                } else {
                    summary.add_row(&mut row, -weight, part);
                }
            }
            incoherence[aggregate * times..][..times].copy_from_slice(&row);
        }
        incoherence.chunks_mut(times).enumerate().for_each(|(node, row)| summary.add_row(row, 1.0, node));
        let of_leaf = |leaf: usize| summary.variances[count + leaf];
        let (independent, lockstep) = (matrix.independent(of_leaf), matrix.lockstep(of_leaf));
        let mut diagonal = summary.variances.clone();
        for (node, weight) in diagonal.iter_mut().enumerate() {
            if node < count {
                *weight = structural_weight(*weight, independent[node], lockstep[node]);
            }
            *weight *= summary.diagonal_share(node);
        }
        let mut preconditioner = matrix.independent(|leaf| diagonal[count + leaf]);
        add_scaled(&mut preconditioner, 1.0, &diagonal);
        let view = View::rows(&incoherence, times);
        let product = (count <= times.min(MOST_MULTIPLIED_OUT)).then(|| view.times(view.transposed()));
        Self { summary, diagonal, incoherence, product, preconditioner }
    }

    /// The leaves' means at each of these steps, whatever their supports.
    pub fn means(&self, matrix: &Matrix, steps: &[Evidence], workers: &Workers) -> Result<Vec<Vec<f64>>> {
        let (count, times) = (self.preconditioner.len(), self.summary.times());
        let (of_aggregates, of_leaves) = self.diagonal.split_at(count);
        let incoherence = View::rows(&self.incoherence, times);
        let (mut gaps, mut diagonal) = (Vec::new(), Vec::new());
        for given in steps {
            let sums = matrix.apply(|leaf| given.leaves[leaf].mean);
            gaps.extend(given.targets.iter().zip(sums).map(|(target, sum)| target - sum));
            let entries = given.targets.iter().zip(&self.preconditioner);
            diagonal.extend(entries.map(|(target, &entry)| if target.is_nan() { 0.0 } else { entry }));
        }
        let system = |gammas: &[f64]| {
            let all = View::rows(gammas, count);
            let mut images = match &self.product {
                Some(product) => all.times(View::rows(product, count)),
                None => View::rows(&all.times(incoherence), times).times(incoherence.transposed()),
            };
            for (image, gamma) in images.chunks_mut(count).zip(gammas.chunks(count)) {
                add_scaled(image, 1.0, &matrix.covariance_times(of_leaves, gamma));
                image.iter_mut().zip(gamma.iter().zip(of_aggregates)).for_each(|(to, (g, d))| *to += g * d);
            }
            images
        };
        let gammas = conjugate_gradients(system, &diagonal, &gaps, count, REDUCTION, workers)?;
        let own_move = |(given, gamma): (&Evidence, &[f64])| {
            let pulls = matrix.transpose(gamma);
            (0..pulls.len()).map(|leaf| given.leaves[leaf].mean + of_leaves[leaf] * pulls[leaf]).collect()
        };
        let mut means: Vec<Vec<f64>> = steps.iter().zip(gammas.chunks(count)).map(own_move).collect();
        let likeness = View::rows(&gammas, count).times(incoherence);
        for first in (0..of_leaves.len()).step_by(BLOCK) {
            workers.check()?;
            let block = first..of_leaves.len().min(first + BLOCK);
            let rows = self.summary.rows(block.clone().map(|leaf| count + leaf));
            let errors = View::rows(&likeness, times).times(View::rows(&rows, times).transposed());
            for (means, errors) in means.iter_mut().zip(errors.chunks(block.len())) {
                add_scaled(&mut means[block.clone()], -1.0, errors);
            }
        }
        Ok(means)
    }
}
