"""A map, and the file that it is to be written to."""

from dataclasses import dataclass
from pathlib import Path

from spatialcp._maps.places import ColumnsAt, MapPlaces
from spatialcp._sites.sites import Sites

PLACES_AT_ONCE = 250_000


@dataclass(frozen=True)
class FileJob:
    """`path` is as the user gave it, and `target` is where it leads."""

    path: str
    target: Path
    places: MapPlaces
    sites: Sites
    at: ColumnsAt
    tags: dict[str, str]

    @property
    def has_old_file(self) -> bool:
        """An empty file, such as `tempfile` makes, has nothing to lose."""
        return self.target.exists() and self.target.stat().st_size > 0

    def is_target(self, file: Path) -> bool:
        """Under any of its names."""
        return file.exists() and self.target.exists() and file.samefile(self.target)

    def first_bytes(self, count: int) -> bytes:
        with self.target.open("rb") as file:
            return file.read(count)

    def wrong_kind(self, kind: str) -> ValueError:
        return ValueError(
            f"path={self.path!r} exists and is not {kind}, so it is not replaced. Give another "
            "name, or delete that file first."
        )
