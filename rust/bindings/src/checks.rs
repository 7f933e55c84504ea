//! Checks that every call makes. On small arrays, NumPy's own cost as much as the reconciliation does.

use numpy::{PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::intern;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(is_plain, module)?)?;
    module.add_function(wrap_pyfunction!(are_parameters, module)?)?;
    module.add_function(wrap_pyfunction!(finite_copy, module)?)?;
    module.add_function(wrap_pyfunction!(are_probabilities, module)?)?;
    module.add_function(wrap_pyfunction!(thread_setting, module)?)
}

/// Whether this is an aligned, C-ordered array of at most `most` floats, and of no subclass.
#[pyfunction]
fn is_plain(values: &Bound<'_, PyAny>, most: usize) -> bool {
    plain(values).is_some_and(|array| array.len() <= most)
}

fn has_shape(values: &Bound<'_, PyAny>, shape: &Bound<'_, PyTuple>) -> bool {
    let lengths = shape.iter_borrowed().map(|length| length.extract::<usize>().ok());
    plain(values).is_some_and(|array| lengths.eq(array.shape().iter().copied().map(Some)))
}

/// Whether `parametric` can take these as they are, and they make at most `most` distributions.
#[pyfunction]
fn are_parameters(first: &Bound<'_, PyAny>, second: &Bound<'_, PyAny>, most: usize) -> bool {
    plain(first).zip(plain(second)).is_some_and(|(first, second)| {
        first.len() <= most && (second.ndim() == 0 || first.shape() == second.shape())
    })
}

fn plain<'a, 'py>(values: &'a Bound<'py, PyAny>) -> Option<&'a Bound<'py, PyArrayDyn<f64>>> {
    values.cast_exact::<PyArrayDyn<f64>>().ok().filter(|array| array.is_c_contiguous() && array.is_aligned())
}

/// A copy of a plain array of that shape with no infinity in it. Of anything else, `None`.
#[pyfunction]
fn finite_copy<'py>(
    values: &Bound<'py, PyAny>,
    shape: &Bound<'_, PyTuple>,
) -> PyResult<Option<Bound<'py, PyAny>>> {
    let is_wanted = has_shape(values, shape) && all(values, |x| !x.is_infinite());
    is_wanted.then(|| values.call_method0(intern!(values.py(), "copy"))).transpose()
}

/// Whether this is a plain array of numbers from 0 to 1.
#[pyfunction]
fn are_probabilities(values: &Bound<'_, PyAny>) -> bool {
    all(values, |x| (0.0..=1.0).contains(x))
}

fn all(values: &Bound<'_, PyAny>, test: impl Fn(&f64) -> bool) -> bool {
    // SAFETY: the GIL is held until the slice is dropped, so no Python code can resize the array.
    plain(values)
        .and_then(|array| unsafe { array.as_slice() }.ok())
        .is_some_and(|values| values.iter().all(test))
}

/// `TILTCAST_THREADS`, which `os.environ` takes a microsecond to miss.
#[pyfunction]
fn thread_setting() -> Option<String> {
    std::env::var_os("TILTCAST_THREADS").map(|text| text.to_string_lossy().into_owned())
}
