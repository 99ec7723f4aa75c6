"""Where and when to give a scarce vaccine, after Holleran and Veatch.

The names listed here are the public interface. The modules behind them may be rearranged.
"""

from .examples import countries, example
from .plan import Plan
from .planning import evaluate, optimize, priority, pro_rata
from .scenario import Scenario

__all__ = [
    "Plan",
    "Scenario",
    "countries",
    "evaluate",
    "example",
    "optimize",
    "priority",
    "pro_rata",
]
