"""The names that people give to chromosomes, positions and times."""

import re
from collections.abc import Hashable

CHROMOSOME = r"chr(?:om(?:osome)?)?"
POSITION = r"pos|positions?|posbase|loc|location|locus|maploc|start|midpoint"
PLACE = rf"{POSITION}|[km]?bp|[km]b|t|times?|timestamp|date|datetime|year|seconds|elapsed"
# Any other word makes the name that of something else: "reaction_time", "length_bp".
_QUALIFIER = re.compile(
    rf"{CHROMOSOME}|genom(e|ic)|map|probe|bin|base|median|mid|valid|unix|utc|local"
    r"|s|ms|sec|min|h|m|km|hg|grch"
)


def is_named(name: Hashable, pattern: str) -> bool:
    """Whether the name is made of words of this pattern, and perhaps some that qualify them."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))]
    others = [word for word in words if not re.fullmatch(pattern, word)]
    return len(others) < len(words) and all(map(_QUALIFIER.fullmatch, others))
