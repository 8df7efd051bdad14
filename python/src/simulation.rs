//! A problem on a device.

use crate::{
    call::{InputError, guarded, watched},
    problem::Problem,
};
use numpy::{Element, PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;
use spinodal::{
    Error, Float,
    binding::{self, Until},
};
use std::sync::{Mutex, TryLockError};

/// A problem on a device. Its methods free the GIL, and refuse a second thread meanwhile.
#[pyclass(frozen, module = "spinodal._native")]
pub struct Simulation {
    /// Missing once it is closed.
    inner: Mutex<Option<spinodal::Simulation>>,
    /// `cpu` or `gpu`.
    #[pyo3(get)]
    backend: String,
    /// The name of its processor or its GPU.
    #[pyo3(get)]
    device: String,
    /// The id of the process that made it.
    process: u32,
}

/// A flat array to fill.
#[derive(FromPyObject)]
enum Buffer<'py> {
    Single(PyReadwriteArray1<'py, f32>),
    Double(PyReadwriteArray1<'py, f64>),
}

impl Simulation {
    /// Whether this is a forked copy of a simulation on a GPU, whose driver's threads do not survive a fork.
    fn is_stranded(&self) -> bool {
        self.backend == "gpu" && self.process != std::process::id()
    }

    /// Does `work` under the lock, or refuses if that cannot be had at once.
    fn hold<T>(&self, work: impl FnOnce(&mut Option<spinodal::Simulation>) -> Result<T, Error>) -> Result<T, Error> {
        let refusal = match self.inner.try_lock() {
            _ if self.is_stranded() => "a simulation on a GPU cannot be used in a forked process",
            Ok(mut inner) => return work(&mut inner),
            Err(TryLockError::WouldBlock) => "this simulation is busy in another thread",
            Err(TryLockError::Poisoned(_)) => "this simulation has met a bug, and cannot go on",
        };
        Err(Error::Failure(refusal.into()))
    }

    /// As [`Self::hold`], but refuses a simulation that is closed.
    fn with<T>(&self, work: impl FnOnce(&mut spinodal::Simulation) -> Result<T, Error>) -> Result<T, Error> {
        self.hold(|inner| work(inner.as_mut().ok_or_else(|| Error::Failure("this simulation has been closed".into()))?))
    }

    /// As [`Self::with`], without the GIL.
    fn detached<T: Send>(
        &self,
        python: Python,
        work: impl FnOnce(&mut spinodal::Simulation) -> Result<T, Error> + Send,
    ) -> PyResult<T> {
        python.detach(|| guarded(|| self.with(work)))
    }

    fn advance_until(&self, until: Until, watcher: &Bound<PyAny>) -> PyResult<()> {
        watched(watcher, |watcher| self.with(|simulation| binding::advance_until(simulation, until, watcher)))
    }

    fn fill<T: Float + Element>(
        &self,
        name: &str,
        plane: Option<(usize, usize)>,
        mut buffer: PyReadwriteArray1<T>,
    ) -> PyResult<()> {
        let python = buffer.py();
        let values = buffer.as_slice_mut()?;
        self.detached(python, |simulation| match plane {
            Some((axis, index)) => simulation.read_plane(name, axis, index, values),
            None => simulation.read_field(name, values),
        })
    }
}

/// The flat arrays that `pieces` yields, end to end.
fn joined<T: Element + Copy>(pieces: &Bound<PyAny>, length: usize) -> PyResult<Vec<T>> {
    let mut values = Vec::new();
    values.try_reserve_exact(length).map_err(|_| InputError::new_err("there is no memory for a copy of the field"))?;
    for piece in pieces.try_iter()? {
        values.extend_from_slice(piece?.extract::<PyReadonlyArray1<T>>()?.as_slice()?);
    }
    Ok(values)
}

#[pymethods]
impl Simulation {
    #[new]
    fn new(problem: &Problem, watcher: &Bound<PyAny>) -> PyResult<Self> {
        let (inner, [backend, device]) = watched(watcher, |watcher| binding::simulate(&problem.0, watcher))?;
        Ok(Self { inner: Mutex::new(Some(inner)), backend, device, process: std::process::id() })
    }

    /// Takes this many steps.
    fn step(&self, steps: u64, watcher: &Bound<PyAny>) -> PyResult<()> {
        self.advance_until(Until::Steps(steps), watcher)
    }

    /// Steps to a time, or else to the problem's end.
    fn run(&self, until: Option<f64>, watcher: &Bound<PyAny>) -> PyResult<()> {
        self.advance_until(until.map_or(Until::End, Until::Time), watcher)
    }

    /// The cells along each axis.
    fn shape(&self, python: Python) -> PyResult<Vec<usize>> {
        self.detached(python, spinodal::Simulation::shape)
    }

    /// Fills a flat array with a field, or with the plane of it that has this axis and index.
    fn read(&self, name: &str, plane: Option<(usize, usize)>, buffer: Buffer) -> PyResult<()> {
        match buffer {
            Buffer::Single(buffer) => self.fill(name, plane, buffer),
            Buffer::Double(buffer) => self.fill(name, plane, buffer),
        }
    }

    /// Sets a field from flat pieces, which have `length` values in all.
    fn write(&self, name: &str, pieces: &Bound<PyAny>, length: usize, is_double: bool) -> PyResult<()> {
        if is_double {
            let values = joined(pieces, length)?;
            self.detached(pieces.py(), |simulation| binding::set_f64(simulation, name, values))
        } else {
            let values = joined(pieces, length)?;
            self.detached(pieces.py(), |simulation| binding::set_f32(simulation, name, values))
        }
    }

    /// The name and the present value of each constant.
    fn constants(&self, python: Python) -> PyResult<Vec<(String, f64)>> {
        self.detached(python, |simulation| Ok(binding::constants(simulation)))
    }

    /// Sets all of these constants, or none.
    fn set_constants(&self, python: Python, changes: Vec<(String, f64)>) -> PyResult<()> {
        self.detached(python, |simulation| binding::set_constants(simulation, &changes))
    }

    /// The names of the columns.
    fn columns(&self, python: Python) -> PyResult<Vec<String>> {
        self.detached(python, |simulation| Ok(simulation.columns()))
    }

    /// The present value of a column, if it has one.
    fn column(&self, python: Python, name: &str) -> PyResult<Option<f64>> {
        self.detached(python, |simulation| simulation.column(name))
    }

    /// The PNG file that a frame would have now.
    fn picture(&self, python: Python) -> PyResult<Option<Vec<u8>>> {
        self.detached(python, binding::picture)
    }

    /// The warnings that have not been passed on yet.
    fn take_warnings(&self) -> Vec<String> {
        self.with(|simulation| Ok(simulation.take_warnings())).unwrap_or_default()
    }

    /// Frees its memory.
    fn close(&self, python: Python) -> PyResult<()> {
        python.detach(|| guarded(|| self.hold(|inner| Ok(inner.take())).map(drop)))
    }
}

impl Drop for Simulation {
    fn drop(&mut self) {
        if self.is_stranded() {
            std::mem::forget(std::mem::take(&mut self.inner));
        }
    }
}
