"""Hand a rewritten formula to patsy, and say what went wrong in the user's own words."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from spatialcp._formula.factors import among
from spatialcp._formula.functions import EARLIER_FUNCTIONS, FUNCTIONS
from spatialcp._formula.operators import OPERATORS
from spatialcp._formula.rewritten import PLACEHOLDER, Rewritten
from spatialcp._typing import Array

KEEP_NAN = patsy.NAAction(on_NA="raise", NA_types=["None"])
_NAMESPACE = {name.replace(".", "_"): value for name, value in FUNCTIONS.items()} | OPERATORS


class TermError(Exception):
    """The `code` of a factor failed, for a `reason`."""

    def __init__(self, code: str, cause: BaseException) -> None:
        while isinstance(cause, patsy.PatsyError) and cause.__cause__:
            cause = cause.__cause__
        reason = getattr(cause, "message", None) or str(cause)
        self.code = code
        self.cause = cause
        self.reason = re.sub(r"^[\w.<>]+\(\) (?=got|takes|missing)", "it ", reason)


def _blaming(method: Callable[..., Any]) -> Any:
    def blamed(factor: "_BlamedFactor", *arguments: Any) -> Any:
        try:
            return method(factor, *arguments)
        except Exception as error:
            raise TermError(factor.given, error) from None

    return blamed


class _BlamedFactor(patsy.EvalFactor):
    levels: tuple[Any, ...] | None = None
    memorize_chunk = _blaming(patsy.EvalFactor.memorize_chunk)
    memorize_finish = _blaming(patsy.EvalFactor.memorize_finish)

    def __init__(self, code: str, name: str) -> None:
        super().__init__(code)
        self.given = code
        self._name = name

    def name(self) -> str:
        return self._name

    @_blaming
    def eval(self, *arguments: Any) -> Any:
        values = super().eval(*arguments)
        if getattr(getattr(values, "dtype", None), "kind", "") == "m":
            raise ValueError("it is a span of time. Wrap it in as.numeric()")
        if self.levels is None:
            return values
        # patsy would code them one by one, and not say which rows have another level.
        values = values.data if hasattr(values, "contrast") else values
        return among(values if hasattr(values, "cat") else np.ravel(values), self.levels)


class _BareColumn(_BlamedFactor):
    """A column as it stands. Skipping patsy's evaluation matters when there are hundreds."""

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, memorize_state: Any, data: Any) -> Any:
        values = data[self.code]
        return values.to_numpy() if values.dtype == float else values


def design_infos(formula: Rewritten, data: dict[str, Any]) -> tuple[Any, Any]:
    """patsy's account of each side, with its levels and transforms fixed on `data`."""

    def factor(code: str) -> Any:
        is_bare = PLACEHOLDER.fullmatch(code)
        return _BareColumn(code, code) if is_bare else _BlamedFactor(code, formula.names[code])

    response, *terms = (patsy.Term(map(factor, t)) for t in [(formula.response,), *formula.terms])
    model = patsy.ModelDesc([response], terms)
    earlier = EARLIER_FUNCTIONS if formula.has_earlier_functions else {}
    environment = patsy.EvalEnvironment([formula.objects, earlier, _NAMESPACE])
    left, right = patsy.incr_dbuilders(model, lambda: iter([data]), environment, KEEP_NAN)
    for found in right.factor_infos.values():
        found.factor.levels = found.categories
    return left, right


def places_in_r(formula: Rewritten, info: Any) -> Array:
    """Where R would put each of patsy's columns.

    R sorts terms by degree alone. Within a term, the variable that the formula names first
    varies fastest, where in patsy it is the one that the term names first.
    """
    appearance = {code: k for k, code in enumerate(formula.names)}
    written = {frozenset(term): k for k, term in enumerate(formula.terms)}
    keys = []
    for term, parts in info.term_codings.items():
        codes = frozenset(factor.given for factor in term.factors)
        for number, part in enumerate(parts):
            widths = [
                info.factor_infos[f].num_columns or part.contrast_matrices[f].matrix.shape[1]
                for f in part.factors
            ]
            ranks = [appearance.get(f.given, 0) for f in part.factors]
            for reversed_cell in np.ndindex(*widths[::-1]):
                cell = sorted(zip(ranks, reversed_cell[::-1], strict=True), reverse=True)
                keys.append((len(codes), written[codes], number, cell))
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))
