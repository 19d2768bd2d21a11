"""Spell text with only the characters that a stream can encode."""

import locale
import sys
import unicodedata
from collections.abc import Iterable

# Those that Unicode does not decompose into plain letters.
_LOOK_ALIKES = {
    "°": "deg",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "·": ".",
    "ß": "ss",
    "æ": "ae",
    "Æ": "AE",
    "œ": "oe",
    "Œ": "OE",
    "ø": "o",
    "Ø": "O",
    "ł": "l",
    "Ł": "L",
    "đ": "d",
    "Đ": "D",
    "\N{MICRO SIGN}": "u",
    "\N{GREEK SMALL LETTER MU}": "u",
    "\N{MULTIPLICATION SIGN}": "x",
    "\N{MINUS SIGN}": "-",
    "\N{SUPERSCRIPT MINUS}": "-",
    "\N{EN DASH}": "-",
    "\N{EM DASH}": "-",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
}


def console_encodings() -> list[str]:
    """That of `sys.stdout`, unless it takes any text."""
    encoding = getattr(sys.stdout, "encoding", None)
    return [str(encoding)] if is_encoding(encoding) else []


def default_encodings() -> list[str]:
    """Those that `print` uses unless told otherwise: the console's, and that of `open`."""
    candidates = [*console_encodings(), locale.getpreferredencoding(do_setlocale=False)]
    return [encoding for encoding in candidates if is_encoding(encoding)]


def is_encoding(name: object) -> bool:
    if not isinstance(name, str):
        return False
    try:
        "".encode(name)
    except LookupError:
        return False
    return True


def can_encode(text: str, encodings: Iterable[str]) -> bool:
    try:
        for encoding in encodings:
            text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def respelt(text: str, encodings: list[str]) -> str:
    """Only the characters that one of `encodings` lacks are changed."""
    return "".join(_character(character, encodings) for character in text)


def _character(character: str, encodings: list[str]) -> str:
    """Itself, a look-alike, or else its code, which keeps different names different."""
    parts = unicodedata.normalize("NFKD", character)
    without_accents = "".join(part for part in parts if not unicodedata.combining(part))
    for spelling in (character, _LOOK_ALIKES.get(character), without_accents):
        if spelling is not None and can_encode(spelling, encodings):
            return spelling
    return character.encode("ascii", "backslashreplace").decode()
