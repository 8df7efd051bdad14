#!/usr/bin/env python3
"""Time two typed equations against peers, on the CPU: Active Model B+ against py-pde, and a foam's solve against pyamg.

Build first, with `cargo build --release`. It needs `pip install py-pde numba pyamg`.
"""

import argparse
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from jobs import BINARY, ROUNDS, command, last, record

SIDE, STEPS, DT = 512, 500, 0.005
FOAM = 128


def report(name: str, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    pairs = [(ours(), theirs()) for _ in range(ROUNDS)]
    seconds = ", ".join(f"{one:.2f} s against {other:.2f} s" for one, other in pairs)
    print(f"{name}: {statistics.median(one / other for one, other in pairs):.3f} of the peer's time ({seconds})")


def active(binary: Path, folder: Path) -> None:
    """Euler steps with differences. The two stencils differ at second order, so the start is smooth."""
    import pde

    wave = 2 * np.pi * (np.arange(SIDE) + 0.5) / 64
    start = (0.3 * np.outer(np.sin(wave), np.cos(wave)) + 0.2 * np.cos(2 * wave)).astype(np.float32)
    np.save(folder / "start.npy", start)
    config = f"""
    grid = {{ cells = [{SIDE}, {SIDE}], derivatives = "fd" }}
    model = {{ equation = "ch", source = "lap(norm(grad(phi))^2) - div(lap(phi)*grad(phi))" }}
    initial.phi.file = "start.npy"
    time = {{ scheme = "euler", dt = {DT}, steps = {STEPS} }}
    output = {{ formats = ["npy"], frames = 1, series_every = {STEPS} }}
    """
    rate = "laplace(c**3 - c - laplace(c) + gradient_squared(c)) - divergence(laplace(c) * gradient(c))"
    field = pde.ScalarField(pde.UnitGrid(start.shape, periodic=True), start)
    stepper = pde.EulerSolver(pde.PDE({"c": rate}), backend="numba", adaptive=False).make_stepper(field, DT)
    stepper(field, 0.0, 2 * DT)

    def ours() -> float:
        subprocess.run(command(binary, folder, config, "cpu", []), check=True)
        return float(record(folder)["stepping_seconds"])

    def theirs() -> float:
        field.data[:] = start
        started = time.perf_counter()
        stepper(field, 0.0, STEPS * DT)
        return time.perf_counter() - started

    report("Active Model B+", ours, theirs)
    difference = np.abs(np.load(folder / "out/phi_0001.npy") - field.data).max() / np.abs(field.data - start).max()
    if not difference < 0.01:
        raise SystemExit(f"the fields differ by {difference:.1e} of their change")


def foam(binary: Path, folder: Path) -> None:
    """The tortuosity of a gyroid. Ours is the whole process; the peer's is its set-up and solve, with the matrix given."""
    import pyamg
    from scipy import sparse

    x, y, z = np.meshgrid(*[4 * np.pi * (np.arange(FOAM) + 0.5) / FOAM] * 3, indexing="ij", sparse=True)
    is_open = np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x) < 0.3
    np.save(folder / "solid.npy", (~is_open).astype(np.uint8))
    config = f"""
    grid = {{ cells = {[FOAM] * 3}, solid.file = "solid.npy" }}
    definitions.J = "grad(psi) + vec(1, 0, 0)"
    model.equation = "system"
    model.field = {{ name = "psi", solve = "div(J)" }}
    model.scalar = {{ name = "current", solve = "current - mean(dot(flux(J), vec(1, 0, 0)))" }}
    output.formats = []
    """
    count = int(is_open.sum())
    numbers = np.cumsum(is_open).reshape(is_open.shape) - 1

    def differences(axis: int) -> Any:
        """A row for each open face across the axis."""
        has_face = is_open & np.roll(is_open, -1, axis)
        cells = sparse.identity(count, format="csr")
        return cells[np.roll(numbers, -1, axis)[has_face]] - cells[numbers[has_face]]

    gradient = [differences(axis) for axis in range(3)]
    matrix = sparse.csr_matrix(sum(part.T @ part for part in gradient))
    right = -gradient[0].T @ np.ones(gradient[0].shape[0])
    psi = np.zeros(count)

    def ours() -> float:
        started = time.perf_counter()
        subprocess.run(command(binary, folder, config, "cpu", []), check=True)
        return time.perf_counter() - started

    def theirs() -> float:
        started = time.perf_counter()
        psi[:] = pyamg.smoothed_aggregation_solver(matrix).solve(right, tol=1e-6, accel="cg")
        return time.perf_counter() - started

    report("A cold solve in a foam", ours, theirs)
    currents = last(folder, "current"), (gradient[0] @ psi + 1).sum() / count
    if not abs(currents[0] - currents[1]) < 1e-4:
        raise SystemExit(f"the currents differ: {currents}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--binary", type=Path, default=BINARY)
    binary = parser.parse_args().binary
    for job in (active, foam):
        with tempfile.TemporaryDirectory() as folder:
            job(binary, Path(folder))


if __name__ == "__main__":
    main()
