"""What pictures show, read back from their pixels."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image, ImageSequence

YELLOW, PURPLE = (253, 231, 37), (68, 1, 84)
SOLID_GREY = (150, 140, 130)
BALL = "initial.phi=tanh(5 - sqrt((x - 17)^2 + (y - 14)^2 + (z - 8)^2))"


def pixels(path="o/phi_0000.png"):
    return np.asarray(Image.open(path).convert("RGB")).astype(int)


def where(picture, colour):
    """The rows and columns of the field, left of the colour bar, that have this colour."""
    return np.nonzero(np.abs(picture[:, :-110] - colour).max(2) < 6)


@pytest.mark.parametrize("flags", [["grid.cells=[60, 40]"], ["grid.cells=[60, 40, 3]", "output.slice=z=0.2"]])
def test_x_runs_right_and_y_up(run, flags):
    run(*flags, "initial.phi=if((x > 45)*(y > 20), 1, -1)")
    (rows, columns), (all_rows, all_columns) = where(pixels(), YELLOW), where(pixels(), PURPLE)
    assert (rows.min(), columns.max()) == (all_rows.min(), all_columns.max())
    assert (np.ptp(columns), np.ptp(rows), np.ptp(all_rows)) == pytest.approx((128, 171, 341), abs=6)


def test_a_solid_does_not_tint_the_field_beside_it(run):
    solid = "grid.solid=(x - 8)^2 + (y - 8)^2 < 20"
    run("grid.cells=[16, 16]", solid, "time.scheme=sbdf1", "initial.phi=1", "output.range=[-1, 1]")
    rows, columns = where(pixels(), YELLOW)
    plane = pixels()[rows.min() : rows.max(), columns.min() : columns.max()]
    assert {tuple(colour) for colour in plane.reshape(-1, 3).tolist()} == {YELLOW, SOLID_GREY}


def test_the_range_holds_for_the_run_until_render_recomputes_it(run, spinodal):
    run("grid.cells=[20, 20]", "initial.phi=0.1", "time.steps=10", "output.frames=1")
    assert where(pixels("o/phi_0001.png"), YELLOW)[0].size == 0
    kept = {path: path.read_bytes() for path in Path("o").iterdir() if path.suffix in (".npy", ".toml", ".csv", ".bin")}
    spinodal("render", "o", "--range", "frames")
    assert where(pixels(), PURPLE)[0].size == where(pixels("o/phi_0001.png"), YELLOW)[0].size == 512**2
    spinodal("render", "o", "--colormap", "greys", "--range", "-1,0", "--size", "256")
    assert (pixels()[30:286, 48:304] == 0).all() and pixels().shape[0] < 400
    assert all(path.read_bytes() == contents for path, contents in kept.items())


def test_render_repeats_a_run_and_converts_its_frames(run, spinodal):
    run("initial.phi=noise", "time.steps=2", 'output.formats=["vti", "png"]')
    before = {path: path.read_bytes() for path in Path("o").iterdir() if path.suffix in (".png", ".gif")}
    for path in before:
        path.unlink()
    spinodal("render", "o", "--backend", "cpu", "--set", 'output.formats=["npy", "stl"]')
    assert len(before) == 4 and all(path.read_bytes() == contents for path, contents in before.items())
    assert np.load("o/phi_0002.npy").shape == (6, 4, 5) and Path("o/phi_0002.stl").exists()
    assert "only redraws" in spinodal("render", "o", "--set", "grid.size=2", status=2)
    assert "lie in the box" in spinodal("render", "o", "--slice", "x=7", status=2)
    run("output.formats=[]")
    assert sorted(path.suffix for path in Path("o").glob("[!.]*")) == [".bin", ".csv", ".html", ".json", ".toml"]
    assert "no .npy or .vti" in spinodal("render", "o", status=2)


def test_a_ball_is_drawn_where_it_is_and_alike_on_both_back_ends(run, spinodal):
    run("grid.cells=[24, 20, 16]", BALL, "compute.backend=gpu", "output.view=[0, 0]")
    picture = pixels()
    is_coloured = np.ptp(picture[:, :-110], axis=2) > 20
    (rows, columns), is_grey = np.nonzero(is_coloured), picture[:, :-110].max(2) < 250
    (box_rows,), (box_columns,) = np.nonzero(is_grey.sum(1) > 300), np.nonzero(is_grey.sum(0) > 300)
    per_cell = 512 / 24
    assert rows.size == pytest.approx(np.pi * (5 * per_cell) ** 2, rel=0.03)
    assert (box_columns.max() - columns.mean(), box_rows.max() - rows.mean()) == pytest.approx(
        (7 * per_cell, 14 * per_cell), abs=3
    )
    run("grid.cells=[24, 20, 16]", "initial.phi=sin(x/2)*cos(y/3) + sin(z/2)/2", "compute.backend=gpu")
    on_gpu = pixels()
    spinodal("render", "o", "--backend", "cpu")
    assert (np.abs(on_gpu - pixels()).max(2) > 2).mean() < 0.002


def test_a_curve_follows_the_field(run):
    run("grid.cells=100", "initial.phi=if(x < 25, 1, -1)")
    rows, columns = np.nonzero(np.abs(pixels() - (0, 114, 178)).max(2) < 30)
    upper = columns[rows < rows.min() + 3]
    assert upper.min() == columns.min() and np.ptp(upper) / np.ptp(columns) == pytest.approx(0.25, abs=0.02)


def test_the_animation_shows_the_pictures(run):
    run("grid.cells=[40, 30]", "initial.phi=noise", "time.steps=30", "output.frames=5")
    frames = [np.asarray(frame.convert("RGB")) for frame in ImageSequence.Iterator(Image.open("o/animation.gif"))]
    assert len(frames) == 6
    for index, frame in enumerate(frames):
        assert np.abs(frame - pixels(f"o/phi_{index:04}.png")).mean() < 2
