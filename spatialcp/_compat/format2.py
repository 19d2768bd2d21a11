"""Format 2, of version 0.2. Format 3 renamed one field, and added some that may be absent."""

from typing import Any

from spatialcp._compat.trees import edited, renaming


def upgrade(tree: Any) -> Any:
    return edited(tree, {"sensitivity": renaming("sensitivity", nugget="lasting")})
