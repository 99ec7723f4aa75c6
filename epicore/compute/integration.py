"""Integration between events: a fast route for smooth stretches, and one that watches."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.integrate import LSODA, odeint

from ..describe.codegen import Field

MOST_STEPS = 1_000_000
Watch = Callable[[np.ndarray, float], Sequence[bool]]


class SolverFailure(Exception):
    """The solver could not go on."""


@dataclass
class Solver:
    """Tolerances, and the solution so far at the requested times and, if kept, between them."""

    times: np.ndarray
    rtol: float
    atol: np.ndarray
    max_step: float
    most_steps: int = MOST_STEPS
    keeps_pieces: bool = False
    rows: list[np.ndarray] = field(default_factory=list)
    pieces: list[tuple[float, float, Any]] = field(default_factory=list)
    filled: int = 0
    steps: int = 0

    def _due(self, end: float) -> np.ndarray:
        """Take the requested times before `end`."""
        first, self.filled = self.filled, int(self.times.searchsorted(end))
        return self.times[first : self.filled]

    def glide(self, rates: Field, y: np.ndarray, t: float, end: float) -> np.ndarray:
        """Integrate to `end` in compiled code, and return the state there."""
        stops = np.concatenate([[t], self._due(end), [end]])
        stops[np.abs(stops - t) <= 1e-14 * abs(t)] = t
        with warnings.catch_warnings(action="ignore"):
            path, report = odeint(
                rates, y, stops, rtol=self.rtol, atol=self.atol, tcrit=[end],
                hmax=self.max_step if np.isfinite(self.max_step) else 0.0,
                mxstep=max(5000, int(self.most_steps * np.diff(stops).max() / (end - t))),
                full_output=True,
            )  # fmt: skip
        if report["message"] != "Integration successful." or not np.isfinite(path).all():
            raise SolverFailure("the solution blows up, or changes too abruptly to follow")
        self.rows.append(path[1:-1])
        return path[-1]

    def watch(
        self, rates: Field, y: np.ndarray, t: float, end: float, flags: Watch
    ) -> tuple[float, np.ndarray]:
        """Integrate step by step to `end`, or to the first instant at which a flag changes."""
        stepper = LSODA(
            lambda t, y: rates(y, t), t, y, end,
            rtol=self.rtol, atol=self.atol, max_step=self.max_step,
        )  # fmt: skip
        before = flags(y, t)
        with warnings.catch_warnings(action="ignore"):
            while stepper.status == "running":
                stepper.step()
                self.steps += 1
                if stepper.status == "failed" or self.steps > self.most_steps:
                    raise SolverFailure(f"the solver stalled at t = {t:.6g}")
                last, t, y = t, stepper.t, stepper.y
                if not np.isfinite(y.sum()):
                    raise SolverFailure(f"the solution blows up near t = {last:.6g}")
                changed = flags(y, t) != before
                if changed or self.keeps_pieces or t > self.times[self.filled]:
                    curve = stepper.dense_output()
                    if changed:
                        t = _first_change(lambda s: flags(curve(s), s) != before, last, t)  # noqa: B023
                        y = curve(t)
                    self.rows.append(curve(self._due(t)).T)
                    self.pieces += [(last, t, curve)] * self.keeps_pieces
                if changed:
                    break
        return t, y


def _first_change(has_changed: Callable[[float], bool], low: float, high: float) -> float:
    """Bisect to the last digit, ending on the side where the change has happened."""
    for _ in range(60):
        middle = (low + high) / 2
        if not low < middle < high:
            break
        low, high = (low, middle) if has_changed(middle) else (middle, high)
    return high
