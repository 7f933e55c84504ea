//! Tilting to several conditions at once: `f*(x) ∝ f(x) exp(Σ λₖ gₖ(x))`, with each `E[gₖ]` given.

mod features;
mod fit;

use crate::cumulants::Moments;
use crate::error::{Error, Result};
use crate::interval::Interval;
use crate::law::{LARGEST_VALUE, Law, Normal, Piecewise, Point};
use crate::parallel::Workers;
use crate::root::{self, Domain};
use crate::segment::{self, Segment};
use crate::tabulate::{MeshTolerance, Reweight, reweighted};
use features::Features;
use fit::fit;

/// The search on a grid that follows the mass hands over to a fixed grid at this error.
const ROUGH: f64 = 1e-4;
const EXACT: f64 = 1e-12;
const ACCEPTED: f64 = 1e-9;
const UNMET: &str = "no reweighting of its values meets them all";
const PILED: &str = "they would only pile mass on the edge of its grid: this tail is too light or too short \
                     to be tilted to so large a variance";
/// A count up to this wide is quick to list to the end of what floats can hold.
const WIDEST_IN_FULL: f64 = 16384.0;
/// A pile at the cut with less than this share of the variance does not show in the result.
const PILE_VARIANCE: f64 = 1e-6;

/// What the tilted distribution must satisfy.
#[derive(Clone, Copy)]
pub struct Conditions<'a> {
    /// Its mean. A variance without a mean keeps the mean where it is.
    pub mean: Option<f64>,
    /// Its variance.
    pub var: Option<f64>,
    /// Closed intervals, each with its probability.
    pub events: &'a [(Interval, f64)],
}

/// The distribution nearest to `law` in relative entropy that meets the conditions, or else why none does.
pub fn tilt(
    law: &Law,
    conditions: Conditions,
    tolerance: f64,
    workers: &Workers,
) -> Result<std::result::Result<Law, String>> {
    check(conditions)?;
    let mean = conditions.mean.or(conditions.var.map(|_| law.moments(0.0).mean));
    let conditions = Conditions { mean, ..conditions };
    if let Some(reason) = beyond_support(law, conditions) {
        return Ok(Err(reason));
    }
    if let (Law::Normal(_), Some(mean), Some(var), []) = (law, mean, conditions.var, conditions.events) {
        return Normal::law(mean, var.sqrt()).map(Ok);
    }
    let domain = Domain { support: law.support(), tilts: Interval::new(f64::NEG_INFINITY, law.tilt_limit()) };
    let Some(theta) =
        mean.map_or(Some(0.0), |mean| Some(root::solve(domain, mean, |t| law.moments(t))?.theta))
    else {
        return Ok(Err("the mean is beyond its reach".into()));
    };
    let (law, theta) = match mean {
        Some(mean) if conditions.var == Some(0.0) || theta.is_infinite() => {
            (Point::law(mean, law.is_whole()), 0.0)
        }
        _ => law.tilted(theta).map_or((law.clone(), theta), |exact| (exact, 0.0)),
    };
    let features = Features::new(&law, theta, conditions);
    let cuts = features.cuts();
    // A count is listed before it is weighted, so it must be listed to the end of what floats can hold.
    let floor = if law.is_whole() && law.width(0.0) < WIDEST_IN_FULL { 1e-270 } else { 1e-20 };
    let tabulate = |lambda: &[f64]| {
        let weight = |values: &mut [f64]| values.iter_mut().for_each(|x| *x = features.ln_weight(lambda, *x));
        let reweight = Reweight { within: &[Interval::ALL], cuts: &cuts, density: &weight, atoms: &weight };
        reweighted(&law, theta, MeshTolerance::relative(tolerance, floor), reweight)
    };
    let rough = fit(&features, features.guess(&law, theta), ROUGH, tabulate, workers)?;
    let widened = features.widens(&rough.lambda);
    if widened && piles_up(&law, &rough.segments) {
        return Ok(Err(PILED.into()));
    }
    if !(rough.error < 100.0 * ROUGH) {
        return Ok(Err(if widened && conditions.events.is_empty() { PILED } else { UNMET }.into()));
    }
    let reweigh = |lambda: &[f64]| {
        let factor = |s: &Segment| features.ln_weight(lambda, s.moments().mean).min(600.0).exp();
        segment::with_total(
            rough.segments.iter().map(|s| Segment { mass: s.mass * factor(s), ..*s }).collect(),
            1.0,
        )
    };
    let exact = fit(&features, vec![0.0; rough.lambda.len()], EXACT, reweigh, workers)?;
    if exact.error <= ACCEPTED {
        Piecewise::law(exact.segments, law.is_whole()).map(Ok)
    } else {
        Ok(Err(UNMET.into()))
    }
}

fn check(Conditions { mean, var, events }: Conditions) -> Result<()> {
    let refuse = |what: &str, value: f64, rule: &str| {
        Err(Error::invalid(format!("{what} is {value:?}, but must be {rule}")))
    };
    if let Some(mean) = mean.filter(|mean| !(mean.abs() <= LARGEST_VALUE)) {
        return refuse("the target mean", mean, "at most 1e100 in size");
    }
    if let Some(var) = var.filter(|var| !(0.0..=LARGEST_VALUE * LARGEST_VALUE).contains(var)) {
        return refuse("the target variance", var, "from 0 to 1e200");
    }
    match events.iter().find(|(_, p)| !(0.0..=1.0).contains(p)) {
        Some(&(_, p)) => refuse("a target probability", p, "from 0 to 1"),
        None => Ok(()),
    }
}

/// Why no distribution at all on this support has these moments.
fn beyond_support(law: &Law, conditions: Conditions) -> Option<String> {
    let (mean, support) = (conditions.mean?, law.support());
    let Interval { lo, hi } = support;
    if !support.holds(mean) {
        return Some(format!("the mean {mean:?} lies outside its support, from {lo:?} to {hi:?}"));
    }
    let var = conditions.var?;
    let mut ln_mass = [mean];
    law.ln_mass(&mut ln_mass);
    if var == 0.0 && law.is_whole() && ln_mass[0] == f64::NEG_INFINITY {
        return Some(format!("it never takes the value {mean:?}"));
    }
    let most = if mean == lo || mean == hi { 0.0 } else { (mean - lo) * (hi - mean) };
    let least = if law.is_whole() { (mean - mean.floor()) * (mean.ceil() - mean) } else { 0.0 };
    let is_possible = least * (1.0 - ACCEPTED) <= var && var <= most * (1.0 + ACCEPTED);
    (!is_possible).then(|| {
        format!(
            "with the mean {mean:?} its support allows a variance from {least:.6} to {most:.6}, not {var:?}"
        )
    })
}

/// Whether the variance rests on a rise towards an end that the base distribution all but rules out.
fn piles_up(law: &Law, segments: &[Segment]) -> bool {
    let Moments { mean, var } = segment::summary(segments).1;
    let density = |s: &Segment| if s.is_atom() { s.mass } else { s.mass / s.width() };
    let rise = |inward: &mut dyn Iterator<Item = &Segment>| {
        let mut outer = f64::INFINITY;
        let run: Vec<&Segment> =
            inward.take_while(|s| density(s) < std::mem::replace(&mut outer, density(s))).collect();
        let pile = run.split_last().map_or(&[][..], |(_, pile)| pile);
        pile.iter().map(|s| s.mass * (s.moments().mean - mean).powi(2)).sum::<f64>() > PILE_VARIANCE * var
    };
    let [first, _, ..] = segments else { return false };
    let before_last = segments[segments.len() - 2];
    (law.tails(first.hi).0 < 1e-9 && rise(&mut segments.iter()))
        || (law.tails(before_last.hi).1 < 1e-9 && rise(&mut segments.iter().rev()))
}
