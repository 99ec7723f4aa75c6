"""An explorer with a text box: any model, its report, and sliders for its parameters."""

import contextlib
import textwrap
import warnings
from typing import Any

import ipywidgets as widgets
import numpy as np
from matplotlib.axes import Axes

from ..compare.report import Report, analyze
from ..compute.simulation import simulate
from ..derive.critical import moved
from ..describe.errors import ModelError, ModelWarning
from ..describe.model import Model
from .controls import Slider
from .explorer import Explorer, explore, notice
from .notebook import model_outputs

_MOST_SLIDERS = 12
_MOST_CURVES = 12
_DURATION = "length of the run"


class Workbench:
    """The result of `workbench`.

    Attributes
    ----------
    box : Textarea
        The model text.
    report : Report or None
        What `analyze` found.
    explorer : Explorer or None
        The sliders and their picture.
    message : str
        The error or the warnings that are shown under the box.
    """

    def __init__(self, text: str, duration: float | None) -> None:
        self._first, self._duration = text, duration
        self.report: Report | None = None
        self.explorer: Explorer | None = None
        self.message = ""
        rows = min(max(text.count("\n") + 3, 12), 32)
        self.box = widgets.Textarea(text, rows=rows, layout={"width": "100%", "max_width": "680px"})
        button = widgets.Button(description="Analyse", button_style="primary")
        button.on_click(lambda _: self.set(self.box.value))
        self._notice, self._sliders, self._page = widgets.HTML(), widgets.VBox(), widgets.Output()
        font = widgets.HTML("<style>.epicore-model textarea {font-family: monospace}</style>")
        self.box.add_class("epicore-model")
        self._whole = widgets.VBox(
            [self.box, button, self._notice, self._sliders, self._page, font]
        )
        self.set(text)

    def set(self, text: str) -> None:
        """Put a model in the box and analyse it. The text stays there whatever is wrong with it."""
        self.box.value, self._notice.value = text, notice("Working…")
        self.report, self.explorer, self._page.outputs = None, None, ()
        self._sliders.children = ()
        faults: list[str] = []
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ModelWarning)
            try:
                self._fill(
                    Model.parse(text), self._duration if text == self._first else None, faults
                )
            except Exception as error:  # a traceback would vanish into the browser's log
                is_ours = isinstance(error, ModelError)
                faults.append(str(error) if is_ours else f"{type(error).__name__}: {error}")
        faults += [f"Warning: {w.message}" for w in caught if w.category is ModelWarning]
        self.message = "\n\n".join(dict.fromkeys(faults))
        self._notice.value = notice(self.message)

    def _fill(self, model: Model, duration: float | None, faults: list[str]) -> None:
        try:
            self.report = analyze(model)
        except ModelError as error:  # a seasonal model has no R0, but can still be run
            faults.append(str(error))
        outputs = model_outputs(model, self.report._findings if self.report else ())
        self._page.outputs = tuple(
            {"output_type": "display_data", "data": data, "metadata": {}} for data in outputs
        )
        self.explorer = _explorer(model, self.report, duration)
        self._sliders.children = (self.explorer._box,)

    def __repr__(self) -> str:
        return "<Workbench: run this cell to type a model of your own>"

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        still = {"image/png": self.explorer.png} if self.explorer else {}
        return self._whole._repr_mimebundle_() | still | {"text/plain": repr(self)}


def _explorer(model: Model, report: Report | None, duration: float | None) -> Explorer:
    """Make sliders for the parameters that matter most to R0, and for the length of the run."""
    names = [name for name in model.values if name in model._used]
    if report and report.sensitivity:
        names = [name for name, _ in report.sensitivity.ranked() if name in names]
    growth = abs(report.ngm.growth_rate or 0) if report else 0
    duration = duration or float(f"{30 / growth if growth else 100:.1g}")
    infected = report.dfe.infected if report else model.infected
    others = [state for state in model.states if state not in infected]
    groups = [group[:_MOST_CURVES] for group in (others, infected) if group]

    def draw(axes: Axes | list[Axes], **values: float) -> None:
        times = np.linspace(0, values.pop(_DURATION), 400)
        run = simulate(model.with_values(values), times, rtol=1e-6)
        for ax, group in zip(np.atleast_1d(np.array(axes)), groups, strict=True):
            run.plot(ax, group)
        if report:
            with contextlib.suppress(ModelError):
                ngm = report.ngm
                r0 = ngm.r0.evaluate(values) if ngm.general else np.nan
                r0 = r0 if np.isfinite(r0) else float(moved(ngm, values).r0)
                ax.set_title(f"R₀ = {r0:.3g}, {'above' if r0 > 1 else 'not above'} the threshold")

    length = Slider(
        _DURATION, duration, duration / 30, duration * 30, unit=model.time_unit, log=True
    )
    sliders = [Slider.of(model, name) for name in names[:_MOST_SLIDERS]]
    return explore(draw, *sliders, length, panels=len(groups))


def workbench(text: str, duration: float | None = None) -> Workbench:
    """Show a text box in which any model can be typed, with its report and sliders underneath.

    An error in the text is shown in place. Up to twelve parameters get a slider, those with the
    largest sensitivity indices first.

    Parameters
    ----------
    text : str
        The model to start from.
    duration : float, optional
        The length of its run; otherwise a guess from the growth rate.

    Examples
    --------
    >>> bench = ec.workbench(ec.models.text("sir"))
    >>> bench.set("S' = -beta*S*")
    >>> print(bench.message)
    line 1: the formula ends too soon...
    """
    if not isinstance(text, str):
        raise ModelError("workbench takes model text. For a Model, pass model.to_text().")
    return Workbench(textwrap.dedent(text).strip("\n"), duration)
