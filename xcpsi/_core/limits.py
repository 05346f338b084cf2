"""The size past which a working array is refused before it is allocated."""

LARGEST_BYTES = 8 * 2**30


def require_room(n_doubles: float, what: str, way_out: str) -> None:
    if 8 * n_doubles > LARGEST_BYTES:
        raise MemoryError(
            f"{what} would take about {8 * n_doubles / 2**30:,.0f} GiB, and xcpsi stops at "
            f"{LARGEST_BYTES / 2**30:.0f} GiB. {way_out}"
        )
