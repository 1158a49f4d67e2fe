"""A file, a folder, an archive or a pattern, opened as one dataset."""

import re
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from keras_pae.data.reading import folders, formats
from keras_pae.data.reading.dataset import FILES, Dataset, Part, blaming
from keras_pae.data.reading.formats import exodus, openfoam


def open_source(path: Path, stack: ExitStack) -> tuple[Dataset, list[Path]]:
    """The dataset, and the folders whose content it must account for. Open files are left on `stack`."""
    with blaming(path):
        entries = folders.expand(path)
        whole = Dataset(level=FILES, title=path.as_posix())
        files = folders.list_series(entries, whole)
        kind = formats.identify(files[0])
        if kind == "archive" and len(files) == 1:
            return open_source(folders.unpack(files[0], stack), stack)
        entries += [files[0].parent] if entries[0].is_file() and openfoam.is_case(entries[0]) else []
        if kind == "exodus":  # `out.e.4.0` to `out.e.4.3` are the pieces of one file
            pieces: dict[str, list[Path]] = {}
            for file in files:
                pieces.setdefault(re.sub(r"\.\d+\.\d+$", "", file.as_posix()), []).append(file)
            parts = [Part(title, partial(exodus.open_pieces, own)) for title, own in pieces.items()]
        else:
            parts = [Part(file.as_posix(), partial(formats.open_file, file)) for file in files]
        first = parts[0].open(stack)
        whole.files |= {file for file in files if not (file.is_dir() and openfoam.is_case(file))}
        dataset = (
            first if len(parts) == 1 else replace(whole, parts=[Part.of(parts[0].title, first), *parts[1:]])
        )
        dataset.absorb(whole)
        return dataset, [entry for entry in entries if entry.is_dir()]
