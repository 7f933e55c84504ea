//! The conditions as functions whose expectations must be 0, each scaled to a variance near 1.

use super::Conditions;
use crate::interval::Interval;
use crate::law::Law;

#[derive(Clone, Copy)]
enum Feature {
    Mean,
    Variance,
    Event(Interval, f64),
}

pub struct Features {
    list: Vec<Feature>,
    centre: f64,
    scale: f64,
}

impl Features {
    /// `theta` is the tilt that gives `law` the target mean.
    pub fn new(law: &Law, theta: f64, conditions: Conditions) -> Self {
        let own = law.moments(theta);
        let var = conditions.var.filter(|&var| var > 0.0);
        let mut list: Vec<Feature> = conditions.mean.map(|_| Feature::Mean).into_iter().collect();
        list.extend(var.map(|_| Feature::Variance));
        list.extend(conditions.events.iter().map(|&(event, p)| {
            let cells = Interval::new(event.lo.ceil() - 0.5, event.hi.floor() + 0.5);
            Feature::Event(if law.is_whole() { cells } else { event }, p)
        }));
        let scale = var.unwrap_or(own.var).sqrt().max(1e-150);
        Self { list, centre: conditions.mean.unwrap_or(own.mean), scale }
    }

    pub fn count(&self) -> usize {
        self.list.len()
    }

    pub fn at(&self, x: f64) -> impl Iterator<Item = f64> {
        let z = (x - self.centre) / self.scale;
        self.list.iter().map(move |feature| match *feature {
            Feature::Mean => z,
            Feature::Variance => z * z - 1.0,
            Feature::Event(event, p) => (f64::from(event.holds(x)) - p) / spread(p),
        })
    }

    /// The log of the tilt at `x`. A certain or impossible event rules values out altogether.
    pub fn ln_weight(&self, lambda: &[f64], x: f64) -> f64 {
        let rules_out = |feature: &Feature| matches!(*feature, Feature::Event(event, p) if p == f64::from(!event.holds(x)));
        if self.list.iter().any(rules_out) {
            return f64::NEG_INFINITY;
        }
        self.at(x).zip(lambda).map(|(value, lambda)| value * lambda).sum()
    }

    /// Where the tilt jumps, and where the tilted mass will lie.
    pub fn cuts(&self) -> Vec<f64> {
        let mut cuts: Vec<f64> = (-8..=8).map(|k| self.centre + f64::from(k) * self.scale).collect();
        for feature in &self.list {
            if let Feature::Event(event, _) = feature {
                cuts.extend([event.lo, event.hi].into_iter().filter(|end| end.is_finite()));
            }
        }
        cuts
    }

    /// The multipliers that would meet each condition alone, were the distribution Gaussian where it matters.
    pub fn guess(&self, law: &Law, theta: f64) -> Vec<f64> {
        let (var, cell) = (self.scale * self.scale, if law.is_whole() { 0.25 } else { 0.0 });
        let log_odds = |p: f64| (p / (1.0 - p)).ln();
        let guesses = self.list.iter().map(|feature| match *feature {
            Feature::Mean => 0.0,
            Feature::Variance => {
                (0.5 * (var / (law.moments(theta).var + cell) - var / (var + cell))).min(0.0)
            }
            Feature::Event(..) if self.count() > 1 && matches!(self.list[0], Feature::Mean) => 0.0,
            Feature::Event(event, p) => {
                let (from, to) =
                    (law.tails(event.lo.next_down().max(-1e300)), law.tails(event.hi.min(1e300)));
                (log_odds(p) - log_odds(if to.0 < 0.5 { to.0 - from.0 } else { from.1 - to.1 })) * spread(p)
            }
        });
        guesses.map(|guess| if guess.is_finite() { guess } else { 0.0 }).collect()
    }

    /// Whether the tilt grows as `exp(x²)`, which outruns every tail but a Gaussian one.
    pub fn widens(&self, lambda: &[f64]) -> bool {
        self.list
            .iter()
            .zip(lambda)
            .any(|(feature, &lambda)| matches!(feature, Feature::Variance) && lambda > 0.0)
    }
}

fn spread(p: f64) -> f64 {
    if p > 0.0 && p < 1.0 { (p * (1.0 - p)).sqrt() } else { 1.0 }
}
