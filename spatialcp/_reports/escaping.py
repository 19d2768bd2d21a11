"""Keep a user's text as text in LaTeX, Markdown and CSV."""

import math
import re
import unicodedata

from spatialcp._reports.panels import Cell

_OWN_CAPITALS = "gamma delta theta lambda xi pi sigma upsilon phi psi omega"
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
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0326\u0327\u0328",
        "`'^~=u.\"rHvdcck",
        strict=True,
    )
)
_MATH_ACCENTS = {
    "\u0301": "acute",
    "\u0308": "ddot",
    "\u0300": "grave",
    "\u0304": "bar",
    "\u0302": "hat",
}


def latex(text: str) -> str:
    if re.fullmatch(r"-[\d.]+(e[-+]\d+)?", text):
        return "$-$" + text[1:]
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_character, text)))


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
    base, *marks = list(unicodedata.normalize("NFD", character))
    if (letter := _greek(base)) and all(mark in _MATH_ACCENTS for mark in marks):
        for mark in marks:
            letter = rf"\{_MATH_ACCENTS[mark]}{{{letter}}}"
        return f"${letter}$"
    if base.isascii() and marks and all(mark in _ACCENTS for mark in marks):
        for mark in marks:
            base = rf"\{_ACCENTS[mark]}{{{base}}}"
        return _in_t1(base) if "\u0328" in marks else base
    # pdfLaTeX has no such letter, so there its code stands in for it.
    shown = character * character.isprintable()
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
    return rf"\mathrm{{{ {'eta': 'H', 'rho': 'P', 'chi': 'X'}.get(letter, letter[0].upper()) }}}"


def markdown(text: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|~$&^#@]", r"\\\g<0>", " ".join(text.split()))


def csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return "" if cell is None or math.isnan(cell) else cell
