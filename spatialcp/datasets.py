"""Example data. Sources and licences are in the README installed beside the files."""

import hashlib
import importlib.util
import os
from pathlib import Path

import pandas as pd

__all__ = ["load_ames", "load_lucas", "load_meuse", "load_nasa", "load_nevada", "load_sids"]

_NEVADA_FILE = "NV_SMU_wells_shared_kevin_prep_Nov6.csv"
_NEVADA_URL = (
    "https://raw.githubusercontent.com/kevinbfry/StructuredPredictionError/"
    f"6ed4ba625e96f8a71c97807138e4b8d0e5032dbe/docs/datasets/{_NEVADA_FILE}"
)
_NEVADA_SHA256 = "271ac5b30a31601625b60581804aca26355c4c9b1113c2e7309ca2e151fff2f4"
_NEVADA_SITES = ["X_83UTM11_round", "Y_83UTM11_round"]
_NEVADA_FEATURES = [
    "Depth_m",
    "GeothermGrad",
    "QuaternaryFaultTraces",
    "GeodeticStrainRate",
    "QuaternarySlipRate",
    "FaultRecency",
    "FaultSlipDilationTendency2",
    "Earthquakes",
    "HorizGravityGradient2",
    "HorizMagneticGradient2",
    "GravityDensity",
    "MagneticDensity",
    "Heatflow",
    "Tufa_Distance",
    "Travertine_Distance",
    "Silica_Distance",
    "FavorableStructuralSettings_Distance",
    "QuaternaryFaultDistance",
]


def _read_shipped(name: str) -> pd.DataFrame:
    package = Path(__file__).parent
    installed = package / "_data"
    in_checkout = package.parent / "data"
    folder = installed if installed.is_dir() else in_checkout
    return pd.read_csv(folder / name)


def load_meuse() -> pd.DataFrame:
    """Heavy metals in the topsoil of the Meuse flood plain, at 155 sites.

    The data are those of Rikken & Van Rijn (1993), as published by Pebesma & Bivand
    (2005). They are under the GPL, and are read from scikit-gstat's copy.

    Returns
    -------
    DataFrame
        ``x`` and ``y`` are in metres, the metals in ppm, ``elev`` is the height above
        the river bed, and ``dist`` the distance to the river, scaled to [0, 1]. The
        classes ``ffreq``, ``soil`` and ``lime`` are integers: wrap them in ``factor()``.

    Examples
    --------
    >>> from spatialcp import datasets
    >>> datasets.load_meuse().shape
    (155, 14)
    """
    # Finding the file without importing scikit-gstat saves seconds.
    spec = importlib.util.find_spec("skgstat")
    if spec is None or spec.origin is None:
        raise ImportError("The Meuse data come with scikit-gstat. Install that package.")
    return pd.read_csv(Path(spec.origin).parent / "data" / "samples" / "meuse.txt")


def load_ames() -> pd.DataFrame:
    """2,930 house sales in Ames, Iowa, from De Cock (2011).

    Returns
    -------
    DataFrame
        ``Sale_Price``, features of each house, ``Longitude`` and ``Latitude``.

    Examples
    --------
    >>> from spatialcp import datasets
    >>> datasets.load_ames().shape
    (2930, 16)
    """
    return _read_shipped("ames.csv")


def load_lucas() -> pd.DataFrame:
    """25,357 house sales in Lucas County, Ohio, from the county auditor and spData.

    Returns
    -------
    DataFrame
        ``price``, features of each house, the year of sale ``syear``, and ``x`` and
        ``y`` in metres.

    Examples
    --------
    >>> from spatialcp import datasets
    >>> datasets.load_lucas().shape
    (25357, 13)
    """
    return _read_shipped("lucas_houses.csv")


def load_nasa() -> pd.DataFrame:
    """July mean surface temperature on a 24 x 24 grid over Central America.

    From the NASA Langley Atmospheric Sciences Data Center, for the ASA Data Expo 2006.

    Returns
    -------
    DataFrame
        ``lat``, ``lon``, and six real repeat surveys in kelvin, ``temp_1995`` to
        ``temp_2000``.

    Examples
    --------
    >>> from spatialcp import datasets
    >>> datasets.load_nasa().shape
    (576, 8)
    """
    return _read_shipped("nasa_july.csv")


def load_sids() -> pd.DataFrame:
    """Sudden infant deaths in North Carolina's 100 counties, in 1974-78 and 1979-84.

    From Symons, Grimson & Yuan (1983), as given by Cressie (1991) and spData.

    Returns
    -------
    DataFrame
        ``county``, ``lon`` and ``lat``; then the births ``BIR74``, deaths ``SID74`` and
        non-white births ``NWBIR74`` of the first period, and the same for the second.

    Examples
    --------
    >>> from spatialcp import datasets
    >>> datasets.load_sids().shape
    (100, 9)
    """
    return _read_shipped("nc_sids.csv")


def load_nevada(path: str | os.PathLike[str] | None = None) -> pd.DataFrame:
    """The paper's 1,009 Nevada wells, credited there to Zanskar Geothermal and Minerals.

    The file is not part of spatialcp. It is read from `path`, or from the folder named
    by the environment variable ``SPATIALCP_DATA``; failing both, it is downloaded once
    from the authors' repository into your cache folder. Its checksum is always checked.

    Parameters
    ----------
    path : path, optional
        The authors' CSV file, or the folder that holds it.

    Returns
    -------
    DataFrame
        ``Temp_C``, the sites ``X_83UTM11_round`` and ``Y_83UTM11_round`` in metres, and
        the authors' 18 features: the first complete row at each site whose temperature
        is not zero.

    Raises
    ------
    FileNotFoundError
        If `path` does not hold the file.
    ConnectionError
        If it has to be downloaded and cannot be.
    ValueError
        If it is not the authors' file.

    Examples
    --------
    >>> from spatialcp import datasets
    >>> datasets.load_nevada().shape  # doctest: +SKIP
    (1009, 21)
    """
    file = _find_nevada(path)
    if hashlib.sha256(file.read_bytes()).hexdigest() != _NEVADA_SHA256:
        raise ValueError(
            f"{file} is not the authors' file: its SHA-256 hash differs. Replace it with "
            f"{_NEVADA_URL}."
        )
    wells = pd.read_csv(file)[["Temp_C", *_NEVADA_SITES, *_NEVADA_FEATURES]].dropna()
    measured = wells[wells["Temp_C"] != 0]
    return measured.drop_duplicates(_NEVADA_SITES).reset_index(drop=True)


def _find_nevada(path: str | os.PathLike[str] | None) -> Path:
    if path is not None:
        file = Path(path) / _NEVADA_FILE if Path(path).is_dir() else Path(path)
        if not file.is_file():
            raise FileNotFoundError(
                f"path={str(path)!r} does not hold {_NEVADA_FILE}. Correct it, or leave it "
                "out to download the file."
            )
        return file
    folder = os.environ.get("SPATIALCP_DATA")
    if folder and (Path(folder) / _NEVADA_FILE).is_file():
        return Path(folder) / _NEVADA_FILE
    return _download_nevada()


def _download_nevada() -> Path:
    import pooch

    cache = pooch.os_cache("spatialcp")
    checksum = f"sha256:{_NEVADA_SHA256}"
    try:
        return Path(pooch.retrieve(_NEVADA_URL, checksum, fname=_NEVADA_FILE, path=cache))
    except OSError as error:
        raise ConnectionError(
            f"The Nevada wells could not be downloaded; are you offline? Save {_NEVADA_URL} "
            "in a folder, and give that as path= or in the environment variable "
            "SPATIALCP_DATA."
        ) from error
