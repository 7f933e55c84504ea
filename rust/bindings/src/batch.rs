//! `Batch`: an immutable, flat list of distributions, which Python gives a shape and names.

use numpy::{PyArray1, PyReadonlyArray1, PyReadonlyArrayDyn, PyReadwriteArrayDyn};
use pyo3::exceptions::{PyIndexError, PyValueError};
use pyo3::prelude::*;
use tiltcast_core::law::Law;
use tiltcast_core::parallel::memory;
use tiltcast_core::query::{self, Verb};

use crate::call::{call, out_of_memory};

pub type Array<'py, T> = Bound<'py, PyArray1<T>>;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_class::<Batch>()?;
    module.add_function(wrap_pyfunction!(join, module)?)?;
    module.add_function(wrap_pyfunction!(to_integers, module)?)
}

#[pyclass(frozen, module = "tiltcast._core")]
pub struct Batch(pub Vec<Law>);

impl Batch {
    /// Roughly the nanoseconds that one pass over every distribution takes, judged from a few.
    pub fn cost(&self) -> f64 {
        let cost = |law: &Law| match law {
            Law::Table(table) => 30.0 + table.probabilities().len() as f64,
            Law::Piecewise(law) => 5.0 * law.segments().len() as f64,
            Law::Beta(_) | Law::Gamma(_) => 3000.0,
            _ => 200.0,
        };
        let stride = (self.0.len() / 16) | 1;
        stride as f64 * self.0.iter().step_by(stride).map(cost).sum::<f64>()
    }
}

#[pymethods]
impl Batch {
    fn __len__(&self) -> usize {
        self.0.len()
    }

    fn take(&self, places: PyReadonlyArray1<i64>) -> PyResult<Self> {
        let laws = places.as_slice()?.iter().map(|&place| self.0.get(place as usize).cloned());
        laws.collect::<Option<_>>().map(Self).ok_or_else(|| PyIndexError::new_err("no such distribution"))
    }

    fn is_whole<'py>(&self, py: Python<'py>) -> Array<'py, bool> {
        PyArray1::from_iter(py, self.0.iter().map(|law| law.is_whole()))
    }

    fn moments<'py>(&self, py: Python<'py>, threads: usize) -> PyResult<(Array<'py, f64>, Array<'py, f64>)> {
        let moments = call(py, threads, 0.1 * self.cost(), |workers| {
            workers.map(self.0.len(), |index| Ok(self.0[index].moments(0.0)))
        })?;
        let (means, vars) = moments.into_iter().map(|moments| (moments.mean, moments.var)).unzip();
        Ok((PyArray1::from_vec(py, means), PyArray1::from_vec(py, vars)))
    }

    /// Fills `out`, which has one row a distribution, with the quantiles at `levels`.
    fn quantiles(
        &self,
        levels: PyReadonlyArrayDyn<f64>,
        mut out: PyReadwriteArrayDyn<f64>,
        threads: usize,
    ) -> PyResult<()> {
        let levels = levels.as_slice()?;
        out.as_slice_mut()?.iter_mut().zip(levels.iter().cycle()).for_each(|(value, level)| *value = *level);
        self.evaluate("quantile", out, threads)
    }

    /// Overwrites `values`, which has one row a distribution.
    fn evaluate(&self, verb: &str, mut values: PyReadwriteArrayDyn<f64>, threads: usize) -> PyResult<()> {
        let verb = match verb {
            "cdf" => Verb::Cdf,
            "ln_mass" => Verb::LnMass,
            "ln_density" => Verb::LnDensity,
            "ln_likelihood" => Verb::LnLikelihood,
            "quantile" => Verb::Quantile,
            "crps" => Verb::Crps,
            _ => return Err(PyValueError::new_err("no such verb")),
        };
        let (py, values) = (values.py(), values.as_slice_mut()?);
        let nanoseconds = self.cost() + 20.0 * values.len() as f64;
        call(py, threads, nanoseconds, |workers| query::evaluate(verb, &self.0, values, workers))
    }

    /// Fills `out`, which has one row a distribution.
    fn draw(&self, seed: u64, mut out: PyReadwriteArrayDyn<f64>, threads: usize) -> PyResult<()> {
        let (py, out) = (out.py(), out.as_slice_mut()?);
        let nanoseconds = self.cost() + 10.0 * out.len() as f64;
        call(py, threads, nanoseconds, |workers| query::draw(&self.0, seed, out, workers))
    }

    /// Each distribution tilted to its mean, and which means were out of reach. NaN leaves one alone.
    fn tilt<'py>(
        &self,
        means: PyReadonlyArray1<'py, f64>,
        tolerance: f64,
        threads: usize,
    ) -> PyResult<(Self, Array<'py, bool>)> {
        let (py, means) = (means.py(), means.as_slice()?);
        let found = call(py, threads, 10.0 * self.cost(), |workers| {
            workers.map(self.0.len(), |index| {
                let (law, mean) = (&self.0[index], means[index]);
                let tilted = query::tilt_to(law, mean, tolerance).map_err(|error| error.at(index))?;
                Ok(tilted.map_or_else(|| (law.clone(), !mean.is_nan()), |law| (law, false)))
            })
        })?;
        let (laws, missed) = found.into_iter().unzip();
        Ok((Self(laws), PyArray1::from_vec(py, missed)))
    }

    /// Every distribution's numbers end to end, and how many each has.
    fn encode<'py>(&self, py: Python<'py>) -> PyResult<(Array<'py, f64>, Array<'py, i64>)> {
        let (mut numbers, mut own, mut lengths) = (Vec::new(), Vec::new(), Vec::with_capacity(self.0.len()));
        for law in &self.0 {
            own.clear();
            law.encode(&mut own);
            // Copies of one table share their memory until here, and a vector grows by doubling.
            let needed = numbers.len() + own.len();
            if needed > numbers.capacity() && !memory::has_room(2 * needed * size_of::<f64>()) {
                return Err(out_of_memory());
            }
            numbers.extend_from_slice(&own);
            lengths.push(own.len() as i64);
        }
        Ok((PyArray1::from_vec(py, numbers), PyArray1::from_vec(py, lengths)))
    }
}

#[pyfunction]
fn join(batches: Vec<PyRef<Batch>>) -> Batch {
    Batch(batches.iter().flat_map(|batch| batch.0.iter().cloned()).collect())
}

/// Rewrites whole floats as the bits of 64-bit integers, to be viewed as such without a second array.
#[pyfunction]
fn to_integers(mut values: PyReadwriteArrayDyn<f64>, threads: usize) -> PyResult<()> {
    let (py, values) = (values.py(), values.as_slice_mut()?);
    call(py, threads, 0.5 * values.len() as f64, |workers| {
        let convert = |_, chunk: &mut [f64]| {
            chunk.iter_mut().for_each(|x| *x = f64::from_bits(*x as i64 as u64));
            Ok(())
        };
        workers.map_owned(values.chunks_mut(1 << 16).collect(), convert).map(drop)
    })
}
