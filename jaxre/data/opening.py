"""Open a user's file and decode it, whatever program saved it."""

import codecs
import os
import re
from pathlib import Path

from jaxre.errors import DataError, JaxreError, notice

MAX_BYTES = 50_000_000
MAX_CELLS = 5_000_000

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows-1252 differs from Latin-1 only in the bytes 0x80-0x9f, and leaves five of them undefined.
_WINDOWS = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(0x80, 0xA0)}


def read_text(path: str | os.PathLike[str], *, error: type[JaxreError] = DataError) -> str:
    """The text of a file, with no byte-order mark and with every line ending in a line feed.

    A file that is missing, too large or not text raises `error`.
    """
    return decode(read_bytes(path, error=error), os.fspath(path), error=error)


def read_bytes(path: str | os.PathLike[str], *, error: type[JaxreError] = DataError) -> bytes:
    """The content of a file of at most `MAX_BYTES`."""
    name = os.fspath(path)
    if re.match(r"(https?|ftp)://", name):
        raise error(f"{name} is a web address. Download the file and give its path.")
    file = Path(os.path.expanduser(name))
    try:
        if file.is_dir():
            raise error(f"'{name}' is a folder. Give the path of a file.")
        with file.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise error(f"There is no file '{name}' (looked for {file.absolute()}).") from None
    except OSError as cause:
        raise error(f"Cannot read '{name}': {cause.strerror}.") from None
    if len(content) > MAX_BYTES:
        raise too_large(name, error)
    return content


def too_large(name: str, error: type[JaxreError] = DataError) -> JaxreError:
    """The error for content that is past `MAX_BYTES`."""
    return error(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB.")


def decode(content: bytes, name: str, *, error: type[JaxreError] = DataError) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    wide = _wide_encoding(content)
    try:
        text = content.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise error(f"{name} is damaged or is not a text file. Save it as UTF-8.") from None
        text = content.removeprefix(codecs.BOM_UTF8).decode("latin-1").translate(_WINDOWS)
        # Western words seldom have three accented letters in a row, so such a run suggests that the
        # file is in another alphabet.
        if "\0" not in text and (odd := re.search(r"[^\x00-\x7f]{3,}", text)):
            notice(
                f"{name} is not in UTF-8 and was read as Windows-1252, which gives "
                f"'{odd[0][:20]}'. If that is garbled, save the file as UTF-8."
            )
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if re.search(r"[\x00-\x08]", text):
        raise error(f"{name} is not a text file.")
    # Windows turns a CRLF written in text mode into CR CR LF.
    return re.sub(r"\r\r\n|\r\n?", "\n", text.replace("\ufeff", ""))


def _wide_encoding(content: bytes) -> str | None:
    """The name of the encoding if it is UTF-16 or UTF-32, and otherwise None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 is recognised by the zero byte beside each ASCII character.
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
