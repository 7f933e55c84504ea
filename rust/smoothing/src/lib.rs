//! The default base model: from the histories of a hierarchy to each series' means and variances.
//!
//! A series is `known effects × seasons × (level + transient) + noise`, where the level has a damped slope.
//! [`fit`] estimates the parts in that order, and a [`Fit`] then forecasts and takes new observations.

mod batch;
mod draft;
mod fitted;
mod inputs;
mod kinship;
mod level;
mod lifespan;
mod noise;
mod regression;
mod season;
mod shifts;
mod simd;
mod spikes;
mod spread;
mod structure;

pub use batch::{Batch, fit};
pub use fitted::Fit;
pub use inputs::{Known, Settings, Support};
