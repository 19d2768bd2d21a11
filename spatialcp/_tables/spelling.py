"""Tell when values that are spelt differently are the same number, or the same level."""

import decimal
import numbers
import re
import unicodedata
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from spatialcp._typing import Array

LARGEST_EXACT_INTEGER = 2**53  # beyond it, neighbouring whole numbers share a float
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[iI]nf)", re.ASCII)
_PADDED = re.compile(r"0\d+")  # an identifier, such as a postcode


def composed(item: Any) -> str:
    """Accented letters have two encodings, which look alike."""
    return unicodedata.normalize("NFC", str(item))


def is_number(item: Any) -> bool:
    if isinstance(item, str):
        return bool(_NUMBER.fullmatch(item)) and not _PADDED.fullmatch(item)
    return isinstance(item, numbers.Real | decimal.Decimal)


def level_codes(values: Any, levels: pd.Index) -> Array:
    """Each value's position in `levels`, or -1. A number may be spelt otherwise, if in one way."""
    by_text = {composed(level).strip(): code for code, level in enumerate(levels)}
    keys = [_loose_key(level) for level in levels]
    counts = Counter(keys)
    by_key = {key: code for code, key in enumerate(keys) if counts[key] == 1}
    text_codes = {code for code, level in enumerate(levels) if isinstance(level, str)}

    def code_of(value: Any) -> int:
        loose_code = by_key.get(_loose_key(value), -1)
        if isinstance(value, str) and loose_code in text_codes:  # "1.10" is not "1.1"
            loose_code = -1
        return by_text.get(composed(value).strip(), loose_code)

    series = values if isinstance(values, pd.Series) else pd.Series(values, dtype=object)
    positions, distinct = pd.factorize(series)
    codes = [code_of(value) for value in distinct]
    return np.array([*codes, -1])[positions]  # a missing value's position is -1


def _loose_key(level: Any) -> Any:
    """A key under which 1, 1.0 and "1" are the same level."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    if is_number(level):
        return decimal.Decimal(str(level))
    return composed(level).strip()
