"""The controls of an explorer."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import ipywidgets as widgets

from ..describe.errors import ModelError
from ..describe.evaluation import actual_point
from ..describe.model import Model
from ..describe.names import GREEK, find

_LETTERS = {name: letter for letter, name in GREEK.items()}
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_LOOK: Any = {
    "style": {"description_width": "290px"},
    "layout": {"width": "100%", "max_width": "680px"},
}


def _glyph(name: str) -> str:
    """Write a name in Unicode: `beta_1` as `β₁`."""
    name = re.sub(r"[A-Za-z]+", lambda word: _LETTERS.get(word[0], word[0]), name)
    return re.sub(r"_?(\d+)$", lambda digits: digits[1].translate(_LOWERED), name)


@dataclass(frozen=True)
class Slider:
    """A number from `low` to `high`, passed to an explorer's function under `name`.

    Examples
    --------
    >>> ec.Slider("day", 30, 0, 100, label="day on which travel stops", step=1).high
    100
    """

    name: str
    value: float
    low: float
    high: float
    label: str = ""
    unit: str = ""
    log: bool = False
    step: float | None = None

    def __post_init__(self) -> None:
        if (
            not self.low <= self.value <= self.high
            or self.low == self.high
            or (self.log and self.low <= 0)
        ):
            raise ModelError(
                f"The slider for {self.name} needs low <= value <= high, and low > 0 on a log "
                f"scale; it has {self.low:g}, {self.value:g}, {self.high:g}."
            )

    @classmethod
    def of(
        cls,
        model: Model,
        name: Any,
        low: float | None = None,
        high: float | None = None,
        **options: Any,
    ) -> "Slider":
        """Make a slider for a parameter or `"I(0)"`, with the model's value, meaning and unit.

        Without `low` and `high` it spans the parameter's range, or a tenth to ten times its value.
        It is logarithmic if it spans a factor of a hundred or more.

        Examples
        --------
        >>> ec.Slider.of(ec.models.load("sir"), "beta", 0.1, 1).label
        'transmission rate β'
        """
        is_start = str(name).endswith("(0)")
        known = model.states if is_start else tuple(model.values)
        own = find(
            str(name).removesuffix("(0)"),
            known,
            "a state" if is_start else "a parameter with a value",
        )
        value = float(actual_point(model)(model.initial[own] if is_start else own))
        least, most = map(float, model.range_of(own))
        ends = sorted((value / 10, value * 10)) if value else (0.0, 1.0)
        ends = (
            (least, most)
            if math.isfinite(most - least)
            else (max(ends[0], least), min(ends[1], most))
        )
        low, high = ends[0] if low is None else low, ends[1] if high is None else high
        words = f"{model.meaning(own)} {_glyph(own.name)}{'(0)' * is_start}".strip()
        defaults: dict[str, Any] = {"value": value, "label": words, "unit": model.unit(own)}
        defaults["log"] = low > 0 and high >= 99.9 * low
        return cls(own.name + "(0)" * is_start, low=low, high=high, **defaults | options)

    def _widget(self) -> widgets.ValueWidget:
        words = (self.label or _glyph(self.name)) + f" ({self.unit})" * bool(self.unit)
        shared = {"value": self.value, "description": words, "tooltip": words} | _LOOK
        if self.log:
            low, high = math.log10(self.low), math.log10(self.high)
            step = self.step or (high - low) / 100
            return widgets.FloatLogSlider(
                min=low, max=high, step=step, readout_format=".3g", **shared
            )
        if all(isinstance(x, int) for x in (self.low, self.high, self.step)):
            return widgets.IntSlider(min=self.low, max=self.high, step=self.step, **shared)
        step = self.step or 10.0 ** math.floor(math.log10((self.high - self.low) / 40))
        return widgets.FloatSlider(
            min=self.low,
            max=self.high,
            step=step,
            readout_format=".3g" if step < 1 and self.high < 10 else ".4g",
            **shared,
        )


@dataclass(frozen=True)
class Choice:
    """One of several options, the first at the start, passed under `name`.

    Examples
    --------
    >>> ec.Choice("scale", ["linear", "log"], label="vertical axis").value
    'linear'
    """

    name: str
    options: Sequence[Any]
    label: str = ""

    @property
    def value(self) -> Any:
        """The option that is selected at the start."""
        return self.options[0]

    def _widget(self) -> widgets.ValueWidget:
        return widgets.Dropdown(options=self.options, description=self.label or self.name, **_LOOK)
