"""Writes Python's values as a config's, so that the solver's own reader judges them."""

import numbers
import os
import re
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _arrays, _native
from ._native import InputError

DEEPEST = 16
# The longest list that a key of `model` takes is a matrix between 64 fields.
MOST_IN_A_MATRIX = 64 * 64
# A shorter array is more likely a vector or a small matrix than a field.
FEWEST_IN_A_FIELD = 5


class Writer:
    """Writes TOML. An array in the place of a file gets a file's name, and is kept in `held` under that."""

    def __init__(self) -> None:
        self.held: dict[str, bytes] = {}
        # The shape of each array under `model` that was written out as a list, by its key.
        self.listed_shapes: dict[str, tuple[int, ...]] = {}

    @contextmanager
    def naming_arrays(self) -> Iterator[None]:
        """Makes an error about an array in the place of a formula give its shape and a remedy, and not its values."""
        try:
            yield
        except InputError as error:
            message = str(error).partition("\n")[0]
            for key, shape in self.listed_shapes.items():
                if message.startswith(f"`{key}` must be a number"):
                    raise not_a_field(key, shape) from None
            raise

    def config(self, tables: Mapping[str, Any]) -> str:
        plain, headed = [], []
        for name, table in tables.items():
            if isinstance(table, Mapping):
                headed += [f"[{key_of(name)}]", *self.entries(table, [name])]
            else:
                plain += self.entries({name: table}, [])
        return "\n".join([*plain, *headed, ""])

    def overrides(self, changes: Mapping[str, Any]) -> list[str]:
        """The changes as `--set` takes them. `-key` removes a key."""
        if not isinstance(changes, Mapping) or not all(isinstance(path, str) for path in changes):
            raise InputError('changes are a dict, as in `{"model.kappa": 2}`')
        overrides = []
        for path, value in changes.items():
            if value is None and "." not in path:
                raise InputError(f"`None` removes one key, such as `time.steady`, and not the whole of `{path}`")
            if value is None:
                overrides.append(f"-{path}")
            elif isinstance(value, Mapping) and "." not in path:
                overrides += self.overrides({f"{path}.{key}": inner for key, inner in value.items()})
            else:
                overrides.append(f"{path}={self.value(value, path.split('.'))}")
        return overrides

    def entries(self, table: Mapping[str, Any], path: list[str]) -> list[str]:
        """The `key = value` lines of a table. A key whose value is `None` is left out."""
        given = {key: value for key, value in table.items() if value is not None}
        return [f"{key_of(key)} = {self.value(value, [*path, key])}" for key, value in given.items()]

    def value(self, value: Any, path: list[str], depth: int = 0) -> str:
        if depth + len(path) > DEEPEST:
            raise InputError(f"`{'.'.join(path[:2])}` is nested too deeply")
        if isinstance(value, bool | np.bool_):
            return "true" if value else "false"
        if isinstance(value, numbers.Integral):
            return str(int(value))
        if isinstance(value, numbers.Real):
            return repr(_arrays.as_double(value))
        if isinstance(value, str):
            return quoted(value)
        if isinstance(value, os.PathLike):
            return self.file(quoted(os.path.abspath(os.fsdecode(value))), path)
        if isinstance(value, Mapping):
            return "{ " + ", ".join(self.entries(value, path)) + " }"
        if hasattr(value, "__array__") or isinstance(value, memoryview):
            return self.array(value, path, depth)
        if isinstance(value, Sequence) and not isinstance(value, bytes):
            return "[" + ", ".join(self.value(item, path, depth + 1) for item in value) + "]"
        kinds = "a number, a formula in a string, a list, a dict or an array"
        raise InputError(f"`{'.'.join(path)}` must be {kinds}, not {type(value).__name__}")

    def array(self, value: Any, path: list[str], depth: int) -> str:
        key = path[:-1] if path[-1].lower() == "file" else path
        if np.ndim(value) == 0 or not _native.takes_a_field(key):
            if key[0] == "model" and np.size(value) > MOST_IN_A_MATRIX:
                raise not_a_field(".".join(key), np.shape(value))
            if key[0] == "model" and np.size(value) >= FEWEST_IN_A_FIELD:
                self.listed_shapes[".".join(key)] = np.shape(value)
            return self.value(listed(np.asanyarray(value)), path, depth + 1)
        contents = _arrays.as_npy(_arrays.real_array(value, ".".join(key)))
        stem = re.sub(r"[^A-Za-z0-9_.]", "_", ".".join(key))
        name = f"{stem}.{zlib.crc32(contents):08x}.npy"
        self.held[name] = contents
        return self.file(quoted(name), path)

    def file(self, name: str, path: list[str]) -> str:
        return f"{{ file = {name} }}" if _native.takes_a_field(path) else name


def not_a_field(key: str, shape: tuple[int, ...]) -> InputError:
    return InputError(
        f"`{key}` cannot be an array of the shape {shape}; for a value in each cell, name the array, "
        'as in `definitions={"given": array}`, and use that name in a formula'
    )


def listed(array: NDArray[Any]) -> Any:
    """An array as nested lists of Python's own numbers."""
    if array.dtype == np.float32 and not np.ma.is_masked(array):
        array = np.reshape([_arrays.as_double(number) for number in array.flat], array.shape)
    return array.tolist()


def key_of(key: object) -> str:
    if not isinstance(key, str):
        raise InputError(f"the keys of a table are strings, not {key!r}")
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else quoted(key)


def quoted(text: str) -> str:
    try:
        return _native.quoted(text)
    except UnicodeEncodeError as cause:
        raise InputError(f"{text!r} is not valid Unicode") from cause
