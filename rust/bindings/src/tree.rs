//! Reconciliation: one call for a whole batch of steps.

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use tiltcast_core::error::Result;
use tiltcast_core::parallel::Workers;
use tiltcast_core::tree::{self, Method, Problem, Structure};
use tiltcast_core::units;

use crate::batch::{Array, Batch};
use crate::call::call;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Decisions>()?;
    module.add_function(wrap_pyfunction!(reconcile, module)?)?;
    module.add_function(wrap_pyfunction!(mismatched_units, module)?)?;
    module.add_function(wrap_pyfunction!(leaves, module)?)?;
    module.add_function(wrap_pyfunction!(sample, module)?)
}

/// The fields of Python's `Problem`.
#[derive(FromPyObject)]
pub struct Request<'py> {
    edges: (PyReadonlyArray1<'py, i64>, PyReadonlyArray1<'py, i64>, PyReadonlyArrayDyn<'py, f64>),
    nodes: usize,
    steps: usize,
    leaves: Bound<'py, Batch>,
    means: PyReadonlyArrayDyn<'py, f64>,
    bases: Option<(Bound<'py, Batch>, PyReadonlyArrayDyn<'py, i64>)>,
    leaf_tilts: Option<PyReadonlyArray1<'py, f64>>,
    method: String,
    tolerance: f64,
}

impl Request<'_> {
    /// Runs `job`, which costs about `extra` nanoseconds more than finding the aggregates does.
    pub fn run<T: Send>(
        &self,
        threads: usize,
        extra: f64,
        job: impl FnOnce(&Problem, &Workers) -> Result<T> + Send,
    ) -> PyResult<T> {
        let method = Method::named(&self.method).ok_or_else(|| PyValueError::new_err("no such method"))?;
        let (offsets, parts, weights) =
            (self.edges.0.as_slice()?, self.edges.1.as_slice()?, self.edges.2.as_slice()?);
        let (bases, base_indices) = match &self.bases {
            Some((bases, indices)) => (bases.get().0.as_slice(), indices.as_slice()?),
            None => Default::default(),
        };
        let leaf_tilts = self.leaf_tilts.as_ref().map_or(Ok(&[][..]), |tilts| tilts.as_slice())?;
        let (leaves, means) = (self.leaves.get(), self.means.as_slice()?);
        let (nodes, steps, tolerance) = (self.nodes, self.steps, self.tolerance);
        call(self.leaves.py(), threads, method.cost * leaves.cost() + extra, |workers| {
            let (structure, leaves) = (Structure::new(offsets, parts, weights, nodes)?, leaves.0.as_slice());
            job(
                &Problem {
                    structure,
                    steps,
                    leaves,
                    means,
                    base_indices,
                    bases,
                    leaf_tilts,
                    method,
                    tolerance,
                },
                workers,
            )
        })
    }
}

/// What `leaves` and `sample` go on from, given the same problem.
#[pyclass(frozen, module = "tiltcast._core")]
struct Decisions(tree::Decisions);

/// The aggregates' marginals, tilts and statuses, and the decisions behind them.
#[pyfunction]
fn reconcile<'py>(
    problem: Request<'py>,
    threads: usize,
) -> PyResult<(Batch, Array<'py, f64>, Bound<'py, PyBytes>, Decisions)> {
    let (py, solution) = (problem.leaves.py(), problem.run(threads, 0.0, tree::reconcile)?);
    let statuses: Vec<u8> = solution.statuses.into_iter().map(|status| status as u8).collect();
    Ok((
        Batch(solution.marginals),
        PyArray1::from_vec(py, solution.gammas),
        PyBytes::new(py, &statuses),
        Decisions(solution.decisions),
    ))
}

/// The flat position of each base mean that is on another scale than its leaves' sum, with that sum.
#[pyfunction]
fn mismatched_units(problem: Request) -> PyResult<Vec<(usize, f64)>> {
    problem.run(1, 0.0, |problem, _| units::mismatches(problem))
}

/// The leaves' marginals, given the aggregates'.
#[pyfunction]
fn leaves(
    problem: Request,
    decisions: Option<&Decisions>,
    marginals: &Batch,
    threads: usize,
) -> PyResult<Batch> {
    problem
        .run(threads, 10.0 * marginals.cost(), |problem, workers| {
            tree::leaves(problem, decisions.map(|kept| &kept.0), &marginals.0, workers)
        })
        .map(Batch)
}

/// Fills `out`, shaped (nodes, steps, draws), with joint draws.
#[pyfunction]
fn sample(
    problem: Request,
    decisions: Option<&Decisions>,
    seed: u64,
    mut out: PyReadwriteArrayDyn<f64>,
    threads: usize,
) -> PyResult<()> {
    let (extra, out) = (10.0 * out.len() as f64, out.as_slice_mut()?);
    problem.run(threads, extra, |problem, workers| {
        tree::sample(problem, decisions.map(|kept| &kept.0), seed, out, workers)
    })
}
