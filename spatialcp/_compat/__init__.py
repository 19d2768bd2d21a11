"""All that only older stored formats need. Nothing but the loader imports it.

Each `format*` module turns one format's tree of plain data into the next's. Where today's code
would give other figures, the tree gets records whose classes are here.
"""

from spatialcp import _storage
from spatialcp._compat import format1, format2, format3


def install() -> None:
    format1.install_addresses()
    _storage.UPGRADES.update({1: format1.upgrade, 2: format2.upgrade, 3: format3.upgrade})
