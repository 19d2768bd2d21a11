import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def cells():
    """A grid of 20 rows and 25 columns over the plots, row by row from the north-west."""
    north, east = np.mgrid[9.75:0:-0.5, 0.2:10:0.4]
    a = 3 + np.round(2 * np.sin(east) * np.cos(north), 2)
    columns = {"east": east, "north": north, "a": a, "k": 1.0 + (east > 5) + 2 * (north > 5)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})
