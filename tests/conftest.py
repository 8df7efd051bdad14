"""The Python tests exchange files with the libraries that users read and write them with."""

import os
import subprocess
from pathlib import Path

import pytest

BINARY = os.environ.get("SPINODAL", str(Path(__file__).parents[1] / "target/debug/spinodal"))

CONFIG = """
grid.cells = [6, 4, 5]
model.equation = "allen-cahn"
initial.phi = "0"
time = { scheme = "lie", dt = 0.1, steps = 0 }
compute = { backend = "cpu", precision = "f64" }
"""


@pytest.fixture
def spinodal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.toml").write_text(CONFIG)

    def call(*arguments, status=0):
        done = subprocess.run([BINARY, *arguments], capture_output=True, text=True, check=False)
        assert done.returncode == status, done.stderr
        return done.stderr

    return call


@pytest.fixture
def run(spinodal):
    """Runs the config, with overrides, into the folder `o`; returns standard error."""

    def call(*overrides, status=0):
        # The kernels that a real GPU runs.
        overrides += ("compute.kernels=hardware",) if "compute.backend=gpu" in overrides else ()
        sets = [f"--set={override}" for override in overrides]
        return spinodal("run", "a.toml", "--out", "o", "--overwrite", *sets, status=status)

    return call
