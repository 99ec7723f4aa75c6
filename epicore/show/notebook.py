"""How results appear in a notebook."""

import io
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import sympy as sp
from IPython.core.getipython import get_ipython
from IPython.display import display
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from ..describe.model import Model
from ..describe.page import Block, typeset, write
from .diagram import draw_diagram
from .style import STYLE

_MOST_STATES_DRAWN = 16


def setup_notebook() -> None:
    """Switch on the course's figure style, and typeset SymPy results as a paper would.

    Examples
    --------
    >>> ec.setup_notebook()
    """
    if shell := get_ipython():
        if hasattr(shell, "kernel"):
            shell.run_line_magic("matplotlib", "inline")
        formatters: Any = shell.display_formatter
        for kind in (sp.Basic, sp.MatrixBase, list, tuple, dict):
            formatters.formatters["text/latex"].for_type(kind, _as_latex)
        formatters.ipython_display_formatter.for_type(Artist, _hide_unless_figure)
    mpl.rcParams.update(STYLE)


def _hide_unless_figure(artist: Artist) -> None:
    """Keep `<Axes: ...>` out of a cell's output."""
    if isinstance(artist, Figure):
        raise NotImplementedError  # IPython then shows it in the usual way


def _is_mathematics(item: Any) -> bool:
    if isinstance(item, dict):
        item = [*item, *item.values()]
    if isinstance(item, list | tuple):
        return bool(item) and all(map(_is_mathematics, item))
    return isinstance(item, sp.Basic | sp.MatrixBase)


def _as_latex(item: Any) -> str | None:
    return rf"$\displaystyle {typeset(item)}$" if _is_mathematics(item) else None


def _display_blocks(blocks: Sequence[Block]) -> None:
    bundle = {"text/markdown": write(blocks, "markdown"), "text/plain": write(blocks, "text")}
    display(bundle, raw=True)


def display_model(model: Model, findings: Sequence[Block] = ()) -> None:
    """Show a model's equations, table and flow diagram, and then what was found about it."""
    _display_blocks(model._blocks())
    if len(model.states) <= _MOST_STATES_DRAWN:
        figure, picture = Figure(), io.BytesIO()
        figure.set_layout_engine("none")
        draw_diagram(model, figure.add_axes((0, 0, 1, 1)), resize=True)
        figure.savefig(picture, format="png", dpi=100, bbox_inches="tight")
        display({"image/png": picture.getvalue(), "text/plain": "<Flow diagram>"}, raw=True)
    if findings:
        _display_blocks(findings)
