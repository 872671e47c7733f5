//! The user's functions, called from the simulator's threads.

use std::sync::{Mutex, MutexGuard, PoisonError};

use pyo3::call::PyCallArgs;
use pyo3::prelude::*;
use tokenpf_base::{Error, Result};
use tokenpf_estimate::Functions;

pub struct PythonFunctions {
    /// A `tokenpf._estimates.functions.Functions`.
    object: Py<PyAny>,
    /// The first exception. Its lock also keeps the user's code on one thread at a time.
    raised: Mutex<Option<PyErr>>,
}

impl PythonFunctions {
    pub fn new(object: Py<PyAny>) -> Self {
        Self { object, raised: Mutex::new(None) }
    }

    /// The exception that ended a run, if one did.
    pub fn take_exception(&self) -> Option<PyErr> {
        self.lock().take()
    }

    fn lock(&self) -> MutexGuard<'_, Option<PyErr>> {
        self.raised.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn call<T>(&self, method: &str, arguments: impl for<'py> PyCallArgs<'py>) -> Result<T>
    where
        T: for<'py> FromPyObjectOwned<'py>,
    {
        let mut raised = self.lock();
        if raised.is_some() {
            return Err(Error::Interrupted);
        }
        let answer = Python::try_attach(|py| {
            self.object.call_method1(py, method, arguments)?.extract(py).map_err(Into::into)
        });
        answer.ok_or(Error::Interrupted)?.map_err(|exception| {
            *raised = Some(exception);
            Error::Interrupted
        })
    }
}

impl Functions for PythonFunctions {
    fn speed(&self, jobs: usize) -> Result<f64> {
        self.call("speed", (jobs,))
    }

    fn service(&self, held: &[usize]) -> Result<f64> {
        self.call("service", (held,))
    }

    fn refuse_fall(&self, fewer: &[usize], more: &[usize]) -> Error {
        self.call("describe_fall", (fewer, more)).map_or_else(|error| error, Error::BadFunction)
    }

    fn assign(&self, class: usize, free: &[usize]) -> Result<Vec<f64>> {
        self.call("assign", (class, free))
    }
}
