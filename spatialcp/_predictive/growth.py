"""How a map's error changes with its effort."""

from typing import NamedTuple


class Growth(NamedTuple):
    """What the map's effort alone multiplies the error by: all of it, and its fastest part."""

    whole: float = 1.0
    fastest: float = 1.0
