"""The units of pint quantities, as text. pint is optional, and imported only where units meet."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Floats
from xcpsi._imports import in_use
from xcpsi._noise.axes import label_texts

# One unit for all series, one for each label of the dimension "component", or none.
Units = str | dict[str, str] | None


def unit_of(value: Any) -> Any:
    """The pint unit of a quantity, also inside a DataArray or the chunks of a dask array."""
    pint = in_use("pint")
    if pint is None:
        return None
    value = value.data if isinstance(value, xr.DataArray | xr.Variable) else value
    found = (each for each in (value, getattr(value, "_meta", None)))
    return next((each.units for each in found if isinstance(each, pint.Quantity)), None)


def magnitude(value: Any) -> Any:
    """The bare numbers of whatever `unit_of` takes."""
    if unit_of(value) is None:
        return value
    if isinstance(value, xr.DataArray | xr.Variable):
        return value.copy(deep=False, data=magnitude(value.data))
    if hasattr(type(value), "magnitude"):
        return magnitude(value.magnitude)
    return value.map_blocks(magnitude, meta=np.empty((0,) * value.ndim, value.dtype))


def unit_text(unit: Any) -> str:
    """The unit's full name, whatever format the user has chosen for display."""
    return f"{unit:D}"


def difference_text(unit: Any) -> str:
    """The unit of a difference, such as an effect or a noise level: delta_degC for degC."""
    text = unit_text(unit)
    return f"delta_{text}" if text.isidentifier() and f"delta_{text}" in unit._REGISTRY else text


def split_std(std: Any) -> tuple[Any, Units]:
    """A standard deviation in any form that `Noise` takes, as bare numbers and their units."""
    if (unit := unit_of(std)) is not None:
        bare = magnitude(std)
        is_number = isinstance(bare, np.ndarray) and bare.ndim == 0
        return bare.item() if is_number else bare, difference_text(unit)
    labelled = isinstance(std, Mapping | pd.Series)
    if not labelled and not isinstance(std, list | tuple):
        return std, None
    entries = dict(std.items() if labelled else enumerate(std))
    found = [unit_of(entry) for entry in entries.values()]
    if all(unit is None for unit in found):
        return std, None
    if any(unit is None for unit in found):
        raise ValueError(f"std={std!r:.80} has units for some components only. Give them for all.")
    texts = [difference_text(unit) for unit in found]
    numbers = np.array([float(magnitude(entry)) for entry in entries.values()])
    units: Units = texts[0]
    if labelled and not all(unit.is_compatible_with(found[0]) for unit in found):
        units = dict(zip(label_texts(pd.Index(list(entries))), texts, strict=True))
    else:
        numbers *= [conversion(text, texts[0]) for text in texts]
    return dict(zip(entries, numbers, strict=True)) if labelled else numbers, units


def split_covariance(xi: Any) -> tuple[Any, Units]:
    """A covariance matrix as bare numbers, and the units of its root."""
    unit = unit_of(xi)
    return magnitude(xi), None if unit is None else difference_text(unit**0.5)


def refuse_quantity(name: str, value: Any) -> None:
    """For the arguments that have no units, before NumPy can strip them."""
    entries = value if isinstance(value, list | tuple | pd.Series) else [value]
    if any(unit_of(entry) is not None for entry in entries):
        raise TypeError(
            f"{name}={value!r:.80} has units, which only `std` and a whole `xi` may have. Give "
            "plain numbers."
        )


def conversion(noise_unit: str, data_unit: str) -> float:
    """What a difference of 1 in the noise's unit is in the data's."""
    if noise_unit == data_unit:
        return 1.0
    problem = f"Noise in {noise_unit!r} cannot be converted to {data_unit!r}"
    advice = "Give the noise in the data's own units."
    try:
        import pint

        registry = pint.get_application_registry()
        source, target = (difference_text(registry.Unit(text)) for text in (noise_unit, data_unit))
        one, two = (float(registry.Quantity(size, source).m_as(target)) for size in (1.0, 2.0))
    except Exception as error:  # pint's parser raises half a dozen unrelated types.
        raise ValueError(f"{problem}: {error}. {advice}") from error
    if not math.isclose(two, 2 * one):
        raise ValueError(f"{problem}, as the scale is logarithmic. {advice}")
    return one


def with_units(std: float | Floats | xr.DataArray, units: Units) -> Any:
    """A quantity again. Units that differ between components go in a coordinate `units`."""
    if isinstance(units, dict):
        if not isinstance(std, xr.DataArray):
            return std
        texts = [units[label] for label in label_texts(std.indexes["component"])]
        return std.assign_coords(units=("component", texts))
    if units is None:
        return std
    import pint

    quantity = pint.get_application_registry().Quantity
    if isinstance(std, xr.DataArray):
        return std.copy(data=quantity(std.data, units))
    return quantity(std, units)
