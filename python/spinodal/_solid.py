"""The mask of a run's solid, as an array that is read when it is first indexed."""

from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from . import _native


class Solid(BackendArray):
    """1 in the solid and 0 in the fluid, on the grid of the frames."""

    def __init__(self, folder: Path, shape: list[int], is_double: bool) -> None:
        self.folder = folder
        self.shape = tuple(shape)
        self.dtype = np.dtype(np.float64 if is_double else np.float32)

    @cached_property
    def values(self) -> NDArray[Any]:
        return np.frombuffer(_native.solid_of_run(self.folder), self.dtype).reshape(self.shape, order="F")

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self.read)

    def read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        return np.array(self.values[key])
