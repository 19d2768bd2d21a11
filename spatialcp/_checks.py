"""Checks of scalar arguments, and of requests that this machine cannot meet."""

import copy
import difflib
import importlib
import math
import numbers
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

_ASSUMED_MEMORY = 16 * 2**30  # a laptop's, where the system will not say


def suggestion(word: Any, known: Iterable[Any]) -> str:
    """Return ' Did you mean ...?' if one of `known` is close to `word`."""
    by_lowercase = {str(name).lower(): name for name in known}
    close = difflib.get_close_matches(str(word).lower(), by_lowercase, n=1)
    return f" Did you mean {by_lowercase[close[0]]!r}?" if close else ""


def check_choice(argument: str, value: Any, choices: Iterable[str]) -> str:
    choices = list(choices)
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(
        f"{argument}={value!r} is not recognised.{suggestion(value, choices)} "
        f"Use one of {', '.join(map(repr, choices))}."
    )


def check_number(
    argument: str, value: Any, *, allow_zero: bool = False, below: float = math.inf
) -> float:
    wanted = "a number of 0 or more" if allow_zero else "a number above 0"
    if below < math.inf:
        wanted += f" and below {below:g}"
    message = f"{argument}={value!r} is not valid. Give {wanted}."
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(message)
    number = float(value)
    is_allowed_zero = allow_zero and number == 0
    if not (0 < number < below or is_allowed_zero):
        raise ValueError(message)
    return number


def check_count(argument: str, value: Any, minimum: int) -> int:
    message = f"{argument}={value!r} is not valid. Give an integer of {minimum} or more."
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(message)
    if int(value) < minimum:
        raise ValueError(message)
    return int(value)


def resolve_seed(random_state: Any) -> int:
    """Turn scikit-learn's forms of `random_state` into one printable integer."""
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    seed = check_count("random_state", random_state, 0)
    if seed >= 2**32:
        raise ValueError(f"random_state={seed} is too large. Give one below 2**32.")
    return seed


def generator(random_state: Any) -> np.random.Generator:
    return np.random.default_rng(resolve_seed(random_state))


def seeded_splitter(splitter: Any, seed: int) -> Any:
    """A copy that neither draws on NumPy's global state nor advances the user's."""
    splitter = copy.deepcopy(splitter)
    if getattr(splitter, "random_state", 0) is None:
        splitter.random_state = seed
    return splitter


def optional_module(name: str, purpose: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(
            f"{purpose} needs {name}, which spatialcp's 'maps' extra installs. Run: pip install "
            f"{name}"
        ) from None


def memory_limit() -> int:
    """Bytes that one request may take: half of the machine's or container's."""
    total = _ASSUMED_MEMORY
    with suppress(AttributeError, ValueError, OSError):
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ValueError, OSError):
        total = min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total // 2


def check_memory(n_floats: float, request: str, alternative: str) -> None:
    needed = 8 * n_floats
    limit = memory_limit()
    if needed > limit:
        raise ValueError(
            f"{request} needs about {needed / 1e9:,.1f} GB of memory; the limit here "
            f"is {limit / 1e9:,.1f} GB (half of this machine's). {alternative}"
        )
