//! Random streams: one for each task, so that draws do not depend on the order of the work.

use rand::{RngExt, SeedableRng};

/// A portable generator, whose output is fixed across versions and platforms.
pub type Stream = rand_pcg::Pcg64Dxsm;

/// The stream of one task, such as a node at a step.
pub fn stream(seed: u64, task: [usize; 2]) -> Stream {
    let mix = |state: u64, part: usize| Stream::seed_from_u64(state).random::<u64>() ^ part as u64;
    Stream::seed_from_u64(task.into_iter().fold(seed, mix))
}

/// A uniform draw that is neither 0 nor 1.
pub fn uniform(stream: &mut Stream) -> f64 {
    stream.sample(rand::distr::Open01)
}
