"""Starts from STL files, against distances and volumes that NumPy and VTK work out."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import vtk

GRID = ["grid.cells=[16, 16, 16]", "grid.size=4", "grid.origin=-2.125"]
RECORD = [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")]
POINTS = np.stack(np.meshgrid(*[np.arange(16) / 4 - 2] * 3, indexing="ij"), axis=-1)


def octahedron():
    """Its corners and edges lie on the lines through cell centres."""
    signs = itertools.product([1.0, -1.0], repeat=3)
    return np.array([np.diag(sign)[:: int(np.prod(sign))] for sign in signs])


def binary(triangles, header=b""):
    records = np.zeros(len(triangles), RECORD)
    records["corners"] = triangles
    return header.ljust(80) + len(triangles).to_bytes(4, "little") + records.tobytes()


def text(triangles):
    facet = "facet normal 0 0 1\n outer loop\n" + "  vertex {} {} {}\n" * 3 + " endloop\nendfacet\n"
    return "solid part\n" + "".join(facet.format(*corners.ravel()) for corners in triangles) + "endsolid part\n"


def solid_angle(triangles, points):
    rays = triangles - points[..., None, None, :]
    a, b, c = np.moveaxis(rays / np.linalg.norm(rays, axis=-1, keepdims=True), -2, 0)
    return 2 * np.arctan2((a * np.cross(b, c)).sum(axis=-1), 1 + (a * b + b * c + c * a).sum(axis=-1)).sum(axis=-1)


def start(run, contents, more="", grid=GRID):
    Path("part.stl").write_bytes(contents)
    run(f"initial.phi={{ file = 'part.stl'{more} }}", *grid)
    return np.load("o/phi_0000.npy")


def test_distances_to_a_torus_are_those_of_vtk(run):
    torus = vtk.vtkParametricTorus(ring_radius=1.1, cross_section_radius=0.55)
    source = vtk.vtkParametricFunctionSource(parametric_function=torus, u_resolution=24, v_resolution=12)
    writer = vtk.vtkSTLWriter(file_name="torus.stl", input_connection=source.output_port)
    writer.SetFileTypeToBinary()
    writer.Write()
    reader = vtk.vtkSTLReader(file_name="torus.stl")
    reader.Update()
    distance = vtk.vtkImplicitPolyDataDistance()
    distance.SetInput(reader.output)
    points = (POINTS - [0.1, 0.2, -0.3]) / 0.9
    # VTK's sign is wrong beside the torus's seam, so solid angles decide it.
    depth = 0.9 * np.abs(np.apply_along_axis(distance.EvaluateFunction, -1, points))
    is_inside = np.abs(solid_angle(np.fromfile("torus.stl", RECORD, offset=84)["corners"], points)) > 2 * np.pi
    expected = np.tanh(np.where(is_inside, depth, -depth) / (np.sqrt(2) * 0.3))
    found = start(run, Path("torus.stl").read_bytes(), ", eps = 0.3, scale = 0.9, offset = [0.1, 0.2, -0.3]")
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("sense", [1, -1])
def test_lines_through_corners_and_edges_cross_once(run, sense):
    found = start(run, binary(octahedron()[:, ::sense]), ", scale = 1.5, range = [0, 1]")
    depth = 1.5 - np.abs(POINTS).sum(axis=-1)
    np.testing.assert_array_equal(found[depth != 0], depth[depth != 0] > 0)


def test_a_hollow_mesh_has_its_volume(run):
    hollow = np.concatenate([octahedron(), 0.5 * octahedron()[:, ::-1]])
    grid = ["grid.cells=[112, 100, 96]", "grid.size=4", "grid.origin=-2"]
    found = start(run, binary(hollow), ", scale = [1.9, 1.3, 1.7], range = [0, 1]", grid)
    assert found.mean() * 64 == pytest.approx(4 / 3 * 1.9 * 1.3 * 1.7 * 7 / 8, rel=1e-3)


def test_overlapping_solids_are_joined(run):
    found = start(run, (text(1.1 * octahedron()) + text(1.1 * octahedron() + 0.25)).encode())
    inside = (np.abs(POINTS).sum(axis=-1) < 1.1) | (np.abs(POINTS - 0.25).sum(axis=-1) < 1.1)
    np.testing.assert_array_equal(found, 2 * inside - 1)


def test_a_section_is_a_layer_of_the_whole(run):
    whole = start(run, binary(octahedron()), ", eps = 0.2")
    grid = ["grid.cells=[1, 16, 16]", "grid.size=[0.25, 4, 4]", "grid.origin=[0.125, -2.125, -2.125]"]
    np.testing.assert_allclose(start(run, binary(octahedron()), ", eps = 0.2", grid), whole[9:10], atol=1e-14)


def test_a_frame_saved_as_stl_is_a_start(run):
    run("initial.phi=sphere(x, y, z - 1, 1.3)", "output.formats=['npy', 'stl']", *GRID)
    before = np.load("o/phi_0000.npy")
    np.testing.assert_array_equal(start(run, Path("o/phi_0000.stl").read_bytes()), np.sign(before))


FORMS = {
    "text": text(octahedron()).encode(),
    "binary that begins like text": binary(octahedron(), b"solid part\n"),
    "padded": binary(octahedron()) + b"\0\0",
    "upper case": text(octahedron()).upper().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": text(octahedron()).encode("utf-16"),
    "no name or normals": text(octahedron()).replace(" part", "").replace("normal 0", "normal -1.#IND").encode(),
    "seam": text(octahedron()).replace("1.0 0.0 0.0", "1.0 -2.4e-16 0.0", 1).encode(),
    "collapsed triangle": binary(np.concatenate([octahedron(), octahedron()[:1, [0, 0, 1]]])),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_file_gives_one_field(run, form):
    np.testing.assert_array_equal(
        start(run, FORMS[form], ", eps = 0.2"), start(run, binary(octahedron()), ", eps = 0.2")
    )


DEFECTS = {
    "is open: 3 edges": binary(octahedron()[1:]),
    "has flipped triangles: 3 edges": binary(np.concatenate([octahedron()[1:], octahedron()[:1, ::-1]])),
    "doubled or stray": binary(np.concatenate([octahedron(), octahedron()[:1]])),
    "counts 8 triangles, which take 484 bytes, and it has 474": binary(octahedron(), b"solid part")[:-10],
    "last line is not `endsolid`": text(octahedron()).encode()[:-40],
    "triangle 1 is damaged: a corner is not finite": binary(octahedron() * np.nan),
    "with a decimal point": text(octahedron()).replace(".", ",").encode(),
    "no triangle": binary(octahedron()[:0]),
    "it is empty": b"",
    "not an STL file": b"v 0 0 0\n",
    "spans x = -1000 to 1000": binary(1000 * octahedron()),
}


@pytest.mark.parametrize("defect", DEFECTS)
def test_a_bad_mesh_is_refused_with_its_defect(run, defect):
    Path("part.stl").write_bytes(DEFECTS[defect])
    assert defect in run("initial.phi.file=part.stl", *GRID, status=2)
    assert not Path("o").exists()


@pytest.mark.parametrize(
    "phi",
    ["{ file = 'part.stl', eps = 'h' }", "{ voronoi = 9, values = [-0.5, 0.1, 0.5] }"],
)
def test_the_saved_config_repeats_the_start(spinodal, run, phi):
    Path("part.stl").write_bytes(binary(1.5 * octahedron()))
    target = -0.75 if "stl" in phi else 0.1
    run(f"initial.phi={phi}", f"initial.mean={target}", *GRID)
    spinodal("run", "o/config.toml", "--out", "again")
    np.testing.assert_array_equal(np.load("again/phi_0000.npy"), np.load("o/phi_0000.npy"))
    assert np.load("o/phi_0000.npy").mean() == pytest.approx(target, abs=1e-15)
