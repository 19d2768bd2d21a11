"""The models of a call, each given a name."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from spatialcp._formula.parser import split
from spatialcp._models.candidate import Entry, model_name

_MOST_NAMED_PARAMETERS = 3  # more would not fit in a table's row
_LONGEST_NAMED_VALUE = 19  # characters; a longer one is an object or an array


class _Pairing(NamedTuple):
    name: str
    formula: str
    model: Any


def by_name(items: Any, default_name: Callable[[Any], str], argument: str) -> dict[str, Any]:
    if isinstance(items, Mapping):
        pairs = [(str(name), item) for name, item in items.items()]
    else:
        sequence = items if isinstance(items, list | tuple) else [items]
        pairs = list(zip(_told_apart(sequence, default_name), sequence, strict=True))
    if not pairs:
        raise ValueError(f"{argument}={items!r} is empty. Give at least one.")
    [(commonest, count)] = Counter(name for name, _ in pairs).most_common(1)
    if count > 1:
        raise ValueError(
            f"{argument} has {count} entries called {commonest!r}. Name them in a dict."
        )
    return dict(pairs)


def _told_apart(items: Sequence[Any], default_name: Callable[[Any], str]) -> list[str]:
    """Objects that would share a name get more of one. Equal texts stay equal."""
    defaults = [default_name(item) for item in items]
    names = defaults.copy()
    for shared in dict.fromkeys(defaults):
        positions = [k for k, name in enumerate(defaults) if name == shared]
        namesakes = [items[k] for k in positions]
        if len(namesakes) > 1 and not all(isinstance(item, str) for item in namesakes):
            for k, name in zip(positions, _longer_names(shared, namesakes), strict=True):
                names[k] = name
    return names


def _longer_names(name: str, models: list[Any]) -> list[str]:
    """With the parameters in which the models differ, or failing that with numbers."""
    settings = [_short_parameters(model) for model in models]
    differing = [key for key in settings[0] if len({own.get(key) for own in settings}) > 1]
    shown = differing[:_MOST_NAMED_PARAMETERS]
    labels = [", ".join(f"{key}={own.get(key)}" for key in shown) for own in settings]
    if len(set(labels)) == len(labels):
        return [f"{name}({label})" for label in labels]
    return [f"{name} {number}" for number in range(1, len(models) + 1)]


def _short_parameters(model: Any) -> dict[str, str]:
    found = model.get_params() if hasattr(model, "get_params") else getattr(model, "keywords", {})
    texts = {key: repr(value) for key, value in found.items()}
    return {key: text for key, text in texts.items() if len(text) <= _LONGEST_NAMED_VALUE}


def compared(formula: Any, models: Any) -> tuple[list[str], list[Entry]]:
    """The distinct formulas, and an entry for each model under each that it is given."""
    named = by_name([models] if _is_pair(models) else models, _default_name, "models")
    pairings = _crossed(formula, named)
    for name, item in named.items():
        if _is_pair(item):
            text, model = item
            pairings.append(_Pairing(name=name, formula=text, model=model))
    for pairing in pairings:
        split(pairing.formula)  # refuses what is not a formula
    texts = list(dict.fromkeys(pairing.formula for pairing in pairings))
    entries = [
        Entry(name=pairing.name, model=pairing.model, formula=texts.index(pairing.formula))
        for pairing in pairings
    ]
    return texts, entries


def _is_pair(item: Any) -> bool:
    """Of a formula and a model."""
    if not (isinstance(item, tuple) and len(item) == 2):
        return False
    formula, _ = item
    return isinstance(formula, str) and "~" in formula


def _default_name(item: Any) -> str:
    if not _is_pair(item):
        return model_name(item)
    formula, model = item
    return f"{formula}: {model_name(model)}"


def _crossed(formula: Any, named: dict[str, Any]) -> list[_Pairing]:
    """Every formula with every model that brings none of its own."""
    models = {name: item for name, item in named.items() if not _is_pair(item)}
    if not models:
        return []
    formulas = by_name(formula, str, "formula")
    pairings = []
    for of_formula, text in formulas.items():
        for of_model, model in models.items():
            if len(formulas) == 1:
                name = of_model
            elif len(named) == 1:
                name = of_formula
            else:
                name = f"{of_formula}: {of_model}"
            pairings.append(_Pairing(name=name, formula=text, model=model))
    return pairings


def tuned(model: Any, grid: Any) -> list[Entry]:
    from sklearn.model_selection import ParameterGrid

    try:
        points = list(ParameterGrid(grid))
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"grid={grid!r} is not a parameter grid: {str(error).rstrip('.')}. Give lists of "
            "values, as in {'max_depth': [2, 4, 6]}."
        ) from None
    names = [_setting_name(point) for point in points]
    if not points or len(set(names)) < len(names):
        raise ValueError(f"grid={grid!r} is empty or has a setting twice. Give each setting once.")
    return [
        Entry(name=name, model=model, params=point)
        for name, point in zip(names, points, strict=True)
    ]


def _setting_name(params: dict[str, Any]) -> str:
    parts = [
        f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
        for name, value in params.items()
    ]
    return ", ".join(parts) or "default"
