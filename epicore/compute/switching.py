"""What interrupts a run: events, switches in time, and states that reach zero."""

from typing import NamedTuple

import numpy as np
import sympy as sp

from ..describe.codegen import Field
from ..describe.elements import Event
from ..describe.errors import ModelError
from ..describe.evaluation import derivative, function_of
from ..describe.model import Model
from ..describe.names import TIME
from .integration import Solver

_MOST_SWITCHES = 20_000


class Firing(NamedTuple):
    """An event that happened, and when."""

    time: float
    event: Event


def _instant(difference: sp.Expr, model: Model) -> sp.Expr | None:
    """Return the time at which a quantity changes sign, if it is linear in t and free of states."""
    difference = model.expand(difference)
    slope = derivative(difference, TIME)
    if slope == 0 or slope.has(TIME) or difference.free_symbols & set(model.states):
        return None
    is_stepped = any(f.has(TIME) for f in difference.atoms(sp.Function))
    return None if is_stepped else -difference.xreplace({TIME: 0}) / slope


class Switches:
    """A model's equations and interruptions, compiled once for all parameter values."""

    def __init__(self, model: Model) -> None:
        self.model, index = model, {state: i for i, state in enumerate(model.states)}
        formulas = [*model.equations.values(), *model.definitions.values()]
        conditions = [event.when for event in model.events]
        self.is_forced = any(x.has(TIME) for x in formulas)
        differences = {r.lhs - r.rhs for x in formulas + conditions for r in x.atoms(sp.Rel)}
        differences |= {step.args[0] for x in formulas for step in x.atoms(sp.Heaviside, sp.sign)}
        instants = {d: _instant(d, model) for d in differences}
        self.rates = function_of(model, model.equations.values())
        self.instants = function_of(model, [x for x in instants.values() if x is not None])
        self.conditions = function_of(model, conditions)
        self.changes = [function_of(model, (e.changes or {}).values()) for e in model.events]
        limited = [flow for flow in model.flows if flow.until_empty]
        self.limited = [(index[f.source], index.get(f.target)) for f in limited]
        self.limited_rates = function_of(model, [flow.rate for flow in limited])
        self.floors = [index[state] for state in model.floors]
        self.guarded = sorted({*self.floors, *(source for source, _ in self.limited)})
        self.needs_watching = bool(self.guarded) or any(
            instants[r.lhs - r.rhs] is None for x in conditions for r in x.atoms(sp.Rel)
        )


class Course:
    """One run of a model through its interruptions."""

    def __init__(self, switches: Switches, parameters: list[float], solver: Solver) -> None:
        self.switches, self.parameters, self.solver = switches, list(parameters), solver
        self.fired: list[Firing] = []
        self.history: list[tuple[float, list[float]]] = []  # parameter values from each time on
        self.stopped = False

    def run(self, y: np.ndarray, t: float) -> None:
        """Fill the solver's rows, from state y at time t to the last requested time."""
        switches, solver = self.switches, self.solver
        end, true = solver.times[-1], [False] * len(switches.changes)
        self.history.append((-np.inf, list(self.parameters)))
        for _ in range(_MOST_SWITCHES):
            y = y.copy()
            true = self._fire(y, t, true)
            y[switches.guarded] = np.maximum(y[switches.guarded], 0)
            if self.stopped:
                solver.times = np.append(solver.times[: solver.filled], t)
            if self.stopped or t >= end:
                solver.rows.append(np.tile(y, (len(solver.times) - solver.filled, 1)))
                solver.pieces.append((t, t, lambda _, y=y: y))
                return
            instants = switches.instants(self.parameters)(y, t)
            stop = min([end, *(x for x in instants if x > t)])
            if stop - t <= 1e-13 * abs(stop):
                t = stop
            elif switches.needs_watching or solver.keeps_pieces:
                t, y = self._watch(y, t, stop)
            else:
                t, y = stop, solver.glide(self._rates(t, stop), y, t, stop)
        raise ModelError(
            f"The model switched over {_MOST_SWITCHES} times by t = {t:.6g}. "
            "Leave a gap between the conditions that turn a measure on and off."
        )

    def _rates(self, start: float, stop: float) -> Field:
        """Return the equations as they are strictly between two switches in time."""
        rates = self.switches.rates(self.parameters)
        if not self.switches.is_forced:
            return rates
        low, high = _just_after(start), stop - (_just_after(stop) - stop)
        return lambda y, t: rates(y, min(max(t, low), high))

    def _fire(self, y: np.ndarray, t: float, was_true: list[bool]) -> list[bool]:
        """Apply each event whose condition has turned true; one may set off another."""
        model = self.switches.model
        for _ in range(_MOST_SWITCHES if was_true else 0):
            true = self.switches.conditions(self.parameters)(y, _just_after(t))
            was_true = [was and now for was, now in zip(was_true, true, strict=True)]
            due = next((i for i, now in enumerate(true) if now and not was_true[i]), None)
            if due is None:
                return was_true
            event, was_true[due] = model.events[due], True
            values = self.switches.changes[due](self.parameters)(y, t)
            for name, value in zip(event.changes or {}, values, strict=True):
                if name in model.equations:
                    y[model.states.index(name)] = value
                else:
                    self.parameters[model.parameters.index(name)] = float(value)
            self.fired.append(Firing(float(t), event))
            self.history.append((t, list(self.parameters)))
            self.stopped |= event.stop
        if was_true:
            raise ModelError(
                f"The events set each other off without end at t = {t:.6g}. Change one."
            )
        return was_true

    def _watch(self, y: np.ndarray, t: float, stop: float) -> tuple[float, np.ndarray]:
        switches, free = self.switches, self._rates(t, stop)
        conditions = switches.conditions(self.parameters)
        limited_rates = switches.limited_rates(self.parameters)
        empty = [i for i in switches.guarded if y[i] <= 0]
        filled = [i for i in switches.guarded if y[i] > 0]

        def rates(y: np.ndarray, t: float) -> list[float]:
            return self._hold(free(y, t), limited_rates(y, t), empty)

        # An empty state never falls, so it is watched for rising and the others for emptying.
        level, earliest = self.solver.atol, _just_after(t)

        def flags(y: np.ndarray, t: float) -> list[bool]:
            crossed = [y[i] < 0 for i in filled] + [y[i] > level[i] for i in empty]
            return conditions(y, max(t, earliest)) + crossed

        return self.solver.watch(rates if empty else free, y, t, stop, flags)

    def _hold(self, change: list[float], flows: list[float], empty: list[int]) -> list[float]:
        """Cut the flows out of empty states to what those receive, then apply the floors."""
        limited = self.switches.limited
        for _ in empty:  # a cut may starve the next empty state down a chain
            for state in empty:
                own = [
                    n for n, (source, _) in enumerate(limited) if source == state and flows[n] > 0
                ]
                if change[state] >= 0 or not own:
                    continue
                total = sum(flows[n] for n in own)
                share = min(1.0, -change[state] / total)
                change[state] = min(0.0, change[state] + total)
                for n in own:
                    if (target := limited[n][1]) is not None:
                        change[target] -= share * flows[n]
                    flows[n] -= share * flows[n]
        for state in empty:
            if state in self.switches.floors:
                change[state] = max(change[state], 0.0)
            elif change[state] < 0:
                name = self.switches.model.states[state]
                raise ModelError(
                    f"{name} is empty, but another of its flows goes on draining it. "
                    "Write 'until empty' after that flow too."
                )
        return change


def _just_after(t: float) -> float:
    return t + max(4e-16 * abs(t), 1e-300)
