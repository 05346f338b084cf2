"""The paper's method written out plainly and slowly. It shares no code with the package."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, pairwise

import mpmath
import numpy as np

TIE = 1e-9


@dataclass
class Oracle:
    data: np.ndarray  # D x N, with NaN for missing values
    covariance: np.ndarray  # DN x DN, of the concatenated rows
    window: int
    tolerance: int = 0
    n_changepoints: int | None = None
    penalty: float | None = None
    statistic: str = "scan"
    standardize: bool = True

    def mean_of(self, row, start, stop):
        """The vector that averages the row's observed points in a range; None if it has none."""
        weights = np.zeros(self.data.shape)
        weights[row, start:stop] = ~np.isnan(self.data[row, start:stop])
        return weights.ravel() / weights.sum() if weights.any() else None

    def contrast(self, location, row):
        before = self.mean_of(row, location - self.window, location - self.tolerance)
        after = self.mean_of(row, location + self.tolerance, location + self.window)
        return None if before is None or after is None else after - before

    def window_filter(self, location, row):
        total = 0
        for split in range(location - self.tolerance, location + self.tolerance + 1):
            before = self.mean_of(row, location - self.window, split)
            after = self.mean_of(row, split, location + self.window)
            n_before, n_after = np.count_nonzero(before), np.count_nonzero(after)
            total = total + np.sqrt(n_before * n_after / (n_before + n_after)) * (before - after)
        return total / np.sqrt(total @ self.covariance @ total) if self.standardize else total

    @cached_property
    def filters(self):
        """For each location that has candidates: their rows and their filters."""
        n_rows, n_points = self.data.shape
        filters = {}
        for location in range(self.window, n_points - self.window + 1):
            rows = [row for row in range(n_rows) if self.contrast(location, row) is not None]
            if rows:
                filters[location] = rows, np.array([self.window_filter(location, r) for r in rows])
        return filters

    @property
    def vector(self):
        return np.nan_to_num(self.data).ravel()

    def set_score(self, inside, outside, one=1.0):
        """From the squared (scan) or absolute (Double CUSUM) statistics, or their polynomials."""
        d, n = len(inside), len(inside) + len(outside)
        if self.statistic == "scan":
            return (sum(inside) - d * one) / np.sqrt(2 * d)
        return np.sqrt(d * (2 * n - d) / (2 * n)) * (sum(inside) / d - sum(outside) / (2 * n - d))

    def enumerate_best(self):
        """The best objective, trying every set of locations and every set of components."""
        scores = {}
        for location, (rows, filters) in self.filters.items():
            sizes = np.abs(filters @ self.vector) ** (2 if self.statistic == "scan" else 1)
            scores[location] = max(
                self.set_score(sizes[list(inside)], np.delete(sizes, inside))
                for d in range(1, len(rows) + 1)
                for inside in combinations(range(len(rows)), d)
            )
        most = self.data.shape[1] // self.window
        counts = range(most) if self.n_changepoints is None else [self.n_changepoints]
        return max(
            (
                sum(scores[location] - (self.penalty or 0) for location in chosen)
                for count in counts
                for chosen in combinations(scores, count)
                if all(b - a >= self.window for a, b in pairwise(chosen))
            ),
            default=-np.inf,
        )

    def run(self, start, direction):
        """Algorithm 1 on `start`. Returns the selected pairs, and the polynomials in z that stay
        non-negative while the run on ``start + z * direction`` takes the same steps (Lemma 2)."""
        conditions, options, one = [], {}, np.array([1.0, 0, 0])
        for location, (rows, filters) in self.filters.items():
            a, b = filters @ start, filters @ direction
            if self.statistic == "scan":
                terms = np.stack([a * a, 2 * a * b, b * b], axis=1)
            else:
                terms = np.stack([a, b, 0 * a], axis=1) * np.where(a < 0, -1, 1)[:, None]
                conditions += list(terms)
            order = np.argsort(-terms[:, 0], kind="stable")
            terms = terms[order]
            conditions += list(terms[:-1] - terms[1:])
            options[location] = [
                (
                    self.set_score(terms[:d], terms[d:], one) - (self.penalty or 0) * one,
                    {(location, rows[i]) for i in order[:d]},
                )
                for d in range(1, len(rows) + 1)
            ]

        def solve_cell(end, earlier, candidates):
            for location in options:
                if location <= end - self.window and (base := earlier(location)) is not None:
                    candidates += [(base[0] + s, base[1] | pairs) for s, pairs in options[location]]
            best = None
            for candidate in candidates:
                if best is None or candidate[0][0] > best[0][0] + TIE:
                    best = candidate
            conditions.extend(best[0] - candidate[0] for candidate in candidates)
            return best

        n_points, nothing, cells = self.data.shape[1], (np.zeros(3), set()), {}
        if self.n_changepoints is None:
            for end in range(self.window, n_points + 1):
                cells[end] = solve_cell(end, cells.get, [nothing])
        else:
            cells = dict.fromkeys(range(n_points), nothing)
            for k in range(1, self.n_changepoints + 1):
                last = n_points - self.window * (self.n_changepoints - k)
                ends = [last] if last == n_points else range(self.window * (k + 1), last + 1)
                cells = {end: solve_cell(end, cells.get, []) for end in ends}
        return cells[n_points][1], np.reshape(conditions, (-1, 3))

    def selected(self):
        return self.run(self.vector, 0 * self.vector)[0]

    def line(self, location, row):
        """The effect, its standard error, and the data's move for one standard error."""
        contrast = self.contrast(location, row)
        std_error = np.sqrt(contrast @ self.covariance @ contrast)
        return contrast @ self.vector, std_error, self.covariance @ contrast / std_error

    def region(self, location, row, method, reach):
        """The region within `reach` standard errors of zero, in standard errors."""
        effect, std_error, direction = self.line(location, row)
        observed = effect / std_error
        if method == "overconditioned":
            conditions = self.run(self.vector, direction)[1]
            cuts = crossings(conditions) + observed
            cuts = [-reach, *cuts[np.abs(cuts) < reach], reach]
            probes = np.array([(low + high) / 2 - observed for low, high in pairwise(cuts)])
            holds = (conditions @ probes ** np.arange(3)[:, None] >= -1e-13).all(axis=0)
            return merged(
                [piece for piece, kept in zip(pairwise(cuts), holds, strict=True) if kept]
            )
        pieces, z, step = [], -reach, 1e-7
        while z < reach:
            pairs, conditions = self.run(self.vector + (z + step - observed) * direction, direction)
            ahead = crossings(conditions)
            end = min(z + step + ahead[ahead > 0].min(initial=np.inf), reach)
            if (location, row) in pairs:
                pieces.append((z, end))
            z = end
        return merged(pieces)


def crossings(polynomials):
    c0, c1, c2 = polynomials[np.abs(polynomials[:, 1:]).max(axis=1, initial=0) > 1e-12].T
    with np.errstate(all="ignore"):
        q = -(c1 + np.copysign(np.sqrt(c1 * c1 - 4 * c0 * c2), c1)) / 2
        roots = np.concatenate([q / c2, c0 / q])
    return np.unique(roots[np.isfinite(roots)])


def merged(pieces):
    """Without the gaps and slivers that are finer than the search's step."""
    whole = []
    for low, high in pieces:
        if whole and low - whole[-1][1] < 1e-6:
            whole[-1][1] = high
        else:
            whole.append([low, high])
    return np.reshape([piece for piece in whole if piece[1] - piece[0] > 1e-6], (-1, 2))


def tails(region, observed, mean=0):
    """The truncated unit normal's probabilities below and above the observation, to 60 digits."""

    def mass(low, high):
        low, high = mpmath.mpf(low) - mean, mpmath.mpf(high) - mean
        low, high = (-high, -low) if low > 0 else (low, high)
        return max(mpmath.ncdf(high) - mpmath.ncdf(low), 0)

    with mpmath.workdps(60):
        below = sum(mass(low, min(high, observed)) for low, high in region if low < observed)
        above = sum(mass(max(low, observed), high) for low, high in region if high > observed)
        return below / (below + above), above / (below + above)
