"""A reader's answer, checked against the right one in any equivalent form."""

import random
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import numpy as np
import sympy as sp

from ..describe.elements import in_order, written_out
from ..describe.errors import ModelError
from ..describe.expressions import as_expression
from ..describe.names import by_name, listed, nearest, symbol
from ..describe.numbers import Point
from ..describe.page import Block, Displayed, Paragraph, assignments

_POINTS = 24


@dataclass(frozen=True, repr=False)
class Feedback(Displayed):
    """What a check says of an answer. `status` is "correct", "wrong" or "not attempted"."""

    status: str
    _remark: tuple[Any, ...] = ()
    hint: str = ""

    def __bool__(self) -> bool:
        return self.status == "correct"

    def _blocks(self) -> list[Block]:
        opening = {"correct": "✓ Correct.", "wrong": "✗ Not yet. "}.get(self.status)
        blocks: list[Block] = [
            Paragraph(opening or "This exercise is not attempted.", *self._remark)
        ]
        return blocks + [Paragraph(f"Hint: {self.hint}")] * bool(self.hint)


def _entries(answer: Any) -> list[sp.Expr]:
    """Flatten a formula, a list or a matrix into expressions."""
    if hasattr(answer, "_sympy_"):
        answer = answer._sympy_()
    if isinstance(answer, np.ndarray):
        answer = answer.ravel().tolist()
    if isinstance(answer, list | tuple | sp.Tuple | sp.MatrixBase):
        return [entry for item in answer for entry in _entries(item)]
    expr = as_expression(answer.rhs if isinstance(answer, sp.Eq) else answer)
    if not isinstance(expr, sp.Expr):
        raise ModelError("Give a formula or a number, not a condition.")
    return [expr.doit()]


@dataclass(frozen=True)
class Exercise:
    """A question's right answer, with a hint for a wrong one.

    Formulas are compared at 24 points, to fifty digits, so any equivalent form passes.

    Attributes
    ----------
    answer : formula, number or list
        As model text or SymPy. A matrix is a list of its rows.
    ranges : mapping
        `(low, high)` for the symbols that need it; others are tried from 0.1 to 10.
    where : mapping
        Names that an answer may use, with their formulas.
    tolerance : float, optional
        Relative: 0.005 for a number, and 1e-9 for a formula, by default.

    Examples
    --------
    >>> ec.Exercise("1 - 1/R_0", where={"R_0": "beta/gamma"}).check("(beta - gamma)/beta")
    ✓ Correct.
    """

    answer: Any = field(repr=False)
    hint: str = field(default="", repr=False)
    ranges: Mapping[Any, Sequence[float]] = field(default_factory=dict)
    where: Mapping[Any, Any] = field(default_factory=dict, repr=False)
    tolerance: float | None = None

    def check(self, answer: Any) -> Feedback:
        """Say whether an answer is right and, if not, where it fails. `None` or `...` is blank."""
        if answer is None or answer is ... or (isinstance(answer, str) and not answer.strip()):
            return Feedback("not attempted")
        try:
            fault = self._fault(_entries(answer))
        except ModelError as error:
            fault = (f"The answer cannot be read: {error}",)
        return Feedback("wrong", fault, self.hint) if fault else Feedback("correct")

    def _fault(self, given: list[sp.Expr]) -> tuple[Any, ...]:
        meanings = written_out(
            in_order({symbol(k): as_expression(x) for k, x in self.where.items()})
        )
        given, right = (
            [x.xreplace(meanings) for x in side] for side in (given, _entries(self.answer))
        )
        if len(given) != len(right):
            return (f"The answer should have {len(right)} entries, not {len(given)}.",)
        ranges = {symbol(name): ends for name, ends in self.ranges.items()}
        needed, used = (sp.Tuple(*side).free_symbols for side in (right, given))
        tolerance = self.tolerance or (1e-9 if needed else 0.005)
        tried = 0
        for seed in range(_POINTS):
            values = {
                s: _sample(f"{s}/{seed}", *ranges.get(s, (0.1, 10))) for s in by_name(needed | used)
            }
            point = Point({name: as_expression(value) for name, value in values.items()})
            if any(x != x for x in map(point, given)):  # perhaps only 0/0, as when two are equal
                nudged = enumerate(values.items(), 1)
                point = Point({s: as_expression(x + k * 1e-9 * (x or 1)) for k, (s, x) in nudged})
            for place, (mine, true) in enumerate(
                zip(map(point, given), map(point, right), strict=True)
            ):
                tried += true == true
                if true != true or abs(mine - true) <= tolerance * abs(true) + 1e-30:
                    continue
                whose = f"entry {place + 1} of your answer" if right[1:] else "your answer"
                if stray := by_name(used - needed - set(ranges)):
                    near = nearest(stray[0], [*needed, *meanings])
                    guess = f"; did you mean {near}?" if near else ""
                    whose += f" (which should not need {listed(stray)}{guess})"
                if mine != mine:
                    says: tuple[Any, ...] = (f"{whose} is not a real number.",)
                elif needed:
                    says = (
                        f"{whose} gives ",
                        float(mine),
                        ", but the right value is ",
                        float(true),
                        ".",
                    )
                else:
                    says = (
                        f"{whose}, ",
                        float(mine),
                        f", is too {'high' if mine > true else 'low'}.",
                    )
                return (
                    ("At ", *assignments(values), ", ", *says)
                    if values
                    else ("As it stands, ", *says)
                )
        if not tried:
            raise ValueError("The exercise's own answer has no real value in its ranges.")
        return ()


def _sample(seed: str, low: float, high: float) -> float:
    """Draw a number that is short enough to try by hand."""
    if not low < high:
        raise ValueError(
            f"The exercise's range, {low} to {high}, is empty. Put the lower end first."
        )
    low = min(high, 0) - 10 if float(low) == -np.inf else float(low)
    high = max(low, 0) + 10 if float(high) == np.inf else float(high)
    share = random.Random(seed).uniform(0.02, 0.98)
    value = low * (high / low) ** share if low > 0 else low + (high - low) * share
    return next(x for digits in range(2, 18) if low < (x := float(f"{value:.{digits}g}")) < high)


def check_answer(exercise: str, answer: Any) -> Feedback:
    """Check an answer to one of the course's exercises, such as "1.2".

    Give a SymPy expression, a formula as text, or a number.

    Examples
    --------
    >>> ec.check_answer("1.1", None)
    This exercise is not attempted.
    """
    keys: dict[str, Any] = {}
    for file in (resources.files("epicore") / "answers").iterdir():
        if file.name.lstrip("0").removesuffix(".toml") == str(exercise).split(".")[0].lstrip("0"):
            keys = tomllib.loads(file.read_text(encoding="utf-8"))
    if str(exercise) not in keys:
        raise ModelError(f"There is no exercise {exercise!r}. Give its number, such as '1.2'.")
    return Exercise(**keys[str(exercise)]).check(answer)
