"""Segments in the tab-separated SEG format of IGV and GISTIC."""

import csv
import os
import re
from collections import Counter
from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xcpsi._core.types import Ints
from xcpsi._engine.points import as_index
from xcpsi._labelled.inputs.labels import label_index
from xcpsi._labelled.inputs.layout import Layout
from xcpsi._labelled.inputs.place_names import CHROMOSOME
from xcpsi._labelled.inputs.sequence_order import disorder, is_place
from xcpsi._labelled.reading.segmenting import Segmented, segmented
from xcpsi._noise.axes import label_key
from xcpsi._tables.segment_table import labels_at, measured_segments
from xcpsi._warn import listing, warn

# The format has no quoting, and its readers skip a line that starts with "#".
_BREAKS_A_LINE = re.compile(r'[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff"]|^\s*(#|$)')
_CHROMOSOME_NAME = re.compile(rf"(?i)#?{CHROMOSOME}")
# Readers parse positions as doubles, which hold whole numbers up to here.
_LARGEST_POSITION = 2**53


def write_seg(
    result: xr.Dataset,
    data: xr.DataArray | xr.Dataset,
    path: str | os.PathLike[str],
    position: str | None,
    alpha: float | None,
    chrom: str | None,
) -> None:
    parts = segmented(result, data, alpha)
    chromosomes = _chromosomes(parts, chrom)
    position, positions = _positions(parts, position)
    found = measured_segments(parts)
    kept = found.n_points > 0
    series, rows = np.unique(found.series[kept], return_inverse=True)
    groups, group_rows = np.unique(found.group[kept], return_inverse=True)
    ends = np.array([found.first[kept], found.last[kept]])
    # A small step back in position can swap the ends of a very short segment.
    start, end = np.sort(_whole(position, positions, ends), axis=0)
    names = _fields("chromosome", pd.Index(chromosomes, tupleize_cols=False)[groups])[group_rows]
    tracks = rows * len(groups) + pd.factorize(names)[0]  # one for each series and chromosome
    start, end = _kept_apart(parts, position, tracks, found.group[kept], start, end)
    columns = {
        "ID": _sample_ids(parts.tied.layout, series)[rows],
        "chrom": names,
        "loc.start": start,
        "loc.end": end,
        "num.mark": found.n_points[kept],
        "seg.mean": found.mean[kept],
    }
    pd.DataFrame(columns).to_csv(
        path, sep="\t", index=False, lineterminator="\n", quoting=csv.QUOTE_NONE
    )


def _kept_apart(
    parts: Segmented, position: str, tracks: Ints, groups: Ints, start: Ints, end: Ints
) -> tuple[Ints, Ints]:
    """Each segment begins after the last of its track, where probes share a position or swap."""
    table = pd.DataFrame({"track": tracks, "group": groups, "start": start, "end": end})
    by_group = table.groupby(["track", "group"])
    table["low"], table["high"] = (
        by_group["start"].transform("min"),
        by_group["end"].transform("max"),
    )
    table = table.sort_values(["track", "low", "high", "group"], kind="stable")
    previous = table.groupby("track").shift()
    if (clash := (table["group"] != previous["group"]) & (table["low"] < previous["high"])).any():
        first, second = (
            parts.tied.groups[int(each["group"][clash].iloc[0])] for each in (previous, table)
        )
        raise ValueError(
            f"{first.name} and {second.name} overlap in {position!r} on one chromosome, and so "
            "would their segments in a SEG file. Leave `chrom` out, or write a file for each."
        )
    # With one base taken off for each segment so far, the ends need only never fall.
    number = table.groupby("track").cumcount()
    reached = (table["end"] - number).groupby(table["track"]).cummax()
    before = reached.groupby(table["track"]).shift(fill_value=0)
    starts = np.maximum(table["start"], before + number)
    return starts.sort_index().to_numpy(), (reached + number).sort_index().to_numpy()


def _fields(what: str, labels: pd.Index) -> pd.Index:
    texts = [label_key(label) for label in labels]
    for text, missing in zip(texts, labels.isna(), strict=True):
        if missing or _BREAKS_A_LINE.search(text):
            raise ValueError(
                f"The {what} label {text!r:.60} would break a SEG line, which cannot hold tabs, "
                "line breaks, quotes, a leading '#' or an empty or missing label. Relabel the "
                "data with `assign_coords`."
            )
    return pd.Index(texts, dtype=object)


def _sample_ids(layout: Layout, series: Ints) -> pd.Index:
    """The labels along each dimension of series, joined by "_"."""
    data = layout.data
    names: list[Hashable] = []
    for dim in layout.series_dims:
        index = data.indexes.get(dim)
        names += index.names if isinstance(index, pd.MultiIndex) else [dim]
    if not names:  # One series, perhaps selected from a cohort.
        scalars = (name for name, coord in data.coords.items() if coord.ndim == 0)
        names = [name for name in scalars if not _CHROMOSOME_NAME.fullmatch(str(name))]
    parts = [_fields(repr(name), labels_at(layout, name, series, series)) for name in names]
    parts = parts or [_fields("array's", pd.Index([str(data.name or "sample")]))]
    ids = ["_".join(texts) for texts in zip(*parts, strict=True)]
    if shared := [name for name, count in Counter(ids).items() if count > 1]:
        raise ValueError(
            f"Several series have the ID {listing(map(repr, shared))}, so a SEG file would merge "
            f"them. Give them distinct labels along {listing(map(repr, names))}."
        )
    return pd.Index(ids, dtype=object)


def _chromosomes(parts: Segmented, chrom: str | None) -> list[object]:
    """The chromosome of each group."""
    coords, dim = parts.tied.layout.data.coords.variables, parts.tied.layout.dim
    usable = [name for name, coord in coords.items() if coord.dims in ((), (dim,))]
    named = [name for name in usable if _CHROMOSOME_NAME.fullmatch(str(name))]
    name = chrom or parts.tied.by or next(iter(named), None)
    if name is None:
        warn(
            "The analysis had no `by`, so every segment is written as chromosome 1. Name a "
            "coordinate in `chrom`, after da.assign_coords(chrom=...) if need be."
        )
        return [1]
    if name not in usable:
        raise ValueError(
            f"chrom={name!r} is not a scalar coordinate or one along {dim!r}; the data has "
            f"{listing(usable) or 'none'}. Add it with `assign_coords`."
        )
    labels = label_index(coords[name])
    if coords[name].ndim == 0:
        return [labels[0]] * len(parts.tied.groups)
    found = [labels[as_index(group.points)].unique() for group in parts.tied.groups]
    for group, own in zip(parts.tied.groups, found, strict=True):
        if len(set(map(label_key, own))) > 1:
            raise ValueError(
                f"{name!r} varies within {group.name}, and a SEG line cannot span chromosomes. "
                f"Analyse the data with by={name!r}."
            )
    return [own[0] for own in found]


def _positions(parts: Segmented, position: str | None) -> tuple[str, pd.Index]:
    along, dim = parts.tied.layout.along, parts.tied.layout.dim
    likely = [name for name, coord in along.items() if is_place(name, coord)]
    name = likely[0] if position is None and len(likely) == 1 else position
    if not isinstance(name, str) or name not in along:
        raise ValueError(
            f"position={position!r:.60} is not the name of a coordinate along {dim!r}; the data "
            f"has {listing(along) or 'none'}. Name the one that holds the positions in bases."
        )
    labels = label_index(along[name]).infer_objects()
    if labels.dtype.kind not in "iuf":
        raise TypeError(
            f"position={name!r} holds {labels.dtype}, and SEG positions are whole numbers. Name "
            "another coordinate, or use `segments`, which takes any labels."
        )
    if fault := disorder(name, labels, parts.tied.groups, parts.tied.by):
        raise ValueError(f"The segments would overlap or be reversed in a SEG file. {fault}")
    return name, labels


def _whole(name: str, positions: pd.Index, points: Ints) -> Ints:
    values = positions.to_numpy(float, na_value=np.nan)[points]
    fits = (values >= 0) & (values < _LARGEST_POSITION) & (values == np.floor(values))
    if not fits.all():
        point = points[~fits][0]
        raise ValueError(
            f"position={name!r} holds {positions[point]} at index {point}, and SEG positions are "
            "whole numbers from 0. Give a coordinate in bases, rounded and without gaps."
        )
    return values.astype(np.int64)
