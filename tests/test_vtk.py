"""Frames as VTK's own readers see them, and VTK's files as starts."""

import json
import math
import xml.etree.ElementTree as ET
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkImageData
from vtkmodules.vtkFiltersCore import vtkCellCenters, vtkMassProperties
from vtkmodules.vtkImagingCore import vtkRTAnalyticSource
from vtkmodules.vtkIOGeometry import vtkSTLReader
from vtkmodules.vtkIOParallelXML import vtkXMLPImageDataWriter
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLImageDataWriter


def read(reader, path):
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


@pytest.mark.parametrize(("axes", "precision"), [(1, "f32"), (2, "f64"), (3, "f32")])
def test_vtk_finds_each_cell_where_it_belongs(run, axes, precision):
    formula = " + ".join(["x", "10*y", "100*z"][:axes])
    grid = [f"grid.cells={[6, 4, 5][:axes]}", f"grid.size={[3, 1, 2][:axes]}", f"grid.origin={[-1, 0.5, 2][:axes]}"]
    run(*grid, f"initial.phi={formula}", f"compute.precision={precision}", "output.formats=vti")
    image = read(vtkXMLImageDataReader(), "o/phi_0000.vti")
    centres = vtkCellCenters()
    centres.SetInputData(image)
    centres.Update()
    points = vtk_to_numpy(centres.GetOutput().GetPoints().GetData())
    values = vtk_to_numpy(image.GetCellData().GetScalars())
    assert values.size == math.prod([6, 4, 5][:axes])
    np.testing.assert_allclose(values, points[:, :axes] @ [1, 10, 100][:axes], rtol=1e-6)


def test_the_collection_has_every_frame_at_its_time(run, spinodal):
    run("initial.phi=noise", "time.end=0.25", "output.every=0.1", 'output.formats=["vti", "npy"]')
    spinodal("resume", "o", "--set", "time.end=0.35")
    entries = list(ET.parse("o/run.pvd").iter("DataSet"))
    times = [frame["time"] for frame in json.loads(Path("o/run.json").read_text())["frames"]]
    assert [float(entry.get("timestep")) for entry in entries] == times == [0, 0.1, 0.2, 0.25, 0.35]
    for entry, time in zip(entries, times, strict=True):
        path = Path("o", entry.get("file"))
        image = read(vtkXMLImageDataReader(), path)
        assert image.GetFieldData().GetArray("TimeValue").GetValue(0) == time
        assert (vtk_to_numpy(image.GetCellData().GetScalars()) == np.load(path.with_suffix(".npy")).ravel("F")).all()


FIELD = np.random.default_rng(1).integers(-100, 100, (6, 4, 5))


def write(calls, dtype="f4", on_points=False, names=("other", "phi", "last")):
    image = vtkImageData()
    image.SetDimensions(*(n + (not on_points) for n in FIELD.shape))
    for name in names:
        array = numpy_to_vtk((FIELD * (name in ("phi", "c"))).ravel("F").astype(dtype), deep=True)
        array.SetName(name)
        (image.GetPointData() if on_points else image.GetCellData()).AddArray(array)
    writer = vtkXMLImageDataWriter()
    writer.SetFileName("start.vti")
    writer.SetInputData(image)
    writer.SetBlockSize(64)
    for call in calls.split():
        getattr(writer, call)()
    assert writer.Write()


START = 'initial.phi={ file = "start.vti" }'


@pytest.mark.parametrize("mode", ["", "EncodeAppendedDataOff", "SetDataModeToBinary", "SetDataModeToAscii"])
@pytest.mark.parametrize("packing", ["", "SetCompressorTypeToNone"])
@pytest.mark.parametrize(
    ("layout", "dtype", "on_points"), [("", "f4", False), ("SetHeaderTypeToUInt64 SetByteOrderToBigEndian", "i2", True)]
)
def test_any_vti_is_a_start_and_a_short_one_is_refused(run, mode, packing, layout, dtype, on_points):
    write(f"{mode} {packing} {layout}", dtype, on_points)
    run(START)
    assert (np.load("o/phi_0000.npy") == FIELD).all()
    write(f"{mode} {packing} {layout}", dtype, on_points, names=["c"])
    whole = Path("start.vti").read_bytes()
    Path("start.vti").write_bytes(whole[: -260 if "DataMode" in mode else -60])
    assert "cannot read" in run(START, status=2)


def test_a_vti_that_cannot_be_used_says_why(run):
    write("SetCompressorTypeToLZ4")
    assert "ZLib" in run(START, status=2)
    write("", names=["a", "b"])
    assert "set `array` to `a` or `b`" in run(START, status=2)


def triangles():
    data = Path("o/phi_0000.stl").read_bytes()
    records = np.frombuffer(data, [("normal", "f4", 3), ("corners", "f4", (3, 3)), ("spare", "u2")], offset=84)
    assert int.from_bytes(data[80:84], "little") == len(records) > 0
    return records


def enclosed_volume():
    """Checks on the way that each edge is met once in either direction."""
    corners = triangles()["corners"]
    edges = Counter((bytes(a), bytes(b)) for t in corners for a, b in zip(t, np.roll(t, -1, 0), strict=True))
    assert all(count == 1 and edges[b, a] == 1 for (a, b), count in edges.items())
    return np.linalg.det(corners.astype(float)).sum() / 6


def test_a_sphere_in_stl(run):
    ball = "initial.phi=tanh((1.5 - sqrt(x^2 + (y - 0.1)^2 + z^2)) / 0.14)"
    run("grid.cells=[40, 48, 44]", "grid.size=4", "grid.origin=-2", ball, "output.formats=stl")
    assert enclosed_volume() == pytest.approx(4.5 * np.pi, rel=0.005)
    records = triangles()
    assert ((records["corners"].mean(1) - [0, 0.1, 0]) * records["normal"]).sum(1).min() > 1.3
    properties = vtkMassProperties()
    properties.SetInputData(read(vtkSTLReader(), "o/phi_0000.stl"))
    assert properties.GetSurfaceArea() == pytest.approx(9 * np.pi, rel=0.005)


@pytest.mark.parametrize("start", ["noise", "round(1.5*noise)"])
def test_rough_data_gives_a_closed_surface(run, start):
    run("grid.cells=[12, 10, 11]", f"initial.phi={start}", "output.formats=stl", "output.phase=high")
    assert 0.2 * 1320 < enclosed_volume() < 0.6 * 1320


def test_a_phase_is_capped_at_the_walls(run):
    for phase, volume in [("high", 3.7 * 20), ("low", 2.3 * 20), ("auto", 2.3 * 20)]:
        run("initial.phi=(x - 2.3) / 4", "output.formats=stl", f"output.phase={phase}")
        assert enclosed_volume() == pytest.approx(volume, rel=1e-6)


@pytest.mark.parametrize("name", ["a.vti", "a.pvti"])
@pytest.mark.parametrize("depth", [0, 4])
def test_pieces_join_and_points_lie_on_the_walls(run, name, depth):
    source = vtkRTAnalyticSource()
    source.SetWholeExtent(-2, 3, 1, 4, 0, depth)
    source.Update()
    values = vtk_to_numpy(source.GetOutput().GetPointData().GetScalars()).reshape(-1, 4, 6).T.squeeze().astype(float)
    writer = vtkXMLImageDataWriter() if name == "a.vti" else vtkXMLPImageDataWriter()
    writer.SetInputConnection(source.GetOutputPort())
    writer.SetFileName(name)
    writer.SetNumberOfPieces(3)
    if name == "a.pvti":
        writer.SetEndPiece(2)
        writer.SetGhostLevel(1)
    writer.Write()
    run(f"initial.phi.file={name}", f"grid.cells={list(values.shape)}")
    assert (np.load("o/phi_0000.npy") == values).all()
    run(f"initial.phi={{ file = '{name}', resample = true }}", f"grid.cells={[5, 3, 4][: values.ndim]}")
    for axis in range(values.ndim):
        values = (np.delete(values, 0, axis) + np.delete(values, -1, axis)) / 2
    np.testing.assert_allclose(np.load("o/phi_0000.npy"), values)


@pytest.mark.parametrize(
    ("name", "mark", "cause"),
    [
        ("vtkGhostType", 1, "is a ghost"),
        ("vtkGhostType", 32, "is hidden"),
        ("eta", 0, "`c` or `eta`"),
        ("", 0, "Direction"),
    ],
)
def test_a_doubtful_image_is_refused(run, name, mark, cause):
    image = vtkImageData()
    image.SetDimensions(7, 5, 6)
    for label in ["c", name]:
        array = numpy_to_vtk(np.where(np.arange(120) == 7, mark, 0).astype("u1"), deep=True)
        array.SetName(label)
        image.GetCellData().AddArray(array)
    image.GetCellData().SetActiveScalars("c")
    image.SetDirectionMatrix([1 if name else -1, 0, 0, 0, 1, 0, 0, 0, 1])
    writer = vtkXMLImageDataWriter()
    writer.SetInputData(image)
    writer.SetFileName("a.vti")
    writer.Write()
    assert cause in run("initial.phi.file=a.vti", status=2)


def test_a_surface_far_from_the_origin_is_closed(run):
    run("grid.cells=[12,12,12]", "grid.origin=1e5", "initial.phi=noise", "output.formats=stl")
    triangles = np.fromfile("o/phi_0000.stl", "(4,3)f4,u2", offset=84)["f0"][:, 1:]
    corners = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)[1].reshape(-1, 3)
    edges = Counter(map(tuple, np.stack([corners, np.roll(corners, 1, 1)], 2).reshape(-1, 2)))
    assert edges and all(start != end and uses == edges[end, start] == 1 for (start, end), uses in edges.items())
    assert "too far from the origin" in run("grid.origin=1e8", "output.formats=stl", status=2)
