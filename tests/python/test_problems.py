"""Problems are the command's configs, and arrays serve as its files."""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import spinodal
import xarray

COMMAND = str(Path(sys.executable).parent / "spinodal")
ROUGH = np.random.default_rng(3).uniform(-0.9, 0.9, (12, 10, 6))


def command(*arguments, status=0):
    done = subprocess.run([COMMAND, *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == status, done.stderr
    return done.stdout if status == 0 else done.stderr


@pytest.mark.parametrize("backend", ["cpu", "gpu"])
@pytest.mark.parametrize(
    "changes",
    [{"time.end": 2.02}, {"time.tolerance": 1e-3}, {"model.noise": 1e-3, "time.then": {"dt": 0.1, "end": 3}}],
)
def test_results_equal_the_commands_bit_for_bit(tables, backend, changes):
    problem = spinodal.Problem(**tables).replace({**changes, "output.measures": ["length_scale", "particles"]})
    Path("a.toml").write_text(problem.to_toml())
    command("run", "a.toml", "--out", "o", "--backend", backend)
    simulation = spinodal.Simulation(problem, backend=backend)
    simulation.step(3)
    simulation.run()
    assert simulation.backend == backend
    assert np.array_equal(simulation["phi"], np.load("o/phi_0004.npy"))
    last = np.genfromtxt("o/series.csv", delimiter=",", names=True)[-1]
    assert simulation.columns == last.dtype.names
    assert [simulation.column(name) for name in simulation.columns] == list(last)
    spinodal.run(problem, "p", backend=backend)
    assert Path("p/series.csv").read_text() == Path("o/series.csv").read_text()


def test_bad_input_has_the_commands_message(tables):
    Path("a.toml").write_text(spinodal.Problem(**tables).to_toml())
    for key, value in [("model.kapa", 2), ("time.dt", -1), ("initial.phi", "sin(q)"), ("time.scheme", "sbdf9")]:
        expected = command("check", "a.toml", f"--set={key}={value}", status=2).splitlines()[0]
        table, name = key.split(".")
        with pytest.raises(spinodal.InputError) as built:
            spinodal.Problem(**tables | {table: tables[table] | {name: value}})
        with pytest.raises(ValueError) as replaced:
            spinodal.load("a.toml").replace({key: value})
        assert [f"error: {raised.value}".splitlines()[0] for raised in (built, replaced)] == [expected] * 2


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (object(), "not object"),
        (10**30, "too large"),
        (float("nan"), "finite"),
        ('1"\nkappa = 2', "initial.phi"),
        ("\ud800", "Unicode"),
        (ROUGH * 1j, "real numbers"),
        (np.ma.masked_less(ROUGH, 0), "masked"),
        (ROUGH.T, "transposing"),
        (np.where(ROUGH > 0, np.nan, 0), "NaN in cell"),
        (np.zeros((0, 3)), "empty"),
        (np.zeros((2, 2, 2, 2)), "three axes"),
    ],
)
def test_a_bad_value_is_refused(tables, value, words):
    with pytest.raises(spinodal.InputError, match=words):
        spinodal.Simulation(spinodal.Problem(**tables | {"initial": {"phi": value}}))


def test_numpys_numbers_and_lists_are_plain_values(tables):
    plain = spinodal.Problem(**tables).replace({"output.times": [0.5, 1.0]})
    changes = {"grid.cells": np.array([12, 10, 6]), "output.times": np.linspace(0.5, 1, 2), "time.dt": np.float64(0.05)}
    assert plain.replace(changes).to_toml() == plain.to_toml()


def test_numbers_in_f32_stand_for_their_decimals(tables):
    doubles = {"time.dt": 0.1, "time.end": 0.3, "output.times": [0.1, 0.3]}
    singles = {key: np.float32(value) for key, value in doubles.items()}
    problem = spinodal.Problem(**tables)
    assert problem.replace(singles).to_toml() == problem.replace(doubles).to_toml()


def test_a_change_reaches_the_defaults_that_follow_from_it(tables):
    problem = spinodal.Problem(**tables | {"grid": {"cells": [8, 8], "size": None}})
    assert "size = [16, 4]" in problem.replace({"grid.cells": [16, 4]}).to_toml()
    assert "size = [8, 8]" in problem.to_toml()
    assert spinodal.Problem(**tables).replace({"grid": {"cells": [8, 8], "size": None}}).to_toml() == problem.to_toml()


@pytest.mark.parametrize(
    "array",
    [
        ROUGH,
        np.asfortranarray(ROUGH, ">f4"),
        np.repeat(ROUGH, 2, axis=1)[::-1, ::2],
        ROUGH.astype(np.float16),
        ROUGH.astype(np.longdouble),
        np.sign(ROUGH).astype(np.int8),
        ROUGH > 0,
        np.broadcast_to(ROUGH[:1], ROUGH.shape),
    ],
)
def test_an_array_of_any_layout_is_a_start_and_a_new_field(tables, array):
    problem = spinodal.Problem(**tables).replace({"time.scheme": "euler", "time.dt": 1e-3, "grid.derivatives": "fd"})
    assert np.array_equal(spinodal.Simulation(problem.replace({"initial.phi": array}))["phi"], array.astype("f4"))
    simulation = spinodal.Simulation(problem)
    simulation["phi"] = array
    assert np.array_equal(simulation["phi"], array.astype("f4"))


def test_a_large_array_and_one_with_named_axes_keep_their_order(tables):
    for shape in [(700, 400, 2), (70, 50, 90), (300_000,)]:
        array = np.random.default_rng(1).uniform(-1, 1, shape).astype("f4")
        named = xarray.DataArray(array.T, dims=tuple("xyz"[: len(shape)][::-1]))
        changes = {"grid": {"cells": shape, "size": shape, "derivatives": "fd"}, "initial.phi": named}
        problem = spinodal.Problem(**tables).replace(changes | {"time.scheme": "euler", "time.dt": 1e-3})
        assert np.array_equal(spinodal.Simulation(problem)["phi"], array)


def test_an_array_with_coordinates_is_laid_out_by_them(tables):
    named = xarray.DataArray(ROUGH, dims=("X", "Y", "Z"), coords={"Y": np.arange(10), "Z": np.arange(6)})
    simulation = spinodal.Simulation(spinodal.Problem(**tables), precision="f64")
    simulation["phi"] = named.sortby("Y", ascending=False).transpose("Z", "X", "Y")
    assert np.allclose(simulation["phi"], ROUGH, 0, 1e-14)


def test_arrays_outlast_the_run_that_they_were_loaded_from_or_saved_beside(tables):
    problem = spinodal.Problem(**tables | {"initial": {"phi": ROUGH}})
    expected = spinodal.run(problem, "first").phi[-1].values
    loaded = spinodal.load("first")
    shutil.rmtree("first")
    Path("second").mkdir()
    loaded.save("second/mine.toml")
    spinodal.run(loaded, "second")
    spinodal.run(spinodal.Problem(**tables), "second", overwrite=True)
    assert np.array_equal(spinodal.run(spinodal.load("second/mine.toml"), "third").phi[-1], expected)


def test_a_run_from_arrays_repeats_and_resumes_after_a_move(tables):
    start, solid = ROUGH.copy(), (ROUGH[::-1] * 100 + 100).astype("u1")
    tables["grid"]["solid"] = {"file": solid, "threshold": 170}
    tables["model"]["source"] = "0.1*pattern"
    problem = spinodal.Problem(**tables | {"initial": {"phi": start}, "definitions": {"pattern": ROUGH[:, ::-1]}})
    start[:] = 0
    whole = spinodal.run(pickle.loads(pickle.dumps(problem)), "whole").phi[-1]
    assert whole.std() > 0.01

    spinodal.run(problem.replace({"time.end": 1}), "half")
    shutil.move("half", "moved")
    command("resume", "moved", "--set", "time.end=1.5")
    shutil.move("moved", "again")
    assert np.array_equal(spinodal.resume("again", {"time.end": 2}).phi[-1], whole)
    command("run", "again/config.toml", "--out", "repeated")
    command("render", "again")
    problem.save("saved.toml")
    command("run", "saved.toml", "--out", "saved")
    assert all(np.array_equal(spinodal.open(folder).phi[-1], whole) for folder in ["repeated", "saved"])
    with pytest.raises(spinodal.InputError, match="save"):
        problem.to_toml()

    assert len(list(Path("again").glob("*.*.npy"))) == 3
    spinodal.run(
        spinodal.example("spinodal-3d").replace({"grid.cells": [4] * 3, "time.steps": 0}), "again", overwrite=True
    )
    assert not list(Path("again").glob("*.*.npy"))


def test_a_config_keeps_its_folder(tables, monkeypatch):
    Path("case").mkdir()
    np.save("case/start.npy", ROUGH)
    Path("case/a.toml").write_text(
        spinodal.Problem(**tables).to_toml().replace('"0.1 + 0.5*noise"', '{ file = "start.npy" }')
    )
    loaded, built = (
        spinodal.load("case/a.toml"),
        spinodal.Problem(**tables | {"initial": {"phi": Path("case/start.npy")}}),
    )
    monkeypatch.chdir("case")
    for problem in (loaded, built):
        assert np.allclose(spinodal.Simulation(problem.replace({"model.kappa": 2}))["phi"], ROUGH, atol=1e-6)


def test_examples_and_check_are_the_commands(tables):
    Path("new.toml").write_text(command("new", spinodal.examples()[-1]))
    assert spinodal.example(spinodal.examples()[-1]).to_toml() == spinodal.load("new.toml").to_toml()
    with pytest.raises(spinodal.InputError, match="did you mean"):
        spinodal.example("spinodal-3")
    problem = spinodal.Problem(**tables)
    Path("a.toml").write_text(problem.to_toml())

    def steady(text):
        return [line for line in text.splitlines() if not line.startswith(("memory", "disk"))]

    assert steady(problem.check()) == steady(command("check", "a.toml"))
    assert "step limit" in problem._repr_html_() and "dt &lt;" in problem._repr_html_()


@pytest.mark.parametrize("shape", [(12, 10, 6), (90, 90, 90)])
def test_an_array_as_a_mobility_is_named_by_its_shape(tables, shape):
    with pytest.raises(spinodal.InputError, match="definitions") as raised:
        spinodal.Problem(**tables).replace({"model.mobility": np.full(shape, 0.125)})
    assert str(shape) in str(raised.value)
    assert "0.125" not in str(raised.value)


def test_a_bad_change_cites_no_command_line(tables):
    with pytest.raises(spinodal.InputError, match="time.dt=-1") as raised:
        spinodal.Problem(**tables).replace({"time.dt": -1})
    assert "command line" not in str(raised.value)


def test_every_table_reads_back_and_makes_the_same_problem(tables):
    start = np.random.default_rng(1).uniform(-0.1, 0.1, (12, 10, 6))
    problem = spinodal.Problem(**tables | {"initial": {"phi": start}, "constants": {"a": "2*h"}})
    assert (problem.model["kappa"], problem.model["potential"]) == (1.3, "double-well")
    assert (problem.grid["cells"], problem.constants, problem.definitions) == ([12, 10, 6], {"a": "2*h"}, {})
    assert np.array_equal(problem.initial["phi"]["file"], start)
    with pytest.raises(TypeError):
        problem.model["kappa"] = 2
    names = ["constants", "definitions", "grid", "model", "initial", "time", "output", "compute"]
    again = spinodal.Problem(**{name: getattr(problem, name) for name in names})
    assert again._native.config() == problem._native.config()


def test_a_field_of_a_system_is_replaced_by_its_name(tables):
    fields = [{"name": "c", "conserved": True, "source": 1}, {"name": "eta", "conserved": False}]
    model = {"equation": "system", "energy": "c^2 + eta^2", "field": fields}
    problem = spinodal.Problem(**tables | {"model": model, "initial": {"c": 0, "eta": 0}})
    c, eta = problem.replace({"model.field.c.kappa": 2, "model.field.c.source": None}).model["field"]
    assert (c["kappa"], eta["kappa"], "source" in c) == (2, 1, False)
