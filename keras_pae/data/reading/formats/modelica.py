"""The results of Dymola and OpenModelica: MATLAB files with a matrix of trajectories and a list of names."""

import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from keras_pae.data import limits
from keras_pae.data.reading.dataset import TIME, Dataset, Variable

_STATE = "data_2"  # the variables that change. `data_1` holds the constants, and both start with the time


def is_result(variables: Sequence[str]) -> bool:
    return {"Aclass", "name", "dataInfo", _STATE} <= set(variables)


def open_result(path: Path) -> Dataset:
    """The matrix of all trajectories. Each variable, and each array such as `rod.T`, can be asked for too."""
    from scipy.io import loadmat

    limits.check_memory(str(path), (path.stat().st_size,), 2)
    stored = loadmat(path, appendmat=False, chars_as_strings=False)
    is_transposed = _texts(stored["Aclass"])[3:] == ["binTrans"]
    titles, info, data, constants = (
        stored[key].T if is_transposed else stored[key]
        for key in ("name", "dataInfo", _STATE, "data_1" if "data_1" in stored else _STATE)
    )

    def signed(matrix: np.ndarray, columns: list[int]) -> np.ndarray:  # aliases may have the opposite sign
        return matrix[:, np.abs(columns) - 1] * np.sign(columns).astype(matrix.dtype)

    state = data[:, 1:].T if is_transposed else data[:, 1:]
    arrays = {
        _STATE: Variable.of(state, dims=("", TIME) if is_transposed else (TIME, "")),
        TIME: Variable.of(data[:, 0], dims=(TIME,)),
    }
    changing: dict[str, list[int]] = {}
    for title, (matrix, column, *_) in zip(_texts(titles), info.astype(int).tolist(), strict=True):
        if matrix == 1:
            arrays[title] = Variable.of(signed(constants, [column])[0, 0], hidden=True, source=_STATE)
        elif matrix == 2 and abs(column) > 1:
            for name in {title, re.sub(r"\[[\d, ]+\]", "", title)}:
                changing.setdefault(name, []).append(column)
    for name, columns in changing.items():
        shape, read = (len(data), len(columns)), partial(signed, data, columns)
        arrays.setdefault(name, Variable(shape, data.dtype, read, (TIME, ""), hidden=True, source=_STATE))
    return Dataset(arrays, left_out={"data_1": "constants, which --parameters reads by name"})


def _texts(rows: np.ndarray) -> list[str]:
    return ["".join(row).strip(" \0") for row in rows]
