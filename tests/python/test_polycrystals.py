"""A polycrystal's grains, as arrays and as a dataset."""

import numpy as np
import pytest
import spinodal
import vtk
from vtk.util.numpy_support import numpy_to_vtk

LARGE = 2**31 - 1


def labels():
    x, y = np.ogrid[:40, :30]
    return np.where(np.hypot(x - 12, y - 15) < 4, 5, np.where(x < 25, 0, LARGE)).astype(np.int32)


def problem(phase, **output):
    return spinodal.Problem(
        grid={"cells": [40, 30]},
        model={"equation": "polycrystal"},
        initial={"phase": phase, "grains": "id,phi1,Phi\n0,10,20\n5,30,40\n"},
        time={"end": 20},
        output={"frames": 2, **output},
    )


@pytest.mark.parametrize("kind", ["npy", "vti"])
def test_a_dataset_has_the_map_and_the_table(tmp_path, kind):
    run = spinodal.run(problem({"file": labels(), "unindexed": []}, formats=[kind]), tmp_path / "o", backend="cpu")
    assert run.grain.dtype == np.int32 and np.array_equal(run.grain[0], labels())
    assert list(run.id) == [0, 5, LARGE]
    counts = [[(frame == number).sum() for number in run.id.values] for frame in run.grain.values]
    assert np.array_equal(run.grain_volume, counts) and counts[-1][1] == 0
    small = run.sel(id=5)
    assert (small.grain_x[0], small.grain_y[0], small.phi1, small.Phi) == (12.5, 15.5, 30, 40)
    assert np.isnan(small.grain_x[-1]) and list(run.grain_neighbours[0]) == [2, 1, 1]


@pytest.mark.parametrize("is_binary", [False, True])
def test_a_simulation_starts_from_what_vtk_writes(tmp_path, is_binary):
    image = vtk.vtkImageData()
    image.SetDimensions(41, 31, 1)
    for name, values in [("Quality", np.ones(1200)), ("FeatureIds", labels().ravel("F"))]:
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        image.GetCellData().AddArray(array)
    writer = vtk.vtkStructuredPointsWriter()
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.SetFileType(vtk.VTK_BINARY if is_binary else vtk.VTK_ASCII)
    writer.SetInputData(image)
    writer.Write()
    simulation = spinodal.Simulation(problem({"file": str(tmp_path / "a.vtk"), "unindexed": []}), backend="cpu")
    assert simulation["grain"].dtype == np.int32 and np.array_equal(simulation["grain"], labels())
