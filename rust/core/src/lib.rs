//! The numerics of tiltcast, free of Python.

pub mod autoregression;
pub mod cumulants;
pub mod error;
pub mod parallel;
pub mod projection;
pub mod scores;
