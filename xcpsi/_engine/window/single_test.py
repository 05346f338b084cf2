"""One test worked again, to show its region."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcpsi._core.types import Floats
from xcpsi._core.window.inference import prepare_tests, selected_components
from xcpsi._engine.job import Pair, Truncation
from xcpsi._engine.running.runners import Runner
from xcpsi._engine.window.division import Unit
from xcpsi._engine.window.pipeline import decide_all
from xcpsi._engine.window.tasks import Decision, make_excerpt, widening


def truncation(unit: Unit, runner: Runner, pair: Pair, span: tuple[float, float]) -> Any:
    """The runner's reference to a `Truncation`, or to None."""
    shared = runner.share(unit)
    column = int(np.searchsorted(unit.sequence.points, pair.location)) - unit.detector.window
    (decision,) = decide_all([unit], [shared], runner)
    values = unit.read(unit.test_points(range(column, column + 1)))
    return runner.call(_search, shared, decision, pair, column, span, values)


def _search(
    unit: Unit, decision: Decision, pair: Pair, column: int, span: Floats, values: NDArray[Any]
) -> Truncation | None:
    assert unit.method is not None
    changes = decision.changes
    in_problem = changes.problems == pair.problem - unit.problems.start
    changes = changes.subset(in_problem & (changes.columns == column))
    origin = unit.test_points(range(column, column + 1)).start
    excerpt = make_excerpt(unit, decision.screening, origin, values)
    selected = selected_components(excerpt, changes) & (
        np.arange(unit.n_components) == pair.component
    )
    if not selected.any():
        return None
    factors = widening(unit, changes, selected)
    batch = next(prepare_tests(excerpt, changes, selected, unit.footprint, unit.method, factors))
    effect, std_error = float(batch.effect[0]), float(batch.std_error[0])
    edges = batch.regions(np.array([0]), (np.array([span]) - effect) / std_error)[0]
    return Truncation(effect, std_error, effect + std_error * edges)
