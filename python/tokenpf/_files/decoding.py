"""From a file's bytes to its text."""

import codecs
import re

from .._util import checks as check
from .._util.errors import ModelError, warn

MOST_BYTES = 128 << 20

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_PAGES = ("cp1250", "cp1252", "cp1254", "cp1257")
# In Windows-1252: a byte that is neither a letter nor usual punctuation, or a word of accented
# letters alone. Either is the sign of another code page.
_NOT_WESTERN = re.compile(
    rb"[^\x00-\x7f\xc0-\xff\x80\x85\x91-\x94\x96\x97\x9c\xa0\xa3\xb0\xb5]|[\xc0-\xff]{4}"
    rb"|(?<![A-Za-z\xc0-\xff])[\xc0-\xff]{2,3}(?![A-Za-z\xc0-\xff])"
)
_FIX = "save it as UTF-8, or set encoding to its code page (cp1250, cp1251, mac_roman, ...)"


def decode(content: bytes, encoding: object, file: str) -> str:
    if content.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ModelError(
            "this is a workbook or an archive, not text; let its name end in .xlsx or .ods, or "
            "save the sheet as CSV"
        )
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    name = marked or encoding or _unmarked_utf16(content)
    try:
        text = content.decode(name or "utf-8")  # type: ignore[arg-type]
    except UnicodeDecodeError as error:
        if name:
            line = content.count(b"\n", 0, error.start) + 1
            raise ModelError(f"line {line} is not valid {name}; {_FIX}") from None
        text = _from_code_page(content, file)
    except (LookupError, TypeError, ValueError):
        raise ModelError(f"unknown encoding {check.shown(encoding)}") from None
    # Old DOS programs end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").removesuffix("\x1a")
    if (position := text.find("\0")) >= 0:
        line = text.count("\n", 0, position) + 1
        raise ModelError(f"line {line} holds a zero byte, so this is not a text file")
    if not text.strip():
        raise ModelError("the file is empty")
    return text


def _unmarked_utf16(content: bytes) -> str | None:
    """Digits and separators give UTF-16 a zero in every other byte."""
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if 8 * max(even, odd) <= len(content[:4096]):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _from_code_page(content: bytes, file: str) -> str:
    """A file does not name its code page, so say what was assumed wherever that matters."""
    doubt = None
    for number, line in enumerate(content.splitlines(), 1):
        if line.isascii():
            continue
        if _NOT_WESTERN.search(line) or _is_utf8(line):
            raise ModelError(
                f"the file is not UTF-8, and line {number} does not look like Windows-1252: "
                f"{check.shown(line.decode('cp1252', 'replace'))}; {_FIX}"
            )
        if not doubt and len({line.decode(page, "replace") for page in _LATIN_PAGES}) > 1:
            doubt = f"line {number} as {check.shown(line.decode('cp1252'))}"
    if doubt:
        message = f"{file} is not UTF-8; Windows-1252 reads {doubt}. If that is wrong, {_FIX}"
        warn(message, UnicodeWarning)
    return content.decode("cp1252")


def _is_utf8(line: bytes) -> bool:
    return "\ufffd" not in line.decode("utf-8", "replace")
