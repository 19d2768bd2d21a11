"""The paper's designs, and their parts: sites, features, means and training sets."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from spatialcp._checks import check_choice, check_count, check_number, generator
from spatialcp._covariance.kernel import correlation
from spatialcp._covariance.matern import Matern
from spatialcp._typing import Array
from spatialcp.simulate._scenario import Scenario

_SQUARES_ACROSS = 5  # of a clustered split, as in the paper


def grid(n: int = 100, side: float = 10.0) -> Array:
    """Equally spaced sites on a square.

    Parameters
    ----------
    n : int, default 100
        A perfect square.
    side : float, default 10
        The square is [0, side] x [0, side].

    Returns
    -------
    ndarray of shape (n, 2)

    Examples
    --------
    >>> from spatialcp import simulate
    >>> simulate.grid(4, side=1).tolist()
    [[0.0, 0.0], [0.0, 1.0], [1.0, 0.0], [1.0, 1.0]]
    """
    across = math.isqrt(check_count("n", n, 4))
    if across**2 != n:
        raise ValueError(
            f"n={n} does not fill a square grid. Use {across**2} or {(across + 1) ** 2}."
        )
    axis = np.linspace(0, check_number("side", side), across)
    return np.column_stack([axis.repeat(across), np.tile(axis, across)])


def spike_features(
    sites: ArrayLike,
    p: int,
    *,
    range: float = 1.0,
    smoothness: float = 0.5,
    random_state: Any = None,
) -> Array:
    """Spatially smooth features: each is a sum of Matérn bumps at 2 log(n) sites.

    Parameters
    ----------
    sites : array_like of shape (n, d)
    p : int
        The number of features.
    range, smoothness : float
        Of the bumps, whose heights are uniform on [-3, -1] and [1, 3].
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n, p)

    Examples
    --------
    >>> from spatialcp import simulate
    >>> simulate.spike_features(simulate.grid(100), 3, random_state=0).shape
    (100, 3)
    """
    points = np.asarray(sites, dtype=float)
    rng = generator(random_state)
    bump = Matern(sill=1.0, range=range, smoothness=smoothness, nugget=0.0)
    count = round(2 * math.log(len(points)))
    features = np.empty((check_count("p", p, 1), len(points)))
    for feature in features:
        spikes = points[rng.choice(len(points), count, replace=False)]
        heights = rng.uniform(1, 3, count) * rng.choice([-1, 1], count)
        feature[:] = correlation(cdist(points, spikes), bump.range, bump.smoothness) @ heights
    return features.T


def linear_mean(X: ArrayLike, s: int = 5, *, random_state: Any = None) -> Array:
    """A sparse linear mean.

    Parameters
    ----------
    X : array_like of shape (n, p)
    s : int, default 5
        How many features, picked at random, get a coefficient uniform on [-1, 1].
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> import numpy as np
    >>> from spatialcp import simulate
    >>> int(np.count_nonzero(simulate.linear_mean(np.eye(10), s=3)))
    3
    """
    features = np.asarray(X, dtype=float)
    rng = generator(random_state)
    if check_count("s", s, 1) > features.shape[1]:
        raise ValueError(f"s={s} is more than the {features.shape[1]} features. Lower it.")
    chosen = rng.choice(features.shape[1], s, replace=False)
    coefficients = rng.uniform(-1, 1, s)
    return features[:, chosen] @ coefficients


def friedman_mean(X: ArrayLike) -> Array:
    """Friedman's (1991) function of the first five features, divided by 6.

    Parameters
    ----------
    X : array_like of shape (n, p)

    Returns
    -------
    ndarray of shape (n,)

    Examples
    --------
    >>> from spatialcp import simulate
    >>> simulate.friedman_mean([[1, 0.5, 0.5, 0.2, 0]])
    array([2.])
    """
    features = np.asarray(X, dtype=float)
    if features.shape[1] < 5:
        raise ValueError(f"X has {features.shape[1]} features; Friedman's mean needs p=5 or more.")
    a, b, c, d, e = features.T[:5]
    return np.asarray(10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e) / 6


def random_split(sites: ArrayLike, fraction: float = 0.25, *, random_state: Any = None) -> Array:
    """A simple random sample of training sites.

    Parameters
    ----------
    sites : array_like of shape (n, d)
    fraction : float, default 0.25
        The share of sites to train on.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of bool
        True for training rows.

    Examples
    --------
    >>> from spatialcp import simulate
    >>> int(simulate.random_split(simulate.grid(100)).sum())
    25
    """
    n = len(np.asarray(sites))
    wanted = round(n * check_number("fraction", fraction, below=1))
    return generator(random_state).permutation(n) < wanted


def clustered_split(sites: ArrayLike, fraction: float = 0.25, *, random_state: Any = None) -> Array:
    """Training sites sampled from a share ``2 * fraction`` of 5 x 5 sub-squares.

    Parameters
    ----------
    sites : array_like of shape (n, 2)
    fraction : float, default 0.25
        The share of sites to train on.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    ndarray of bool
        True for training rows.

    Examples
    --------
    >>> from spatialcp import simulate
    >>> int(simulate.clustered_split(simulate.grid(400)).sum())
    100
    """
    points = np.asarray(sites, dtype=float)
    rng = generator(random_state)
    wanted = round(len(points) * check_number("fraction", fraction, below=1))
    cells = _SQUARES_ACROSS * (points - points.min(axis=0)) // np.ptp(points, axis=0)
    square_of_site = np.minimum(cells, _SQUARES_ACROSS - 1) @ [_SQUARES_ACROSS, 1]
    n_squares = _SQUARES_ACROSS**2
    is_skipped = rng.permutation(n_squares) >= math.ceil(2 * n_squares * fraction)
    # The sites of skipped squares come last, and are taken only if the others are too few.
    turns = rng.random(len(points))
    turns[is_skipped[square_of_site.astype(int)]] += 1
    train = np.zeros(len(points), dtype=bool)
    train[np.argsort(turns)[:wanted]] = True
    return train


def scenario(
    n: int = 100,
    p: int = 200,
    s: int = 5,
    *,
    mean: str = "linear",
    features: str = "spikes",
    noise: str = "shared",
    snr: float = 0.4,
    range: float = 5.0,
    smoothness: float = 2.5,
    field_share: float = 0.75,
    side: float = 10.0,
    random_state: Any = None,
) -> Scenario:
    """One of the paper's designs; the defaults are those of its text.

    Parameters
    ----------
    n, side
        As in :func:`grid`.
    p : int, default 200
        The number of features.
    s : int, default 5
        How many of them enter a linear mean.
    mean : {"linear", "friedman"}, default "linear"
    features : {"spikes", "uniform", "normal"}, default "spikes"
        :func:`spike_features`, or independent draws.
    noise : {"shared", "independent"}, default "shared"
    snr : float, default 0.4
        The variance of the mean over that of the noise.
    range, smoothness : float
        Of the noise's Matérn field.
    field_share : float, default 0.75
        The field's share of the noise variance; the rest is the nugget.
    random_state : int, Generator or RandomState, optional

    Returns
    -------
    Scenario

    Examples
    --------
    >>> from spatialcp import simulate
    >>> world = simulate.scenario(400, 5, mean="friedman", snr=2, random_state=0)
    >>> round(float(world.mean.var() / (world.cov.sill + world.cov.nugget)), 6)
    2.0
    """
    sites = grid(n, side)
    rng = generator(random_state)
    check_choice("features", features, ["spikes", "uniform", "normal"])
    if features == "spikes":
        X = spike_features(sites, p, random_state=rng)
    elif features == "uniform":
        X = rng.uniform(size=(n, check_count("p", p, 1)))
    else:
        X = rng.normal(size=(n, check_count("p", p, 1)))
    check_choice("mean", mean, ["linear", "friedman"])
    signal = linear_mean(X, s, random_state=rng) if mean == "linear" else friedman_mean(X)
    variance = float(signal.var()) / check_number("snr", snr)
    share = check_number("field_share", field_share, allow_zero=True, below=1 + 1e-12)
    cov = Matern(
        sill=share * variance, range=range, smoothness=smoothness, nugget=(1 - share) * variance
    )
    return Scenario(sites=sites, features=X, mean=signal, cov=cov, noise=noise)
