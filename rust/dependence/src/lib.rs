//! Reconciliation with residuals and fitted dependence between leaves.
//!
//! [`means`] finds the leaves' means by generalised least squares. [`copula`] tilts each leaf to its mean and
//! ties the leaves together, with one Gaussian factor an aggregate. Memory follows the edges and the residuals.

pub mod copula;
pub mod means;
mod simulation;
mod sums;
