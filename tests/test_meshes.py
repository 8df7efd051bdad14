"""Refined grids and triangles, as VTK's own readers see them."""

from pathlib import Path

import numpy as np
import pytest
from test_vtk import read
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLImageDataReader, vtkXMLUnstructuredGridReader


def through(stage, grid):
    stage.SetInputData(grid)
    stage.Update()
    return stage.GetOutput()


def sizes(grid, kind):
    return vtk_to_numpy(through(vtkCellSizeFilter(), grid).GetCellData().GetArray(kind))


@pytest.mark.parametrize("axes", [2, 3])
def test_the_leaves_tile_the_box_and_hold_the_frame(run, axes):
    cells, size, origin = np.array([24, 8, 16][:axes]), np.array([6, 3, 2][:axes]), np.array([-1, 2, 0.5][:axes])
    grid = [f"grid.cells={cells.tolist()}", f"grid.size={size.tolist()}", f"grid.origin={origin.tolist()}"]
    rest = ["grid.boundary=no-flux", "grid.refine={levels=2,threshold=0.2}", "time.scheme=sbdf1"]
    start = "initial.phi=tanh(9*(0.4 - hypot(x + 0.5, y - 3))) + x/99 + y/77"
    run(*grid, *rest, start, 'output.formats=["npy","vti","vtu"]')
    leaves, finest = read(vtkXMLUnstructuredGridReader(), "o/phi_0000.vtu"), np.load("o/phi_0000.npy")
    levels, volumes = vtk_to_numpy(leaves.GetCellData().GetArray("level")), sizes(leaves, ["Area", "Volume"][axes - 2])
    assert finest.shape == tuple(4 * cells) and levels.max() == 2 and levels.size < finest.size / 2
    np.testing.assert_allclose(volumes, np.prod(size / cells) / 2.0 ** (axes * levels))
    assert volumes.sum() == pytest.approx(size.prod())

    centres = vtk_to_numpy(through(vtkCellCenters(), leaves).GetPoints().GetData())[:, :axes]
    places = tuple(((centres - origin) / size * 4 * cells).astype(int).T)
    assert (finest[places] == vtk_to_numpy(leaves.GetCellData().GetScalars())).all()
    # Each leaf starts as the mean of the finest cells that it covers, so a linear term is exact at its centre.
    far = centres[:, 0] > 3
    np.testing.assert_allclose(finest[places][far], centres[far, 0] / 99 + centres[far, 1] / 77 - 1, atol=1e-12)
    assert levels[far].min() == 0
    image = read(vtkXMLImageDataReader(), "o/phi_0000.vti")
    assert (
        vtk_to_numpy(image.GetCellData().GetArray("level")).reshape(finest.shape, order="F")[places] == levels
    ).all()


def test_a_surface_has_its_values_on_its_vertices(run):
    Path("a.toml").write_text(Path("a.toml").read_text().replace("grid.cells = [6, 4, 5]", "grid.cells = 7"))
    run("grid.surface=cube", "grid.size=3", "initial.phi=x + 10*y + 100*z")
    mesh = read(vtkXMLUnstructuredGridReader(), "o/phi_0000.vtu")
    values = vtk_to_numpy(mesh.GetPointData().GetScalars())
    np.testing.assert_allclose(values, vtk_to_numpy(mesh.GetPoints().GetData()) @ [1, 10, 100], atol=1e-12)
    assert (values == np.load("o/phi_0000.npy")).all() and sizes(mesh, "Area").sum() == pytest.approx(54)
