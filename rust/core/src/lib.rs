//! The numerics of tiltcast, free of Python.

pub mod cumulants;
pub mod error;
pub mod parallel;
