"""The part that each dimension of the user's array plays."""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._checks import as_list
from xcpsi._core.types import Floats
from xcpsi._labelled.inputs.quantities import DataUnits, noise_factors, units_of, without_quantities
from xcpsi._lazy import is_lazy
from xcpsi._noise.pint_units import Units
from xcpsi._warn import listing

ComponentDim = str | Iterable[str] | None


@dataclass(frozen=True, eq=False)
class Layout:
    data: xr.DataArray
    dim: str
    component_dims: tuple[str, ...]
    problem_dims: tuple[str, ...]
    units: DataUnits = DataUnits()  # noqa: RUF009 (a tuple, so safe to share)

    def sizes(self, dims: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(self.data.sizes[dim] for dim in dims)

    @property
    def series_dims(self) -> tuple[str, ...]:
        return (*self.problem_dims, *self.component_dims)

    @property
    def series_shape(self) -> tuple[int, ...]:
        return self.sizes(self.series_dims)

    @property
    def along(self) -> dict[str, xr.Variable]:
        """The coordinates that lie along the sequence alone."""
        coords = self.data.coords.variables
        return {str(name): coord for name, coord in coords.items() if coord.dims == (self.dim,)}

    @property
    def shape(self) -> tuple[int, int, int]:
        """(P, D, N)."""
        problems, components = self.sizes(self.problem_dims), self.sizes(self.component_dims)
        return math.prod(problems), math.prod(components), self.data.sizes[self.dim]

    def values(self) -> Any:
        """The data as a NumPy or dask array of `shape`."""
        return self.arranged(
            xr.Variable(self.data.dims, real_values(self.data.variable, "The data"))
        )

    def arranged(self, variable: xr.Variable) -> Any:
        """The values of a variable that has the data's dimensions, in an array of `shape`."""
        order = variable.get_axis_num((*self.series_dims, self.dim))
        return variable.data.transpose(order).reshape(self.shape)

    def noise_factors(self, noise_units: Units) -> Floats:
        """(P, D): what turns a standard deviation in these units into those of each series."""
        sizes = {dim: self.data.sizes[dim] for dim in self.series_dims}
        factors = noise_factors(noise_units, self.units, self.data)
        return factors.set_dims(sizes).values.reshape(self.shape[:2])

    def series_names(self) -> Callable[[int], str]:
        """A namer of the flattened series, for messages. It holds no reference to the data."""
        return partial(_series_name, {dim: self.data.get_index(dim) for dim in self.series_dims})

    def some_series(self, marked: Any) -> str:
        """The first few of the flattened series that are marked, for a message."""
        series = np.flatnonzero(marked)
        more = f" and {len(series) - 3} more" if len(series) > 3 else ""
        return listing(map(self.series_names(), series[:3])) + more


def _series_name(indexes: dict[str, pd.Index], series: int) -> str:
    places = np.unravel_index(series, [len(index) for index in indexes.values()])
    names = (
        f"{dim}={index[place : place + 1].tolist()[0]!r}"
        for (dim, index), place in zip(indexes.items(), places, strict=True)
    )
    return " ".join(names) or "the series"


def names_in(setting: Any) -> list[Any]:
    """From None, one name, or several."""
    if isinstance(setting, xr.DataArray | np.ndarray | pd.Series):
        raise TypeError(
            f"covariates is a {type(setting).__name__}, not a name. Make it a coordinate with "
            "`assign_coords`, and give the name of that."
        )
    return [] if setting is None else list(dict.fromkeys(as_list(setting)))


def with_covariates(data: xr.Dataset, covariates: Any) -> xr.Dataset:
    """With those that are among its variables as coordinates."""
    names = [name for name in names_in(covariates) if name in data.data_vars]
    return data.assign_coords({name: without_quantities(data[name]).variable for name in names})


def layout_of(
    data: xr.DataArray | xr.Dataset, dim: str, component_dim: ComponentDim, covariates: Any = None
) -> Layout:
    if isinstance(data, xr.Dataset):
        data = with_covariates(data, covariates)
    if not isinstance(dim, str) or dim not in data.dims:
        along = data[dim].dims if isinstance(dim, str) and dim in data.coords else ()
        hint = f"It is a coordinate; pass its dimension {along[0]!r}" if len(along) == 1 else ""
        raise ValueError(
            f"dim={dim!r:.60} is not a dimension of the data, which has {tuple(data.dims)}. "
            f"{hint or 'Name the one along which to look for changes'}."
        )
    units = units_of(data, dim)
    if isinstance(data, xr.Dataset):
        data = _stack_variables(without_quantities(data), dim)
    else:
        data = without_quantities(data)
    if isinstance(units.stated, dict):
        data = data.assign_coords(effect_units=("component", list(units.stated.values())))
    if empty := [name for name, size in data.sizes.items() if not size]:
        raise ValueError(
            f"The data is empty: {empty[0]!r} has length 0. Check how it was selected."
        )
    others = tuple(str(name) for name in data.dims if name != dim)
    component_dims = _component_dims(component_dim, others)
    problem_dims = tuple(name for name in others if name not in component_dims)
    return Layout(data, dim, component_dims, problem_dims, units)


def _component_dims(given: ComponentDim, others: tuple[str, ...]) -> tuple[str, ...]:
    if given is None:
        if len(others) > 1:
            raise ValueError(
                f"component_dim is required, as the data has the further dimensions {others}. Name "
                "those whose series share their changes; the rest are independent problems. "
                "component_dim=() treats each series alone."
            )
        return others
    names = tuple(as_list(given))
    if any(name not in others for name in names) or len(set(names)) < len(names):
        raise ValueError(f"component_dim={given!r} must name distinct dimensions among {others}.")
    return names


def _stack_variables(dataset: xr.Dataset, dim: str) -> xr.DataArray:
    """The variables along `dim` become the entries of a dimension "component"."""
    variables: dict[Hashable, xr.Variable] = {
        name: xr.Variable(array.dims, real_values(array.variable, f"The variable {name!r}"))
        for name, array in dataset.data_vars.items()
        if dim in array.dims
    }
    if len({frozenset(variable.dims) for variable in variables.values()}) != 1:
        shapes = listing(f"{name} {variable.dims}" for name, variable in variables.items())
        raise ValueError(
            f"A Dataset needs variables along {dim!r} that all have the same dimensions, but has "
            f"{shapes or 'none'}. Choose them with ds[[...]]."
        )
    if "component" in dataset.dims or "component" in dataset.coords:
        raise ValueError(
            "The Dataset already uses the name 'component'. Choose one variable, or stack them "
            "under another name with ds.to_dataarray('sensor')."
        )
    return dataset[list(variables)].assign(variables).to_dataarray("component")


def real_values(variable: xr.Variable, what: str) -> Any:
    values, dtype = variable.data, variable.dtype
    if not isinstance(dtype, np.dtype) and dtype.kind in "biuf":  # pandas' nullable numbers
        return pd.array(values).to_numpy(float, na_value=np.nan)
    if dtype.kind in "biuf":
        return values if is_lazy(values) else np.asarray(values)
    if dtype.kind == "O" and not is_lazy(values):
        flat = pd.Series(np.asarray(values).ravel())
        if pd.api.types.infer_dtype(flat) in ("integer", "floating", "mixed-integer-float"):
            return flat.to_numpy(float, na_value=np.nan).reshape(variable.shape)
    if dtype.kind == "c":
        raise TypeError(f"{what} is complex ({dtype}). Analyse `abs(da)`, `da.real` or `da.imag`.")
    raise TypeError(
        f"{what} holds {'times' if dtype.kind in 'mM' else 'text or objects'} ({dtype}), not real "
        "numbers. Convert it with `.astype(float)`, or make labels coordinates with `set_coords`."
    )
