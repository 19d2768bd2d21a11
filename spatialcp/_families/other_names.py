"""How to get the models that other software asks for through `family`."""

import re
from typing import Any

_GAUSSIAN = "Use family='gaussian', the default."
_POISSON = "Use family='poisson'."
_BINOMIAL = "Use family='binomial', under which the default model is a logistic regression."
_IMPORTS = "Here sm is statsmodels.api, and partial is from functools."


def _as_glm(family: str) -> str:
    return f"model=partial(sm.GLM, family={family})"


def _for_amounts(family: str) -> str:
    return f"Leave out family, and give {_as_glm(family)}. {_IMPORTS}"


def _with_family(family: str, model: str) -> str:
    return f"Use family={family!r} with model={model}, where sm is statsmodels.api."


# By a pattern for the name, in lower case and with nothing but its letters.
_ADVICE = {
    "normal|gauss(ian)?|linear|ols": _GAUSSIAN,
    "log(normal|gaussian)": "Leave out family, and take the logarithm: 'log(y) ~ ...'.",
    "poisson|counts?": _POISSON,
    "(quasi|overdispersed)poisson": (
        "Use family='poisson', which fits the same means and reports any overdispersion."
    ),
    "n(eg(ative)?)?b(in(om(ial)?)?)?": _with_family("poisson", "sm.NegativeBinomial"),
    "zip|zeroinflated(poisson)?": _with_family("poisson", "sm.ZeroInflatedPoisson"),
    "(quasi)?binom(ial)?|logistic|logit|bernoulli|binary": _BINOMIAL,
    "probit": _with_family("binomial", "sm.Probit"),
    "gamma": _for_amounts("sm.families.Gamma(sm.families.links.Log())"),
    "tw(eedie)?|compoundpoisson": _for_amounts("sm.families.Tweedie(var_power=1.5)"),
    "inv(erse)?gauss(ian)?": _for_amounts("sm.families.InverseGaussian(sm.families.links.Log())"),
    "t|student(s?t)?|robust": "Leave out family, and give model=sm.RLM, from statsmodels.api.",
}
# By the class of a statsmodels family: the family here that its response belongs to.
_OF_STATSMODELS = {"Poisson": "poisson", "NegativeBinomial": "poisson", "Binomial": "binomial"}


def refuse_other_softwares_family(value: Any) -> None:
    """Raise an error that says how to get that model here, if `value` is known to name one."""
    kind = value if isinstance(value, type) else type(value)
    if kind.__module__.startswith("statsmodels.genmod.families.family"):
        raise ValueError(_of_statsmodels(kind.__name__))
    if not isinstance(value, str):
        return
    name, _, options = value.lower().partition("(")  # as in R's binomial(link="probit")
    letters = "probit" if "probit" in options else re.sub("[^a-z]", "", name)
    for pattern, advice in _ADVICE.items():
        if re.fullmatch(pattern, letters):
            raise ValueError(f"family={value!r} is not recognised. {advice}")


def _of_statsmodels(name: str) -> str:
    """The object goes to the model whole, so that its link and its parameters are kept."""
    if name in _OF_STATSMODELS:
        remedy = f"Use family={_OF_STATSMODELS[name]!r}"
    else:
        remedy = "Leave out family"
    model = _as_glm(f"sm.families.{name}()")
    return (
        f"family is statsmodels' {name}, which is not recognised, since it belongs to the model. "
        f"{remedy}, and give {model}, with any link or parameters of yours. {_IMPORTS}"
    )
