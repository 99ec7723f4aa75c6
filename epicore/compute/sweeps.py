"""A quantity over a grid of one or two parameters, and where it passes a threshold."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, as_completed
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
import sympy as sp
from scipy.optimize import brentq

from ..derive.critical import parameter_of
from ..derive.formula import Formula
from ..derive.next_generation import R0, NextGeneration, next_generation
from ..describe.errors import ModelError
from ..describe.evaluation import constant_definitions, quantity, require_values
from ..describe.model import Model
from ..describe.names import Named, by_name, find, listed
from ..describe.page import Block, Displayed, Paragraph
from .progress import Progress

_MOST_POINTS = 10_000_000
_TASKS = 200
_LEVELS = {"r0": 1.0, "growth_rate": 0.0}


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Displayed):
    """The result of `sweep`.

    Attributes
    ----------
    axes : mapping
        The values of each parameter, in the order given.
    values : array
        The quantity, with one axis for each parameter; NaN where it does not exist.
    level : float or None
        The natural threshold: 1 for R0 and 0 for the growth rate.
    """

    model: Model
    name: Any
    axes: Named[np.ndarray]
    values: np.ndarray
    level: float | None
    notes: tuple[str, ...]
    _exact: Callable[..., Any] | None

    def threshold(self, level: float | None = None) -> Any:
        """Return where the quantity equals a level.

        That is an array of values for one parameter, and a list of curves, each an array of
        (first, second) rows, for two. Where a formula exists they are solved for; otherwise they
        are interpolated on the grid.
        """
        if (level := self.level if level is None else level) is None:
            raise ModelError("This quantity has no natural threshold. Give a level.")
        grids, gaps = list(self.axes.values()), self.values - level
        if len(grids) == 2:
            lines = contourpy.contour_generator(z=np.ma.masked_invalid(gaps.T)).lines(0.0)
            return [np.array([self._on_edge(place, level) for place in line]) for line in lines]
        crossings = np.flatnonzero(gaps[:-1] * gaps[1:] < 0)
        places = [
            *np.flatnonzero(gaps == 0),
            *(i + gaps[i] / (gaps[i] - gaps[i + 1]) for i in crossings),
        ]
        return np.array([self._on_edge([place], level)[0] for place in sorted(places)])

    def _on_edge(self, place: Any, level: float) -> list[float]:
        """Turn fractional indices into parameter values, solving along the edge of the cell."""
        grids = list(self.axes.values())
        point = [
            float(np.interp(i, np.arange(len(g)), g)) for i, g in zip(place, grids, strict=True)
        ]
        moving = [k for k, index in enumerate(place) if abs(index - round(index)) > 1e-9]
        if (exact := self._exact) and len(moving) == 1:
            k, ends = moving[0], grids[moving[0]][int(place[moving[0]]) :][:2]
            with contextlib.suppress(ValueError, RuntimeError):
                gap = lambda x: exact(*point[:k], x, *point[k + 1 :]) - level  # noqa: E731
                point[k] = brentq(gap, *ends, xtol=1e-13 * np.abs(ends).max())
        return point

    def plot(self, ax: Any = None, level: float | None = None) -> Any:
        """Draw a curve or a map, with the threshold. Return the axes."""
        from ..show.charts import plot_sweep

        return plot_sweep(self, ax, self.level if level is None else level)

    def _blocks(self) -> list[Block]:
        known = self.values[np.isfinite(self.values)]
        low, high = (float(f"{x:.4g}") for x in (known.min(), known.max()))
        grid = f" on {' × '.join(map(str, self.values.shape))} values of {listed(self.axes)}"
        page: list[Block] = [Paragraph(self.name, grid, " runs from ", low, " to ", high, ".")]
        return page + [Paragraph(note) for note in self.notes]


def sweep(
    model: Model,
    axes: Mapping[Any, Any],
    quantity: Any = "r0",
    *,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Evaluate a quantity on a grid of one or two parameters.

    Where a formula exists, it is evaluated on the whole grid at once. Otherwise each point is
    worked out anew, and a point at which the model makes no sense gives NaN and a note.

    Parameters
    ----------
    axes : mapping
        The values to take for each parameter, or for an initial value such as `"I(0)"`.
    quantity : "r0", "growth_rate", formula or function, optional
        A function is given the model at each point, and returns a number.
    executor : concurrent.futures.Executor, optional
        Runs the points that have no formula, in chunks. For Dask, pass `client.get_executor()`.
    progress : bool, optional
        By default, progress is shown once a sweep has taken two seconds.

    Examples
    --------
    >>> result = ec.sweep(ec.models.load("sir"), {"beta": np.linspace(0.1, 0.7, 4)})
    >>> result.values, result.threshold()
    (array([0.5, 1.5, 2.5, 3.5]), array([0.2]))
    """
    grids = _checked_axes(model, axes)
    require_values(model.with_values({name: float(grid[0]) for name, grid in grids.items()}))
    key = quantity.lower().replace("r_0", "r0") if isinstance(quantity, str) else None
    name, exact, each = _ways(model, grids, key if key in _LEVELS else quantity)
    mesh = np.meshgrid(*grids.values(), indexing="ij")
    values = np.array(exact(*mesh), float) if exact else np.full(mesh[0].shape, np.nan)
    # The general formula may break down where a rate is zero, though the model does not.
    doubtful = ~np.isfinite(values) & (np.any(np.array(mesh) == 0, axis=0) if exact else True)
    faults = []
    if each and doubtful.any():
        points = [
            dict(zip(grids, row, strict=True)) for row in np.array(mesh).T[doubtful.T].tolist()
        ]
        results = _run(functools.partial(_chunk, model, each), points, executor, progress)
        values.T[doubtful.T] = [np.nan if isinstance(x, str) else x for x in results]
        faults = [x for x in results if isinstance(x, str)]
    if not (known := np.isfinite(values)).any():
        raise ModelError(f"The quantity exists nowhere on this grid. {''.join(faults[:1])}")
    notes = [f"It has no value at {(~known).sum()} of them. {''.join(faults[:1])}"] * (
        not known.all()
    )
    return Sweep(model, name, Named(grids), values, _LEVELS.get(key or ""), tuple(notes), exact)


def _checked_axes(model: Model, axes: Mapping[Any, Any]) -> dict[sp.Symbol, np.ndarray]:
    if not isinstance(axes, Mapping) or len(axes) not in (1, 2):
        raise ModelError("Give one or two parameters, as in {'beta': np.linspace(0.1, 1, 50)}.")
    grids = {}
    for key, given in axes.items():
        is_start = str(key).endswith("(0)")
        name = find(key[:-3], model.states, "a state") if is_start else parameter_of(model, key)
        try:
            grid = np.array(given, float)
        except (TypeError, ValueError):
            grid = np.empty(0)
        if grid.ndim != 1 or len(grid) < 2 or not np.isfinite(grid).all() or name in grids:
            raise ModelError(f"Give {name} one list of two or more numbers, such as np.linspace.")
        for end in (grid.min(), grid.max()):
            model.with_values({name: float(end)})  # refuses a value that is out of range
        grids[name] = grid
    if np.prod([len(grid) for grid in grids.values()]) > _MOST_POINTS:
        raise ModelError(f"The grid has over {_MOST_POINTS} points. Use fewer.")
    return grids


def _ways(model: Model, grids: Mapping[sp.Symbol, np.ndarray], item: Any) -> tuple[Any, Any, Any]:
    """Return a quantity's name, its function on arrays, and its function on one model."""
    if callable(item) and not isinstance(item, sp.Basic):
        return (
            getattr(item, "__name__", "value").replace("<lambda>", "value").replace("_", " "),
            None,
            item,
        )
    if isinstance(item, str) and item in _LEVELS:
        name, each = (R0, _r0) if item == "r0" else ("growth rate", _growth_rate)
        with contextlib.suppress(ModelError):
            middle = {p: float(np.sort(grid)[len(grid) // 2]) for p, grid in grids.items()}
            ngm = next_generation(model.with_values(middle))
            if ngm.general and not any(p in model.states for p in grids):
                return name, functools.partial(_from_formulas, ngm, item, list(grids)), each
        return name, None, each
    if not isinstance(item, Formula):
        expr = quantity(model, item)
        item = Formula(expr, expr, tuple(constant_definitions(model).items()))
    if states := by_name(
        model.expand(sp.Tuple(*item.free_symbols, *grids)).free_symbols & set(model.states)
    ):
        raise ModelError(f"{listed(states)} is a state. Give a function that simulates the model.")
    fixed = {p: float(x) for p, x in model.values.items() if p in item.free_symbols}

    def evaluate(*values: Any) -> Any:
        used = {p: x for p, x in zip(grids, values, strict=True) if p in item.free_symbols}
        return item.evaluate(fixed | used) + 0 * sum(values)

    return item.name, evaluate, None


def _from_formulas(ngm: NextGeneration, key: str, names: list[sp.Symbol], *values: Any) -> Any:
    given = dict(zip(names, values, strict=True))
    r0 = ngm.r0.evaluate(given)
    if key == "r0":
        return r0
    matrices = np.nan_to_num(ngm.F.evaluate(given) - ngm.V.evaluate(given), posinf=0, neginf=0)
    return np.linalg.eigvals(matrices).real.max(axis=-1) + 0 * r0


def _r0(model: Model) -> float:
    return float(next_generation(model, symbolic=False).r0)


def _growth_rate(model: Model) -> float | None:
    return next_generation(model, symbolic=False).growth_rate


def _chunk(model: Model, each: Callable[[Model], Any], points: list[dict]) -> list[float | str]:
    """Work out some points. One at which the model makes no sense gives the reason."""
    results: list[float | str] = []
    for point in points:
        try:
            results.append(float(each(model.with_values(point))))
        except ModelError as error:
            results.append(str(error))
    return results


def _run(
    work: Callable[..., list], points: list, executor: Executor | None, shown: bool | None
) -> list:
    size = -(-len(points) // _TASKS) if executor else 1
    chunks = [points[start : start + size] for start in range(0, len(points), size)]
    with Progress("Sweep", len(points), shown) as progress:
        if executor is None:
            results = []
            for chunk in chunks:
                results += work(chunk)
                progress.advance()
            return results
        futures = [executor.submit(work, chunk) for chunk in chunks]
        try:
            for future in as_completed(futures):
                progress.advance(steps=len(future.result()))
        finally:
            for future in futures:
                future.cancel()
        return list(itertools.chain.from_iterable(future.result() for future in futures))
