"""Edit a stored tree, without running any code that it holds."""

from collections.abc import Callable, Mapping
from typing import Any

Tree = tuple[str, Any]  # a tag, and its content
Fields = dict[str, Any]


def edited(tree: Any, editors: Mapping[str, Callable[[Fields], Tree]]) -> Any:
    """A copy in which each record has been through its tag's editor, the innermost first."""
    if type(tree) is dict:
        return {key: edited(item, editors) for key, item in tree.items()}
    if type(tree) is list:
        return [edited(item, editors) for item in tree]
    if type(tree) is not tuple:
        return tree
    tag, content = tree
    content = edited(content, editors)
    return editors[tag](content) if tag in editors else (tag, content)


def renaming(tag: str, **old_names: str) -> Callable[[Fields], Tree]:
    """An editor for a record whose fields have only changed their names."""
    new_names = {old: new for new, old in old_names.items()}
    return lambda fields: (tag, {new_names.get(k, k): value for k, value in fields.items()})


def fields_of(record: Tree) -> Fields:
    _, fields = record
    return dict(fields)
