"""One module a file format. `open_source` tells them apart by their first bytes, then by suffix."""

from contextlib import ExitStack
from pathlib import Path

from keras_pae.data.reading.catalog import Catalog, blaming
from keras_pae.data.reading.formats import (
    folders,
    hdf5,
    matlab,
    netcdf,
    numpy_files,
    tables,
    vtk,
    xdmf,
    zarr_store,
)
from keras_pae.data.reading.formats.numbered import stack_files, stack_numbered
from keras_pae.data.reading.formats.text import is_text
from keras_pae.data.reading.roles.series import Series
from keras_pae.errors import InputError

_ARRAYS = {
    "npy": numpy_files.open_npy,
    "npz": numpy_files.open_npz,
    "mtx": numpy_files.open_matrix_market,
    "mat5": matlab.open_mat5,
    "mat73": matlab.open_mat73,
    "netcdf": netcdf.open_netcdf,
    "hdf5": hdf5.open_hdf5,
}
_SERIES = {"text": tables.open_files, "vtk": vtk.open_files, "xdmf": xdmf.open_files}
_BY_SUFFIX = {".npy": "NumPy", ".npz": "NumPy", ".h5": "HDF5", ".hdf5": "HDF5", ".nc": "NetCDF"}
_FORMATS = "NumPy, HDF5, MATLAB, NetCDF, Zarr, PVD/VTU, XDMF and delimited text"


def open_source(path: Path, stack: ExitStack) -> Catalog | Series:
    """What a file, a folder, an archive or a pattern holds. Open files are left on `stack`."""
    with blaming(path):
        if zarr_store.is_store(path):
            return stack_numbered(zarr_store.open_store(path))
        if path.is_file():
            kind = identify(path)
            if kind == "archive":
                return open_source(folders.unpack(path, stack), stack)
            return _open_file(path, kind, stack)
        files, notes = folders.list_series(path)
        if len(files) == 1:
            return open_source(files[0], stack)
        kind = identify(files[0])
        if kind not in _SERIES:
            return stack_files(files, _open_arrays, stack)
        series = _SERIES[kind](files)
        series.notes[:0] = notes
        return series


def identify(path: Path) -> str:
    with path.open("rb") as stream:
        head = stream.read(1024)
    suffix = path.suffix.lower()
    if not head:
        raise InputError(f"{path} is empty")
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK"):
        if suffix in (".xlsx", ".ods"):
            raise InputError(f"{path} is a spreadsheet; save the sheet as CSV")
        if suffix == ".keras":
            raise InputError(f"{path} is a model, not data")
        return "npz" if numpy_files.is_npz(path) else "archive"
    if head.startswith(b"MATLAB") or (suffix == ".mat" and b"\0" in head[:4] and hdf5.SIGNATURE not in head):
        return "mat73" if hdf5.SIGNATURE in head else "mat5"
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "netcdf"
    if hdf5.SIGNATURE in (head[:8], head[512:520]):
        return "mat73" if suffix == ".mat" else "netcdf" if netcdf.is_netcdf4(path) else "hdf5"
    if head[:1] == b"\x80" and head[1:2] in b"\x02\x03\x04\x05" or suffix in (".pkl", ".pickle"):
        raise InputError(
            f"{path} is a pickle, which can run code and is never opened; save the arrays with numpy.savez"
        )
    if head.lower().startswith(b"%%matrixmarket") or path.name.lower().endswith(".mtx.gz"):
        return "mtx"
    if head[257:262] == b"ustar" or path.name.lower().endswith((".tar.gz", ".tgz", ".tar.bz2", ".tar.xz")):
        return "archive"
    if suffix in (".xdmf", ".xmf") or b"<Xdmf" in head:
        return "xdmf"
    if suffix in vtk.SUFFIXES or b"<VTKFile" in head:
        return "vtk"
    if suffix in _BY_SUFFIX:
        raise InputError(f"cannot read {path}: it does not start as a {_BY_SUFFIX[suffix]} file does")
    if not is_text(head):
        raise InputError(f"cannot read {path}: its format is unknown. The formats are {_FORMATS}")
    return "text"


def _open_file(path: Path, kind: str, stack: ExitStack) -> Catalog | Series:
    if kind == "text":
        return tables.open_file(path)
    if kind in _SERIES:
        return _SERIES[kind]([path])
    return _open_arrays(path, stack)


def _open_arrays(path: Path, stack: ExitStack) -> Catalog:
    kind = identify(path)
    if kind not in _ARRAYS:
        raise InputError(f"{path} cannot be read as one of a series of array files")
    return stack_numbered(_ARRAYS[kind](path, stack))
