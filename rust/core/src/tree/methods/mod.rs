//! The methods. Each is a rule that says what an aggregate makes of its children's sum and its base forecast.

mod blend;
mod coherent_tilt;
mod conditioning;
mod convolution;
mod independent;
mod projection;
mod sequential;
mod top_down;

use super::upward::UpwardPass;
use crate::error::Result;

const METHODS: &[&Method] = &[
    &blend::METHOD,
    &coherent_tilt::METHOD,
    &conditioning::METHOD,
    &convolution::METHOD,
    &independent::METHOD,
    &projection::METHOD,
    &sequential::METHOD,
    &top_down::METHOD,
];

/// A way to reconcile.
#[derive(Debug)]
pub struct Method {
    /// What users call it.
    pub name: &'static str,
    /// Whether no node may have two parents.
    pub needs_tree: bool,
    /// Whether its marginals belong to one joint distribution that adds up.
    pub is_coherent: bool,
    /// About how many passes over the leaves it takes, which decides whether threads are worth waking.
    pub cost: f64,
    /// How many times the usual work it spends on sharing counts out exactly, before it turns to coarse grids.
    pub(super) exactness: f64,
    /// Whether a parent sums its children as they were updated, and not the leaves as they were given.
    pub(super) passes_updates_up: bool,
    /// Fills in every aggregate's update.
    pub(super) rule: fn(&mut UpwardPass) -> Result<()>,
}

impl Method {
    /// The method with this name.
    pub fn named(name: &str) -> Option<&'static Self> {
        METHODS.iter().copied().find(|method| method.name == name)
    }
}
