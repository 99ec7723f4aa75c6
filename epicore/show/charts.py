"""Pictures of sweeps over parameters."""

from typing import Any

import numpy as np
import sympy as sp
from matplotlib.axes import Axes

from ..compute.sweeps import Sweep
from .plots import axes_or_new, axis_label, label, plain
from .style import colour


def _scale(values: np.ndarray) -> Any:
    """Use a logarithmic axis for values that were spaced that way."""
    is_geometric = len(values) > 2 and values.min() > 0 and values.max() > 20 * values.min()
    return "log" if is_geometric and np.ptp(np.diff(np.log(values))) < 1e-6 else "linear"


def _axis_label(sweep: Sweep, name: sp.Symbol) -> str:
    words = axis_label(sweep.model, name)
    is_start = name in sweep.model.states
    return words.replace(label(name), f"{label(name)} at the start") if is_start else words


def plot_sweep(sweep: Sweep, ax: Axes | None, level: float | None) -> Axes:
    """Draw a curve for one parameter and a map for two, with the threshold marked."""
    ax, (first, *others) = axes_or_new(ax), sweep.axes
    name = label(sweep.name) if isinstance(sweep.name, sp.Basic) else plain(sweep.name)
    unit = plain(sweep.model.time_unit.removesuffix("s")) if sweep.name == "growth rate" else ""
    heading, across = name + f" (1/{unit})" * bool(unit), sweep.axes[first]
    ax.set(xlabel=_axis_label(sweep, first), xscale=_scale(across))
    if not others:
        ax.plot(across, sweep.values, color=colour("I"))
        ax.set_ylabel(heading)
        if level is not None:
            ax.axhline(level, color="grey", linestyle=":")
            ax.plot(at := sweep.threshold(level), level + 0 * at, "ko", markerfacecolor="w")
        return ax
    up = sweep.axes[others[0]]
    ax.set(ylabel=_axis_label(sweep, others[0]), yscale=_scale(up))
    filled = ax.contourf(across, up, sweep.values.T, levels=14, cmap="cividis")
    ax.figure.colorbar(filled, ax=ax, label=heading)
    lines = []
    for curve in sweep.threshold(level) if level is not None else ():
        ax.plot(*curve.T, color="w", linewidth=4)
        lines += ax.plot(*curve.T, color=colour("I"))
    if lines:
        lines[0].set_label(f"{name} = {level:g}")
        ax.legend(frameon=True)
    return ax
