"""The one place where a file's bytes become text."""

from __future__ import annotations

import codecs
import re
import zlib
from pathlib import Path

from emtokit.errors import InputError

MAX_FILE_BYTES = 16 * 2**20

# The UTF-32 marks come first, since one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_STRAY_BYTE = re.compile("[\udc80-\udcff]+")
_FENCE = re.compile(r"^[ \t]*(?:`{3,}|~{3,4})[ \t]*\w*[ \t]*$", re.M)
_GZIP = b"\x1f\x8b"


class BinaryFileError(InputError):
    """The file is not text, though a reader may yet know it."""


def read_bytes(path: Path) -> bytes:
    """Raises `InputError` for a file that is missing, unreadable or too large."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if data.startswith(_GZIP) and len(data) <= MAX_FILE_BYTES:
            unpacker = zlib.decompressobj(wbits=31)
            data = unpacker.decompress(data, MAX_FILE_BYTES + 1)
            if not unpacker.eof and len(data) <= MAX_FILE_BYTES:
                raise ValueError("it is a binary gzip file that breaks off")
    except (OSError, ValueError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read: {reason}. Check the name and the folder.") from error
    if len(data) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_FILE_BYTES // 2**20} MiB for an input file."
        )
    return data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = data[0:400:2], data[1:400:2]
    if odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def _as_windows_1252(stray: re.Match[str]) -> str:
    return stray[0].encode(errors="surrogateescape").decode("cp1252", errors="replace")


def decode(data: bytes, path: Path) -> tuple[str, bool]:
    """The text with Unix line ends, and whether its code page was a guess."""
    guessed = False
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise InputError(f"{path} starts as {encoding} text but breaks off. Save it as UTF-8.") from error
        # Everything that decides a number is ASCII, on which the code pages agree.
        text, guessed = _STRAY_BYTE.sub(_as_windows_1252, data.decode(errors="surrogateescape")), True
    text = re.sub(r"\r*\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\x1a\x00")
    if control := _CONTROL.search(text):
        raise BinaryFileError(
            f"{path}, line {line_at(text, control.start())}: a control character shows that this is a "
            "binary file, not text. Unpack it, or export it as TOML, CSV, CIF or POSCAR."
        )
    if not text.strip():
        raise InputError(f"{path} is empty. `emtokit init` writes an input to start from.")
    return text, guessed


def without_fence(text: str) -> str:
    """The lines of a Markdown code fence are emptied, so that the others keep their numbers."""
    return _FENCE.sub("", text)


def opens_with_fence(text: str) -> bool:
    return _FENCE.match(text.lstrip()) is not None


def read_text(path: Path) -> str:
    """The text of a file in any usual encoding. Raises `InputError`."""
    return decode(read_bytes(path), path)[0]


def line_at(text: str, offset: int) -> int:
    return text.count("\n", 0, offset) + 1
