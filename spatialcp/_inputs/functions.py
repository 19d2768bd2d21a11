"""The functions that formulas may call without importing anything, as R has them."""

from typing import Any

import numpy as np
import patsy
import patsy.builtins

from spatialcp._typing import Array


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


class _Remembering:
    """A patsy stateful transform that keeps the values it was first shown."""

    def memorize_chunk(self, x: Any, *args: Any, **kwargs: Any) -> None:
        self.seen = np.asarray(x, dtype=float)

    def memorize_finish(self) -> None:
        pass


class _Scale(_Remembering):
    def transform(self, x: Any, center: float = True, scale: float = True) -> Array:
        middle = self.seen.mean() if center is True else float(center)
        if scale is True:
            scale = np.sqrt(((self.seen - middle) ** 2).sum() / (len(self.seen) - 1))
        return (np.asarray(x, dtype=float) - middle) / (1.0 if scale is False else scale)


class _Poly(_Remembering):
    def transform(self, x: Any, degree: int = 1, raw: bool = False) -> Array:
        x = np.asarray(x, dtype=float)
        if raw:
            return np.vander(x, degree + 1, increasing=True)[:, 1:]
        if degree >= len(np.unique(self.seen)):
            raise ValueError("the degree must be less than the number of distinct values")
        seen, new = (
            np.vander((v - self.seen.mean()) / self.seen.std(), degree + 1, True)
            for v in (self.seen, x)
        )
        triangle = np.linalg.qr(seen).R
        triangle *= np.sign(triangle.diagonal())[:, None]
        return (new @ np.linalg.inv(triangle))[:, 1:]


CATEGORICAL_CALLS = ("C", "factor", "as.factor")
_NUMPY_NAMES = "log10 log2 log1p sqrt exp expm1 abs sin cos tan floor round sign pi"

FUNCTIONS: dict[str, Any] = {
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    **dict.fromkeys(CATEGORICAL_CALLS, patsy.builtins.C),
    "np": np,
    "log": _log,
    "scale": patsy.stateful_transform(_Scale),
    "poly": patsy.stateful_transform(_Poly),
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "mean": np.mean,
    "offset": lambda x: np.asarray(x, dtype=float),
    "cbind": lambda *columns: np.column_stack(columns).astype(float),
    "c": lambda *values: list(values),
    "TRUE": True,
    "FALSE": False,
}
