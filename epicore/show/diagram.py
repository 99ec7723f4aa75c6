"""The flow diagram of a model. Lengths are in inches, and points are complex numbers."""

import cmath
import contextlib
from collections.abc import Mapping
from typing import Any

import sympy as sp
from matplotlib.axes import Axes
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from ..derive.infection import infected_states
from ..describe.errors import ModelError
from ..describe.model import Model
from ..describe.names import find
from ..describe.page import width_of
from ..describe.terms import infer_flows
from .layout import arrange, passes_through
from .plots import axes_or_new, label
from .style import colour

_HALF_BOX = 0.24
_ROW = 1.35
_CHARACTER = 0.105
_WIDEST_LABEL = 13
_PAGE = 8.5


def _rates(model: Model) -> dict[tuple[Any, Any], sp.Expr]:
    """Return the total rate for each pair of ends."""
    flowing = {end for flow in model.flows for end in (flow.source, flow.target)}
    rest = {state: rate for state, rate in model.equations.items() if state not in flowing}
    rates: dict[tuple[Any, Any], list[sp.Expr]] = {}
    for flow in [*model.flows, *infer_flows(model, rest)]:
        rates.setdefault((flow.source, flow.target), []).append(flow.rate)
    totals = {ends: sp.Add(*terms) for ends, terms in rates.items()}
    return {ends: sp.factor_terms(x) if x.is_Add else x for ends, x in totals.items()}


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _edge(direction: complex) -> complex:
    """Return the step from a box's centre to just outside it."""
    return direction * (_HALF_BOX + 0.04) / max(abs(direction.real), abs(direction.imag))


class _Sheet:
    def __init__(self, ax: Axes, places: Mapping[sp.Symbol, complex]) -> None:
        self.ax, self.places = ax, places
        self.taken: dict[sp.Symbol, list[complex]] = {state: [] for state in places}
        self.extent = [at + corner * (0.3 + 0.3j) for at in places.values() for corner in (1, -1)]
        self.centre = sum(places.values()) / len(places)

    def arrow(self, start: complex, end: complex, bend: float = 0) -> None:
        style: Any = {"arrowstyle": "-|>", "mutation_scale": 11, "shrinkA": 0, "shrinkB": 0}
        arc = f"arc3,rad={bend}"
        self.ax.add_patch(
            FancyArrowPatch(_xy(start), _xy(end), connectionstyle=arc, color="0.3", **style)
        )

    def words(self, at: complex, side: complex, rate: sp.Expr) -> None:
        across = "left" if side.real > 0.3 else "right" if side.real < -0.3 else "center"
        upright = "bottom" if side.imag > 0.3 else "top" if side.imag < -0.3 else "center"
        is_fraction = r"\frac" in label(rate)
        self.ax.text(
            *_xy(at + 0.04 * side), label(rate), ha=across, va=upright, size=11 + 2 * is_fraction
        )
        reach = _CHARACTER * width_of(rate) * (0.5 if across == "center" else 1)
        self.extent += [at + (0.3 + 0.12 * is_fraction) * 1j * side.imag]
        self.extent += [
            at + (reach + 0.1) * (across != "right"),
            at - (reach + 0.1) * (across != "left"),
        ]

    def flow(self, source: sp.Symbol, target: sp.Symbol, rate: sp.Expr, two_way: bool) -> None:
        start, end = self.places[source], self.places[target]
        along = (end - start) / abs(end - start)
        side, bend = along * 1j, 0.0
        outward = ((start + end) / 2 - self.centre + 0.01j) / side
        if any(passes_through(start, end, box) for box in self.places.values()):
            side = -1j * along if along.real < 0 or not two_way else side
            bend = 1.5 / abs(end - start) * (1 if side == -1j * along else -1)
        elif not two_way and (outward.real < 0 if abs(along.imag) > 0.1 else along.real < 0):
            side = -side
        control = (start + end) / 2 + side * abs(bend) * abs(end - start)
        leaving, arriving = ((control - at) / abs(control - at) for at in (start, end))
        offset = 0.07 * side * (two_way and not bend)
        start, end = start + _edge(leaving) + offset, end + _edge(arriving) + offset
        self.arrow(start, end, bend)
        self.words((start + end) / 2 + side * abs(bend) * abs(end - start) / 2, side, rate)
        self.taken[source].append(leaving)
        self.taken[target].append(arriving)

    def stub(self, state: sp.Symbol, rate: sp.Expr, entering: bool) -> None:
        """Draw a birth or a death in the freest direction."""
        eighths = (4, 2, 3, 1, 6, 5, 0, 7) if entering else (6, 2, 0, 7, 5, 4, 1, 3)
        at = self.places[state]
        near = [
            (box - at) / abs(box - at) for box in self.places.values() if 0 < abs(box - at) < 1.5
        ]
        way = max(
            (cmath.exp(1j * cmath.pi * k / 4) for k in eighths),
            key=lambda d: round(min([1.0] + [abs(d - x) for x in self.taken[state] + near]), 2),
        )
        inner, outer = at + _edge(way), at + _edge(way) + 0.27 * way
        self.arrow(*((outer, inner) if entering else (inner, outer)))
        self.words(outer, way, rate)
        self.taken[state].append(way)


def draw_diagram(
    model: Model,
    ax: Axes | None = None,
    positions: Mapping[Any, tuple[float, float]] | None = None,
    resize: bool = False,
) -> Axes:
    """Draw a box for each state and an arrow for each flow. Long rates are listed underneath."""
    rates, resize, ax = _rates(model), resize or ax is None, axes_or_new(ax)
    long = [ends for ends, rate in rates.items() if width_of(rate) > _WIDEST_LABEL]
    is_free = not any(s.name.startswith("f") for s in (*model.parameters, *model.definitions))
    shown = rates | {
        ends: sp.Symbol(f"f_{i}" if is_free else f"flow_{i}") for i, ends in enumerate(long, 1)
    }
    arrows, infected = [ends for ends in rates if None not in ends], model.infected
    with contextlib.suppress(ModelError):
        infected = infected_states(model)
    given = {find(s, model.states, "a state"): complex(*xy) for s, xy in (positions or {}).items()}
    grid = (
        given
        if len(given) == len(model.states)
        else arrange(model.states, arrows, infected) | given
    )
    if len(set(grid.values())) < len(grid):
        raise ModelError("Two states share a position. Give each state its own.")
    column = max([1.45] + [0.75 + _CHARACTER * width_of(shown[ends]) for ends in arrows])
    sheet = _Sheet(
        ax, {state: complex(column * at.real, _ROW * at.imag) for state, at in grid.items()}
    )
    for state, at in sheet.places.items():
        corner, side = _xy(at - _HALF_BOX * (1 + 1j)), 2 * _HALF_BOX
        look: Any = {
            "edgecolor": colour(state),
            "facecolor": colour(state) + "30",
            "linewidth": 1.6,
        }
        ax.add_patch(FancyBboxPatch(corner, side, side, "round,pad=0,rounding_size=0.08", **look))
        ax.text(
            *_xy(at), label(state), ha="center", va="center", size=13 if len(state.name) < 6 else 9
        )
    for source, target in arrows:
        sheet.flow(source, target, shown[source, target], (target, source) in rates)
    for source, target in sorted(
        set(rates) - set(arrows), key=lambda ends: (ends[0] is not None, str(ends))
    ):
        sheet.stub(target if source is None else source, shown[source, target], source is None)
    xs, ys = zip(*map(_xy, sheet.extent), strict=True)
    xs += tuple(min(xs) + 0.7 + _CHARACTER * width_of(rates[ends]) for ends in long)
    for line, ends in enumerate(long, 1):
        ax.text(
            min(xs), min(ys) - 0.32 * line, f"{label(shown[ends])} = {label(rates[ends])}", size=11
        )
    ax.set(
        xlim=(min(xs), max(xs)), ylim=(min(ys) - 0.32 * len(long) - 0.05, max(ys)), aspect="equal"
    )
    ax.set_axis_off()
    if resize:
        width, height = max(xs) - min(xs), max(ys) - min(ys) + 0.32 * len(long) + 0.05
        shrink = min(1.0, max(_PAGE / width, 0.7))
        figure: Any = ax.figure
        figure.set_layout_engine("none")
        figure.set_size_inches(shrink * width, shrink * height)
        ax.set_position((0, 0, 1, 1))
        for text in ax.texts:
            text.set_fontsize(shrink * float(text.get_fontsize()))
    return ax
