#!/usr/bin/env python3
"""Time whole jobs: to the first step, a coarsening run, and a run's output. Prints a line for each.

Build first, with `cargo build --release`.
"""

import argparse
import csv
import json
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

BINARY = Path(__file__).resolve().parent.parent / "target/release/spinodal"
CONFIG = """
model.equation = "cahn-hilliard"
initial.phi = "0.05*noise"
time = { scheme = "sbdf1", dt = 0.1 }
"""
NO_OUTPUT = ["output.formats=[]", "output.frames=1", "output.series_every=1000000"]


def command(binary: Path, folder: Path, side: int, backend: str, settings: list[str]) -> list[str]:
    (folder / "job.toml").write_text(CONFIG)
    sets = [f"--set={setting}" for setting in [f"grid.cells={[side] * 3}", *settings]]
    where = [str(folder / "job.toml"), "--out", str(folder / "out"), "--overwrite"]
    return [str(binary), "run", *where, "--quiet", "--backend", backend, *sets]


def record(folder: Path) -> Any:
    return json.loads((folder / "out/run.json").read_text())


def first_step(binary: Path, folder: Path) -> None:
    """Until the run has its first row, with none of its kernels in Mesa's cache."""
    for side in (251, 512):
        series = folder / "out/series.csv"
        series.unlink(missing_ok=True)
        cold = os.environ | {"MESA_SHADER_CACHE_DIR": str(folder / f"cache-{side}")}
        started = time.perf_counter()
        with subprocess.Popen(command(binary, folder, side, "gpu", [*NO_OUTPUT, "time.steps=1"]), env=cold) as run:
            while run.poll() is None and not series.exists():
                time.sleep(0.05)
            print(f"to the first step at {side}^3: {time.perf_counter() - started:.1f} s", flush=True)


def coarsening(binary: Path, folder: Path) -> None:
    """96^3 from noise to t = 5000. The first run stands for a converged one."""
    runs = [("etdrk4", 1e-4), ("etdrk4", 1e-2), ("etdrk2", 1e-2), ("sbdf2", 1e-3), ("sbdf2", 3e-3), ("sbdf2", 1e-2)]
    converged = None
    for scheme, tolerance in runs:
        settings = [*NO_OUTPUT, "time.end=5000", f"time.scheme={scheme}", f"time.tolerance={tolerance}"]
        subprocess.run(command(binary, folder, 96, "cpu", settings), check=True)
        with (folder / "out/series.csv").open() as series:
            energy = float(list(csv.DictReader(series))[-1]["energy"])
        converged = converged or energy
        seconds, steps = record(folder)["stepping_seconds"], record(folder)["steps"]
        off = energy / converged - 1
        print(f"{scheme} at {tolerance:g}: {steps} steps in {seconds:.1f} s, energy {off:+.2%} off", flush=True)


def output(binary: Path, folder: Path) -> None:
    """A run's time outside its steps, with the default output, against plain writes of as many bytes."""
    started = time.perf_counter()
    subprocess.run(command(binary, folder, 256, "cpu", ["time.steps=100"]), check=True)
    whole, stepping = time.perf_counter() - started, record(folder)["stepping_seconds"]
    size = sum(file.stat().st_size for file in (folder / "out").iterdir())
    piece = os.urandom(1 << 22)
    started = time.perf_counter()
    with (folder / "plain").open("wb") as plain:
        for _ in range(size // len(piece)):
            plain.write(piece)
    writing = time.perf_counter() - started
    print(
        f"{stepping:.2f} s of stepping, {whole - stepping:.2f} s outside it; {size / 1e6:.0f} MB take {writing:.2f} s"
    )


def main() -> None:
    jobs = {job.__name__: job for job in (first_step, coarsening, output)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(jobs), choices=list(jobs))
    parser.add_argument("--binary", type=Path, default=BINARY)
    parser.add_argument("--scratch", type=Path, help="where runs write; a folder in memory leaves the disk out")
    options = parser.parse_args()
    for name in options.only:
        with tempfile.TemporaryDirectory(dir=options.scratch) as folder:
            jobs[name](options.binary, Path(folder))


if __name__ == "__main__":
    main()
