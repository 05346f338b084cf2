"""Time zones as text that a file can hold. Times themselves are stored in UTC."""

import datetime
import zoneinfo
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

ZONE = "xcpsi_timezone"  # the attribute; ``timezone`` may be the user's own
# A nameless zone is compared with the named ones at this many times, to keep the search quick.
_MOST_PROBES = 2000


def zone_name(times: pd.DatetimeIndex) -> str:
    """A name under which these times read as they do on their own clock."""
    probes = times.dropna()[:: max(1, len(times) // _MOST_PROBES)]
    clock = probes.tz_localize(None)
    for name in _candidates(probes):
        try:
            if probes.tz_convert(name).tz_localize(None).equals(clock):
                return name
        except (KeyError, ValueError, OSError):  # Not the name of a zone.
            continue
    return "UTC"  # The same instants, at least.


def _candidates(times: pd.DatetimeIndex) -> Iterator[str]:
    zone = times.tz
    # zoneinfo, pytz and dateutil each keep the name elsewhere.
    for name in (getattr(zone, field, None) for field in ("key", "zone", "_filename")):
        if isinstance(name, str):
            yield name.rpartition("zoneinfo/")[2]
    if len(times):
        yield str(datetime.timezone(times[0].utcoffset()))
    yield from sorted(zoneinfo.available_timezones())


def zoned(values: Any, attrs: Mapping[Hashable, Any]) -> Any:
    """Stored times in the zone that they came in; other labels as they are."""
    if ZONE not in attrs or values.dtype.kind != "M":
        return values
    return pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(attrs[ZONE])
