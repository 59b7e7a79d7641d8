"""Text files, however an editor saved them."""

import codecs
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

from .errors import Refusal
from .limits import MAX_FILE_BYTES, at_most

UNREADABLE = "\ufffd"  # stands for a byte whose meaning depends on the code page
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """The text with Unix line ends. A code page is never guessed: see `UNREADABLE`."""
    most_bytes = most_bytes or MAX_FILE_BYTES
    try:
        with path.open("rb") as file:
            content = file.read(most_bytes + 1)
    except OSError as error:
        raise Refusal(f"cannot read the file: {error.strerror}") from None
    at_most(most_bytes, len(content), "bytes in the file")
    if (encoding := _encoding(content)) == "utf-8":
        text = content.decode(errors="surrogateescape")
        text = re.sub("[\udc80-\udcff]", lambda m: _in_any_code_page(m[0]), text)
    else:
        text = content.decode(encoding, errors="replace")
    if "\0" in (text := text.rstrip("\0\x1a")):
        raise Refusal("this is not a text file; save it as plain text, in UTF-8")
    return re.sub("\r\r?\n|\r", "\n", text.lstrip("\ufeff"))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:  # UTF-16 without its mark: ASCII has a zero byte
        return "utf-16-be" if even > odd else "utf-16-le"
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)""", head):
        with suppress(LookupError, ValueError):
            if b"<?xml ".decode(name := declared[1].decode()) == "<?xml ":
                return codecs.lookup(name).name
    return "utf-8"


@cache
def _in_any_code_page(escaped: str) -> str:
    """Windows' code pages agree on a few bytes, such as µ, curly quotes and dashes."""
    byte = escaped.encode(errors="surrogateescape")
    readings = {byte.decode(f"cp{page}", errors="replace") for page in range(1250, 1259)}
    return readings.pop() if len(readings) == 1 else UNREADABLE
