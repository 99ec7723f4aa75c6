"""Where in a model's equations the infected act on others, rather than change themselves."""

from collections import defaultdict

import sympy as sp

from .elements import Flow
from .errors import ModelError
from .model import Model
from .terms import gain_test, is_pool, moving_symbols, pieces

Terms = dict[sp.Symbol, sp.Expr]


def with_contacts_marked(model: Model) -> tuple[tuple[Flow, ...], Terms, Terms, Terms]:
    """Return flows, equations and new infections with stand-ins for the infectious, and those.

    In beta S I/N, the state I is infectious: it multiplies another state and is not used up.
    """
    if not model.infected:
        raise ModelError("Mixing needs the infected states. Add a line such as 'infected: E, I'.")
    zero, moving, is_gain = (
        dict.fromkeys(model.infected, sp.S.Zero),
        moving_symbols(model),
        gain_test(model),
    )
    forces: Terms = {}  # definitions such as a force of infection are opened; N is not
    for name, value in model.definitions.items():
        if model.expand(name).xreplace(zero) == 0:
            forces[name] = value.xreplace(forces)
    losers = defaultdict(set)
    for state, rate in model.equations.items():
        for coefficient, key in pieces(rate.xreplace(forces), moving):
            losers[key] |= set() if is_gain(coefficient) else {state}
    marks: Terms = {}

    def marked_key(key: sp.Expr) -> sp.Expr:
        above = [f for f in sp.Mul.make_args(key) if not (f.is_Pow and f.exp.is_negative)]
        acting = set(model.infected) - losers[key]
        own = [
            f
            for f in sp.Mul.make_args(key)
            if f.free_symbols & moving <= acting and not is_pool(f, moving)
        ]
        others = [f for f in above if f not in own and f.free_symbols & (moving - {sp.Symbol("t")})]
        if not others or sp.Mul(*own).xreplace(zero) != 0:
            return key
        for state in model.infected:
            if sp.Mul(*own).has(state):
                marks.setdefault(state, sp.Dummy())
        return key / sp.Mul(*own) * sp.Mul(*own).xreplace(marks)

    def marked(rate: sp.Expr) -> sp.Expr:
        terms = []
        for term in sp.Add.make_args(rate):
            split = pieces(term.xreplace(forces), moving)
            keys = [marked_key(key) for _, key in split]
            changed = sp.factor_terms(
                sp.Add(*(c * key for (c, _), key in zip(split, keys, strict=True)))
            )
            terms.append(term if keys == [key for _, key in split] else changed)
        return sp.Add(*terms)

    flows = tuple(Flow(f.source, f.target, marked(f.rate), f.until_empty) for f in model.flows)
    equations, new = (
        {s: marked(x) for s, x in table.items()}
        for table in (model.equations, model.new_infections)
    )
    if not marks:
        raise ModelError(
            "Mixing needs a term such as beta*S*I, in which I infects and is not used up."
        )
    return flows, equations, new, marks
