//! A list of segments under a tilt.

use std::sync::{Arc, OnceLock};

use super::Piecewise;
use super::tilted_segment::Tilt;
use crate::coarse::{CURVATURE_ERROR, Kernel};
use crate::cumulants::Moments;
use crate::kernels::{Arch, Powers, floor, rough_ln};
use crate::lattice::Lattice;
use crate::law::{Family, Law};
use crate::segment::{self, Segment};

/// Segments whose masses are all this far under one that was met, in logs, move no moment.
const LN_UNSEEN: f64 = -70.0;
/// Segments are reweighted in place up to this change in the log weight over them all, where none underflows.
const MOST_CLIMB: f64 = 60.0;
/// With fewer segments than this, a summary would take more memory than they do.
const FEWEST_SUMMARISED: usize = 256;
/// A wide count gets the coarser one sooner, since each band of its parent tilts it several times.
const FEWEST_IN_A_COUNT: usize = 48;
/// The steps in the coarser summary and the finer.
const SUMMARY_STEPS: [f64; 2] = [1024.0, 8192.0];
/// Up to this change in the log weight across one step, a summary's moments are right to 2e-10.
const SUMMARY_TILT: f64 = 0.06;

/// What is worked out once about a long list of segments.
#[derive(Debug, Default)]
pub(super) struct Summaries {
    moments: OnceLock<Moments>,
    /// Masses on even grids over the support that share its first six moments, step by step.
    grids: [OnceLock<Lattice>; 2],
}

impl Summaries {
    pub(super) fn for_segments(segments: usize, whole: bool) -> Option<Arc<Self>> {
        (segments >= if whole { FEWEST_IN_A_COUNT } else { FEWEST_SUMMARISED }).then(Arc::default)
    }

    pub(super) fn with_moments(moments: Moments) -> Arc<Self> {
        Arc::new(Self { moments: moments.into(), ..Self::default() })
    }
}

impl Piecewise {
    pub(super) fn own_moments(&self) -> Moments {
        let moments = || segment::summary_at(&self.segments, self.step()).1;
        self.summaries.as_ref().map_or_else(moments, |summaries| *summaries.moments.get_or_init(moments))
    }

    /// The normaliser divided by `exp(θ · the favoured end)`, and the tilted moments.
    pub(super) fn tilt(&self, theta: f64) -> (f64, Moments) {
        self.summarised(theta).unwrap_or_else(|| {
            let (tilt, last) =
                (Tilt::new(theta, self.support().end_towards(theta), self.step()), self.segments.len() - 1);
            let mut ln_heaviest = f64::NEG_INFINITY;
            let from_favoured_end =
                (0..=last).map(|k| &self.segments[if theta > 0.0 { last - k } else { k }]);
            Moments::of_mixture(from_favoured_end.enumerate().map_while(|(k, segment)| {
                // Even where one value has nearly all the mass, its neighbour gives the variance.
                (k < 2 || tilt.ln_most(segment) > ln_heaviest + LN_UNSEEN).then(|| {
                    let (mass, moments) = tilt.of(segment);
                    ln_heaviest = if k > 0 { ln_heaviest.max(rough_ln(mass)) } else { ln_heaviest };
                    (mass, moments)
                })
            }))
        })
    }

    /// A count under a tilt, each segment reweighted where it lies. `None` if the tilt is too steep for that.
    pub fn reweighted(&self, theta: f64, error: f64) -> Option<Law> {
        if !self.whole || theta.abs() * self.hull().width() > MOST_CLIMB {
            return None;
        }
        let tilt = Tilt::new(theta, self.support().end_towards(theta), 1.0);
        let (per_total, mut out) = (1.0 / self.tilt(theta).0, Vec::with_capacity(self.segments.len() + 64));
        let mut pending = Vec::new();
        for segment in self.segments.iter() {
            if segment.is_atom() {
                out.push(Segment::atom(segment.lo, tilt.of(segment).0 * per_total));
                continue;
            }
            let mut next = Some(*segment);
            while let Some(segment) = next {
                let ((mass, moments), width) = (tilt.of(&segment), segment.width());
                let (mass, climb) = (mass * per_total, theta.abs() * width);
                let lean = 6.0 * (moments.mean - segment.lo - 0.5 * width) * width / (width * width - 1.0);
                let bend = climb * (climb + 4.0 * segment.lean.abs());
                if width <= 1.0 {
                    out.push(Segment::atom(segment.lo + 0.5 * width, mass));
                } else if climb <= 1.0 && CURVATURE_ERROR * bend * mass <= error && lean.abs() <= 1.0 {
                    out.push(Segment::slanted(segment.lo, segment.hi, mass, mass * lean));
                } else {
                    let middle = segment.lo + floor(0.5 * width);
                    pending.extend([segment.part(middle, segment.hi), segment.part(segment.lo, middle)]);
                }
                next = pending.pop();
            }
        }
        Self::of_rounded(out, true).map(Self::tabled).ok()?.ok()
    }

    fn summarised(&self, theta: f64) -> Option<(f64, Moments)> {
        let (summaries, support) = (self.summaries.as_ref()?, self.support());
        let level =
            SUMMARY_STEPS.iter().position(|steps| theta.abs() * support.width() <= SUMMARY_TILT * steps)?;
        let spacing = support.width() / SUMMARY_STEPS[level];
        let is_worthwhile = level == 0 || self.segments.len() >= FEWEST_SUMMARISED;
        if !(is_worthwhile && self.own_moments().sd() > spacing && spacing > 1e-10 * support.lo.abs()) {
            return None;
        }
        let grid = summaries.grids[level].get_or_init(|| self.summary(spacing));
        let first = support.lo + grid.start as f64 * spacing;
        let powers =
            Powers::new((theta * (first - support.end_towards(theta))).exp(), (theta * spacing).exp());
        let [total, sum, squares] = powers.sums(Arch::new(), &grid.mass);
        let (mean, var) = (sum / total, squares / total - (sum / total).powi(2));
        (var > 1.0).then_some((total, Moments { mean: first + mean * spacing, var: var * spacing * spacing }))
    }

    fn summary(&self, spacing: f64) -> Lattice {
        let (origin, step) = (self.support().lo, self.step());
        let (mut positions, mut masses) = (Vec::new(), Vec::new());
        for segment in self.segments.iter() {
            if segment.is_atom() {
                positions.push((segment.lo - origin) / spacing);
                masses.push(segment.mass);
            }
            let mut lo = segment.lo;
            while lo < segment.hi {
                let hi = (lo + if self.whole { spacing.ceil() } else { spacing }).min(segment.hi);
                for (x, weight) in (Segment { lo, hi, ..*segment }).gauss_rule(step) {
                    positions.push((x - origin) / spacing);
                    masses.push(weight * (hi - lo) * segment.density(x));
                }
                lo = hi;
            }
        }
        Kernel::QUINTIC.deposit(&positions, &masses).unwrap_or_default()
    }
}
