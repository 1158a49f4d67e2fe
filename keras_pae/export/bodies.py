"""The service's request and reply bodies: JSON, or the bytes of a `.npy` file."""

import io
import json
import math
from collections.abc import Mapping, Sequence

import numpy as np

from keras_pae._support.checks import finite_rows
from keras_pae.errors import InputError

JSON_BYTES = 16  # the most that `to_json` spends on a number
_HEADERS = {1: np.lib.format.read_array_header_1_0, 2: np.lib.format.read_array_header_2_0}


class Malformed(InputError):
    """A body that is in neither format."""


def is_npy(body: bytes) -> bool:
    return body.startswith(np.lib.format.MAGIC_PREFIX)


def read(body: bytes, name: str, width: int, may_be_missing: Sequence[int] = ()) -> np.ndarray:
    """The float32 array (T, width) or (width,) in a body. It is finite, but for NaN in the given columns."""
    values = known = _from_npy(body) if is_npy(body) else _from_json(body, name, bool(may_be_missing))
    if may_be_missing and values.dtype.kind == "f" and values.shape[-1:] == (width,):
        known = np.where(np.isnan(values) & np.isin(np.arange(width), may_be_missing), 0, values)
    finite_rows(name, known, width)
    if not known.size:
        raise InputError(f"{name} has no rows")
    if known.dtype.kind == "f" and float(np.abs(known).max()) > float(np.finfo(np.float32).max):
        raise InputError(f"{name} has a value of size {np.abs(known).max():.1e}, too large for float32")
    return np.ascontiguousarray(values, np.float32)


def to_npy(values: np.ndarray) -> bytes:
    stream = io.BytesIO()
    np.save(stream, values)
    return stream.getvalue()


def to_json(arrays: Mapping[str, np.ndarray]) -> str:
    return "{" + ",".join(f'"{name}":{_as_text(values)}' for name, values in arrays.items()) + "}"


def _as_text(values: np.ndarray) -> str:
    """Nine digits give back the same float32, and are shorter and quicker to write than `json`'s 17."""
    row = f"[{','.join(['%.9g'] * values.shape[-1])}]"
    rows = ",".join(row % tuple(numbers) for numbers in np.atleast_2d(values).tolist())
    return rows if values.ndim == 1 else f"[{rows}]"


def _from_npy(body: bytes) -> np.ndarray:
    """Unlike `np.load`, this allocates nothing on the header's word."""
    stream = io.BytesIO(body)
    try:
        shape, fortran, dtype = _HEADERS[np.lib.format.read_magic(stream)[0]](stream)
        values = np.frombuffer(body, dtype, offset=stream.tell())
    except Exception as error:  # the header is parsed as Python, which fails in many ways
        raise Malformed(f"the body is not a .npy array of numbers ({error})") from error
    if values.size != math.prod(shape) or min(shape, default=0) < 0:
        raise Malformed(f"the .npy header gives the shape {shape}, but {values.size} values follow it")
    return values.reshape(shape, order="F" if fortran else "C")


def _from_json(body: bytes, name: str, allow_null: bool) -> np.ndarray:
    try:
        content = json.loads(body, parse_int=float)
    except (ValueError, RecursionError) as error:
        raise Malformed(f"the body is neither JSON nor .npy ({error})") from error
    values = content.get(name) if isinstance(content, dict) else None
    if not isinstance(values, list):
        raise InputError(f'the body must be a JSON object such as {{"{name}": [[...], [...]]}}')
    rows = values if values and isinstance(values[0], list) else [values]
    allowed = {float, type(None)} if allow_null else {float}
    for index, row in enumerate(rows):
        if not isinstance(row, list) or not set(map(type, row)) <= allowed:
            raise InputError(f"row {index} of {name} must be a list of numbers only")
        if len(row) != len(rows[0]):
            raise InputError(f"row {index} of {name} has {len(row)} values, but row 0 has {len(rows[0])}")
    return np.array(values, float)
