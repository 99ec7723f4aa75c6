"""Simulation: a model's states over time."""

import functools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.optimize import minimize_scalar

from ..describe.elements import Event
from ..describe.errors import ModelError, ModelWarning
from ..describe.evaluation import (
    function_of,
    initial_vector,
    parameter_vector,
    quantity,
    require_values,
)
from ..describe.model import Model
from ..describe.names import Named
from ..describe.page import Block, Displayed, Paragraph, Table
from .integration import MOST_STEPS, Solver, SolverFailure
from .switching import Course, Firing, Switches

_VANISHING = 1e-100  # an absolute tolerance that leaves only the relative one
_STEPS_WHEN_FORCED = 500


class Peak(NamedTuple):
    """The time and the height of a maximum."""

    time: float
    value: float


@dataclass(frozen=True, repr=False, eq=False)
class Run(Displayed):
    """The result of `simulate`.

    `run["I"]` is an array over `run.times`. A definition, a parameter or a formula such as
    `run["(E + I)/N"]` works too. `events` lists what fired as (time, event).
    """

    model: Model
    times: np.ndarray
    states: np.ndarray
    events: tuple[Firing, ...]
    _history: list[tuple[float, list[float]]]
    _again: Callable[..., Course]

    def __getitem__(self, name: Any) -> np.ndarray:
        expr = sp.Symbol(name) if isinstance(name, str) else name
        if expr in self.model.states:
            return self.states[:, self.model.states.index(expr)]
        return self._evaluate(quantity(self.model, name), self.times, self.states)

    def _evaluate(self, expr: sp.Expr, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        starts, values = zip(*self._history, strict=True)
        parameters = np.array(values)[np.searchsorted(starts, times, side="right") - 1].T
        with np.errstate(all="ignore"):
            result = function_of(self.model, [expr], arrays=True)(parameters)(states.T, times)[0]  # type: ignore[arg-type]
        return result + np.zeros(len(times))

    @property
    def final(self) -> Named[float]:
        """The states at the last time."""
        return Named(zip(self.model.states, self.states[-1].tolist(), strict=True))

    @functools.cached_property
    def _steps(self) -> tuple[list[tuple[float, float, Any]], np.ndarray, np.ndarray]:
        pieces = self._again(keeps_pieces=True).solver.pieces
        first = self.times[0]
        pieces = [(max(low, first), high, curve) for low, high, curve in pieces if high >= first]
        starts = np.array([low for low, _, _ in pieces])
        return pieces, starts, np.array([curve(low) for low, _, curve in pieces])

    def peak(self, name: Any) -> Peak:
        """Locate the highest value of a state or a formula on the solver's own interpolant.

        The answer does not depend on which times between the first and the last were asked for.

        Examples
        --------
        >>> run = ec.simulate(ec.models.load("sir"), [0, 200])
        >>> run.peak("I").value > run["I"].max()
        np.True_
        """
        expr, (pieces, starts, states) = quantity(self.model, name), self._steps
        heights = self._evaluate(expr, starts, states)
        padded = np.concatenate([[-np.inf], heights, [-np.inf]])
        crests = np.flatnonzero((heights >= padded[:-2]) & (heights >= padded[2:]))
        if not len(crests):
            raise ModelError(f"{name} has no value along this run. Check its denominators.")
        best = Peak(float(starts[np.nanargmax(heights)]), float(np.nanmax(heights)))
        bind, switched = function_of(self.model, [expr]), [t for t, _ in self._history]
        for crest in crests[np.argsort(-heights[crests], kind="stable")][:20]:
            for low, high, curve in pieces[max(crest - 1, 0) : crest + 1]:
                height = bind(self._history[np.searchsorted(switched, low, side="right") - 1][1])
                best = max(best, _highest(height, curve, low, high), key=lambda peak: peak.value)
        return best

    def plot(self, ax: Any = None, names: Iterable[Any] | None = None, **style: Any) -> Any:
        """Draw the states, or the given names and formulas, against time. Return the axes."""
        from ..show.plots import plot_run

        return plot_run(self, ax, names, **style)

    def _blocks(self) -> list[Block]:
        rows = [
            (state, *(float(f"{x:.4g}") for x in (column[0], column.max(), column[-1])))
            for state, column in zip(self.model.states, self.states.T, strict=True)
        ]
        span = f"{len(self.times)} times from {self.times[0]:g} to {self.times[-1]:.6g}"
        return [Paragraph(f"A run over {span}."), Table(("State", "First", "Most", "Last"), rows)]


def _highest(height: Any, curve: Any, low: float, high: float) -> Peak:
    def depth(share: float) -> float:
        t = low + share * (high - low)
        return -height(curve(t), t)[0]

    found = minimize_scalar(depth, bounds=(0, 1), method="bounded", options={"xatol": 1e-10})
    share = min(found.x, 1.0, key=depth)
    return Peak(float(low + share * (high - low)), float(-depth(share)))


def simulate(
    model: Model,
    times: Any,
    rtol: float = 1e-8,
    atol: float | None = None,
    *,
    events: Iterable[Event] = (),
    start: float = 0.0,
    max_step: float | None = None,
) -> Run:
    """Solve x' = f(x, t) from the model's initial values, with LSODA, stiff or not.

    Parameters
    ----------
    times : array
        The increasing times at which the states are wanted.
    rtol, atol : float, optional
        Tolerances. By default the error in each state is relative however small the state gets,
        down to 1e-100, so that the troughs between outbreaks come out right.
    events : sequence of Event, optional
        Events beside the model's own.
    start : float, optional
        The time at which the initial values hold.
    max_step : float, optional
        The longest step. If the equations hold t it is 1/500 of the run by default; shorten it for
        pulses that are briefer and are not written with `if` or events.

    Raises
    ------
    ModelError
        If a value is missing or the integration fails.

    Examples
    --------
    >>> run = ec.simulate(ec.Model.parse("I' = -I/2; I(0) = 8"), [0, 2 * np.log(2)])
    >>> run["I"].round(6)
    array([8., 4.])
    """
    if events := tuple(events):
        model = model.replace(events=model.events + events)
    require_values(model)
    times = _checked_times(times, start)
    if not (1e-14 < rtol < 1 and (atol is None or np.all(np.asarray(atol) > 0))):
        raise ModelError("Tolerances must be positive, with rtol between 1e-14 and 1.")
    switches, parameters = (
        model._remember("switches", lambda: Switches(model)),
        parameter_vector(model),
    )
    if max_step is None:
        max_step = (times[-1] - start) / _STEPS_WHEN_FORCED if switches.is_forced else np.inf
    failure: Exception | None = None
    try:
        first = initial_vector(model)
        attempts = (
            _tolerances(model, first, switches.guarded) if atol is None else [atol + 0 * first]
        )
        for tolerance in attempts:

            def follow(tolerance: np.ndarray = tolerance, keeps_pieces: bool = False) -> Course:
                solver = Solver(times, rtol, tolerance, max_step, MOST_STEPS, keeps_pieces)
                course = Course(switches, parameters, solver)
                course.run(first, start)
                return course

            try:
                course = follow()
            except SolverFailure as error:
                failure = error
            else:
                states = np.concatenate(course.solver.rows)
                _warn_of_negative_states(model, states)
                fired = tuple(course.fired)
                return Run(model, course.solver.times, states, fired, course.history, follow)
    except ModelError:
        raise
    except ZeroDivisionError:
        raise ModelError(
            "The simulation divides by zero. Give each population in a denominator an initial "
            "value, such as S(0) = 1000, and look for a parameter that is zero."
        ) from None
    except (ArithmeticError, ValueError) as error:
        failure = error
    cure = "Check the signs in the equations" if atol is None else "Leave atol out, check the signs"
    raise ModelError(f"The simulation failed: {failure}. {cure}, or shorten the run.")


def _checked_times(times: Any, start: float) -> np.ndarray:
    try:
        array = np.array(times, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != 1 or not array.size or not np.isfinite(array).all() or any(np.diff(array) < 0):
        raise ModelError("times must be increasing numbers, such as np.linspace(0, 100, 201).")
    if array[0] < start:
        raise ModelError(f"The initial values hold at t = {start:g}. Pass start={array[0]:g}.")
    return array


def _tolerances(model: Model, first: np.ndarray, guarded: list[int]) -> list[np.ndarray]:
    """Return absolute tolerances to try, the strictest first.

    A state that hovers at zero through cancellation defeats a purely relative tolerance.
    """
    ordinary = np.full(len(first), 1e-12 * np.abs(first[first != 0]).min(initial=1.0))
    strict = np.full(len(first), _VANISHING)
    strict[guarded] = ordinary[guarded]
    infected = [state in model.infected for state in model.states]
    return [strict, *[np.where(infected, strict, ordinary)] * any(infected), ordinary]


def _warn_of_negative_states(model: Model, states: np.ndarray) -> None:
    lowest = states.min(axis=0)
    for i in np.flatnonzero((lowest < -1e-6 * np.abs(states).max()) & (states[0] >= 0))[:1]:
        warnings.warn(
            f"{model.states[i]} falls below zero, to {lowest[i]:.3g}. If it counts people, write "
            f"'until empty' after the flow that drains it, or add 'floor: {model.states[i]}'.",
            ModelWarning,
            stacklevel=3,
        )
