"""The statistics, by the names that users give."""

from xcpsi._core.window.statistics.base import Statistic
from xcpsi._core.window.statistics.double_cusum import DOUBLE_CUSUM
from xcpsi._core.window.statistics.scan import SCAN

STATISTICS: dict[str, Statistic] = {"scan": SCAN, "double_cusum": DOUBLE_CUSUM}
