"""Points at which to try a claim, short enough to check by hand."""

import random
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..describe.codegen import needed
from ..describe.names import by_name
from ..describe.numbers import Point, sampler
from .formula import Parts
from .signs import Ranges


def trial_points(
    expressions: Sequence[sp.Expr],
    parts: Parts,
    values: Mapping[sp.Symbol, Any],
    ranges: Ranges,
    count: int,
) -> Iterator[tuple[dict[sp.Symbol, Any], Point]]:
    """Yield the given values, then those with one changed, then points far and wide in turn."""
    parts = needed(expressions, parts)
    used = set().union(*(x.free_symbols for x in [*expressions, *dict(parts).values()]))
    names = by_name(used - set(dict(parts)))
    for seed in range(count if names else 1):
        draw, chance = sampler(ranges, seed), random.Random(seed)
        inputs = {name: values[name] for name in names if name in values}
        if inputs and seed and (seed <= min(len(inputs), count // 2) or seed % 3 == 0):
            name = list(inputs)[
                (seed if seed <= len(inputs) else chance.randrange(999)) % len(inputs)
            ]
            inputs[name] = _rounded(float(inputs[name]) * 30 ** chance.uniform(-1, 1), ranges, name)
        elif seed:
            inputs = {}
        inputs = {name: inputs.get(name) for name in names}
        for name, value in inputs.items():
            if value is None or not _inside(float(value), ranges, name):
                inputs[name] = _rounded(draw(name), ranges, name)
        yield inputs, Point(inputs, parts)


def _inside(value: float, ranges: Ranges, name: sp.Symbol) -> bool:
    low, high = map(float, ranges.get(name, (0, np.inf)))
    return low < value < high


def _rounded(value: float, ranges: Ranges, name: sp.Symbol) -> sp.Rational | None:
    """Round to the fewest digits, two or more, that stay strictly inside the range."""
    texts = (f"{value:.{digits}g}" for digits in range(2, 18))
    return next((sp.Rational(x) for x in texts if _inside(float(x), ranges, name)), None)
