"""Reading a text file however an editor saved it."""

import codecs
import re
from pathlib import Path

from .._errors import InputError
from .limits import MODEL_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = MODEL_BYTES, what: str = "a model file") -> str:
    try:
        with path.open("rb") as file:
            data = b"" if (size := path.stat().st_size) > limit else file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB for {what}")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = re.sub("[\u00a0\u2009\u202f]", " ", text)  # spaces that come with pasted text
            return re.sub("\r\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))
    raise InputError(f"{path} is not a text file in a known encoding: save it as UTF-8")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    if 4 * data.count(0) > len(data):  # UTF-16 with no mark
        return ("utf-16-le",) if data[1::2].count(0) > data[::2].count(0) else ("utf-16-be",)
    return "utf-8", "cp1252"
