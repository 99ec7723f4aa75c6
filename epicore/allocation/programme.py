"""A linear programme in the changes to a schedule, built in sparse blocks and solved by HiGHS."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from .limits import Limits

SETTLED = 1e-6  # the relative change in deaths below which a method stops
NO_SOLUTION = "HiGHS could not solve a programme"


class Programme:
    """Changes to the doses V that keep within budget, willingness, capacity and agility.

    The first unknowns are those changes, flattened by day, in units of `radius` times each area's
    capacity, and at most one such unit. No change at all is always feasible.
    """

    def __init__(self, limits: Limits, V: np.ndarray, costs: np.ndarray, radius: float = 1) -> None:
        (days, areas), unit = limits.shape, limits.unit
        x, most = (V / unit).ravel(), np.tile(limits.capacity / unit, days)
        self.costs, self.blocks, self.ends = [costs], list[Any](), list[np.ndarray]()
        self.bounds = [np.clip([-x / radius, (most - x) / radius], -1, 1)]
        budget = sparse.kron(sparse.eye(days), [unit / unit.max()])
        willingness = sparse.kron(np.ones((1, days)), sparse.eye(areas))
        today, tomorrow = (sparse.eye((days - 1) * areas, days * areas, k) for k in (0, areas))
        change = np.tile(limits.agility / unit, days - 1)
        for rows, low, high in [
            (budget, -np.inf, limits.budget / unit.max()),
            (willingness, -np.inf, limits.willing / unit),
            ((tomorrow - today).tocsr()[change < 1], -change[change < 1], change[change < 1]),
        ]:
            self.add_rows([rows], (low - rows @ x) / radius, (high - rows @ x) / radius)

    def add_unknowns(self, costs: np.ndarray, low: Any, high: Any) -> None:
        """Add a block of unknowns, with their costs and their bounds."""
        self.costs.append(costs)
        self.bounds.append(np.array([low, high]).reshape(2, -1) + 0 * costs)

    def add_rows(self, blocks: list[Any], low: Any, high: Any) -> None:
        """Add `low <= rows @ unknowns <= high`, with one matrix or `None` per block of unknowns."""
        self.blocks.append([None if x is None else sparse.coo_matrix(x) for x in blocks])
        zeros = np.zeros(next(x for x in blocks if x is not None).shape[0])
        self.ends.append(np.array([low + zeros, high + zeros]))

    def solve(self, presolve: bool = False) -> tuple[np.ndarray, float] | None:
        """Return the best change to the doses and what it saves, or `None` if HiGHS fails."""
        padded = [row + [None] * (len(self.costs) - len(row)) for row in self.blocks]
        rows = LinearConstraint(sparse.bmat(padded), *_around_zero(self.ends))
        costs, bounds = np.concatenate(self.costs), Bounds(*_around_zero(self.bounds))
        scaled = 100 * costs / (np.abs(self.costs[0]).max() or np.abs(costs).max() or 1)
        for choice in (presolve, not presolve):
            # milp takes rows with two ends. Without integer unknowns it solves a plain programme.
            options = {"presolve": choice, "time_limit": 60}
            if (found := milp(scaled, constraints=rows, bounds=bounds, options=options)).success:
                return found.x[: len(self.costs[0])], float(-costs @ found.x)
        return None


def _around_zero(ends: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Join pairs of ends, and undo any rounding that has put zero outside them."""
    low, high = np.concatenate(ends, axis=1)
    return np.minimum(low, 0), np.maximum(high, 0)
