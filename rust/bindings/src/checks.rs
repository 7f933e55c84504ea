//! Checks that every call makes. On small arrays, NumPy's own cost as much as the reconciliation does.

use numpy::{PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyTuple;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(is_plain, module)?)?;
    module.add_function(wrap_pyfunction!(has_shape, module)?)?;
    module.add_function(wrap_pyfunction!(are_parameters, module)?)?;
    module.add_function(wrap_pyfunction!(has_infinity, module)?)?;
    module.add_function(wrap_pyfunction!(are_probabilities, module)?)?;
    module.add_function(wrap_pyfunction!(thread_setting, module)?)
}

/// Whether this is an aligned, C-ordered array of at most `most` floats, and of no subclass.
#[pyfunction]
fn is_plain(values: &Bound<'_, PyAny>, most: usize) -> bool {
    plain(values).is_some_and(|array| array.len() <= most)
}

/// Whether this is a plain array of that shape.
#[pyfunction]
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

#[pyfunction]
fn has_infinity(values: &Bound<'_, PyArrayDyn<f64>>) -> PyResult<bool> {
    any(values, |x| x.is_infinite())
}

#[pyfunction]
fn are_probabilities(values: &Bound<'_, PyArrayDyn<f64>>) -> PyResult<bool> {
    any(values, |x| !(0.0..=1.0).contains(x)).map(|found| !found)
}

fn any(values: &Bound<'_, PyArrayDyn<f64>>, test: impl Fn(&f64) -> bool) -> PyResult<bool> {
    // SAFETY: the GIL is held until the slice is dropped, so no Python code can resize the array.
    Ok(unsafe { values.as_slice()? }.iter().any(test))
}

/// `TILTCAST_THREADS`, which `os.environ` takes a microsecond to miss.
#[pyfunction]
fn thread_setting() -> Option<String> {
    std::env::var_os("TILTCAST_THREADS").map(|text| text.to_string_lossy().into_owned())
}
