//! Calls the solver with good manners: errors and panics become exceptions, the GIL is free, and Ctrl-C is heard.

use pyo3::{
    create_exception,
    exceptions::{PyRuntimeError, PyValueError},
    prelude::*,
};
use spinodal::{Error, binding::Watcher};
use std::{
    cell::{Cell, OnceCell},
    panic::{AssertUnwindSafe, catch_unwind},
    time::{Duration, Instant},
};

create_exception!(spinodal, InputError, PyValueError, "A problem, a file that it names, or an argument is at fault.");
create_exception!(
    spinodal,
    RunError,
    PyRuntimeError,
    "The input was accepted, but the solution, the device or the disk failed."
);

/// Taking the GIL from a busy thread takes 5 ms, so it is not done more often than this.
const BETWEEN_POLLS: Duration = Duration::from_millis(100);

/// Does `work`, and turns its error or its panic into an exception.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, Error>) -> PyResult<T> {
    match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(result)) => Ok(result),
        Ok(Err(Error::Input(message))) => Err(InputError::new_err(message)),
        Ok(Err(error)) => Err(RunError::new_err(error.to_string())),
        Err(panic) => {
            let cause = panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref::<&str>().copied());
            Err(RunError::new_err(format!("spinodal has a bug; please report it: {}", cause.unwrap_or("a panic"))))
        }
    }
}

/// Does `work` without the GIL. `watcher` is a `spinodal._watch.Watcher`; what it raises interrupts the work.
pub fn watched<T: Send>(
    watcher: &Bound<PyAny>,
    work: impl FnOnce(&dyn Watcher) -> Result<T, Error> + Send,
) -> PyResult<T> {
    let target = watcher.as_unbound();
    watcher.py().detach(|| {
        let relay = Relay { target, raised: OnceCell::new(), polled: Cell::new(Instant::now()) };
        let result = guarded(|| work(&relay));
        relay.raised.into_inner().map_or(result, Err)
    })
}

/// Passes the solver's calls on to a Python watcher, and keeps the first exception that it raises.
struct Relay<'a> {
    target: &'a Py<PyAny>,
    raised: OnceCell<PyErr>,
    polled: Cell<Instant>,
}

impl Relay<'_> {
    fn call(&self, call: impl FnOnce(&Bound<PyAny>) -> PyResult<()>) {
        // An interpreter that is shutting down takes no more calls.
        if let Some(Err(error)) =
            Python::try_attach(|python| python.check_signals().and_then(|()| call(self.target.bind(python))))
        {
            self.raised.get_or_init(|| error);
        }
    }
}

impl Watcher for Relay<'_> {
    fn warn(&self, message: &str) {
        self.call(|target| target.call_method1("warn", (message,)).map(drop));
    }

    fn note(&self, message: &str) {
        self.call(|target| target.call_method1("note", (message,)).map(drop));
    }

    fn progress(&self, step: u64, time: f64, share: f64) {
        if self.polled.get().elapsed() >= BETWEEN_POLLS {
            self.call(|target| target.call_method1("progress", (step, time, share)).map(drop));
            self.polled.set(Instant::now());
        }
    }

    fn is_interrupted(&self) -> bool {
        self.raised.get().is_some()
    }
}
