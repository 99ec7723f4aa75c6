"""How results appear in a notebook."""

import base64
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
from .sketch import CROWDED, is_legible
from .style import STYLE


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


def _bundle(blocks: Sequence[Block]) -> dict[str, Any]:
    return {"text/markdown": write(blocks, "markdown"), "text/plain": write(blocks, "text")}


def model_outputs(model: Model, findings: Sequence[Block] = ()) -> list[dict[str, Any]]:
    """Return a model's equations and table, its flow diagram, and what was found about it."""
    is_drawn = is_legible(model)
    outputs = [_bundle(model._blocks() + [CROWDED] * (not is_drawn))]
    if is_drawn:
        figure, picture = Figure(), io.BytesIO()
        figure.set_layout_engine("none")
        draw_diagram(model, figure.add_axes((0, 0, 1, 1)), resize=True)
        figure.savefig(picture, format="png", dpi=100, bbox_inches="tight")
        encoded = base64.b64encode(picture.getvalue()).decode()
        outputs.append({"image/png": encoded, "text/plain": "<Flow diagram>"})
    return outputs + [_bundle(findings)] * bool(findings)


def display_model(model: Model, findings: Sequence[Block] = ()) -> None:
    """Show those outputs in a notebook."""
    display(*model_outputs(model, findings), raw=True)
