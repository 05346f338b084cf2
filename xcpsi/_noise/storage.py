"""A noise model as JSON text, for its own file and for a result.

Later formats add to format 1 and change nothing in it, so one reader serves all. Format 2 has
labels of other types than text, the tails, units, and axes of `rho`'s own.
"""

import json
import zlib
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._noise.axes import Axis
from xcpsi._noise.packing import pack_array, pack_labels, unpack_array, unpack_labels
from xcpsi._noise.pint_units import Units

FORMAT = 3
GIVEN = "given"  # the source of a model that was not estimated


class Model(NamedTuple):
    covariance: Covariance  # of one problem, whose components are the flattened axes; no levels
    axes: tuple[Axis, ...]
    source: str
    window: int | None  # the window that an automatic estimate was fitted for
    # The axes of a given `rho`, if the given `std` lacks some. One of the latter's may be the
    # analysed dimension, and the product of all would then be as large as the data.
    rho_axes: tuple[Axis, ...] | None = None
    units: Units = None


def check_format(version: Any, what: str) -> None:
    is_whole = isinstance(version, int | np.integer)
    if is_whole and version > FORMAT:
        raise ValueError(
            f"{what} has xcpsi_format={version}, and this xcpsi reads formats up to {FORMAT}. "
            "Upgrade xcpsi."
        )
    if not is_whole or version < 1:
        raise ValueError(
            f"{what} has xcpsi_format={version!r:.40}, which no xcpsi has written. Use the file "
            "as it was saved."
        )


def dumps(model: Model) -> str:
    arrays = {field.name: getattr(model.covariance, field.name) for field in fields(Covariance)}
    stored = {
        "xcpsi_format": FORMAT,
        "source": model.source,
        "window": model.window,
        "axes": list(map(_pack_axis, model.axes)),
        "arrays": {name: pack_array(array) for name, array in arrays.items() if array is not None},
    }
    if model.rho_axes is not None:
        stored["rho_axes"] = list(map(_pack_axis, model.rho_axes))
    if model.units is not None:
        stored["units"] = model.units
    return json.dumps(stored)


def loads(text: str | bytes, what: str) -> Model:
    try:
        stored = json.loads(text)
        version = stored["xcpsi_format"]
        if version in range(1, FORMAT + 1):
            model = _unpack_model(stored)
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise ValueError(
            f"{what} is not a noise model as xcpsi writes it. Write one with Noise.save, or take "
            "it from a result with result.cpsi.noise."
        ) from error
    check_format(version, what)
    return model


def _unpack_model(stored: dict[str, Any]) -> Model:
    arrays: dict[str, Any] = {name: unpack_array(part) for name, part in stored["arrays"].items()}
    return Model(
        Covariance(**arrays),
        tuple(map(_unpack_axis, stored["axes"])),
        stored["source"],
        stored["window"],
        tuple(map(_unpack_axis, stored["rho_axes"])) if "rho_axes" in stored else None,
        stored.get("units"),
    )


def _pack_axis(axis: Axis) -> dict[str, Any]:
    return axis._asdict() | {"labels": None if axis.labels is None else pack_labels(axis.labels)}


def _unpack_axis(packed: dict[str, Any]) -> Axis:
    axis = Axis(**packed)
    return axis if axis.labels is None else axis._replace(labels=unpack_labels(axis.labels))
