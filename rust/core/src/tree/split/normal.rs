//! Sharing out among normal children, which needs no grid.

use rand::RngExt;

use super::Split;
use crate::cumulants::Moments;
use crate::error::Result;
use crate::law::{Law, Normal};
use crate::random::Stream;
use crate::sum::Sum;

/// Normal children, each with its moments, its weight, and how far it moves when their sum moves by 1.
pub(super) struct Normals {
    sum: Moments,
    children: Vec<(Moments, f64, f64)>,
}

impl Normals {
    pub(super) fn of(split: &Split) -> Option<Self> {
        let sum = split.total.is_normal().then(|| split.total.moments(0.0)).filter(|sum| sum.var > 0.0)?;
        let child = |(child, weight): &(Sum, f64)| {
            let own = child.moments(0.0);
            (own, *weight, weight * own.var / sum.var)
        };
        Some(Self { sum, children: split.children.iter().map(child).collect() })
    }

    /// The children's marginals, when their parent is normal with these moments.
    pub(super) fn marginals(&self, parent: Moments) -> Result<Vec<Law>> {
        let marginal = |&(own, weight, gain): &(Moments, f64, f64)| {
            let var = own.var * (1.0 - weight * gain).max(0.0) + gain * gain * parent.var;
            Normal::law(own.mean + gain * (parent.mean - self.sum.mean), var.sqrt())
        };
        self.children.iter().map(marginal).collect()
    }

    /// Draws the children freely, then moves them to each total. For normals that is exact.
    pub(super) fn draws(&self, totals: &[f64], stream: &mut Stream, rows: &mut [&mut [f64]]) {
        let mut gaps = totals.to_vec();
        for (row, &(own, weight, _)) in rows.iter_mut().zip(&self.children) {
            row.fill_with(|| own.mean + own.sd() * stream.sample::<f64, _>(rand_distr::StandardNormal));
            gaps.iter_mut().zip(row.iter()).for_each(|(gap, x)| *gap -= weight * x);
        }
        for (row, &(_, _, gain)) in rows.iter_mut().zip(&self.children) {
            row.iter_mut().zip(&gaps).for_each(|(x, gap)| *x += gain * gap);
        }
    }
}
