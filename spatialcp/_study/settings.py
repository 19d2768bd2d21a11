"""A call's arguments, checked before any work is done, and its models, each given a name."""

import numbers
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from spatialcp._checks import check_choice, check_count, check_memory, check_number, resolve_seed
from spatialcp._covariance import Matern
from spatialcp._estimators.estimates import METHODS
from spatialcp._families import AMOUNTS, FAMILIES, Family
from spatialcp._fitting.settings import CovarianceSettings
from spatialcp._inputs import RowArguments
from spatialcp._inputs.grammar import split
from spatialcp._models.candidate import Entry, model_name
from spatialcp.cv._schemes import fold_columns


@dataclass(frozen=True)
class Settings:
    """A call's arguments, other than its formulas, models and data."""

    rows: RowArguments
    family: Family
    covariance: CovarianceSettings
    method: str = "auto"
    refit: str = "w"
    alpha: float = 0.05
    n_draws: int | str = "auto"
    cv: Any = None
    rank_by: str = "gencp"
    seed: int = 0
    n_jobs: int | None = None
    progress: bool | str = "auto"

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("refit", self.refit, ["w", "y"])
        check_number("alpha", self.alpha)
        if self.n_draws != "auto":
            check_count("n_draws", self.n_draws, 2)
        if not (self.n_jobs is None or (isinstance(self.n_jobs, numbers.Integral) and self.n_jobs)):
            raise ValueError(
                f"n_jobs={self.n_jobs!r} is not valid. Give a number of workers, -1 for one "
                "a core, or None."
            )
        if self.refit == "y" and self.method in ("by", "efron"):
            raise ValueError(
                f"refit='y' is not defined for method={self.method!r}. Use refit='w', or "
                "method='auto'."
            )

    @property
    def is_printed_form(self) -> bool:
        return self.method in ("paper", "trace")

    def check_size(self, n: int) -> None:
        """Refuse what cannot fit in memory, before any slow work."""
        self.covariance.is_dense(n)
        if self.n_draws != "auto":
            count = int(self.n_draws)
            # The standard error takes the product of every two draws.
            n_floats = count * (8 * n + 4 * count)
            check_memory(n_floats, f"n_draws={count:,} on {n:,} rows", "Use fewer.")


def sort_arguments(call: dict[str, Any]) -> Settings:
    """Divide a public function's arguments among the records that take them."""

    def taken_by(record: Any, **others: Any) -> Any:
        return record(**{f.name: call[f.name] for f in fields(record) if f.name in call} | others)

    rows = taken_by(RowArguments, fold_columns=fold_columns(call.get("cv")))
    choices = (name for name in FAMILIES if name != AMOUNTS.name)
    family = FAMILIES[check_choice("family", call.get("family", "gaussian"), choices)]
    seed, covariance = resolve_seed(call["random_state"]), taken_by(CovarianceSettings)
    settings = taken_by(Settings, rows=rows, family=family, covariance=covariance, seed=seed)
    refuse_for_family(settings, family)
    if not settings.is_printed_form:
        return settings
    if covariance.approximation == "vecchia":
        raise ValueError(
            f"method={settings.method!r} needs the dense covariance, but "
            "approximation='vecchia'. Use method='auto'."
        )
    return replace(settings, covariance=replace(covariance, approximation="dense"))


def refuse_for_family(settings: Settings, family: Family) -> None:
    rows, covariance = settings.rows, settings.covariance
    is_matern = covariance.fits_by_likelihood or isinstance(covariance.cov, Matern)
    given = {
        "noise": not covariance.shared and f"noise={covariance.noise!r}",
        "nugget": rows.nugget is not None and "nugget=",
        "method": settings.method != "auto" and f"method={settings.method!r}",
        "refit": settings.refit == "y" and "refit='y'",
        "cov": not is_matern and "cov, other than 'reml' or a Matern,",
        "weights": np.ndim(rows.weights) == 2 and "A matrix of weights",
    }
    for argument, reason in family.refusals:
        if given[argument]:
            raise ValueError(
                f"{given[argument]} cannot be used with {family.label}, {reason}. Leave it out, "
                "or use family='gaussian' on a transformed response."
            )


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
