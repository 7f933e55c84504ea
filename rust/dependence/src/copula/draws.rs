//! Random draws from a fitted copula, joint over the nodes and the steps.

use rand::RngExt;
use rand_distr::StandardNormal;
use tiltcast_core::error::{Error, Result};
use tiltcast_core::law::{LARGEST_VALUE, Law};
use tiltcast_core::parallel::Workers;
use tiltcast_core::random::{Stream, stream, uniform};
use tiltcast_core::special::{normal_quantile, normal_tails};
use tiltcast_core::tree::Problem;

use super::table::nearest_whole;
use super::{Ranks, curve, score_terms};
use crate::means::linear::add_scaled;
use crate::sums::Sums;

/// From this many draws on, interpolating a law's quantiles is cheaper than searching for each.
const FEWEST_INTERPOLATED: usize = 32;
/// Scores beyond this, one in 150,000, are still searched for.
const REACH: f64 = 4.5;
/// It would take 10¹⁰ draws to notice an interpolation this fine.
const TOLERANCE: f64 = 1e-4;

/// For each node, the share of one step's surprise that is left 0, 1, 2, … steps later: shaped (nodes, steps).
#[derive(Clone, Copy)]
pub struct Carryover<'a>(pub &'a [f64]);

/// Fills `out`, shaped (nodes, steps, draws). The problem's leaves are the reconciled ones.
pub fn sample(
    problem: &Problem,
    loadings: &[f64],
    ranks: Option<Ranks>,
    carryover: Option<Carryover>,
    seed: u64,
    out: &mut [f64],
    workers: &Workers,
) -> Result<()> {
    problem.check()?;
    let (structure, steps) = (&problem.structure, problem.steps);
    let (count, nodes, sums) = (structure.aggregates(), structure.nodes(), Sums::new(structure, steps));
    let shared = |leaf: usize, step: usize| {
        sums.ancestors(leaf, step).map(|(j, _)| loadings[j * steps + step]).sum::<f64>()
    };
    let is_sound =
        |shares: &[f64]| shares[0] == 1.0 && shares.iter().all(|share| share.abs() <= LARGEST_VALUE);
    let fits = loadings.len() == count * steps
        && loadings.iter().all(|&loading| loading >= 0.0)
        && (0..problem.leaves.len()).all(|cell| shared(cell / steps, cell % steps) <= 1.0)
        && ranks.is_none_or(|ranks| ranks.fit(problem.leaves.len()))
        && carryover.is_none_or(|Carryover(shares)| {
            shares.len() == nodes * steps && shares.chunks(steps).all(is_sound)
        });
    if !fits {
        return Err(Error::invalid("the loadings, ranks or carryover do not fit the hierarchy"));
    }
    let (length, draws) = (out.len() / nodes, out.len() / (nodes * steps));
    if draws == 0 {
        return Ok(());
    }
    let fill_paths = |node: usize, paths: &mut [f64]| {
        let shares = carryover.map_or(&[1.0][..], |Carryover(shares)| &shares[node * steps..][..steps]);
        normal_paths(shares, &mut stream(seed, [node, 0]), paths, draws, workers)
    };
    // The aggregates' rows hold their factors until the leaves are drawn.
    let (factors, leaves) = out.split_at_mut(count * length);
    workers.map_owned(factors.chunks_mut(length).collect(), |aggregate, paths| {
        let is_used = loadings[aggregate * steps..][..steps].iter().any(|&loading| loading > 0.0);
        if is_used { fill_paths(aggregate, paths) } else { Ok(()) }
    })?;
    let mut picker = stream(seed, [nodes, 0]);
    let picks: Vec<usize> =
        ranks.map_or(Vec::new(), |ranks| (0..draws).map(|_| picker.random_range(0..ranks.draws)).collect());
    workers.map_owned(leaves.chunks_mut(length).collect(), |leaf, paths| {
        if let Some(ranks) = ranks {
            let mut jitter = stream(seed, [count + leaf, 0]);
            for (step, scores) in paths.chunks_mut(draws).enumerate() {
                let row = ranks.row(leaf * steps + step);
                let score = |&pick: &usize| {
                    normal_quantile((row[pick] as f64 + uniform(&mut jitter)) / row.len() as f64)
                };
                scores.iter_mut().zip(picks.iter().map(score)).for_each(|(to, score)| *to = score);
            }
        } else {
            fill_paths(count + leaf, paths)?;
        }
        let mut terms = Vec::new();
        for (step, scores) in paths.chunks_mut(draws).enumerate() {
            let own = score_terms(&sums, leaf, step, |j| loadings[j * steps + step], &mut terms);
            scores.iter_mut().for_each(|score| *score *= own);
            terms
                .iter()
                .for_each(|&(j, weight)| add_scaled(scores, weight, &factors[j * length + step * draws..]));
            to_values(&problem.leaves[leaf * steps + step], scores, workers)?;
        }
        Ok(())
    })?;
    let mut total = vec![0.0; draws];
    for &aggregate in structure.levels().iter().flatten() {
        workers.check()?;
        for step in 0..steps {
            total.fill(0.0);
            for (child, weight) in structure.children(aggregate, step) {
                add_scaled(&mut total, weight, &out[child * length + step * draws..]);
            }
            out[aggregate * length + step * draws..][..draws].copy_from_slice(&total);
        }
    }
    Ok(())
}

/// Standard normals, shaped (steps, draws), in which each step keeps `shares` of the earlier steps' surprises.
fn normal_paths(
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
fn to_values(law: &Law, scores: &mut [f64], workers: &Workers) -> Result<()> {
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
