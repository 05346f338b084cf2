"""A batch of lines, with the method that finds their regions."""

from typing import NamedTuple

import numpy as np

from xcpsi._core.types import Floats, Ints
from xcpsi._core.window.changes import Changes
from xcpsi._core.window.detector import Detector
from xcpsi._core.window.lines import Lines, Regions, Tests
from xcpsi._core.window.methods import FindRegions

# Few regions have more pieces. Then the search is repeated, so the room grows by a large factor.
_USUAL_PIECES, _GROWTH = 16, 8


class Search(NamedTuple):
    lines: Lines
    detector: Detector
    changes: Changes
    find_regions: FindRegions

    def regions(self, which: Ints, spans: Floats) -> Floats:
        """(len(which), pieces, 2): these tests' regions within their spans, padded with zeros."""
        tests = Tests(*(field[which] for field in self.lines.tests))
        lines = self.lines._replace(slopes=self.lines.slopes[which], tests=tests)
        context = np.require(self.changes.context, requirements=["C", "W"])
        penalties, capacity = np.array(self.changes.penalties), _USUAL_PIECES
        while True:
            out = Regions(np.zeros((len(spans), capacity, 2)), np.zeros(len(spans), np.int64))
            self.find_regions(lines, self.detector, context, penalties, spans, out)
            if (longest := out.sizes.max()) < capacity:
                return out.edges[:, :longest] * (np.arange(longest) < out.sizes[:, None])[..., None]
            capacity *= _GROWTH
