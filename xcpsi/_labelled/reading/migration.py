"""A Dataset checked to be a result, and brought from its file format to the present one."""

import json

import xarray as xr

from xcpsi._labelled.inputs.zones import ZONE
from xcpsi._labelled.results.schema import (
    CHANGE,
    DETECTION,
    INFERENCE,
    LABEL,
    LABEL_BEFORE,
    Label,
    recorded_layout,
)
from xcpsi._noise.storage import check_format

_NEEDED_ATTRS = ("xcpsi_format", "dim", "component_dims", "problem_dims", "renamed")


def opened(result: xr.Dataset, needs_inference: bool = False) -> xr.Dataset:
    """The result in the present format. The Dataset that is passed stays as it is."""
    if not isinstance(result, xr.Dataset):
        raise TypeError(f"{result!r:.60} is not a result. Use what da.cpsi.infer returned.")
    if "xcpsi_format" in result.attrs:
        check_format(result.attrs["xcpsi_format"], "The result")
    needed = [*DETECTION, *(INFERENCE if needs_inference else ())]
    absent = [name for name in _NEEDED_ATTRS if name not in result.attrs]
    if absent := absent + [name for name in needed if name not in result.variables]:
        makers = "da.cpsi.infer" if needs_inference else "da.cpsi.detect or da.cpsi.infer"
        raise ValueError(
            f"The Dataset lacks {absent[0]!r}, so it is not a whole result of {makers}. Use the "
            "Dataset which that call returned, with its attributes and its variables' own names."
        )
    return _from_format_1(result) if result.attrs["xcpsi_format"] == 1 else result


def _from_format_1(old: xr.Dataset) -> xr.Dataset:
    """Mark the labels, and state what format 1 took for granted. It has no stamps to check."""
    result, recorded = old.copy(), recorded_layout(old.attrs)
    originals = {name: original for original, name in recorded.renamed.items()}
    by, labels = recorded.name(old.attrs.get("by", "")), {}
    for name, variable in result.variables.items():
        before = result.variables.get(f"{name}_before")
        is_before = str(name).endswith("_before") and str(name)[:-7] in result.variables
        # A name with a space comes back from a file as a data variable.
        is_label = name in result.coords or before is not None or name == by
        if "timezone" in variable.attrs and variable.dtype.kind == "M":
            variable.attrs[ZONE] = variable.attrs["timezone"]
        if not is_label or is_before or name in ("location", CHANGE):
            continue
        original = variable.attrs[LABEL] = originals.get(str(name), str(name))
        dims = [dim for dim in recorded.series_dims if recorded.name(dim) in variable.dims]
        if before is not None:
            before.attrs[LABEL_BEFORE] = original
        labels[original] = Label([recorded.dim] if before is not None or name == by else dims, None)
    return result.assign_attrs(
        xcpsi_format=2, layout="grid", outliers="keep", labels=json.dumps(labels)
    )
