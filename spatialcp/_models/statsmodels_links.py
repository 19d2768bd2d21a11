"""The link of a model that statsmodels has fitted, and its linear predictor."""

from functools import partial
from typing import Any

import numpy as np

from spatialcp._formula.design import Design
from spatialcp._learners.fitted import FittedModel
from spatialcp._learners.learner import OwnLink
from spatialcp._learners.smoothers import reproduces
from spatialcp._models.statsmodels_options import is_count_model
from spatialcp._typing import Array

# Where the name of the class, in lower case and without underscores, would not do.
_NAMES = {
    "inversepower": "inverse",
    "inversesquared": "inverse squared",
    "negativebinomial": "negative binomial",
    "nbinom": "negative binomial",
}


def link_of(fitted: FittedModel, design: Design) -> OwnLink | None:
    """None unless the link and the first `params` give its predictions, as a mixture's do not."""
    link = _declared_link(getattr(fitted.estimator, "model", None))
    if link is None:
        return None
    predictions = fitted.predict(design)
    offset = 0 if design.offset is None else design.offset
    with np.errstate(all="ignore"):
        means = link.inverse(_linear_predictor(fitted, design) + offset)
    if not reproduces(means, predictions, predictions):
        return None
    return OwnLink(_name(link), partial(_linear_predictor, fitted))


def _declared_link(model: Any) -> Any:
    from statsmodels.genmod.families import links

    if is_count_model(type(model)):
        return links.Log()
    link = getattr(getattr(model, "family", model), "link", None)
    return link if isinstance(link, links.Link) else None


def _linear_predictor(fitted: FittedModel, at: Design) -> Array:
    """From `params`, since a probability that has rounded to 1 cannot be taken back."""
    X = fitted.view(at.matrix)
    of_columns = np.asarray(fitted.estimator.params)[: X.shape[1]]  # a dispersion may follow
    return np.asarray(X @ of_columns)


def _name(link: Any) -> str:
    name = type(link).__name__.lower().replace("_", "")
    if name == "power":
        return f"power {link.power:g}"
    if name == "cdflink":
        return f"{getattr(link.dbn, 'name', 'given')} quantile"
    return _NAMES.get(name, name)
