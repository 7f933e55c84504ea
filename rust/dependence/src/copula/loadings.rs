//! Loadings that give each aggregate the variance of its own forecast, as nearly as they can.

use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;

use super::table::ORDERS;
use crate::sums::Sums;

/// The factors leave each leaf at least 0.5% of its score's variance, so that no two are tied completely.
const MOST_SHARED: f64 = 0.995;
/// More factors than this on one leaf, as in a long chain of running totals, add cost and nothing else.
const MOST_FACTORS: usize = 64;
const MOST_SWEEPS: usize = 100;
/// A sweep that moves no variance by more than this share is the last.
const SETTLED: f64 = 1e-3;

/// What is known of an aggregate's variance.
pub struct Spread {
    /// That of its base forecast.
    pub variance: Option<f64>,
    /// Failing that, its ratio to the variance of independent leaves.
    pub inflation: Option<f64>,
    /// The same ratio with no factors: 1, unless the leaves come from joint draws.
    pub joint: f64,
}

/// The aggregates that may have a factor, largest first.
pub fn factors(sums: &Sums) -> Vec<usize> {
    let is_distinct =
        |&aggregate: &usize| sums.original(aggregate) == aggregate && sums.row(aggregate, 0).len() > 1;
    let candidates: Vec<usize> = sums.order().iter().rev().copied().filter(is_distinct).collect();
    // Taking them in bit-reversed order spreads those that are kept over all sizes.
    let mut places: Vec<usize> = (0..candidates.len()).collect();
    places.sort_by_key(|place| place.reverse_bits());
    let mut counts = vec![0; sums.leaves()];
    places.retain(|&place| {
        let has_room = sums.row(candidates[place], 0).all(|(leaf, _)| counts[leaf] < MOST_FACTORS);
        sums.row(candidates[place], 0).for_each(|(leaf, _)| counts[leaf] += usize::from(has_room));
        has_room
    });
    places.sort_unstable();
    places.into_iter().map(|place| candidates[place]).collect()
}

/// What an aggregate asks of the factors.
#[derive(Clone, Copy, Default)]
struct Demand {
    /// The variance that the scores' correlations should add, to first order in them.
    excess: f64,
    /// The reciprocal of the variance aimed at, or 0 if there is none.
    per_variance: f64,
}

/// Least squares on the variances' relative errors, with every level alike, by coordinate descent.
pub fn fit(
    sums: &Sums,
    step: usize,
    factors: &[usize],
    expansions: &[[f64; ORDERS]],
    spread: impl Fn(usize) -> Spread,
    levels: &[usize],
    workers: &Workers,
) -> Result<Vec<f64>> {
    let demands = demands(sums, step, expansions, spread);
    let mut sizes = vec![0.0; levels.len()];
    let asking = || (0..demands.len()).filter(|&aggregate| demands[aggregate].per_variance > 0.0);
    asking().for_each(|aggregate| sizes[levels[aggregate]] += 1.0);
    let mut importance = vec![0.0; demands.len()];
    asking().for_each(|aggregate| importance[aggregate] = 1.0 / sizes[levels[aggregate]]);

    // A factor's column: what a loading of 1 adds to each aggregate's relative variance.
    let (mut columns, mut entries) = (Vec::new(), Vec::new());
    let (mut overlaps, mut touched) = (vec![(0.0, 0.0); demands.len()], Vec::new());
    for &factor in factors.iter().filter(|&&factor| demands[factor].per_variance > 0.0) {
        workers.check()?;
        for (leaf, sign) in sums.row(factor, step) {
            let reach = expansions[leaf][0].copysign(sign);
            for (aggregate, weight) in sums.ancestors(leaf, step) {
                let ((sum, squares), term) = (&mut overlaps[aggregate], weight * reach);
                touched.extend((*squares == 0.0 && term * term > 0.0).then_some(aggregate));
                (*sum, *squares) = (*sum + term, *squares + term * term);
            }
        }
        let start = entries.len();
        for aggregate in touched.drain(..) {
            let (sum, squares) = std::mem::take(&mut overlaps[aggregate]);
            let effect = (sum * sum - squares) * demands[aggregate].per_variance;
            entries.extend((effect != 0.0).then_some((aggregate, effect, effect * importance[aggregate])));
        }
        let curvature: f64 = entries[start..].iter().map(|(_, effect, weighted)| effect * weighted).sum();
        let largest =
            entries[start..].iter().fold(0.0f64, |largest, (_, effect, _)| largest.max(effect.abs()));
        columns.extend(curvature.is_normal().then_some((factor, start..entries.len(), curvature, largest)));
    }

    let mut misses: Vec<f64> = demands.iter().map(|demand| demand.excess * demand.per_variance).collect();
    let (mut loadings, mut room) = (vec![0.0; demands.len()], vec![MOST_SHARED; sums.leaves()]);
    for _ in 0..MOST_SWEEPS {
        workers.check()?;
        let mut moved = 0.0f64;
        for (factor, column, curvature, largest) in &columns {
            let column = &entries[column.clone()];
            let pull: f64 = column.iter().map(|&(aggregate, _, weighted)| weighted * misses[aggregate]).sum();
            let mut change = (pull / curvature).max(-loadings[*factor]);
            if change > 0.0 {
                change =
                    sums.row(*factor, step).fold(change, |change, (leaf, _)| change.min(room[leaf])).max(0.0);
            }
            if change != 0.0 {
                loadings[*factor] += change;
                sums.row(*factor, step).for_each(|(leaf, _)| room[leaf] -= change);
                column.iter().for_each(|&(aggregate, effect, _)| misses[aggregate] -= effect * change);
                moved = moved.max(change.abs() * largest);
            }
        }
        if moved < SETTLED {
            break;
        }
    }
    Ok(loadings)
}

fn demands(
    sums: &Sums,
    step: usize,
    expansions: &[[f64; ORDERS]],
    spread: impl Fn(usize) -> Spread,
) -> Vec<Demand> {
    let moments = sums.matrix(step).fold(
        |leaf| expansions[leaf].map(|c| (c, c * c)),
        |total, w, part| {
            // A leaf of negative weight meets the factor with its score reversed, which flips its odd orders.
            let signed = |order: usize| if order.is_multiple_of(2) { w.abs() } else { w };
            std::array::from_fn(|k| (total[k].0 + signed(k) * part[k].0, total[k].1 + w * w * part[k].1))
        },
    );
    let mut spreads: Vec<Spread> = (0..sums.aggregates()).map(spread).collect();
    for aggregate in (0..spreads.len()).filter(|&aggregate| sums.original(aggregate) != aggregate) {
        let (variance, _) = (spreads[aggregate].variance.take(), spreads[aggregate].inflation.take());
        if let Some(original) = spreads.get_mut(sums.original(aggregate)) {
            original.variance = original.variance.or(variance);
        }
    }
    let demand = |(spread, moments): (Spread, [(f64, f64); ORDERS])| {
        let independent: f64 = moments.iter().map(|(_, squares)| squares).sum();
        let by_order = moments.map(|(sum, squares)| sum * sum - squares);
        let added =
            |correlation: f64| by_order.iter().rev().fold(0.0, |sum, order| (sum + order) * correlation);
        let (least, most) = (independent * spread.joint, independent + added(1.0));
        // A variance of 0 pins the mean, and says nothing of the spread.
        let own = spread.variance.filter(|&variance| variance > 0.0);
        let Some(wanted) = own.or(spread.inflation.map(|ratio| ratio * independent)) else {
            return Demand::default();
        };
        let wanted = wanted.min(most).max(least);
        if !(wanted.is_normal() && most > least && most > independent) {
            return Demand::default();
        }
        // The one correlation that would do, if all pairs shared it. This takes in the higher orders.
        let excess = (wanted - least) / (most - least) * (most - independent);
        let halve =
            |low: f64, k: i32| Some(low + 0.5f64.powi(k)).filter(|&mid| added(mid) <= excess).unwrap_or(low);
        let near = (1..=8).fold(0.0, halve);
        let correlation = near + (excess - added(near)) / (added(near + 1.0 / 256.0) - added(near)) / 256.0;
        Demand {
            excess: if correlation > 0.0 { correlation.min(1.0) } else { 0.0 } * by_order[0],
            per_variance: 1.0 / (independent + excess),
        }
    };
    spreads.into_iter().zip(moments).map(demand).collect()
}
