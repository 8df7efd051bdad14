"""The peers' side of peers.py, which runs this file in their venv, once per measurement.

Every peer advances phi_t = laplace(phi^3 - phi - laplace(phi)), periodic, with h = 1.
The answer is one line of JSON.
"""

import json
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

Field = NDArray[np.float32]

if sys.platform == "linux":
    CORES = len(os.sched_getaffinity(0))
else:
    CORES = os.cpu_count() or 1


@dataclass
class Solver:
    """`advance` returns only when its steps are done; `field` is never timed."""

    advance: Callable[[int], None]
    field: Callable[[], NDArray[Any]]
    note: str


def versions(*packages: str) -> str:
    return ", ".join(f"{package} {version(package)}" for package in packages)


def weights(shape: tuple[int, ...], dt: float) -> tuple[Field, Field]:
    """A semi-implicit step is `decay * spectrum + gain * fft(phi^3 - phi)`."""
    cycles = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
    x, y, z = np.meshgrid(*cycles, indexing="ij", sparse=True)
    symbol = 4 * np.pi**2 * (x * x + y * y + z * z)
    implicit = 1 + dt * symbol * symbol
    return (1 / implicit).astype(np.float32), (-dt * symbol / implicit).astype(np.float32)


def with_scipy(start: Field, dt: float) -> Solver:
    import scipy.fft

    decay, gain = weights(start.shape, dt)
    phi, force, spectrum = start, np.empty_like(start), scipy.fft.rfftn(start)

    def advance(steps: int) -> None:
        nonlocal phi, force, spectrum
        with scipy.fft.set_workers(CORES):
            for _ in range(steps):
                # In place, since NumPy's temporaries would add to SciPy's time.
                np.square(phi, out=force)
                force -= 1
                force *= phi
                change = scipy.fft.rfftn(force)
                change *= gain
                spectrum *= decay
                spectrum += change
                phi = scipy.fft.irfftn(spectrum, start.shape)

    return Solver(advance, lambda: phi, f"{versions('scipy')}; {CORES} threads")


def with_fftw(start: Field, dt: float) -> Solver:
    # pyFFTW and numba each load an OpenMP runtime, whose idle threads would spin on
    # the cores that the other needs.
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")
    import numba
    import pyfftw

    decay, gain = weights(start.shape, dt)
    phi = pyfftw.empty_aligned(start.shape, np.float32)
    modes = pyfftw.empty_aligned(decay.shape, np.complex64)
    options = {"axes": (0, 1, 2), "flags": ("FFTW_MEASURE",), "threads": CORES}
    to_modes = pyfftw.FFTW(phi, modes, direction="FFTW_FORWARD", **options)
    to_cells = pyfftw.FFTW(modes, phi, direction="FFTW_BACKWARD", **options)
    # Only now, because measuring a plan overwrites its arrays.
    np.copyto(phi, start)
    # FFTW does not normalise. Keeping the spectrum divided by the cell count saves a pass.
    spectrum = to_modes() / np.float32(start.size)
    gain /= start.size

    def react(cells: Field) -> None:
        for cell in numba.prange(len(cells)):
            value = cells[cell]
            cells[cell] = value * value * value - value

    def relax(kept: Field, fresh: Field, decay: Field, gain: Field) -> None:
        # Parts of complex numbers, as numba would promote a real weight to complex.
        for mode in numba.prange(len(decay)):
            real = decay[mode] * kept[2 * mode] + gain[mode] * fresh[2 * mode]
            imag = decay[mode] * kept[2 * mode + 1] + gain[mode] * fresh[2 * mode + 1]
            kept[2 * mode] = fresh[2 * mode] = real
            kept[2 * mode + 1] = fresh[2 * mode + 1] = imag

    threaded: Any = numba.njit(parallel=True, fastmath=True)
    fast_react, fast_relax = threaded(react), threaded(relax)
    flat = [array.reshape(-1).view(np.float32) for array in (spectrum, modes, decay, gain)]

    def advance(steps: int) -> None:
        for _ in range(steps):
            fast_react(phi.reshape(-1))
            to_modes.execute()
            fast_relax(*flat)
            to_cells.execute()

    return Solver(advance, lambda: phi, f"{versions('pyfftw', 'numba')}; {CORES} threads")


def on_jax(step: Callable[[Any], Any], state: Any, field: Callable[[Any], Any], note: str) -> Solver:
    import jax

    # Donating the state lets XLA reuse its memory.
    compiled = jax.jit(step, donate_argnums=0)

    def advance(steps: int) -> None:
        nonlocal state
        for _ in range(steps):
            state = compiled(state)
        for array in jax.tree.leaves(state):
            array.block_until_ready()

    return Solver(
        advance,
        lambda: np.asarray(field(state)),
        f"{note}; on {jax.devices()[0].device_kind}",
    )


def with_jax(start: Field, dt: float) -> Solver:
    from jax import numpy as jnp

    decay, gain = (jnp.array(table) for table in weights(start.shape, dt))

    def step(state: dict[str, Any]) -> dict[str, Any]:
        force = state["phi"] ** 3 - state["phi"]
        spectrum = decay * state["spectrum"] + gain * jnp.fft.rfftn(force)
        return {"phi": jnp.fft.irfftn(spectrum, start.shape), "spectrum": spectrum}

    first = {"phi": jnp.array(start), "spectrum": jnp.fft.rfftn(start)}
    return on_jax(step, first, lambda state: state["phi"], versions("jax"))


def with_evoxels(start: Field, dt: float) -> Solver:
    from evoxels import VoxelFields, pdes, timesteppers, voxelgrid

    box = VoxelFields(start.shape, domain_size=start.shape)
    grid = voxelgrid.VoxelGridJax(box.grid_info(), precision="float32")
    # It solves for c = (1 + phi) / 2. These give our well and kappa, and our mobility at phi = 0.
    width = 4.5**0.5
    equation = pdes.CahnHilliard(grid, eps=width, D=2 / width)
    imex = timesteppers.PseudoSpectralIMEX(equation, dt)
    return on_jax(
        lambda c: imex.step(0.0, c),
        grid.init_scalar_field((1 + start) / 2),
        lambda c: 2 * c[0] - 1,
        f"{versions('evoxels', 'jax')}; its own IMEX step, with mobility 1 - phi^2",
    )


def with_py_pde(start: Field, dt: float) -> Solver:
    from pde.fields.scalar import ScalarField
    from pde.grids.cartesian import UnitGrid
    from pde.pdes.cahn_hilliard import CahnHilliardPDE
    from pde.solvers.euler import EulerSolver

    phi = ScalarField(UnitGrid(start.shape, periodic=True), start, dtype=np.float32)
    equation = CahnHilliardPDE(interface_width=1)
    stepper = EulerSolver(equation, backend="numba", adaptive=False).make_stepper(phi, dt)

    def advance(steps: int) -> None:
        stepper(phi, 0.0, steps * dt)

    return Solver(
        advance,
        lambda: phi.data,
        f"{versions('py-pde', 'numba')}; {phi.data.dtype} field",
    )


SOLVERS = {
    "scipy": with_scipy,
    "fftw": with_fftw,
    "jax": with_jax,
    "evoxels": with_evoxels,
    "py-pde": with_py_pde,
}


def noise(shape: tuple[int, ...], amplitude: float) -> Field:
    return np.random.default_rng(0).uniform(-amplitude, amplitude, shape).astype(np.float32)


def measure(peer: str, dt: float, steps: int, cells: int) -> dict[str, object]:
    solver = SOLVERS[peer](noise((cells, cells, cells), 0.05), dt)
    # Compiling and first touches of memory stay out of the time.
    solver.advance(2)
    started = time.perf_counter()
    solver.advance(steps)
    seconds = time.perf_counter() - started
    if not np.isfinite(solver.field()).all():
        raise ArithmeticError("the field is no longer finite")
    return {"ms": 1e3 * seconds / steps, "note": solver.note}


def write_start(path: str, shape: list[int]) -> None:
    # Large values give the cubic term its weight.
    np.save(path, noise(tuple(shape), 1.0))


def solve(peer: str, dt: float, steps: int, start: str, end: str) -> None:
    solver = SOLVERS[peer](np.load(start), dt)
    solver.advance(steps)
    np.save(end, solver.field())


def difference(found: str, expected: str) -> float:
    """The largest difference, over the largest value."""
    reference = np.load(expected)
    return float(np.abs(np.load(found) - reference).max() / np.abs(reference).max())


if __name__ == "__main__":
    tasks: list[Callable[..., object]] = [measure, write_start, solve, difference]
    task = {task.__name__: task for task in tasks}[sys.argv[1]]
    print(json.dumps(task(*json.loads(sys.argv[2]))))
