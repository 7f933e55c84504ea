//! The empirical distribution of draws, smoothed a little, with their mean kept.

use super::Support;
use super::quantiles::through;
use crate::coarse;
use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::lattice::{Lattice, Truncation};
use crate::law::{Binomial, Law, NegativeBinomial, Piecewise, Point, Table};
use crate::root::{self, Domain};
use crate::segment::{self, Segment};
use crate::special::{normal_quantile, normal_tails};

/// Longer samples of a continuous quantity are thinned to this many knots.
const MOST_KNOTS: usize = 1024;
/// Counts whose smooth law is wider than this are treated as continuous, and rounded.
const WIDEST_LISTED: f64 = 131_072.0;
/// The smooth law counts as one more draw, but never for more than this.
const MOST_SMOOTHING: f64 = 0.01;
/// The error in the smooth law's own CDF, which its small share shrinks to 1e-8 or less.
const SMOOTHING_TOLERANCE: f64 = 1e-6;
/// With up to this many values for each draw, a table is no larger than segments would be.
const DENSE: f64 = 8.0;

/// The distribution that these draws came from.
pub fn from_draws(draws: &[f64], support: Support) -> Result<Law> {
    let draws = support.sorted(draws, "a draw")?;
    let (Some(&least), Some(&most)) = (draws.first(), draws.last()) else {
        return Err(Error::invalid("there are no draws"));
    };
    let whole = support == Support::Count;
    if let Some(draw) = draws.iter().find(|draw| whole && draw.fract() != 0.0) {
        return Err(Error::invalid(format!(
            "a draw is {draw:?}, off the support: it must be a whole number"
        )));
    }
    if least == most {
        return Ok(Point::law(least, whole));
    }
    let n = draws.len() as f64;
    let mean = least + draws.iter().map(|x| x - least).sum::<f64>() / n;
    let var = draws.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / n;
    if whole && most - least <= WIDEST_LISTED {
        let smooth = smooth_count(Moments { mean, var }, most)?;
        let (width, share) = (smooth.width(0.0), (1.0 / (n + 1.0)).min(MOST_SMOOTHING));
        let is_dense = width.max(most - least) <= DENSE * n.max(MOST_KNOTS as f64);
        if width <= WIDEST_LISTED && !is_dense {
            return as_segments(&smooth, share, &draws, mean);
        }
        if let Some(lattice) =
            (width <= WIDEST_LISTED).then(|| smooth.lattice(0.0, Truncation::USUAL)).flatten()
        {
            return Table::law(&mixed(lattice, share, &draws));
        }
    }
    let ranks = ranks(draws.len());
    let (levels, values): (Vec<f64>, Vec<f64>) =
        ranks.iter().map(|&k| ((k as f64 + 0.5) / n, draws[k])).unzip();
    // The gap between the two outermost draws is too noisy to give a tail its slope.
    let segments = through(&levels, &values, support, ranks.len().div_ceil(20));
    Piecewise::law(with_mean(segments, mean), whole)
}

/// A count with this mean and about this variance, which reaches well past the largest draw.
fn smooth_count(Moments { mean, var }: Moments, most: f64) -> Result<Law> {
    if var >= mean {
        return NegativeBinomial::law(mean, (mean * mean / (var - mean)).max(1e-15 * mean));
    }
    let trials = (mean * mean / (mean - var)).max(most + 5.0 * (1.0 + var.sqrt())).min(1e15).ceil();
    Binomial::law(trials, mean / trials)
}

/// What `mixed` gives, for draws that are too far apart to list the values between them.
fn as_segments(smooth: &Law, share: f64, draws: &[f64], mean: f64) -> Result<Law> {
    let drawn = draws.chunk_by(|a, b| a == b).map(|same| {
        Segment::slanted(
            same[0] - 0.5,
            same[0] + 0.5,
            (1.0 - share) * same.len() as f64 / draws.len() as f64,
            0.0,
        )
    });
    let smooth = segment::with_total(
        coarse::segments(smooth, 0.0, SMOOTHING_TOLERANCE, Truncation::USUAL.cut)?,
        share,
    );
    coarse::recentred(Piecewise::law(segment::added(smooth, drawn.collect()), true)?, mean)
}

fn mixed(mut smooth: Lattice, share: f64, draws: &[f64]) -> Lattice {
    let n = draws.len() as f64;
    smooth.scale(share / smooth.total());
    let mut counted = Lattice::zeros(draws[0] as i64..draws[draws.len() - 1] as i64 + 1);
    draws.iter().for_each(|&draw| *counted.at_mut(draw as i64) += 1.0);
    counted.scale((1.0 - share) / n);
    smooth.add(counted);
    smooth
}

/// The order statistics to keep: evenly spaced in standard score, so that the tails lose none.
fn ranks(draws: usize) -> Vec<usize> {
    if draws <= MOST_KNOTS {
        return (0..draws).collect();
    }
    let first = normal_quantile(0.5 / draws as f64);
    let score = |knot: usize| first * (1.0 - 2.0 * knot as f64 / (MOST_KNOTS - 1) as f64);
    let mut ranks: Vec<usize> =
        (0..MOST_KNOTS).map(|k| (normal_tails(score(k)).0 * draws as f64) as usize).collect();
    ranks.dedup();
    ranks
}

/// Tilts the segments' masses to this mean, which the added tails have moved a little.
fn with_mean(mut segments: Vec<Segment>, mean: f64) -> Vec<Segment> {
    let centre = |segment: &Segment| segment.moments().mean;
    let support = Interval::new(centre(&segments[0]), centre(&segments[segments.len() - 1]));
    let weight =
        |segment: &Segment, theta: f64| segment.mass * (theta * (centre(segment) - mean)).min(600.0).exp();
    let moments = |theta: f64| {
        Moments::of_mixture(
            segments.iter().map(|s| (weight(s, theta), Moments { mean: centre(s), var: 0.0 })),
        )
        .1
    };
    let root = root::solve(Domain { support, tilts: Interval::ALL }, mean, moments);
    if let Some(root) = root.filter(|root| root.theta.is_finite()) {
        segments.iter_mut().for_each(|segment| segment.mass = weight(segment, root.theta));
    }
    segments
}
