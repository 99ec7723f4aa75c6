"""The bifurcation diagram: equilibria against a parameter, with their stability."""

import contextlib
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.optimize import brentq

from ..derive.critical import critical_value, moved, parameter_of
from ..derive.next_generation import NextGeneration, next_generation
from ..derive.settling import abscissa
from ..describe.errors import ModelError
from ..describe.evaluation import function_of, parameter_vector, quantity, require_values
from ..describe.model import Model
from ..describe.names import Named
from ..describe.numbers import Point
from ..describe.page import Block, Displayed, Paragraph, Table
from .continuation import Curve, Node
from .steady import Steady

_GRID = 61


@dataclass(frozen=True)
class SpecialPoint:
    """A place where a branch turns or changes its stability.

    `kind` is "threshold" (R0 = 1), "fold", "Hopf" or "branch point". At a Hopf point, `omega` is
    the angular frequency of the oscillation that is born.
    """

    kind: str
    value: float
    states: Named[float]
    omega: float | None = None


@dataclass(frozen=True, eq=False)
class Branch:
    """A curve of equilibria: the parameter's `values`, and `branch["I"]` and `stable` along it."""

    model: Model
    parameter: sp.Symbol
    values: np.ndarray
    states: Named[np.ndarray]
    stable: np.ndarray

    def __getitem__(self, name: Any) -> np.ndarray:
        model, parameters = self.model, list[Any](parameter_vector(self.model))
        parameters[model.parameters.index(self.parameter)] = self.values
        states = np.array([self.states.get(s, np.nan * self.values) for s in model.states])
        evaluate = function_of(model, [quantity(model, name)], arrays=True)(parameters)
        return evaluate(states, 0.0)[0] + 0 * self.values


@dataclass(frozen=True, repr=False, eq=False)
class BifurcationDiagram(Displayed):
    """The result of `bifurcation_diagram`: the `disease_free` branch, and the endemic `branches`."""

    model: Model
    parameter: sp.Symbol
    infected: tuple[sp.Symbol, ...]
    disease_free: Branch
    branches: tuple[Branch, ...]
    points: tuple[SpecialPoint, ...]
    notes: tuple[str, ...]

    @property
    def folds(self) -> list[SpecialPoint]:
        """The points at which an endemic branch turns back."""
        return [point for point in self.points if point.kind == "fold"]

    @property
    def hopf_points(self) -> list[SpecialPoint]:
        """The points at which a complex pair of eigenvalues crosses the imaginary axis."""
        return [point for point in self.points if point.kind == "Hopf"]

    def plot(self, ax: Any = None, show: Any = None) -> Any:
        """Draw a state or a formula, by default the sum of the infected. Return the axes."""
        from ..show.branches import plot_branches

        return plot_branches(self, ax, show)

    def _blocks(self) -> list[Block]:
        rows = [
            (
                point.kind,
                point.value,
                float(f"{sum(point.states[state] for state in self.infected):.4g}"),
                "" if point.omega is None else float(f"{2 * np.pi / point.omega:.4g}"),
            )
            for point in self.points
        ]
        low, high = self.disease_free.values[[0, -1]].tolist()
        count = f": {len(self.branches)} endemic branch{'es' * (len(self.branches) != 1)}."
        opening = Paragraph("With ", self.parameter, " from ", low, " to ", high, count)
        table = Table(("Point", self.parameter.name, "Infected", "Period"), rows)
        return [opening, table, *(Paragraph(note) for note in self.notes)]


def bifurcation_diagram(
    model: Model, vary: Any, low: float | None = None, high: float | None = None
) -> BifurcationDiagram:
    """Follow the equilibria as a parameter goes from `low` to `high`, and mark what changes.

    Endemic branches start from each threshold R0 = 1, and from equilibria found by a search at
    five values. Pseudo-arclength continuation takes them round folds; eigenvalues give the
    stability and the Hopf points. The normal form is not used. The interval defaults to a fifth
    to twice the present value, widened to take in the threshold.

    Examples
    --------
    >>> diagram = ec.bifurcation_diagram(ec.models.load("seir"), "beta", 0.1, 1)
    >>> [(point.kind, round(point.value, 4)) for point in diagram.points]
    [('threshold', 0.2001)]
    """
    require_values(model)
    parameter, ngm = parameter_of(model, vary), next_generation(model)
    low, high = _interval(ngm, parameter, low, high)
    steady = Steady(model, parameter)
    curve = Curve(steady, low, high)
    disease_free, thresholds = _disease_free(ngm, curve)
    starts = [curve.leaving(ngm, point.value, steady.unit) for point in thresholds]
    paths: list[list[Node]] = []
    notes = steady.removed.notes
    seeds = (
        curve.through(x, value)
        for value in (
            curve.value(curve.position(high) * share) for share in (0.5, 0.01, 0.99, 0.25, 0.75)
        )
        for x in steady.search(value)
    )
    for start in filter(None, itertools.chain(starts, seeds)):
        if any(_passes(curve, path, start) for path in paths):
            continue
        onward, ended = curve.follow(start)
        if onward[-1] is not start or len(onward) == 1:
            back, also_ended = curve.follow(start._replace(tangent=-start.tangent))
            onward = [node._replace(tangent=-node.tangent) for node in back[:0:-1]] + onward
            ended &= also_ended
        paths.append(onward)
        notes += ["A branch could not be followed to its end."] * (not ended)
    points, branches = list(thresholds), []
    for path in paths:
        branch, special = _marked(curve, path)
        branches.append(branch)
        points += special
    points.sort(key=lambda point: point.value)
    return BifurcationDiagram(
        model, parameter, ngm.infected, disease_free, tuple(branches), tuple(points), tuple(notes)
    )


def _interval(
    ngm: NextGeneration, parameter: sp.Symbol, low: Any, high: Any
) -> tuple[float, float]:
    model = ngm.dfe.model
    least, most = map(float, model.range_of(parameter))
    marks = [float(model.values[parameter])]
    if low is None or high is None:
        with contextlib.suppress(ModelError):
            marks.append(critical_value(ngm, parameter))
    ends = [mark * factor for mark in marks for factor in (0.2, 2)] if any(marks) else [0, 1]
    low = max(min(ends), least) if low is None else float(low)
    high = min(max(ends), most) if high is None else float(high)
    if not least <= low < high <= most or np.isinf(high - low):
        raise ModelError(
            f"{parameter} cannot go from {low:g} to {high:g}. "
            f"Give low < high, both finite and from {least:g} to {most:g}."
        )
    return low, high


def _disease_free(ngm: NextGeneration, curve: Curve) -> tuple[Branch, list[SpecialPoint]]:
    """Return the disease-free branch, and the points on it at which R0 passes 1."""
    steady, parameter = curve.steady, curve.steady.parameter

    def at(value: float) -> tuple[float, float, np.ndarray]:
        with contextlib.suppress(ArithmeticError, ValueError):
            dfe = ngm.dfe if ngm.general else moved(ngm, {parameter: value}).dfe
            point = Point({**dfe.model.values, **dfe._found, parameter: value}, dfe._parts)
            whole = np.array([float(point(level)) for level in dfe._levels.values()])
            jacobian = steady.jacobian(whole[steady.places], value)
            growth = np.linalg.eigvals(jacobian[np.ix_(steady.sick, steady.sick)]).real.max()
            rest = abscissa(jacobian[np.ix_(~steady.sick, ~steady.sick)])
            return growth, rest, steady.levels(whole[steady.places], value)
        return np.nan, np.nan, np.full(len(steady.states), np.nan)

    grid = np.linspace(0, curve.position(curve.high), _GRID)[1:-1]
    rows = {value: at(value) for value in [curve.low, *map(curve.value, grid), curve.high]}
    thresholds = []
    for (left, before), (right, after) in itertools.pairwise(list(rows.items())):
        if before[0] * after[0] <= 0 and before[0] != 0:
            with contextlib.suppress(ValueError, RuntimeError):
                value = brentq(lambda x: at(x)[0], left, right, xtol=1e-300, rtol=1e-14)
                rows[value] = (-np.inf, *at(value)[1:])
                states = Named(zip(steady.states, rows[value][2].tolist(), strict=True))
                thresholds.append(SpecialPoint("threshold", value, states))
    values = np.array(sorted(rows))
    growth, rest, levels = map(np.array, zip(*(rows[value] for value in values), strict=True))
    states = Named(zip(steady.states, levels.T, strict=True))
    return Branch(steady.model, parameter, values, states, (growth < 0) & (rest <= 0)), thresholds


def _passes(curve: Curve, path: list[Node], node: Node) -> bool:
    """Tell whether a path that was followed already goes through a node."""
    nearest = min(path, key=lambda other: np.linalg.norm(other.z - node.z))
    guess = nearest.z + nearest.tangent * (nearest.tangent @ (node.z - nearest.z))
    if np.linalg.norm(nearest.z - node.z) > np.sqrt(len(node.z)):
        return False
    landed = curve.correct(guess, nearest.tangent)
    return landed is not None and bool(np.abs(landed.z - node.z).max() < 1e-4)


def _marked(curve: Curve, path: list[Node]) -> tuple[Branch, list[SpecialPoint]]:
    """Locate the folds and changes of stability on a path, and make a branch of it."""
    steady, nodes, special = curve.steady, path[:1], []

    def levels(node: Node) -> np.ndarray:
        return np.maximum(steady.levels(curve.states(node.z), curve.value(node.z[-1])), 0)

    stable = [path[0].unstable == 0]
    for first, second in itertools.pairwise(path):
        if first.unstable != second.unstable:
            node = curve.between(first, second, lambda node: node.unstable)
            root = node.roots[np.abs(node.roots.real).argmin()]
            kind = "fold" if first.tangent[-1] * second.tangent[-1] < 0 else "branch point"
            is_hopf = abs(first.unstable - second.unstable) == 2 and root.imag != 0
            states = Named(zip(steady.states, levels(node).tolist(), strict=True))
            omega = float(abs(root.imag)) if is_hopf else None
            special.append(
                SpecialPoint("Hopf" if is_hopf else kind, curve.value(node.z[-1]), states, omega)
            )
            nodes.append(node)
            stable.append(0 in (first.unstable, second.unstable))
        nodes.append(second)
        stable.append(second.unstable == 0)
    values = np.array([curve.value(node.z[-1]) for node in nodes])
    columns = Named(zip(steady.states, np.array(list(map(levels, nodes))).T, strict=True))
    return Branch(steady.model, steady.parameter, values, columns, np.array(stable)), special
