"""A model as a call gave it, beside the rows that it is to be fitted to."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

from spatialcp._families.base import Family
from spatialcp._formula.design import Design
from spatialcp._inputs.inputs import Inputs
from spatialcp._models.kriged import Kriged
from spatialcp._models.statsmodels_options import own_offset
from spatialcp._typing import Array

KRIGING = ("kriging", "gam")


def model_name(model: Any) -> str:
    if isinstance(model, str):
        return model
    if isinstance(model, partial):
        return model_name(model.func)
    if isinstance(model, Kriged):
        return f"Kriged({model_name(model.estimator)})"
    if hasattr(model, "steps"):
        _, last = model.steps[-1]
        return f"Pipeline({model_name(last)})"
    return str(getattr(model, "__name__", type(model).__name__))


class Entry(NamedTuple):
    """A model as a call gave it: `formula` is a position, and `params` a setting to tune."""

    name: str
    model: Any
    formula: int = 0
    params: dict[str, Any] | None = None


@dataclass(frozen=True)
class Candidate:
    """The fields of an `Entry`, and what the call gives every model."""

    name: str
    model: Any
    formula: int
    params: dict[str, Any] | None
    inputs: Inputs
    family: Family
    seed: int
    refit: str = "w"

    @cached_property
    def design(self) -> Design:
        """With the offset, if the model was given one rather than the formula."""
        design = self.inputs.designs[self.formula]
        offset = own_offset(self.model, self.inputs)
        if offset is None:
            return design
        if self.inputs.offset is not None or design.offset is not None:
            raise ValueError(
                f"model {self.name!r} was given an offset or exposure, and the formula has an "
                "offset() too. Keep the formula's alone."
            )
        return replace(design, offset=offset)

    @property
    def is_named(self) -> bool:
        return isinstance(self.model, str)

    @property
    def order(self) -> Array | None:
        """A named model ignores the table's order; the user's own sees it as a direct fit would."""
        model = self.model.estimator if isinstance(self.model, Kriged) else self.model
        return self.inputs.order if isinstance(model, str) else None

    @property
    def kriges(self) -> bool:
        if self.is_named:
            return self.model in KRIGING
        return isinstance(self.model, Kriged)
