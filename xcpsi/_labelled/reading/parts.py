"""The records that a result holds for an array: one for each analysis of some of its data."""

import numpy as np

from xcpsi._core.types import Bools, Ints
from xcpsi._engine.noise.inspecting import inspect_all
from xcpsi._engine.running.runners import runner_for
from xcpsi._engine.skipped import Skipped
from xcpsi._labelled.reading.pair_list import Reading
from xcpsi._labelled.reading.recognition import Candidate
from xcpsi._labelled.results import schema, stamps
from xcpsi._labelled.results.record import Part, Record, checksum, inspection_arrays, records_in
from xcpsi._warn import warn


def parts_of(
    reading: Reading, array: Candidate, data_stamps: set[int], series: Ints, covered: Ints
) -> list[Part]:
    """`data_stamps` name the analysed arrays that make up this one.

    `series` has the place in it of each of the reading's pairs, and `covered` all those of which
    the result speaks. An analysis that had nothing to record has no part.
    """
    attrs, records, parts = reading.attrs, records_in(reading.result), []
    if not records and "record" not in attrs:
        return _of_old_formats(reading, array, data_stamps)
    for stamp in sorted(data_stamps):
        pairs, settings = _analysis_of(reading, stamp)
        # Without a pair, nothing tells which analysis of these labels the result was narrowed to.
        own = [
            record
            for record in records
            if record.attrs["data_stamp"] == stamp
            and (record.attrs["settings_stamp"] == settings or not pairs.any())
        ]
        checksums = {record.attrs["checksum"] for record in own}
        if (stamp, settings) == (reading.recorded.data_stamp, stamps.settings_stamp(attrs)):
            checksums |= {attrs["record"]} if "record" in attrs else set()
        if not checksums and not stamps.says_skip(settings):
            continue
        part = _placed(reading, array, own[0], pairs, series) if len(own) == 1 else None
        if len(data_stamps) > 1:
            if part is None or (part.series < 0).any():
                raise _lost()
        elif part is None or len(checksums) > 1 or not np.isin(covered, part.series).all():
            # The data can stand in for a record that is gone or in doubt, if it gives the same.
            part = _inspected(array, stamps.says_skip(settings))
            if checksum(part.arrays) not in checksums:
                raise _lost()
        parts.append(part)
    return parts


def _analysis_of(reading: Reading, data_stamp: int) -> tuple[Bools, int]:
    """The pairs that are known to come from this data, and the stamp of their settings."""
    if reading.stamped and (pairs := reading.column(schema.OF_DATA) == data_stamp).any():
        return pairs, int(reading.column(schema.OF_SETTINGS)[pairs][0])
    return np.zeros(reading.n_pairs, bool), stamps.settings_stamp(reading.attrs)


def _placed(
    reading: Reading, array: Candidate, record: Record, pairs: Bools, series: Ints
) -> Part | None:
    """None also if the pairs have gone to other series than the record, as after a relabelling."""
    part = record.placed(array.layout, array.groups)
    if part is None or not pairs.any():
        return part
    analysed = reading.column(schema.CELL)[pairs].astype(np.int64) // len(part.points)
    return part if (part.series.take(analysed, mode="clip") == series[pairs]).all() else None


def _inspected(array: Candidate, skips: bool) -> Part:
    layout, sequences = array.layout, [group.points for group in array.groups]
    found = inspect_all(runner_for(layout.values(), None), layout.shape, sequences)
    skipped = found.marks.skipped if skips else Skipped.none(layout.shape)
    return Part.whole(inspection_arrays(skipped, found.levels), layout, array.groups)


def _of_old_formats(reading: Reading, array: Candidate, data_stamps: set[int]) -> list[Part]:
    """They counted the skipped points and did not keep them, so today's rules find them."""
    skips = {stamps.says_skip(_analysis_of(reading, stamp)[1]) for stamp in data_stamps}
    count = reading.attrs.get("n_skipped") if reading.is_one_analysis else None
    if skips == {False} or count == 0:
        return []
    if len(skips) > 1 or reading.attrs["xcpsi_format"] >= schema.FIRST_WITH_RECORD:
        raise _lost()
    part = _inspected(array, True)
    is_whole = count is not None and array.has_the_same_series()
    if not (is_whole and part.skipped(array.layout.shape).counts().sum() == count):
        warn(
            "The result is of an old format, which does not record the skipped points. They were "
            "found anew, and may differ from those of its tests. Run `infer` again to be sure."
        )
    return [part]


def _lost() -> ValueError:
    return ValueError(
        "The result no longer tells what its analysis left out of this array. That happens when "
        f"its variables {schema.RECORD}... are dropped, when its series are relabelled, or when "
        "it joins results of an old format with others. Use each result as it was returned, with "
        "its own array."
    )
