//! What users ask of a batch of distributions.

use crate::error::{Error, Result};
use crate::lattice::{Truncation, WIDEST};
use crate::law::{Law, Piecewise, Table};
use crate::parallel::Workers;
use crate::random::stream;
use crate::sum::{Sum, check_size};
use crate::tabulate::{MeshTolerance, tabulate, tilted};

/// Fewer values than this are answered too soon to be worth a look at the clock.
const VALUES_A_POLL: usize = 256;
/// A density with no formula for its CRPS is tabulated this finely, so that scores compare to eight digits.
const CRPS_TOLERANCE: f64 = 1e-8;
/// A tilt that misses its target by more than this share has run out of digits.
const TARGET_MISS: f64 = 1e-6;

/// A function of a distribution and a value. NaN, a missing value, gives NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    /// `P(X ≤ x)`.
    Cdf,
    /// `log P(X = x)`.
    LnMass,
    /// The log density; for a count, the log mass.
    LnDensity,
    /// The log mass at an atom, and the log density elsewhere.
    LnLikelihood,
    /// The quantile at a level from 0 to 1.
    Quantile,
    /// The continuous ranked probability score of an outcome.
    Crps,
}

/// Overwrites each row of `values` with the answers of one law.
pub fn evaluate(verb: Verb, laws: &[Law], values: &mut [f64], workers: &Workers) -> Result<()> {
    each_row(laws, values, workers, |_, law, row| {
        let is_ordinary = |x: f64| if verb == Verb::Quantile { 0.0 < x && x < 1.0 } else { x.is_finite() };
        let mut special = Vec::new();
        for (index, x) in row.iter_mut().enumerate().filter(|(_, x)| !is_ordinary(**x)) {
            special.push((index, at_an_extreme(verb, law, std::mem::replace(x, 0.5))));
        }
        for part in row.chunks_mut(1 << 14) {
            answer(verb, law, part)?;
            if part.len() > VALUES_A_POLL {
                workers.check()?;
            }
        }
        special.into_iter().for_each(|(index, value)| row[index] = value);
        Ok(())
    })
}

/// Fills each row of `out` with independent draws from one law.
pub fn draw(laws: &[Law], seed: u64, out: &mut [f64], workers: &Workers) -> Result<()> {
    each_row(laws, out, workers, |index, law, row| draw_row(law, seed, [index, 0], row, workers))
}

/// Fills `row` with independent draws, from the stream of `task`.
pub fn draw_row(law: &Law, seed: u64, task: [usize; 2], row: &mut [f64], workers: &Workers) -> Result<()> {
    let mut stream = stream(seed, task);
    row.chunks_mut(1 << 16).try_for_each(|part| {
        law.draw(&mut stream, part);
        if part.len() > VALUES_A_POLL { workers.check() } else { Ok(()) }
    })
}

/// The law tilted to have this mean, or `None` if that is out of its reach.
pub fn tilt_to(law: &Law, mean: f64, tolerance: f64) -> Result<Option<Law>> {
    let Some(root) = Sum::of(law, 0.0).solve(mean) else {
        return Ok(None);
    };
    check_size(root.moments, law.is_whole())?;
    let result = tilted(law, root.theta, tolerance)?;
    if (result.moments(0.0).mean - mean).abs() > TARGET_MISS * (mean.abs() + root.moments.sd()) {
        return Err(Error::limit("the target is too far out for floating point to reach accurately"));
    }
    Ok(Some(result))
}

fn each_row(
    laws: &[Law],
    values: &mut [f64],
    workers: &Workers,
    work: impl Fn(usize, &Law, &mut [f64]) -> Result<()> + Sync,
) -> Result<()> {
    if values.is_empty() || laws.is_empty() {
        return Ok(());
    }
    let (width, rows) = (values.len() / laws.len(), (laws.len() / 256).clamp(1, 64));
    let blocks = laws.chunks(rows).zip(values.chunks_mut(rows * width)).collect();
    let block = |number: usize, (laws, values): (&[Law], &mut [f64])| {
        let mut rows = (number * rows..).zip(laws.iter().zip(values.chunks_mut(width)));
        rows.try_for_each(|(index, (law, row))| work(index, law, row).map_err(|error| error.at(index)))
    };
    workers.map_owned(blocks, block).map(drop)
}

fn at_an_extreme(verb: Verb, law: &Law, x: f64) -> f64 {
    match verb {
        _ if x.is_nan() => x,
        Verb::Quantile => law.support().end_towards(x),
        Verb::Cdf => f64::from(x > 0.0),
        Verb::Crps => f64::INFINITY,
        Verb::LnMass | Verb::LnDensity | Verb::LnLikelihood => f64::NEG_INFINITY,
    }
}

fn answer(verb: Verb, law: &Law, values: &mut [f64]) -> Result<()> {
    match verb {
        Verb::Cdf => law.cdf(values),
        Verb::Quantile => law.quantiles(values),
        Verb::Crps => return crps(law, values),
        Verb::LnDensity if !law.is_whole() => law.ln_density(values),
        Verb::LnLikelihood if !law.is_whole() => {
            let mut densities = values.to_vec();
            law.ln_density(&mut densities);
            law.ln_mass(values);
            values
                .iter_mut()
                .zip(densities)
                .filter(|(mass, _)| mass.is_infinite())
                .for_each(|(ln, d)| *ln = d);
        }
        Verb::LnMass | Verb::LnDensity | Verb::LnLikelihood => law.ln_mass(values),
    }
    Ok(())
}

fn crps(law: &Law, values: &mut [f64]) -> Result<()> {
    let mut listed: Option<Law> = None;
    for value in values {
        let mut distances = listed.as_ref().unwrap_or(law).distances(*value);
        if distances.is_none() {
            let lattice = (law.width(0.0) <= WIDEST).then(|| law.lattice(0.0, Truncation::USUAL)).flatten();
            let table = match lattice {
                Some(lattice) => Table::law(&lattice)?,
                None => Piecewise::law(tabulate(law, 0.0, MeshTolerance::plain(CRPS_TOLERANCE)), false)?,
            };
            distances = listed.insert(table).distances(*value);
        }
        let distances = distances.ok_or_else(|| Error::invalid("the distribution has no CRPS"))?;
        *value = (distances.to_value - distances.within).max(0.0);
    }
    Ok(())
}
