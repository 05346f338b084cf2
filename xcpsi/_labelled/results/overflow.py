"""Attributes too long for a repr or for zarr's metadata, kept in variables instead."""

import hashlib
import json
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xcpsi._lazy import load_labels

# A variable brings a dimension of its own, which `to_dataframe` multiplies the rows by. So the
# model of an ordinary cohort stays in its attribute, and so does a record, which no repr unfolds.
_LONGEST_TEXTS = {"noise": 32_000, "penalty": 32_000, "content": 2_000_000}
_POINTER = '{"stored_in": '


def move_long_attrs(attrs: dict[str, Any]) -> tuple[dict[str, Any], dict[str, xr.Variable]]:
    """The attributes with a pointer for each long text, and the coordinates that hold those."""
    attrs, coords = dict(attrs), {}
    for name, longest in _LONGEST_TEXTS.items():
        text = attrs.get(name)
        if isinstance(text, str) and len(text) > longest:
            # Named by content, so that joined results neither mix theirs up nor fail to align.
            variable = f"xcpsi_{name}_{hashlib.blake2b(text.encode(), digest_size=6).hexdigest()}"
            # The bulk is base64 of compressed arrays, in which a search for repeats finds nothing.
            packer = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
            packed = np.frombuffer(packer.compress(text.encode()) + packer.flush(), np.int8).copy()
            described = {"long_name": f"the attribute {name!r}, compressed with zlib"}
            coords[variable] = xr.Variable(f"{variable}_byte", packed, described)
            attrs[name] = json.dumps({"stored_in": variable})
    return attrs, coords


def whole_attr(result: xr.Dataset, name: str, attrs: Mapping[Any, Any] | None = None) -> Any:
    """The attribute, from its coordinate if it was moved. `attrs` may be one of its variables'."""
    value = (attrs or result.attrs)[name]
    if not (isinstance(value, str) and value.startswith(_POINTER)):
        return value
    variable = json.loads(value)["stored_in"]
    try:
        packed = np.asarray(load_labels(result.variables[variable].data))
        return zlib.decompress(packed.astype(np.int8).tobytes()).decode()
    except (KeyError, zlib.error) as error:
        raise ValueError(
            f"The result's {name} was in its coordinate {variable!r}, which has been dropped or "
            "changed. Use the result with that coordinate as it was."
        ) from error
