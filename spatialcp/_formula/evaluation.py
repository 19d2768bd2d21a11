"""Hand a rewritten formula to patsy, so that any failure is traced to its term."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import patsy

from spatialcp._formula.errors import TermError
from spatialcp._formula.factors import among
from spatialcp._formula.functions import FUNCTIONS
from spatialcp._formula.operators import OPERATORS, dtype_kind
from spatialcp._formula.rewritten import PLACEHOLDER, Rewritten
from spatialcp._typing import Array

_KEEP_NAN = patsy.NAAction(on_NA="raise", NA_types=["None"])
_NAMESPACE = {name.replace(".", "_"): value for name, value in FUNCTIONS.items()} | OPERATORS


class DesignInfos(NamedTuple):
    """patsy's account of each side of a formula."""

    left: Any
    right: Any


def _blaming(method: Callable[..., Any]) -> Any:
    def blamed(factor: "_BlamedFactor", *arguments: Any) -> Any:
        try:
            return method(factor, *arguments)
        except Exception as error:
            raise TermError(factor.given, error) from None

    return blamed


class _BlamedFactor(patsy.EvalFactor):
    """Its errors name its code as it was `given`, before patsy respaced it."""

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
        if dtype_kind(values) == "m":
            raise ValueError("it is a span of time. Wrap it in as.numeric()")
        if self.levels is None:
            return values
        # patsy would code them one by one, and not say which rows have another level.
        if hasattr(values, "contrast"):
            values = values.data
        if not hasattr(values, "cat"):
            values = np.ravel(values)
        return among(values, self.levels)


class _BareColumn(_BlamedFactor):
    """A column as it stands. Skipping patsy's evaluation matters when there are hundreds."""

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, memorize_state: Any, data: Any) -> Any:
        values = data[self.code]
        return values.to_numpy() if values.dtype == float else values


def design_infos(formula: Rewritten, data: dict[str, Any]) -> DesignInfos:
    """With the levels and transforms fixed on `data`."""

    def factor(code: str) -> _BlamedFactor:
        if PLACEHOLDER.fullmatch(code):
            return _BareColumn(code, name=code)
        return _BlamedFactor(code, name=formula.names[code])

    def term(codes: Iterable[str]) -> Any:
        return patsy.Term([factor(code) for code in codes])

    description = patsy.ModelDesc(
        lhs_termlist=[term([formula.response])],
        rhs_termlist=[term(codes) for codes in formula.terms],
    )
    environment = patsy.EvalEnvironment([formula.objects, _NAMESPACE])
    left, right = patsy.incr_dbuilders(description, lambda: iter([data]), environment, _KEEP_NAN)
    for found in right.factor_infos.values():
        found.factor.levels = found.categories
    return DesignInfos(left, right)


def model_matrix(info: Any, data: dict[str, Any]) -> Array:
    """One side's columns. Undefined values stay, so that their rows can be named."""
    (matrix,) = patsy.build_design_matrices([info], data, _KEEP_NAN)
    return np.asarray(matrix)
