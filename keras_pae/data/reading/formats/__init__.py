"""One module a file format. Each opens a file as a `Dataset`, and decides no role."""

import gzip
import re
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from keras_pae.data.reading.dataset import SHEETS, Dataset
from keras_pae.data.reading.formats import (
    decoding,
    ensight,
    foam_fields,
    foam_probes,
    hdf5,
    matlab,
    netcdf,
    numpy_files,
    openfoam,
    spreadsheet,
    tecplot,
    text,
    vtk_files,
    vtk_hdf,
    xdmf,
    zarr_store,
)
from keras_pae.errors import InputError


def _open_text(path: Path, stack: ExitStack) -> Dataset:
    content = decoding.read_text(path)
    if tecplot.is_tecplot(content):
        return tecplot.read_zones(content, path.as_posix())
    return text.parse_table(content, path).table(path.as_posix())


_READERS: dict[str, Callable[[Path, ExitStack], Dataset]] = {
    "npy": numpy_files.open_npy,
    "npz": numpy_files.open_npz,
    "mtx": numpy_files.open_matrix_market,
    "mat5": matlab.open_mat5,
    "mat73": matlab.open_mat73,
    "netcdf": netcdf.open_netcdf,
    "hdf5": hdf5.open_hdf5,
    "zarr": zarr_store.open_store,
    "text": _open_text,
    "xlsx": spreadsheet.open_workbook,
    "vtk": vtk_files.open_file,
    "vtkhdf": vtk_hdf.open_file,
    "xdmf": xdmf.open_file,
    "ensight": ensight.open_case,
    "foam case": openfoam.open_case,
    "foam field": foam_fields.open_field,
    "probes": foam_probes.open_probes,
}
_HEAD = 2048  # bytes that tell the format. OpenFOAM's banner comes before its header
_BY_SUFFIX = {
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".nc": "NetCDF",
    ".xlsx": "Excel",
}
_NOT_READ = {
    ".keras": "a model, not data",
    ".ods": "a spreadsheet that is not read; save it as .xlsx or CSV",
    ".xls": "a spreadsheet that is not read; save it as .xlsx or CSV",
}
_FORMATS = "NumPy, HDF5, MATLAB, NetCDF, Zarr, VTK, XDMF, Exodus, EnSight, OpenFOAM, Excel and delimited text"


def open_file(path: Path, stack: ExitStack) -> Dataset:
    """What has to stay open is left on `stack`."""
    kind = identify(path)
    if kind not in _READERS:
        raise InputError(f"{path} is of another kind than the files beside it; give it alone as DATA")
    dataset = _READERS[kind](path, stack)
    if dataset.level == SHEETS and len(dataset.parts) == 1:
        book, dataset = dataset, dataset.parts[0].open(stack)
        dataset.absorb(book)
    return dataset


def is_data_folder(path: Path) -> bool:
    """Whether a folder is read as a whole, like one file."""
    return path.is_dir() and (zarr_store.is_store(path) or openfoam.is_case(path))


def identify(path: Path) -> str:
    """A key of `_READERS`, "exodus" or "archive": by the first bytes, and then by the suffix."""
    if zarr_store.is_store(path):
        return "zarr"
    if openfoam.is_case(path):
        return "foam case"
    with path.open("rb") as stream:
        head = stream.read(_HEAD)
    suffix = path.suffix.lower()
    if not head:
        raise InputError(f"{path} is empty")
    if suffix in _NOT_READ and (head.startswith(b"PK") or not decoding.is_text(head)):
        raise InputError(f"{path} is {_NOT_READ[suffix]}")
    if head[:1] == b"\x80" and head[1:2] in b"\x02\x03\x04\x05" or suffix in (".pkl", ".pickle"):
        raise InputError(
            f"{path} is a pickle, which can run code and is never opened; save the arrays with numpy.savez"
        )
    kind = _binary_kind(path, head) or _marked_kind(path, head)
    if kind is not None:
        return kind
    if suffix in _BY_SUFFIX:
        raise InputError(f"cannot read {path}: it does not start as a {_BY_SUFFIX[suffix]} file does")
    if not decoding.is_text(head):
        raise InputError(f"cannot read {path}: its format is unknown. The formats are {_FORMATS}")
    return "text"


def _binary_kind(path: Path, head: bytes) -> str | None:
    suffix = path.suffix.lower()
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        return "xlsx" if suffix in (".xlsx", ".xlsm") else "npz" if numpy_files.is_npz(path) else "archive"
    if head.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in head[:4] and hdf5.SIGNATURE not in head):
        return "mat73" if hdf5.SIGNATURE in head else "mat5"
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "exodus" if b"num_nodes" in head and b"time_step" in head else "netcdf"
    if hdf5.SIGNATURE in (head[:8], head[512:520]):
        return "mat73" if suffix == ".mat" else hdf5.convention(path)
    if head[257:262] == b"ustar" or path.name.lower().endswith((".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")):
        return "archive"
    return None


def _marked_kind(path: Path, head: bytes) -> str | None:
    """Formats that are text, or begin as text."""
    suffix = path.suffix.lower()
    if suffix == ".gz" and head.startswith(b"\x1f\x8b"):
        with gzip.open(path) as stream:
            head = stream.read(_HEAD)
    if head.lower().startswith(b"%%matrixmarket"):
        return "mtx"
    if suffix in (".xdmf", ".xmf") or b"<Xdmf" in head:
        return "xdmf"
    if suffix in vtk_files.SUFFIXES or b"<VTKFile" in head or head.startswith(b"# vtk DataFile"):
        return "vtk"
    if suffix in ensight.SUFFIXES and b"FORMAT" in head or ensight.is_case(head):
        return "ensight"
    if re.search(rb"FoamFile\s*\{", head):
        return "foam field"
    return "probes" if head.lstrip().startswith(b"#") and foam_probes.is_probes(path) else None
