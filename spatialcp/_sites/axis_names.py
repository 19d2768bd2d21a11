"""Which axis a column's name stands for."""

import re
from itertools import permutations
from typing import Any

import numpy as np

LONGITUDE = re.compile(r"(^|[^a-z])(lon|long|lng)($|[^a-z])|longitud")
LATITUDE = re.compile(r"(^|[^a-z])lat($|[^a-z])|latitud")
_NORTHING = re.compile(r"(^|[^a-z])y($|[^a-z])|north")
AXES = [  # words outrank letters, since some grids call their northing X
    (LONGITUDE, LATITUDE),
    (re.compile("east"), re.compile("north")),
    *(
        [re.compile(rf"(^|[^a-z]|utm|coord){letter}($|[^a-z]|utm|coo?rd)") for letter in letters]
        for letters in ("xy", "en")
    ),
]


def names_matching(pattern: re.Pattern[str], names: list[str]) -> list[bool]:
    spaced = [re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower() for name in names]
    found = [bool(pattern.search(name)) for name in spaced]
    # Names that differ in nothing else, such as LONGDD83 and LATDD83.
    for lon, lat in permutations(range(len(names)), 2):
        words = [word for word in ("lon", "long", "lng") if word in spaced[lon]]
        if any(spaced[lon].replace(word, "lat", 1) == spaced[lat] for word in words):
            found[lon] |= pattern is LONGITUDE
            found[lat] |= pattern is LATITUDE
    return found


def east_and_north_among(names: list[str], patterns: Any = AXES) -> tuple[int, int] | None:
    """Their positions, by the first pair of patterns that finds one of each."""
    for pair in patterns:
        east, north = (np.flatnonzero(names_matching(pattern, names)) for pattern in pair)
        if len(east) == len(north) == 1 and east != north:
            return int(east[0]), int(north[0])
    return None


def names_a_northing(names: list[str]) -> list[bool]:
    return names_matching(_NORTHING, names)
