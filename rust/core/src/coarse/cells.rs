//! A distribution as weighted points, chosen afresh for each grid and tilt.

use std::mem::take;
use std::sync::Arc;

use super::formula::Formula;
use super::listed::{Entries, Pieces};
use super::mesh::{Axis, Detail, Mesh, Tilt};
use super::rule::Rule;
use super::shares::Shares;
use crate::cumulants::Moments;
use crate::error::Result;
use crate::interval::Interval;
use crate::kernels::{Arch, exp_each};
use crate::law::Law;
use crate::segment::Segment;

/// About the cells that one band makes of a bell.
const USUAL_CELLS: usize = 256;

/// A distribution without any atoms that were added to it.
pub(super) enum Body {
    Formula(Formula),
    Entries(Entries),
    Pieces(Pieces),
}

/// `weight · (X − origin)` under any tilt, as weighted points.
pub struct Cells {
    law: Law,
    pub(super) body: Body,
    pub(super) axis: Axis,
    /// The atoms of an inflated distribution, as (value, log mass).
    pub(super) atoms: Vec<(f64, f64)>,
    /// The log mass of all but those atoms.
    ln_rest: f64,
    tilt: Tilt,
    /// The cells last chosen, and their rules before the tilt.
    pub(super) cells: Vec<Interval>,
    pub(super) rules: Vec<Rule>,
    /// Their points in spacings, two each, and then the atoms.
    pub positions: Vec<f64>,
    /// The points' tilted masses. Unless the tilt is 0, these add up only to something near 1.
    pub masses: Vec<f64>,
    pub(super) shares: Shares,
}

impl Cells {
    /// Nothing is divided yet.
    pub fn new(law: &Law, weight: f64, origin: f64) -> Self {
        let (law, atoms, rest) = match law {
            Law::Inflated(law) => (law.base(), law.atoms().map(|(x, p)| (x, p.ln())).collect(), law.rest()),
            _ => (law, Vec::new(), 1.0),
        };
        let (axis, support) = (Axis { origin, step: law.is_whole().into(), weight }, law.support());
        let extent =
            Interval::new(support.lo - origin - 0.5 * axis.step, support.hi - origin + 0.5 * axis.step);
        let body = match law {
            Law::Table(table) => Body::Entries(Entries { table: table.clone(), extent }),
            Law::Piecewise(law) => Body::Pieces(Pieces { segments: law.shared_segments(), axis }),
            Law::Point(point) => {
                Body::Pieces(Pieces { segments: Arc::new([Segment::atom(point.value, 1.0)]), axis })
            }
            _ => Body::Formula(Formula::new(law, axis, extent)),
        };
        Self {
            law: law.clone(),
            body,
            axis,
            atoms,
            ln_rest: rest.ln(),
            tilt: Tilt::default(),
            cells: Vec::new(),
            rules: Vec::new(),
            positions: Vec::new(),
            masses: Vec::new(),
            shares: Shares::default(),
        }
    }

    /// An origin that keeps the digits of what has these moments and support: a near end, or else the mean.
    pub fn origin(moments: Moments, support: Interval, whole: bool) -> f64 {
        let end = support.end_towards((moments.mean - support.lo) - (support.hi - moments.mean));
        let origin = if (end - moments.mean).abs() <= 1e3 * moments.sd() { end } else { moments.mean };
        if whole { origin.round() } else { origin }
    }

    /// Whether it is given value by value or piece by piece, and not by a formula.
    pub fn is_listed(&self) -> bool {
        !matches!(self.body, Body::Formula(_))
    }

    /// Sets the tilt on `X`. Returns an interval that holds all but a negligible part of the weighted values.
    pub fn tilt(&mut self, theta: f64) -> Interval {
        let origin = self.axis.origin;
        let values = self.law.support() + Interval::point(-origin);
        let (held, mut ln_total) = match &mut self.body {
            Body::Formula(formula) => formula.tilt(theta),
            _ if theta == 0.0 => (values, 0.0),
            _ => (values, self.law.log_mgf(theta) - theta * origin),
        };
        ln_total += self.ln_rest;
        let mut bounds = Interval::new(values.nearest(held.lo), values.nearest(held.hi));
        for &(x, ln_mass) in &self.atoms {
            ln_total = ln_total.max(ln_mass + theta * (x - origin));
            bounds = Interval::new(bounds.lo.min(x - origin), bounds.hi.max(x - origin));
        }
        self.tilt = Tilt { theta, ln_total: if theta == 0.0 { 0.0 } else { ln_total } - self.ln_rest };
        bounds.times(self.axis.weight)
    }

    /// Chooses the points that stand for the weighted values in `window`, under the last tilt.
    pub fn choose(&mut self, window: Interval, detail: Detail) -> Result<()> {
        let (window, scale) = (window.times(1.0 / self.axis.weight), self.axis.weight / detail.spacing);
        self.lay(window, detail)?;
        let (tilt, (positions, masses)) = (self.tilt, (&mut self.positions, &mut self.masses));
        positions.resize(masses.len(), 0.0);
        let pairs = positions.as_chunks_mut::<2>().0.iter_mut().zip(masses.as_chunks_mut::<2>().0);
        for ((positions, logs), &Rule { points: [a, b], .. }) in pairs.zip(&self.rules) {
            (*positions, *logs) = ([scale * a, scale * b], [logs[0] + tilt.at(a), logs[1] + tilt.at(b)]);
        }
        for &(x, ln_mass) in &self.atoms {
            let offset = x - self.axis.origin;
            let ln_mass = ln_mass - self.ln_rest + tilt.at(offset);
            // One that is left out stays in the list, beside another point so that it widens nothing.
            let is_wanted = window.holds(offset) && ln_mass >= detail.cut.ln();
            let beside = positions.last().copied().unwrap_or(scale * window.nearest(offset));
            positions.push(if is_wanted { scale * offset } else { beside });
            masses.push(if is_wanted { ln_mass } else { f64::NEG_INFINITY });
        }
        exp_each(Arch::new(), masses, 0.0);
        for (masses, rule) in masses.as_chunks_mut::<2>().0.iter_mut().zip(&self.rules) {
            *masses = [masses[0] * rule.masses[0], masses[1] * rule.masses[1]];
        }
        Ok(())
    }

    /// Finds the cells and their rules, and leaves in `masses` the log of a further factor on each point.
    fn lay(&mut self, window: Interval, detail: Detail) -> Result<()> {
        self.cells.clear();
        self.rules.clear();
        self.masses.clear();
        self.cells.reserve(USUAL_CELLS);
        let mut mesh = Mesh::new(self.axis, self.tilt, window, detail, take(&mut self.cells));
        match &self.body {
            Body::Formula(formula) => formula.lay(&mut mesh),
            Body::Entries(entries) => entries.lay(&mut mesh, entries.extent),
            Body::Pieces(pieces) => pieces.lay(&mut mesh, Interval::ALL, pieces.reaching(window)),
        }
        self.cells = mesh.into_cells()?;
        self.rules.reserve(self.cells.len());
        match &self.body {
            Body::Formula(formula) => formula.fill(&self.cells, &mut self.rules, &mut self.masses),
            Body::Entries(entries) => entries.fill(&self.cells, &mut self.rules),
            Body::Pieces(pieces) => pieces.fill(&self.cells, &mut self.rules),
        }
        self.masses.resize(2 * self.rules.len(), 0.0);
        Ok(())
    }
}
