"""Quick frames: one figure whose axes outlive each picture that is drawn on them."""

import io
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.backends.backend_agg import FigureCanvasAgg, RendererAgg
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter
from PIL import Image

_RAISED = str.maketrans("−0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Frames:
    """A figure that is drawn again and again: `blank` gives its axes, and `png` the picture."""

    def __init__(self, panels: tuple[int, int], size: tuple[float, float]) -> None:
        self._figure, self._panels = Figure(size, dpi=100), panels
        self._canvas = FigureCanvasAgg(self._figure)
        self._axes: list[Axes] = []

    def blank(self) -> list[Axes]:
        """Return the axes, with nothing on them."""
        figure = self._figure
        if self._axes and figure.axes == self._axes:
            for ax in self._axes:
                _wipe(ax)
        else:  # the first frame, or one with a colour bar or a second axis
            figure.clear()
            figure.set_layout_engine("constrained", w_pad=0.1)
            self._axes = list(figure.subplots(*self._panels, squeeze=False).flat)
            for axis in self._scales():
                axis.draw = _Stamp(axis)  # type: ignore[method-assign]
        return self._axes

    def png(self) -> bytes:
        """Render what has been drawn. The layout of the first frame is kept."""
        for axis in self._scales():
            if type(axis.get_major_formatter()) is ScalarFormatter:
                axis.set_major_formatter(_QuickTicks(useMathText=False))
        self._canvas.draw()
        self._figure.set_layout_engine("none")
        picture, pixels = io.BytesIO(), np.asarray(self._canvas.buffer_rgba())
        Image.fromarray(pixels).convert("RGB").save(picture, "png", compress_level=1)
        return picture.getvalue()

    def _scales(self) -> list[Axis]:
        return [axis for ax in self._axes for axis in (ax.xaxis, ax.yaxis)]


def _wipe(ax: Axes) -> None:
    """Remove what was drawn but keep the axes and their ticks, which are slow to rebuild."""
    for artist in [*ax.lines, *ax.collections, *ax.patches, *ax.texts, *ax.images, *ax.artists]:
        artist.remove()
    ax.containers.clear()
    ax.legend_ = None
    ax.title.set_text("")
    ax.set_prop_cycle(None)
    ax.relim()
    ax.set_autoscale_on(True)


class _QuickTicks(ScalarFormatter):
    """Tick labels in plain text, which is drawn far sooner than mathematics."""

    def get_offset(self) -> str:
        return re.sub(r"^1e(.*)", lambda m: f"×10{m[1].translate(_RAISED)}", super().get_offset())


class _Stamp:
    """Draws an axis from its saved pixels until it changes. Axes take half of a frame's time."""

    def __init__(self, axis: Axis) -> None:
        self._axis, self._draw = axis, axis.draw
        self._look: object = None
        self._image: tuple[int, int, np.ndarray] | None = None

    def _current_look(self) -> tuple[Any, ...]:
        axis, label = self._axis, self._axis.label
        places = list(axis.get_majorticklocs())
        return (
            (
                axis.get_visible(),
                axis.axes.bbox.bounds,
                axis.get_scale(),
                *axis.get_view_interval(),
            ),
            (places, axis.get_major_formatter().format_ticks(places), *axis.get_minorticklocs()),
            (label.get_text(), repr([label.get_color(), axis.get_tick_params()])),
        )

    def __call__(self, renderer: RendererBase) -> None:
        if not isinstance(renderer, RendererAgg):
            return self._draw(renderer)
        if (look := self._current_look()) != self._look:
            layer = RendererAgg(renderer.width, renderer.height, renderer.dpi)
            self._draw(layer)
            pixels = np.asarray(layer.buffer_rgba())[::-1]
            rows, columns = (np.flatnonzero(pixels[..., 3].any(across)) for across in (1, 0))
            self._look, self._image = look, None
            if rows.size:
                inked = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
                self._image = columns[0], rows[0], inked.copy()
        if self._image:
            renderer.draw_image(renderer.new_gc(), *self._image)
