"""Refusal, before any data is read, of a job that could not fit in memory."""

from xcpsi._core.limits import require_room
from xcpsi._core.window.selection import n_contending_blocks
from xcpsi._engine.window.units import Unit


def check_units(work: list[Unit]) -> None:
    for unit in work:
        window, count = unit.detector.window, unit.detector.n_changepoints
        n_moving, n_columns = unit.footprint
        if count is not None:
            n_rows = min(n_columns, 2 * window * n_contending_blocks(count, window, n_moving))
            require_room(
                n_rows * (count + 1),
                f"The table for n_changepoints={count} in {unit.sequence.name}",
                "Leave n_changepoints out, as a penalty needs no such table, or split the "
                "sequence with `by`.",
            )
        require_room(
            (n_moving + 2 * window) * (8 * unit.n_components + 256 + 2 * (count or 0)),
            f"A test on {unit.n_components} components, which moves {n_moving} locations under "
            f"this noise with window={window},",
            "Average neighbouring points first (`da.coarsen`), or use fewer components.",
        )
