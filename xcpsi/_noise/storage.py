"""A noise model as JSON text, for its own file and for a result's attribute."""

import base64
import json
import zlib
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from xcpsi._core.covariance import Covariance
from xcpsi._core.levels import Levels
from xcpsi._core.types import Floats
from xcpsi._noise.axes import Axis

FORMAT = 1
_LONGEST_READABLE = 64


class Model(NamedTuple):
    covariance: Covariance  # of one problem, whose components are the flattened axes
    axes: tuple[Axis, ...]
    source: str
    window: int | None  # the window that an automatic estimate was fitted for


def check_format(version: Any, what: str) -> None:
    if version != FORMAT:
        raise ValueError(
            f"{what} has xcpsi_format={version}, and this xcpsi reads format {FORMAT}. "
            "Upgrade xcpsi."
        )


def dumps(model: Model) -> str:
    arrays = {field.name: getattr(model.covariance, field.name) for field in fields(Covariance)}
    if (levels := arrays.pop("levels")) is not None:
        arrays |= {f"levels.{f.name}": np.asarray(getattr(levels, f.name)) for f in fields(Levels)}
    return json.dumps(
        {
            "xcpsi_format": FORMAT,
            "source": model.source,
            "window": model.window,
            "axes": [axis._asdict() for axis in model.axes],
            "arrays": {name: _pack(array) for name, array in arrays.items() if array is not None},
        }
    )


def loads(text: str | bytes, what: str) -> Model:
    try:
        stored = json.loads(text)
        version = stored["xcpsi_format"]
        if version == FORMAT:
            arrays = {name: _unpack(packed) for name, packed in stored["arrays"].items()}
            if "levels.values" in arrays:
                profile, starts, values, n = (
                    arrays.pop(f"levels.{f.name}") for f in fields(Levels)
                )
                arrays["levels"] = Levels(profile.astype(int), starts.astype(int), values, int(n))
            axes = tuple(
                Axis(**axis | {"labels": axis["labels"] and tuple(axis["labels"])})
                for axis in stored["axes"]
            )
            model = Model(Covariance(**arrays), axes, stored["source"], stored["window"])
    except (ValueError, KeyError, TypeError, zlib.error) as error:
        raise ValueError(
            f"{what} is not a noise model as xcpsi writes it. Write one with Noise.save, or take "
            "it from a result with result.cpsi.noise."
        ) from error
    check_format(version, what)
    return model


def _pack(array: Floats) -> dict[str, Any]:
    if array.size <= _LONGEST_READABLE and np.isfinite(array).all():
        return {"shape": array.shape, "values": array.ravel().tolist()}
    packed = zlib.compress(array.astype("<f8").tobytes(), level=1)
    return {"shape": array.shape, "zlib_base64": base64.b64encode(packed).decode()}


def _unpack(packed: dict[str, Any]) -> Floats:
    values = packed.get("values")
    if values is None:
        values = np.frombuffer(zlib.decompress(base64.b64decode(packed["zlib_base64"])), "<f8")
    return np.array(values, dtype=float).reshape(packed["shape"])
