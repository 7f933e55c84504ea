//! Projection with fitted dependence: the means, the copula, and draws from it.

use numpy::{PyArray1, PyReadonlyArrayDyn, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use tiltcast_dependence::copula::{self, Copula, Ranks, Sampler};
use tiltcast_dependence::means::{self, Residuals};

use crate::batch::{Array, Batch};
use crate::call::call;
use crate::tree::Request;

/// Roughly the nanoseconds that simulating one node at one step takes.
const SIMULATING_A_NODE: f64 = 4e4;

type Floats<'py> = PyReadonlyArrayDyn<'py, f64>;
type Integers<'py> = PyReadonlyArrayDyn<'py, i64>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(least_squares, module)?)?;
    module.add_function(wrap_pyfunction!(fit_copula, module)?)?;
    module.add_function(wrap_pyfunction!(sample_copula, module)?)?;
    module.add_function(wrap_pyfunction!(rank_draws, module)?)
}

fn slice<'a>(array: &'a Option<Floats>) -> PyResult<Option<&'a [f64]>> {
    Ok(array.as_ref().map(|array| array.as_slice()).transpose()?)
}

fn last_axis<'py>(array: &impl PyUntypedArrayMethods<'py>) -> usize {
    array.shape().last().copied().unwrap_or(0)
}

fn as_ranks<'a>(array: &'a Integers) -> PyResult<Ranks<'a>> {
    Ok(Ranks { values: array.as_slice()?, draws: last_axis(&**array) })
}

/// Step after step: the aggregates' multipliers and then the leaves' means; which aggregates were out of reach;
/// and whether the pins hold.
type Means<'py> = (Array<'py, f64>, Array<'py, bool>, Array<'py, bool>);

#[pyfunction]
fn least_squares<'py>(
    py: Python<'py>,
    problem: Request<'py>,
    levels: Vec<usize>,
    fixed: Vec<usize>,
    covariance: Option<Floats<'py>>,
    residuals: Option<Floats<'py>>,
    threads: usize,
) -> PyResult<Means<'py>> {
    let times = residuals.as_ref().map_or(0, |array| last_axis(&**array));
    let residuals = slice(&residuals)?.map(|values| Residuals { values, times });
    let options =
        means::Options { levels: &levels, fixed: &fixed, covariance: slice(&covariance)?, residuals };
    let extra = 20.0 * (levels.len() * times) as f64;
    let steps =
        problem.run(threads, extra, |problem, workers| means::reconcile(problem, options, workers))?;
    let (mut found, mut missed) = (Vec::new(), Vec::new());
    for step in &steps {
        let start = missed.len();
        missed.resize(start + step.gamma.len(), false);
        step.unreachable.iter().for_each(|row| missed[start + row] = true);
        found.extend(step.gamma.iter().chain(&step.leaves));
    }
    let holding = PyArray1::from_iter(py, steps.iter().map(|step| step.pins_hold));
    Ok((PyArray1::from_vec(py, found), PyArray1::from_vec(py, missed), holding))
}

/// The leaves' distributions, the loadings, and the aggregates' distributions.
#[pyfunction]
fn fit_copula<'py>(
    problem: Request<'py>,
    means: Floats<'py>,
    levels: Vec<usize>,
    variances: Option<Floats<'py>>,
    inflation: Option<Floats<'py>>,
    joint: Option<(Integers<'py>, Floats<'py>)>,
    threads: usize,
) -> PyResult<(Batch, Array<'py, f64>, Batch)> {
    let options = copula::Options {
        levels: &levels,
        variances: slice(&variances)?.unwrap_or_default(),
        inflation: slice(&inflation)?.unwrap_or_default(),
        joint: match &joint {
            Some((ranks, ratios)) => Some((as_ranks(ranks)?, ratios.as_slice()?)),
            None => None,
        },
    };
    let (py, means) = (means.py(), means.as_slice()?);
    let extra = SIMULATING_A_NODE * means.len() as f64;
    let fitted =
        problem.run(threads, extra, |problem, workers| copula::fit(problem, means, options, workers))?;
    Ok((Batch(fitted.leaves), PyArray1::from_vec(py, fitted.loadings), Batch(fitted.aggregates)))
}

/// Fills `out`, shaped (nodes, steps, draws), for these nodes or else all. `copula` holds the loadings, the ranks
/// and the carryover, and the problem's leaves are the reconciled ones.
#[pyfunction]
fn sample_copula(
    problem: Request,
    copula: (Floats, Option<Integers>, Option<Floats>),
    nodes: Option<Vec<usize>>,
    seed: u64,
    mut out: PyReadwriteArrayDyn<f64>,
    threads: usize,
) -> PyResult<()> {
    let (loadings, ranks) = (copula.0.as_slice()?, copula.1.as_ref().map(as_ranks).transpose()?);
    let copula = Copula { loadings, ranks, carryover: slice(&copula.2)? };
    let (draws, out) = (last_axis(&**out), out.as_slice_mut()?);
    problem.run(threads, 30.0 * out.len() as f64, |problem, workers| {
        let sampler = Sampler::new(problem, copula, seed, draws, workers)?;
        match &nodes {
            Some(nodes) => sampler.some(nodes, out),
            None => sampler.all(out),
        }
    })
}

/// The flat ranks of draws shaped (leaves, steps, draws).
#[pyfunction]
fn rank_draws<'py>(values: Floats<'py>, threads: usize) -> PyResult<Array<'py, i64>> {
    let (&[_, steps @ (1..), draws @ (1..)], flat) = (values.shape(), values.as_slice()?) else {
        return Err(PyValueError::new_err("draws need leaves, steps and draws as their axes"));
    };
    let mut ranks = vec![0; flat.len()];
    call(values.py(), threads, 50.0 * flat.len() as f64, |workers| {
        copula::rank(flat, steps, draws, &mut ranks, workers)
    })?;
    Ok(PyArray1::from_vec(values.py(), ranks))
}
