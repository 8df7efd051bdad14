"""The energies that we read from the databases that pycalphad installs, against its own."""

import itertools
import random
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pycalphad
import pytest
from conftest import BINARY

FOLDER = Path(pycalphad.__file__).parent / "tests/databases"
REASONS = [
    "mix on one sublattice",
    "cannot be read",
    "only Inden's",
    "given twice",
    "has no parameter",
    "no function `V",
]


def config(path, phase, elements, fractions, temperature):
    """One cell, whose energy is the molar one."""
    names = [f"u{number}" for number in range(len(fractions))]
    fields = ", ".join(f"{{ name = '{name}', conserved = true }}" for name in names)
    starts = ", ".join(f"{name} = {fraction}" for name, fraction in zip(names, fractions, strict=True))
    return f"""
    grid.cells = [1]
    model.equation = "system"
    model.field = [{fields}]
    model.energy = {{ tdb = '{path}', phase = "{phase}", elements = {elements}, temperature = "{temperature} + t" }}
    initial = {{ {starts} }}
    time = {{ scheme = "sbdf1", dt = 1, steps = 0 }}
    compute = {{ backend = "cpu", precision = "f64" }}
    output = {{ formats = [], dir = "o" }}
    """


def expected(database, phase, elements, fractions, temperature):
    model = pycalphad.Model(database, [*elements, "VA"], phase)
    shares = dict(zip(elements, [*fractions, 1 - sum(fractions)], strict=True)) | {"VA": 1}
    values = {site: shares[site.species.name] for site in model.site_fractions}
    state = {pycalphad.variables.T: temperature, pycalphad.variables.P: 101325, "ZERO": 0}
    return float(model.GM.subs(values | state))


def choices(database, draw):
    """For each phase, some of the elements on its first sublattice."""
    for name, phase in sorted(database.phases.items()):
        held = sorted(species.name for species in phase.constituents[0] if species.name in database.elements - {"VA"})
        if len(phase.constituents) <= 2:
            for count in (2, 3, 4):
                options = list(itertools.combinations(held, count))
                yield from ((name, draw.sample(option, count)) for option in draw.sample(options, min(1, len(options))))


def test_every_phase_is_read_right_or_refused_by_its_kind(tmp_path):
    draw, agreed = random.Random(1), 0
    for path in sorted(FOLDER.glob("*.tdb")):
        with warnings.catch_warnings(action="ignore"):
            database = pycalphad.Database(path)
        cases = list(choices(database, draw))
        for phase, elements in draw.sample(cases, min(8, len(cases))):
            fractions = [draw.uniform(0.05, 0.9 / (len(elements) - 1)) for _ in elements[1:]]
            case = (phase, elements, fractions, draw.uniform(300, 2200))
            (tmp_path / "a.toml").write_text(config(path, *case))
            command = [BINARY, "run", "a.toml", "--overwrite"]
            done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
            if done.returncode:
                assert done.returncode == 2 and any(reason in done.stderr for reason in REASONS), done.stderr
                continue
            if path.name == "cfe_broshe.tdb":
                continue  # Its terms in the pressure are more than pycalphad can put numbers into.
            found = np.genfromtxt(tmp_path / "o/series.csv", delimiter=",", names=True)["energy"]
            assert found == pytest.approx(expected(database, *case), abs=1e-6), (path.name, case)
            agreed += 1
    assert agreed > 100


def test_check_prints_the_gap_and_the_spinodal(tmp_path):
    path = FOLDER / "CrFeNb_Jacob2016.tdb"
    (tmp_path / "a.toml").write_text(config(path, "BCC_A2", ["Cr", "Fe"], [0.5], 773))
    printed = subprocess.check_output([BINARY, "check", tmp_path / "a.toml"], text=True).splitlines()
    gap, spinodal = (next(line.split() for line in printed if line.startswith(name)) for name in ("misc", "spinodal"))
    assert (gap[3], gap[5]) == ("0.179612", "0.860036")

    database = pycalphad.Database(path)
    for end in (float(spinodal[2]), float(spinodal[4])):
        energies = [expected(database, "BCC_A2", ["CR", "FE"], [end + shift * 1e-4], 773) for shift in range(-2, 3)]
        below, _, above = np.diff(energies, 2)
        assert below * above < 0
