"""What a result calls the data's dimensions and coordinates."""

import re
from collections.abc import Collection, Mapping

# netCDF refuses these, or zarr reads them as a path or keeps them for itself.
_ILLEGAL = re.compile(r"[/\\\x00-\x1f\x7f]|^[^\w\x80-\U0010ffff]|\s$")
# netCDF holds 256 bytes, a file name 255, and suffixes may follow.
_LONGEST_BYTES = 200


def storable_name(name: str) -> str:
    """The name, with an underscore for each character that a file cannot hold in its place."""
    short = name.encode()[:_LONGEST_BYTES].decode(errors="ignore")
    return re.sub("^__+", "_", _ILLEGAL.sub("_", short)) or "_"


def new_names(wanted: Mapping[str, Collection[str]], reserved: Collection[str]) -> dict[str, str]:
    """For the names that a file cannot hold, or that the result needs for itself.

    `wanted` gives for each name the suffixes with which it will be used.
    """
    taken, renamed = set(reserved), {}
    for original in sorted(wanted, key=lambda name: (len(name), name)):
        name, suffixes = storable_name(original), wanted[original]
        while any(name + suffix in taken for suffix in suffixes) or (
            name != original and name in wanted
        ):
            name += "_label"
        taken |= {name + suffix for suffix in suffixes}
        if name != original:
            renamed[original] = name
    return renamed
