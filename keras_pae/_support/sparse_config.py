"""A sparse matrix as a string, so that it fits in a Keras config."""

import base64
import io

from scipy import sparse


def pack(matrix: sparse.csr_matrix) -> str:
    stream = io.BytesIO()
    sparse.save_npz(stream, matrix)
    return base64.b64encode(stream.getvalue()).decode("ascii")


def unpack(text: str) -> sparse.csr_matrix:
    return sparse.load_npz(io.BytesIO(base64.b64decode(text)))
