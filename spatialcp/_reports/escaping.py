"""Keep a user's text as text in LaTeX, Markdown and CSV."""

import math
import re
import unicodedata

from spatialcp._reports.panels import Cell

_OWN_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
_LATIN_CAPITALS = {"eta": "H", "rho": "P", "chi": "X"}  # the rest look like their initials
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet would run what follows
_MATH = {
    "~": r"\sim",
    "\u2212": "-",
    "≤": r"\le",
    "≥": r"\ge",
    "≠": r"\ne",
    "≈": r"\approx",
    "∞": r"\infty",
    "√": r"\surd",
    "\u2206": r"\Delta",
    "\u2032": "'",
    "\u2219": r"\cdot",
    "\u22c5": r"\cdot",
    "ς": r"\varsigma",
}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    **{character: f"${symbol}$" for character, symbol in _MATH.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
}
# What pdfLaTeX reads as it stands, and what it reads only in the T1 font encoding.
_NATIVE = "°±\u00d7÷·µ‰€£¥§©®ßøØæÆœŒłŁ\u0131\u2013\u2014\u2018\u2019“”…¡¿"
_IN_T1 = "ðÐþÞđĐŋŊ«»"
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING DOT BELOW}": "d",
    "\N{COMBINING COMMA BELOW}": "c",
    "\N{COMBINING CEDILLA}": "c",
    "\N{COMBINING OGONEK}": "k",
}
_MATH_ACCENTS = {
    "\N{COMBINING ACUTE ACCENT}": "acute",
    "\N{COMBINING DIAERESIS}": "ddot",
    "\N{COMBINING GRAVE ACCENT}": "grave",
    "\N{COMBINING MACRON}": "bar",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "hat",
}


def latex(text: str) -> str:
    if re.fullmatch(r"-[\d.]+(e[-+]\d+)?", text):
        return "$-$" + text[1:]
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    escaped = "".join(map(_latex_character, text))
    return re.sub("-(?=-)", "-{}", escaped)  # two hyphens would join into a dash


def _latex_character(character: str) -> str:
    is_plain = character in _NATIVE or (character.isascii() and character.isprintable())
    if is_plain or character in _LATEX:
        return _LATEX.get(character, character)
    if character in _IN_T1:
        return _in_t1(character)
    kind = unicodedata.decomposition(character).split(" ")[0]
    plain = unicodedata.normalize("NFKC", character)
    if kind in ("<super>", "<sub>"):
        return rf"\text{kind[1:-1]}script{{{latex(plain)}}}"
    if plain != character:
        return latex(plain.replace("\u2044", "/"))
    return _accented(character) or _by_code_point(character)


def _accented(character: str) -> str | None:
    """A Greek or Latin letter with its accents, if LaTeX has them all."""
    base, *marks = list(unicodedata.normalize("NFD", character))
    letter = _greek(base)
    if letter and all(mark in _MATH_ACCENTS for mark in marks):
        for mark in marks:
            letter = rf"\{_MATH_ACCENTS[mark]}{{{letter}}}"
        return f"${letter}$"
    if base.isascii() and marks and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = rf"\{_ACCENTS[mark]}{{{base}}}"
        return _in_t1(base) if "\N{COMBINING OGONEK}" in marks else base
    return None


def _by_code_point(character: str) -> str:
    """pdfLaTeX has no such letter, so there its code stands in for it."""
    shown = character if character.isprintable() else ""
    return rf"\ifdefined\Umathchar {shown}\else{{[}}U+{ord(character):04X}{{]}}\fi{{}}"


def _in_t1(code: str) -> str:
    return rf"{{\fontencoding{{T1}}\selectfont {code}}}"


def _greek(character: str) -> str | None:
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(character, ""))
    if found is None or not "\u0391" <= character <= "ω":
        return None
    letter = found[2].lower().replace("lamda", "lambda")
    if found[1] == "SMALL":
        return "o" if letter == "omicron" else f"\\{letter}"
    if letter in _OWN_CAPITALS.split():
        return f"\\{letter.title()}"
    capital = _LATIN_CAPITALS.get(letter, letter[0].upper())
    return rf"\mathrm{{{capital}}}"


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&^#@]", r"\\\g<0>", " ".join(text.split()))


def csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return "'" + cell if cell.lstrip().startswith(_FORMULA_STARTS) else cell
    return "" if cell is None or math.isnan(cell) else cell
