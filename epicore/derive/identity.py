"""Proofs that two formulas are one function, and the short form of a formula."""

import contextlib

import sympy as sp

from ..describe.codegen import needed
from ..describe.elements import written_out
from ..describe.numbers import Point, mp, sampler
from .exact import ONE, Product
from .formula import Parts
from .limits import NoClosedForm, within
from .naming import grouped, neatest, signed_factors
from .signs import Ranges, Signs


def proved_identity(a: sp.Expr, b: sp.Expr, parts: Parts, ranges: Ranges) -> bool:
    """Prove a = b by exact arithmetic. `False` only means that no proof was found."""
    parts = _with_sums_as_variables(a, b, needed([a, b], parts), ranges)
    rational = all(not x.atoms(sp.Pow) - _whole_powers(x) for x in [a, b, *dict(parts).values()])
    algebra = Signs([a, b], parts, {} if rational else ranges)
    left, right = algebra.converted
    gap = _with_one_root(algebra, algebra.sum([left, -right]))
    return not gap.number or (not rational and algebra.sign(gap) == 0)


def _whole_powers(expr: sp.Expr) -> set[sp.Expr]:
    return {power for power in expr.atoms(sp.Pow) if power.exp.is_Integer}


def _with_sums_as_variables(a: sp.Expr, b: sp.Expr, parts: Parts, ranges: Ranges) -> Parts:
    """Drop the definition of each positive part that the identity does not seem to need.

    The part then counts as a free positive number, which makes the claim stronger and shorter.
    """
    for name, _ in reversed(parts):
        fewer = tuple(part for part in parts if part[0] != name)
        point = Point({}, needed([a, b], fewer), sampler(ranges))
        if name in dict(parts) and _same(point(a), point(b)):
            positive = Signs([name], parts, ranges, [s for s, _ in parts])
            if name not in positive.meanings:
                parts = needed([a, b], fewer)
    return parts


def _same(x: mp.mpf, y: mp.mpf) -> bool:
    return bool(abs(x - y) <= 1e-30 * abs(x))


def _with_one_root(algebra: Signs, gap: Product) -> Product:
    """Write one root through another where their radicands are the same."""
    roots = [atom for atom in algebra.atoms if atom.is_Pow and atom.exp.is_Rational]
    for i, first in enumerate(roots):
        for second in roots[i + 1 :]:
            radicands = [algebra.radicand(first), -algebra.radicand(second)]
            if first.exp == second.exp and not algebra.sum(radicands).number:
                value = Product(ONE.number, {algebra.generators[first]: 1})
                gap = algebra.substitute(gap, algebra.generators[second], value)
    return gap


def shortened(expr: sp.Expr, parts: Parts, point: Point, most: int) -> sp.Expr | None:
    """Write out, cancel and factor an expression. Return it if it has `most` operations or less."""

    def shorten() -> sp.Expr:
        algebra = Signs([expr], parts, {})
        quantity = algebra.cancelled(algebra.converted[0])
        if sum(map(len, quantity.factors)) > 3 * most:
            raise NoClosedForm("it stays long")
        whole = algebra.expression(quantity)
        whole = signed_factors(whole.xreplace(written_out(dict(needed([whole], parts)))), point)
        short = min(neatest(whole, point), grouped(whole, point), key=sp.count_ops)
        sums = [factor for factor in sp.Mul.make_args(short) if factor.is_Add]
        mixed = [x for x in sums if any(term.could_extract_minus_sign() for term in x.args)]
        if short.is_Mul and short.as_coeff_Mul()[0] < 0 and mixed:  # write b - a for -(a - b)
            return sp.Mul(*(-f if f == mixed[-1] else f for f in (-short).args))
        return short

    with contextlib.suppress(NoClosedForm, ZeroDivisionError):
        if sp.count_ops(short := within(2, shorten)) <= most:
            return short
    return None
