"""The parts of a (problem, component, point) array that tasks read."""

from collections.abc import Hashable
from typing import Any, NamedTuple

from xcpsi._core.arrays import blocks
from xcpsi._engine.points import Points, as_index
from xcpsi._engine.skipped import Skipped


class Read(NamedTuple):
    problems: range
    components: range
    points: Points
    blanks: Skipped | None = None  # where the task is to find NaN, counted within what it reads

    @property
    def box(self) -> tuple[range, range, Points]:
        return self.problems, self.components, self.points

    def without(self, skipped: Skipped) -> "Read":
        return self._replace(blanks=skipped.within(*self.box))

    def in_layers(self, n_layers: int, n_problems: int) -> list["Read"]:
        """The same part of each of several arrays, which were concatenated along the problems."""
        firsts = (self.problems.start + layer * n_problems for layer in range(n_layers))
        return [self._replace(problems=range(top, top + len(self.problems))) for top in firsts]

    def cut_from(self, values: Any) -> Any:
        part = values[tuple(map(as_index, self.box))]
        return part if self.blanks is None else self.blanks.blanked(part)

    @property
    def size(self) -> int:
        return len(self.problems) * len(self.components) * len(self.points)

    def identity(self) -> Hashable:
        """Equal for reads of the same part."""
        points = self.points if isinstance(self.points, range) else self.points.tobytes()
        return self.problems, self.components, points


def whole_series(shape: tuple[int, ...], points: Points, n_values: int) -> list[Read]:
    """All the series in their order, with about `n_values` in each read."""
    n_rows = n_values // len(points)
    return [
        Read(problems, components, points)
        for problems in blocks(shape[0], n_rows // shape[1])
        for components in blocks(shape[1], n_rows)
    ]
