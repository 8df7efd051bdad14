"""These tests use the installed wheel."""

import subprocess
import sys

import pytest


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tables():
    return {
        "grid": {"cells": (12, 10, 6), "size": [18, 14, 9]},
        "model": {"equation": "cahn-hilliard", "kappa": 1.3, "mobility": 0.7},
        "initial": {"phi": "0.1 + 0.5*noise"},
        "time": {"scheme": "sbdf2", "dt": 0.05, "end": 2},
        "output": {"frames": 4, "formats": ["npy"]},
        "compute": {"backend": "cpu"},
    }


@pytest.fixture
def python():
    """Runs a script in a process of its own, which must print nothing to standard error; returns standard output."""

    def call(script, **options):
        done = subprocess.run(
            [sys.executable, "-c", script], capture_output=True, text=True, timeout=600, check=False, **options
        )
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout

    return call
