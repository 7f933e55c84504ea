//! Random normal scores along a path, and a law's values at them.

use rand::RngExt;
use rand_distr::StandardNormal;
use tiltcast_core::error::Result;
use tiltcast_core::law::Law;
use tiltcast_core::parallel::Workers;
use tiltcast_core::random::Stream;
use tiltcast_core::special::normal_tails;

use super::curve;
use super::table::nearest_whole;
use crate::means::linear::add_scaled;

/// From this many draws on, interpolating a law's quantiles is cheaper than searching for each.
const FEWEST_INTERPOLATED: usize = 32;
/// Scores beyond this, one in 150,000, are still searched for.
const REACH: f64 = 4.5;
/// It would take 10¹⁰ draws to notice an interpolation this fine.
const TOLERANCE: f64 = 1e-4;

/// Standard normals, shaped (steps, draws), in which each step keeps `shares` of the earlier steps' surprises.
pub fn normal_paths(
    shares: &[f64],
    stream: &mut Stream,
    out: &mut [f64],
    draws: usize,
    workers: &Workers,
) -> Result<()> {
    out.fill_with(|| stream.sample(StandardNormal));
    let shares = &shares[..shares.iter().rposition(|&share| share != 0.0).map_or(1, |last| last + 1)];
    if shares.len() == 1 {
        return Ok(());
    }
    for step in (1..out.len() / draws).rev() {
        workers.check()?;
        let shares = &shares[..shares.len().min(step + 1)];
        let norm = shares.iter().map(|share| share * share).sum::<f64>().sqrt();
        let (earlier, rest) = out.split_at_mut(step * draws);
        let scores = &mut rest[..draws];
        scores.iter_mut().for_each(|score| *score *= shares[0] / norm);
        earlier
            .rchunks(draws)
            .zip(&shares[1..])
            .for_each(|(surprises, share)| add_scaled(scores, share / norm, surprises));
    }
    Ok(())
}

/// Overwrites normal scores with the law's quantiles at them.
pub fn to_values(law: &Law, scores: &mut [f64], workers: &Workers) -> Result<()> {
    let exactly = |scores: &mut [f64]| {
        let level = |z: f64| normal_tails(z).0.clamp(f64::MIN_POSITIVE, 1f64.next_down());
        scores.iter_mut().for_each(|z| *z = level(*z));
        law.quantiles(scores);
    };
    let is_interpolated = scores.len() >= FEWEST_INTERPOLATED && curve::suits(law);
    let (pieces, whole) = (is_interpolated.then(|| curve::pieces(law, REACH, TOLERANCE)), law.is_whole());
    let support = law.support();
    for scores in scores.chunks_mut(1 << 14) {
        workers.check()?;
        let Some(pieces) = &pieces else {
            exactly(scores);
            continue;
        };
        for z in scores {
            if z.abs() < REACH {
                let x = pieces[pieces.partition_point(|piece| piece.to < *z)].at(*z);
                *z = support.nearest(if whole { nearest_whole(x) } else { x });
            } else {
                exactly(std::slice::from_mut(z));
            }
        }
    }
    Ok(())
}
