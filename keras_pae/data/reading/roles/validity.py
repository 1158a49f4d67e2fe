"""Columns and arrays that flag values as invalid, as PIV programs and VTK's probe filter write them."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from keras_pae.data import lazy
from keras_pae.data.reading import names
from keras_pae.data.reading.catalog import Catalog, Variable, listing
from keras_pae.data.reading.frames import Field
from keras_pae.data.reading.request import Reading


class Validity:
    """Turns flagged values into NaN, and counts them. `missing` is the caller's choice for gaps."""

    def __init__(self, available: Sequence[str], missing: str | None) -> None:
        self.flags = [name for name in available if names.key(name) in names.VALID | names.FLAGS]
        trusted = {None: names.VALID, "keep": frozenset()}.get(missing, names.VALID | names.FLAGS)
        self._applied = [name for name in self.flags if names.key(name) in trusted]
        self._counts: Counter[str] = Counter()

    def blank(
        self, values: np.ndarray, fields: Mapping[str, Callable[[], Field]], counted: bool
    ) -> np.ndarray:
        for name in self.flags:
            flag = fields[name]().values if name in fields else np.empty((0, 1))
            if flag.shape == (len(values), 1):
                invalid = _is_invalid(name, flag)
                self._counts[name] += counted * int(invalid.sum())
                values = np.where(invalid, np.nan, values) if name in self._applied else values
        return values

    def notes(self) -> list[str]:
        return [
            f"{total} vectors are flagged by {name}"
            + (": taken as missing" if name in self._applied else ", and read as they are (see --missing)")
            for name, total in self._counts.items()
            if total
        ]

    def cause(self) -> str:
        flagged = [name for name in self._applied if self._counts[name]]
        return f", or one flagged invalid by {listing(flagged)}," if flagged else ""

    def way_on(self) -> str:
        return ". --missing keep reads flagged values as they are" if self.cause() else ""


def blank_arrays(
    reading: Reading,
    field: Variable,
    catalog: Catalog,
    view: Callable[[Variable], lazy.Array],
    missing: str | None,
) -> None:
    """The same for arrays of flags that have the shape of the field. `view` arranges them as the field is."""
    flags = {
        name: v for name, v in catalog.items() if v.shape == field.shape and v is not field and not v.hidden
    }
    validity = Validity(list(flags), missing)
    if not validity.flags:
        return
    views = {name: view(flags[name]) for name in validity.flags}

    def blanked(row: int) -> np.ndarray:
        state = np.asarray(reading.values[row])
        fields = {name: partial(Field, np.reshape(flag[row], (-1, 1)), None) for name, flag in views.items()}
        return validity.blank(state.reshape(-1, 1), fields, counted=True).reshape(state.shape)

    total = reading.values.shape[0]
    reading.values = lazy.collect(map(blanked, range(total)), total)
    reading.notes += validity.notes()


def _is_invalid(name: str, flag: np.ndarray) -> np.ndarray:
    """Where programs disagree on a flag's meaning, its usual value is taken as valid."""
    if names.key(name) in names.VALID:
        return ~(flag > 0)
    distinct, counts = np.unique(flag, return_counts=True)
    return flag != distinct[counts.argmax()]
