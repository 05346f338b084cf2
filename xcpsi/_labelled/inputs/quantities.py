"""Data in pint's units, as bare numbers that remember them."""

from collections.abc import Hashable
from typing import NamedTuple, TypeVar

import numpy as np
import xarray as xr

from xcpsi._noise.axes import label_texts
from xcpsi._noise.pint_units import (
    Units,
    conversion,
    difference_text,
    magnitude,
    unit_of,
    unit_text,
)

Data = TypeVar("Data", xr.DataArray, xr.Dataset)


class DataUnits(NamedTuple):
    stated: Units = None  # of a difference of two values, from pint or else from the attribute
    by_pint: bool = False

    @property
    def common(self) -> str | None:
        """The effect's unit, if all series share it."""
        return self.stated if isinstance(self.stated, str) else None

    @property
    def binding(self) -> Units:
        """The units that an estimate of the noise keeps. An attribute is free text, so none."""
        return self.stated if self.by_pint else None


def units_of(data: xr.DataArray | xr.Dataset, dim: str) -> DataUnits:
    arrays = {None: data} if isinstance(data, xr.DataArray) else data.data_vars
    texts, by_pint = {}, False
    for name, array in arrays.items():
        if dim in array.dims:
            unit = unit_of(array)
            text = array.attrs.get("units") if unit is None else difference_text(unit)
            texts[str(name)] = text if isinstance(text, str) else ""
            by_pint |= unit is not None
    if len(distinct := set(texts.values())) > 1:
        return DataUnits(texts, by_pint)
    return DataUnits(next(iter(distinct), "") or None, by_pint)


def without_quantities(data: Data) -> Data:
    """The same data and coordinates, with the units of each quantity in its attributes."""
    coords = {name: _bare(c) for name, c in data.coords.variables.items() if unit_of(c) is not None}
    if coords:
        data = data.drop_vars(list(coords)).assign_coords(coords)
    if isinstance(data, xr.Dataset):
        quantities = [name for name in data.data_vars if unit_of(data[name]) is not None]
        return data.assign({name: _bare(data[name].variable) for name in quantities})
    if (unit := unit_of(data)) is None:
        return data
    return magnitude(data).assign_attrs(units=unit_text(unit))


def _bare(variable: xr.Variable) -> xr.Variable:
    attrs: dict[Hashable, object] = {**variable.attrs, "units": unit_text(unit_of(variable))}
    return xr.Variable(variable.dims, magnitude(variable.data), attrs)


def noise_factors(noise_units: Units, units: DataUnits, data: xr.DataArray) -> xr.Variable:
    """What turns a standard deviation of the model into the data's units, perhaps by component."""
    if noise_units is None:
        return xr.Variable((), 1.0)
    if not isinstance(noise_units, dict) and not isinstance(units.stated, dict):
        return xr.Variable((), _factor(noise_units, units.stated, "the data"))
    if "component" not in data.indexes:
        raise ValueError(
            f"`noise` has other units for each component, {noise_units}, so it is for a Dataset "
            "with those variables. Give it in the units of this array."
        )
    factors = [
        _factor(_entry(noise_units, label), _entry(units.stated, label), repr(label))
        for label in label_texts(data.indexes["component"])
    ]
    return xr.Variable("component", np.array(factors))


def _entry(units: Units, label: str) -> str | None:
    return units.get(label) if isinstance(units, dict) else units


def _factor(noise_unit: str | None, data_unit: str | None, what: str) -> float:
    if not noise_unit:
        return 1.0
    if not data_unit:
        raise ValueError(
            f"`noise` is in {noise_unit!r}, but {what} has no units. Give it some, with pint or "
            "the attribute 'units', or give the noise as plain numbers."
        )
    return conversion(noise_unit, data_unit)
