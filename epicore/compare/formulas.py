"""A printed formula set against a derived one."""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ..derive.formula import Formula, Parts
from ..derive.identity import proved_identity, shortened
from ..derive.limits import NoClosedForm, within
from ..derive.signs import Ranges
from ..derive.witness import trial_points
from ..describe.codegen import needed
from ..describe.elements import in_order, written_out
from ..describe.errors import ModelError
from ..describe.evaluation import constant_definitions
from ..describe.expressions import Scope, as_expression
from ..describe.model import Model
from ..describe.names import Named, by_name, listed, nearest, symbol
from ..describe.numbers import Point, SpectralRadius
from ..describe.page import Block, Displayed, Equations, Math, Paragraph, assignments

_POINTS = 60
_PROOF_SECONDS = 6
_SHORT = 30  # operations
_MOST_LISTED = 8


@dataclass(frozen=True, repr=False)
class Comparison(Displayed):
    """The result of `compare_formulas`. It is true only if the two are proved identical.

    Attributes
    ----------
    verdict : str
        "identical" (proved), "different", or "undecided": equal at every point tried, unproved.
    witness : mapping or None
        Parameter values at which they differ, and `printed` and `derived` their values there.
    ratio, difference : Expr or None
        printed/derived and printed - derived, where they are short.
    """

    verdict: str
    witness: Named[float] | None = None
    printed: float | None = None
    derived: float | None = None
    ratio: sp.Expr | None = None
    difference: sp.Expr | None = None
    _remarks: tuple[Block, ...] = ()

    @property
    def identical(self) -> bool:
        """Whether the formulas are proved equal."""
        return self.verdict == "identical"

    @property
    def different(self) -> bool:
        """Whether there is a point at which they differ."""
        return self.verdict == "different"

    def __bool__(self) -> bool:
        return self.identical

    def _blocks(self) -> list[Block]:
        return list(self._remarks)


def compare_formulas(
    printed: Any,
    derived: Any,
    where: Mapping[Any, Any] | None = None,
    model: Model | None = None,
    ranges: Mapping[Any, tuple[Any, Any]] | None = None,
) -> Comparison:
    """Prove that two formulas are identical, or find a point at which they differ.

    Symbols are matched by name and taken as positive, or as strictly inside their ranges. A
    difference is sought to fifty digits; an identity is proved in exact arithmetic.

    Parameters
    ----------
    printed, derived : text, SymPy expression or Formula
        Or two lists or matrices of them. `printed` may use the named parts of `derived`.
    where : mapping, optional
        The paper's own abbreviations, which take precedence over parts of the same name.
    model : Model, optional
        Supplies definitions, ranges, and the values that are tried first.
    ranges : mapping, optional
        `(low, high)` for further symbols.

    Examples
    --------
    >>> r0 = ec.next_generation(ec.models.load("seir")).r0
    >>> where = {"k": "(sigma + mu)*(gamma + mu)"}
    >>> ec.compare_formulas("beta*sigma/k", r0, where).identical
    True
    >>> ec.compare_formulas("beta/(gamma + mu)", r0).ratio
    (mu + sigma)/sigma
    """
    if not isinstance(model, Model | None) or not isinstance(where, Mapping | None):
        raise ModelError("Give `where` as a dictionary, and a model as model=....")
    values = dict(model.values if model else {})
    limits = dict(model.ranges if model else {})
    limits |= {symbol(name): tuple(map(_end, ends)) for name, ends in (ranges or {}).items()}
    table = dict(constant_definitions(model) if model else {})
    right = _entries(derived, table, values, limits, Scope())
    abbreviations = {symbol(name): item for name, item in (where or {}).items()}
    known = set(table).union(values, *(x.free_symbols for x in [*right, *table.values()]))
    scope = Scope({name.name for name in [*known, *abbreviations]})
    own = {name: sp.Symbol(f"{name}'") for name in abbreviations if name in table}
    for name, item in abbreviations.items():
        (part,) = _entries(item, table, values, limits, scope)
        table[own.get(name, name)] = part if isinstance(item, Formula) else part.xreplace(own)
    left = _entries(printed, table, values, limits, scope)
    left = left if isinstance(printed, Formula) else [x.xreplace(own) for x in left]
    if len(left) != len(right):
        raise ModelError(f"One side has {len(left)} entries and the other {len(right)}.")
    parts = tuple(in_order(table).items())
    pairs = [(place, a, b) for place, (a, b) in enumerate(zip(left, right, strict=True)) if a != b]
    tried = _POINTS
    for place, a, b in pairs:
        points = list(_points(a, b, parts, values, limits))
        for inputs, point in points:
            if _differ(point(a), point(b), a - b, parts):
                entry = f" in entry {place + 1}" * (len(left) > 1)
                return _different(a, b, parts, inputs, point, values, known, entry)
        tried = min(tried, len(points))
    if all(_is_proved(a, b, parts, limits) for _, a, b in pairs):
        return Comparison("identical", _remarks=(Paragraph("✓ Identical: proved by algebra."),))
    if not tried:
        raise ModelError("The formulas are never both real. Give ranges={name: (low, high)}.")
    words = f"Undecided: they agree at all {tried} points tried, but no proof was found."
    return Comparison("undecided", _remarks=(Paragraph(words),))


def _end(end: Any) -> sp.Expr:
    return sp.S(end) if end in (-sp.oo, sp.oo) else as_expression(end)


def _entries(item: Any, table: dict, values: dict, ranges: dict, scope: Scope) -> list[sp.Expr]:
    """Flatten one side, and add what it knows to the tables of parts, values and ranges."""
    if isinstance(item, Formula):
        if item.free_symbols & item.numerical:
            raise ModelError(f"{item.name} was found numerically. Use ec.check_close for it.")
        for own, given in ((item.values, values), (item.ranges, ranges)):
            given.update({name: x for name, x in own.items() if name not in given})
        expr = item.merged_into(table)
        return list(expr) if expr.is_Matrix else [expr]
    if isinstance(item, list | tuple | sp.Tuple | sp.MatrixBase):
        return [x for entry in item for x in _entries(entry, table, values, ranges, scope)]
    expr = as_expression(item.rhs if isinstance(item, sp.Eq) else item, scope)
    if not isinstance(expr, sp.Expr):
        raise ModelError(f"{item} is a condition. Compare one of its sides.")
    return [expr]


def _points(
    a: sp.Expr, b: sp.Expr, parts: Parts, values: Mapping[sp.Symbol, Any], ranges: Ranges
) -> Iterator[tuple[dict[sp.Symbol, Any], Point]]:
    for inputs, point in trial_points([a, b], parts, values, ranges, _POINTS):
        if point(a) == point(a) and point(b) == point(b):
            yield inputs, point


def _differ(a: Any, b: Any, gap: sp.Expr, parts: Parts) -> bool:
    rough = any(x.has(SpectralRadius) for x in [gap, *dict(parts).values()])
    return abs(a - b) > (1e-9 if rough else 1e-25) * max(abs(a), abs(b))


def _is_proved(a: sp.Expr, b: sp.Expr, parts: Parts, ranges: Ranges) -> bool:
    def by_rewriting() -> bool:
        whole = (a - b).xreplace(written_out(dict(needed([a, b], parts))))
        stand_ins = {s: _stand_in(*ranges.get(s, (0, sp.oo))) for s in whole.free_symbols}
        whole = whole.xreplace(stand_ins).replace(lambda x: x.is_Add, sp.factor_terms)
        whole = whole.replace(lambda x: x.is_Function, lambda f: f.func(*map(sp.factor, f.args)))
        return whole == 0 or sp.simplify(sp.expand_log(whole)) == 0

    for attempt in (lambda: proved_identity(a, b, parts, ranges), by_rewriting):
        with contextlib.suppress(NoClosedForm, ZeroDivisionError):
            if within(_PROOF_SECONDS / 2, attempt):
                return True
    return False


def _stand_in(low: Any, high: Any) -> sp.Expr:
    """Return an expression that runs over a range, in a form whose sign SymPy can see."""
    u, low, high = sp.Dummy(positive=True), sp.S(low), sp.S(high)
    if low.is_finite:
        return (low + high * u) / (1 + u) if high.is_finite else low + u
    return high - u if high.is_finite else sp.Dummy(real=True)


def _different(
    a: sp.Expr,
    b: sp.Expr,
    parts: Parts,
    inputs: Mapping[sp.Symbol, Any],
    point: Point,
    values: Mapping[sp.Symbol, Any],
    known: set[sp.Symbol],
    entry: str,
) -> Comparison:
    witness = Named({name: float(x) for name, x in inputs.items()})
    moved = {name: x for name, x in witness.items() if values.get(name) != inputs[name]}
    place: list[Any] = ["At ", *assignments(moved), ", "] if moved else ["Here "]
    if len(moved) < len(witness):
        place = ["At the model's values", *[" with ", *place[1:]] * bool(moved), " " * (not moved)]
    if len(moved) > _MOST_LISTED:
        place = ["At the point in .witness, "]
    numbers = float(point(a)), float(point(b))
    says = ["the printed formula gives ", numbers[0], " and the derived one ", numbers[1], "."]
    remarks: list[Block] = [Paragraph(f"✗ Different{entry}. ", *place, *says)]
    ratio = shortened(a / b, parts, point, _SHORT) if a != 0 != b else None
    difference = shortened(a - b, parts, point, _SHORT)
    forms = [
        (Math(r"\text{printed} \div \text{derived}", "printed / derived"), ratio),
        (Math(r"\text{printed} - \text{derived}", "printed - derived"), difference),
    ]
    if forms := [row for row in forms if row[1] is not None]:
        remarks.append(Equations([min(forms, key=lambda row: sp.count_ops(row[1]))]))
    if stray := [s for s in by_name(witness) if s not in known and nearest(s, known)]:
        near = nearest(stray[0], known)
        remarks.append(Paragraph(f"Only the printed one has {listed(stray)}. Is it {near}?"))
    return Comparison("different", witness, *numbers, ratio, difference, tuple(remarks))
