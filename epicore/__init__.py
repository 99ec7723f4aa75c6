"""Epidemic models, from typed equations to checked formulas.

The names listed here are the public interface. The modules behind them may be rearranged.
"""

import importlib
from typing import TYPE_CHECKING, Any

from . import models
from .compare.checks import check_dfe, check_growth_rate, check_r0, check_slope, check_threshold
from .compare.exercises import Exercise, check_answer
from .compare.formulas import compare_formulas
from .compare.report import analyze
from .compare.verdict import check_close
from .compute.branches import bifurcation_diagram
from .compute.endemic import endemic_equilibria
from .compute.simulation import simulate
from .compute.sweeps import sweep
from .derive.characteristic import characteristic_polynomial
from .derive.critical import critical_value
from .derive.disease_free import disease_free_equilibrium
from .derive.formula import Formula
from .derive.hurwitz import hurwitz_matrix
from .derive.next_generation import next_generation
from .derive.normal_form import normal_form
from .derive.sensitivity import sensitivity
from .derive.stability import lienard_chipart, routh_hurwitz
from .describe.elements import Event, Flow
from .describe.errors import CheckError, ModelError, ModelWarning
from .describe.model import Model
from .describe.patches import patches

if TYPE_CHECKING:
    from .show.controls import Choice, Slider
    from .show.explorer import explore
    from .show.notebook import setup_notebook
    from .show.style import colour
    from .show.workbench import workbench

__all__ = [
    "CheckError",
    "Choice",
    "Event",
    "Exercise",
    "Flow",
    "Formula",
    "Model",
    "ModelError",
    "ModelWarning",
    "Slider",
    "analyze",
    "bifurcation_diagram",
    "characteristic_polynomial",
    "check_answer",
    "check_close",
    "check_dfe",
    "check_growth_rate",
    "check_r0",
    "check_slope",
    "check_threshold",
    "colour",
    "compare_formulas",
    "critical_value",
    "disease_free_equilibrium",
    "endemic_equilibria",
    "explore",
    "hurwitz_matrix",
    "lienard_chipart",
    "models",
    "next_generation",
    "normal_form",
    "patches",
    "routh_hurwitz",
    "sensitivity",
    "setup_notebook",
    "simulate",
    "sweep",
    "workbench",
]

# Matplotlib and the widgets load on first use, which keeps scripts and the command quick.
_SHOW = {
    "Choice": "controls",
    "Slider": "controls",
    "colour": "style",
    "explore": "explorer",
    "setup_notebook": "notebook",
    "workbench": "workbench",
}


def __getattr__(name: str) -> Any:
    if name not in _SHOW:
        raise AttributeError(f"module 'epicore' has no attribute {name!r}")
    return getattr(importlib.import_module(f".show.{_SHOW[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
