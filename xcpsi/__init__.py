"""Change points shared across the rows of an xarray array, with exact selective p-values.

Importing the package registers the ``.cpsi`` accessor on DataArray and Dataset.
"""

from xcpsi import _result_accessor  # noqa: F401
from xcpsi._noise.noise import Noise
from xcpsi._simulate import simulate
from xcpsi._tables.dataframe import from_dataframe

__all__ = ["Noise", "__version__", "from_dataframe", "simulate"]
__version__ = "0.1.0"
