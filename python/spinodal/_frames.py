"""The frames of one field, as an array that reads its files only where it is indexed."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from ._native import InputError

LONGEST_VTI_HEADER = 1 << 16


class Frames(BackendArray):
    """One field of a run, with time first. On a mesh that `is_adaptive`, smaller frames are padded with NaN."""

    def __init__(self, field: str, paths: list[Path], is_adaptive: bool) -> None:
        self.field = field
        self.paths = paths
        self.is_adaptive = is_adaptive
        self.stamps = [stamp(path) for path in paths]
        # A resumed run may change its precision, and a mesh its size. Either changes the size of the files.
        one_of_each_size = {size: frame for frame, (_, size) in enumerate(self.stamps)}
        kinds = {(values.dtype, values.shape) for values in map(self.mapped, one_of_each_size.values())}
        self.dtype = np.result_type(*(dtype for dtype, _ in kinds))
        largest = max(shape for _, shape in kinds) if is_adaptive else self.mapped(0).shape
        self.shape = (len(paths), *largest)

    def mapped(self, frame: int) -> NDArray[Any]:
        """A frame as a memory map of its file."""
        path = self.paths[frame]
        try:
            if stamp(path) != self.stamps[frame]:
                raise ValueError("it has changed since the run was opened; open that again")
            values: NDArray[Any] = np.load(path, "r") if path.suffix == ".npy" else map_vti(path, self.field)
        except (OSError, ValueError, EOFError) as cause:
            raise InputError(f"cannot read {path}: {cause}") from cause
        return values

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def read(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Each part of `key` is an index, a slice or a list, for its own axis."""
        chosen = [np.arange(length)[part] for part, length in zip(key, self.shape)]
        values = np.empty([indices.size for indices in [*chosen[1:], chosen[0]]], self.dtype, "F")
        for place, frame in enumerate(chosen[0].flat):
            values[..., place] = select(self.whole(frame), key[1:])
        return np.moveaxis(values, -1, 0).squeeze(tuple(axis for axis, part in enumerate(chosen) if part.ndim == 0))

    def whole(self, frame: int) -> NDArray[Any]:
        """A frame in the shape that all share."""
        values = self.mapped(frame)
        if self.is_adaptive:
            return np.pad(values, (0, self.shape[1] - len(values)), constant_values=np.nan)
        if values.shape != self.shape[1:]:
            raise InputError(f"{self.paths[frame]} has the shape {values.shape}, and the run {self.shape[1:]}")
        return values


def select(values: NDArray[Any], key: tuple[Any, ...]) -> NDArray[Any]:
    """Indexes each axis by its part of `key`, and keeps every axis. Slices come first, since they read nothing."""
    is_list = [isinstance(part, np.ndarray) and part.ndim > 0 for part in key]
    slices = [slice(None) if listed else as_slice(part) for part, listed in zip(key, is_list)]
    values = values[tuple(slices)]
    if not any(is_list):
        return values
    return values[np.ix_(*(part if listed else range(size) for part, listed, size in zip(key, is_list, values.shape)))]


def as_slice(part: Any) -> slice:
    return part if isinstance(part, slice) else slice(int(part), int(part) + 1 or None)


def stamp(path: Path) -> tuple[int, int]:
    """The time and the size of a file, which tell whether it has been rewritten."""
    about = os.stat(path)
    return about.st_mtime_ns, about.st_size


def map_vti(path: Path, field: str) -> NDArray[Any]:
    """Maps a field of a .vti file as a run writes it: raw values, each array after a count of its bytes."""
    with path.open("rb") as file:
        head = file.read(LONGEST_VTI_HEADER)
    extent = re.search(rb'WholeExtent="0 (\d+) 0 (\d+) 0 (\d+)"', head)
    array = re.search(
        rb'type="(Float|Int)(32|64)" Name="%s" format="appended" offset="(\d+)"' % re.escape(field.encode()), head
    )
    data = re.search(rb'<AppendedData encoding="raw">\s*_', head)
    if not (extent and array and data) or b"compressor" in head[: data.start()]:
        raise ValueError("it is not as a run writes it")
    shape = tuple(int(cells) for cells in extent.groups() if int(cells) > 0)
    kind = "i" if array[1] == b"Int" else "f"
    return np.memmap(path, f"<{kind}{int(array[2]) // 8}", "r", data.end() + int(array[3]) + 8, shape, "F")
