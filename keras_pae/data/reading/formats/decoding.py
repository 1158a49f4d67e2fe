"""The text of a file, whatever its encoding, line ends and compression."""

import codecs
import gzip
import re
import unicodedata
from pathlib import Path

from keras_pae.data import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"


def is_text(head: bytes) -> bool:
    return head.startswith(_GZIP) or not re.search("[\0-\x08\x0e-\x19]", _decode(head).rstrip("\0"))


def read_text(path: Path) -> str:
    limits.check_memory(f"{path}, read as text,", (path.stat().st_size,), 4)
    raw = path.read_bytes()
    if raw.startswith(_GZIP):
        with gzip.open(path) as stream:
            chunks = []
            while chunk := stream.read(limits.BLOCK_BYTES):
                chunks.append(chunk)
                limits.check_memory(f"{path}, read as text,", (len(chunks), limits.BLOCK_BYTES), 4)
        raw = b"".join(chunks)
    text = _decode(raw).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\u2212", "-")
        text = re.sub("[\ufeff\u200b-\u200f\u2060]", "", re.sub("[\xa0\u2009\u202f\u3000]", " ", text))
    return text


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    head = raw[:200]
    for half, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if half.count(0) > 0.8 * len(half) and head.count(0) <= 0.6 * len(head):
            return raw.decode(encoding, "replace")
    try:
        return raw.decode("utf-8-sig")
    except UnicodeDecodeError:  # a code page changes names at most, never digits
        return raw.decode("cp1252", "replace")
