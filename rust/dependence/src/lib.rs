//! Reconciliation with residuals, and a Gaussian copula between the leaves.
