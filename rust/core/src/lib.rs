//! The numerics of tiltcast, free of Python.

pub mod autoregression;
pub mod coarse;
pub mod conditions;
mod conjugate;
pub mod cumulants;
pub mod empirical;
pub mod error;
pub mod grid;
pub mod interval;
pub mod kernels;
pub mod lattice;
pub mod law;
pub mod parallel;
pub mod projection;
pub mod query;
pub mod random;
pub mod restrict;
pub mod root;
pub mod scores;
pub mod segment;
pub mod special;
pub mod sum;
pub mod tabulate;
pub mod tree;
pub mod units;
