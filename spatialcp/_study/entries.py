"""The models of a call, each given a name."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

from spatialcp._formula.parser import split
from spatialcp._models.candidate import Entry, model_name


def by_name(items: Any, default_name: Any, argument: str) -> dict[str, Any]:
    if isinstance(items, Mapping):
        pairs = [(str(name), item) for name, item in items.items()]
    else:
        sequence = items if isinstance(items, list | tuple) else [items]
        pairs = list(zip(_told_apart(sequence, default_name), sequence, strict=True))
    if not pairs:
        raise ValueError(f"{argument}={items!r} is empty. Give at least one.")
    name, count = Counter(name for name, _ in pairs).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{argument} has {count} entries called {name!r}. Name them in a dict.")
    return dict(pairs)


def _told_apart(items: Any, default_name: Any) -> list[str]:
    """Models of one class are named by the parameters in which they differ."""
    names = [default_name(item) for item in items]
    objects = {name for name, item in zip(names, items, strict=True) if not isinstance(item, str)}
    for name in [name for name in objects if names.count(name) > 1]:
        positions = [k for k, other in enumerate(names) if other == name]
        settings = [_settings(items[k]) for k in positions]
        differing = [key for key in settings[0] if len({own.get(key) for own in settings}) > 1]
        labels = [", ".join(f"{key}={own.get(key)}" for key in differing[:3]) for own in settings]
        is_enough = len(set(labels)) == len(labels)
        for number, (k, label) in enumerate(zip(positions, labels, strict=True), 1):
            names[k] = f"{name}({label})" if is_enough else f"{name} {number}"
    return names


def _settings(model: Any) -> dict[str, str]:
    found = model.get_params() if hasattr(model, "get_params") else getattr(model, "keywords", {})
    return {key: repr(value) for key, value in found.items() if len(repr(value)) < 20}


def _is_pair(item: Any) -> bool:
    is_two = isinstance(item, tuple) and len(item) == 2
    return is_two and isinstance(item[0], str) and "~" in item[0]


def compared(formula: Any, models: Any) -> tuple[list[str], list[Entry]]:
    """The distinct formulas, and an entry for each model under each that it is given."""
    named = by_name(
        [models] if _is_pair(models) else models,
        lambda m: f"{m[0]}: {model_name(m[1])}" if _is_pair(m) else model_name(m),
        "models",
    )
    plain = {name: model for name, model in named.items() if not _is_pair(model)}
    formulas = by_name(formula, str, "formula") if plain else {}
    triples = []
    for formula_name, text in formulas.items():
        for name, model in plain.items():
            if len(formulas) > 1:
                name = f"{formula_name}: {name}" if len(named) > 1 else formula_name
            triples.append((name, model, text))
    triples += [(name, pair[1], pair[0]) for name, pair in named.items() if _is_pair(pair)]
    for *_, text in triples:
        split(text)  # refuses what is not a formula
    texts = list(dict.fromkeys(text for *_, text in triples))
    return texts, [Entry(name, model, texts.index(text)) for name, model, text in triples]


def tuned(model: Any, grid: Any) -> list[Entry]:
    from sklearn.model_selection import ParameterGrid

    try:
        points = list(ParameterGrid(grid))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"grid={grid!r} is not a parameter grid: {str(error).rstrip('.')}. Give lists of "
            "values, as in {'max_depth': [2, 4, 6]}."
        ) from None
    names = [
        ", ".join(f"{k}={v:.6g}" if isinstance(v, float) else f"{k}={v}" for k, v in point.items())
        for point in points
    ]
    if not points or len(set(names)) < len(names):
        raise ValueError(f"grid={grid!r} is empty or has a setting twice. Give each setting once.")
    return [Entry(k or "default", model, 0, point) for k, point in zip(names, points, strict=True)]
