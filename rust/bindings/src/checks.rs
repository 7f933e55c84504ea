//! Checks that every call makes. On small arrays, NumPy's own cost as much as the reconciliation does.

use numpy::{PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

pub fn register(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add_function(wrap_pyfunction!(is_plain, module)?)?;
    module.add_function(wrap_pyfunction!(has_infinity, module)?)?;
    module.add_function(wrap_pyfunction!(are_probabilities, module)?)?;
    module.add_function(wrap_pyfunction!(thread_setting, module)?)
}

/// Whether this is an aligned, C-ordered array of at most `most` floats, and of no subclass.
#[pyfunction]
fn is_plain(values: &Bound<'_, PyAny>, most: usize) -> bool {
    values
        .cast_exact::<PyArrayDyn<f64>>()
        .is_ok_and(|array| array.is_c_contiguous() && array.is_aligned() && array.len() <= most)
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
