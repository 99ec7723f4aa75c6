"""The pictures behind each result's `plot` method."""

import itertools
from collections.abc import Iterable
from typing import Any

import matplotlib as mpl
import numpy as np
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from ..compute.simulation import Run
from ..derive.sensitivity import Sensitivity
from ..describe import printing
from ..describe.evaluation import quantity
from ..describe.model import Model
from .style import PALETTE, STYLE, colour

_DASHES = ("-", "--", ":", "-.")
_MOST_IN_LEGEND = 16


def axes_or_new(ax: Axes | None, size: tuple[float, float] | None = None) -> Axes:
    """Return the given axes, or those of a new figure in the course's style."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    with mpl.rc_context(STYLE):
        return plt.subplots(figsize=size)[1]


def plain(words: str) -> str:
    """Keep Matplotlib from reading a user's words as mathematics."""
    return words.replace("$", r"\$")


def label(expr: sp.Basic) -> str:
    """Typeset an expression for a figure, or write it plainly where Matplotlib cannot."""
    text = f"${printing.latex(expr)}$"
    if not expr.is_Symbol:
        try:
            MathTextParser("path").parse(text)
        except ValueError:
            return printing.text(expr)
    return text


def axis_label(model: Model, name: sp.Basic) -> str:
    """Return `meaning, symbol (unit)`, as far as the model gives them."""
    meaning, unit = plain(model.meaning(name)), plain(model.unit(name))
    return f"{meaning}, " * (0 < len(meaning) <= 32) + label(name) + f" ({unit})" * bool(unit)


def plot_run(run: Run, ax: Axes | None, names: Iterable[Any] | None, **style: Any) -> Axes:
    """Draw states against time. Those that share a colour differ in their dashes."""
    ax, model = axes_or_new(ax), run.model
    if isinstance(names, str | sp.Basic):
        names = [names]
    shown = model.states if names is None else [quantity(model, name) for name in names]
    dashes: dict[str, Any] = {}
    units = set()
    for expr in shown:
        states = [state for state in model.states if model.expand(expr).has(state)]
        letters = {state.name[0] for state in states}
        hue = colour(letters.pop()) if len(letters) == 1 else PALETTE[-1]
        look = {"color": hue, "linestyle": next(dashes.setdefault(hue, itertools.cycle(_DASHES)))}
        look["label"] = label(expr)
        ax.plot(run.times, run[expr], **look | mpl.cbook.normalize_kwargs(style, mpl.lines.Line2D))
        is_count = all(term in model.states for term in sp.Add.make_args(model.expand(expr)))
        units |= set(map(model.unit, states)) - {""} if is_count else {model.unit(expr)}
    ax.set_xlabel("time" + f" ({plain(model.time_unit)})" * bool(model.time_unit))
    ax.set_ylabel(plain(", ".join(sorted(units - {""}))) or "size")
    if len(shown) <= _MOST_IN_LEGEND:
        ax.legend(ncols=1 + len(shown) // 7, frameon=False)
    return ax


def plot_sensitivity(result: Sensitivity, ax: Axes | None) -> Axes:
    """Draw the indices as horizontal bars, the largest on top."""
    names, indices = zip(*result.ranked(), strict=True) if result.indices else ((), ())
    ax = axes_or_new(ax, (6.8, 1.2 + 0.23 * len(names)))
    rows = -np.arange(len(names))
    bars = ax.barh(rows, indices, color=[PALETTE[1] if x > 0 else PALETTE[0] for x in indices])
    figures = [f"{x:+.3f}".replace("-", "−") if round(x, 3) else "0.000" for x in indices]
    ax.bar_label(bars, figures, padding=3, fontsize="small")
    ax.set_yticks(rows, [label(name) for name in names])
    ax.axvline(0, color="0.3", linewidth=0.8)
    ax.margins(x=0.15, y=0.02)
    ax.set_xlabel("% change in $R_0$ for a 1% rise in the parameter")
    ax.set_ylabel("parameter")
    return ax
