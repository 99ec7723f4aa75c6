"""The reader of one formula. It builds SymPy trees itself: no text is ever evaluated as code."""

import math
import re
import unicodedata
from collections.abc import Callable, Set
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import sympy as sp

from .errors import ModelError
from .names import GREEK, NAME, SUBSCRIPTS, nearest, spell, symbol
from .numbers import Point

MAX_NESTING = 40
MAX_EXPONENT = 1000
MAX_DIGITS = 400
MAX_TOKENS = 20_000

_UNARY = "exp log sqrt sin cos tan asin acos atan sinh cosh tanh floor ceiling sign"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int, float]] = {
    **{name: (getattr(sp, name), 1, 1) for name in _UNARY.split()},
    "ln": (sp.log, 1, 1),
    "log10": (lambda x: sp.log(x) / sp.log(10), 1, 1),
    "abs": (sp.Abs, 1, 1),
    "min": (lambda *args: _extreme(sp.Min, args), 2, math.inf),
    "max": (lambda *args: _extreme(sp.Max, args), 2, math.inf),
    "mod": (sp.Mod, 2, 2),
    "heaviside": (sp.Heaviside, 1, 2),
    "lambertw": (sp.LambertW, 1, 2),
}
_LOGIC = {"and": sp.And, "or": sp.Or, "not": sp.Not}
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_TOKEN = re.compile(
    r"(?P<space>\s*)(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME})|(?P<sign>\*\*|[<>=!]=|\S))"
)
_PUNCTUATION = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∗∙•", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | dict.fromkeys("’′‘´`ʹʼ", "'")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad", "")
    | dict.fromkeys("→⟶", "->")
    | {"≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!=", "ˆ": "^", "\u2062": " ", "∆": "Δ"}
    | {"√": " sqrt", "½": "(1/2)", "¼": "(1/4)", "¾": "(3/4)", "⅓": "(1/3)", "⅔": "(2/3)"}
)
_AMBIGUOUS = {
    r"\\[A-Za-z]|[_^]\{|\$": "this is LaTeX source. Write it plainly, as in beta*S_1*I/N",
    r"(?<![\w.])10-[0-9]+\s*$": "10-3 may be a power that lost its superscript. Write 10^-3, "
    "or put spaces around a minus that is meant",
    r"%": "a percentage is not read. Write 5% as 0.05",
}


def _extreme(function: Any, args: tuple[sp.Expr, ...]) -> sp.Expr:
    """Build a minimum or maximum without SymPy's slow search for an order among symbols."""
    return function(*args, evaluate=all(arg.is_Number for arg in args))


def normalise(line: str) -> str:
    """Replace the typography of a PDF or a word processor by plain signs. Names stay as typed."""
    if not line.isascii():
        line = re.sub("[⁺⁻]?[⁰¹²³⁴-⁹]+", r"^\g<0> ", line.translate(_PUNCTUATION))
        line = "".join(
            c if SUBSCRIPTS.match(c) or _is_superscript_letter(c) else _plain(c) for c in line
        )
    return re.sub(r"(?<=[0-9])\s*[xX]\s*(?=10\s*(\^|\*\*))", "*", line)


def _plain(character: str) -> str:
    return unicodedata.normalize("NFKC", character).translate(_PUNCTUATION)


def _is_superscript_letter(character: str) -> bool:
    return character.isalpha() and unicodedata.decomposition(character).startswith("<super>")


@dataclass(frozen=True)
class Scope:
    """What the rest of the model says about names, which settles how a formula is read."""

    declared: Set[str] = frozenset()
    states: Set[str] = frozenset()
    varying: Set[str] = frozenset()  # states and definitions: these may be written S(t)
    spelling: Callable[[str], str] = spell


def initial_symbol(state: object) -> sp.Symbol:
    """Return the stand-in for `S(0)` inside a formula."""
    return sp.Symbol(f"{state}(0)")


class _Token(NamedTuple):
    kind: str
    text: str
    spaced: bool


class _Reader:
    def __init__(self, source: str, scope: Scope) -> None:
        source = normalise(source).strip()
        for pattern, cause in _AMBIGUOUS.items():
            if re.search(pattern, source):
                raise ModelError(f"{cause}.")
        self.tokens = []
        for match in _TOKEN.finditer(source):
            kind = str(match.lastgroup)
            self.tokens.append(_Token(kind, match[kind], bool(match["space"])))
            if len(self.tokens) > MAX_TOKENS:
                raise ModelError(f"a formula may have {MAX_TOKENS} symbols. Name parts of it.")
        self.tokens += [_Token("end", "", True)] * 4
        self.scope, self.place, self.depth, self.waves = scope, 0, 0, 0

    def peek(self, ahead: int = 0) -> _Token:
        return self.tokens[self.place + ahead]

    def take(self, *texts: str) -> str:
        """Move past the next token and return it, if it is one of `texts`."""
        text = self.peek().text
        if text not in texts:
            return ""
        self.place += 1
        return text

    def unexpected(self) -> ModelError:
        token = self.peek()
        if token.kind == "end":
            return ModelError("the formula ends too soon. Complete it, and close every bracket.")
        if token.text == "," and self.peek(1).kind == "number":
            return ModelError("a comma in a number is ambiguous. Write 0.5 or 1500.")
        if token.text in _CLOSERS.values():
            return ModelError(f"{token.text!r} is out of place. Check the brackets before it.")
        return ModelError(f"{token.text!r} is out of place. Remove it, or put # before a comment.")

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise ModelError(f"the formula nests more than {MAX_NESTING} deep. Name parts of it.")

    def condition(self) -> sp.Basic:
        if self.peek().text in _LOGIC and self.peek(1).text == "(":
            word = self.take(*_LOGIC)
            tests = self.bracket(lambda: self.several(self.condition))
            if word == "not" and len(tests) > 1:
                raise ModelError("not(...) takes one condition.")
            return _LOGIC[word](*tests)
        left, tests = self.total(), []
        while relation := self.take(*_RELATIONS):
            right = self.total()
            tests.append(_RELATIONS[relation](left, right))
            left = right
        if not tests:
            raise ModelError("a condition is needed here, such as I > 100 or t >= 30.")
        return sp.And(*tests)

    def total(self) -> sp.Expr:
        terms = [self.product()]
        while self.peek().text in ("+", "-"):
            terms.append(self.product())
        return _checked(sp.Add(*terms))

    def sign(self) -> int:
        sign = 1
        while text := self.take("+", "-"):
            sign *= -1 if text == "-" else 1
        return sign

    def juxtaposed(self) -> bool:
        return self.peek().kind in ("name", "number") or self.peek().text in _CLOSERS

    def product(self) -> sp.Expr:
        number, factors, operator = sp.Integer(1), [], "*"
        while operator:
            number *= self.sign()
            factor = self.power()
            if operator == "/":
                if factor == 0:
                    raise ModelError("this divides by zero. Change the denominator.")
                factor = 1 / factor
            if factor.is_Rational:
                number = _checked(number * factor)
            else:
                factors.append(factor)
            if self.juxtaposed():
                self.allow_product(after_division=operator == "/")
                operator = "*"
            else:
                operator = self.take("*", "/")
        return _checked(sp.Mul(number, *factors))

    def allow_product(self, after_division: bool) -> None:
        first, second, third = self.peek(), self.peek(1), self.peek(2)
        if first.kind == "number":
            raise ModelError(
                f"the number {first.text} follows without a sign. Put * before it, or join it "
                "to the name or number that it belongs to."
            )
        if first.text in _CLOSERS and second.kind == "number" and third.text in (")", "]"):
            raise ModelError(
                f"({second.text}) may be an equation number, a value at a time or a factor. "
                "Remove it, or put * before it."
            )
        if after_division:
            raise ModelError("a/b c is ambiguous. Write a/(b*c) or (a/b)*c.")

    def power(self) -> sp.Expr:
        is_euler = self.peek().text == "e" and "e" not in self.scope.declared
        base = self.atom()
        if not self.take("^", "**"):
            return base
        self.descend()
        bare = self.peek().text not in _CLOSERS
        exponent = self.sign() * self.power()
        self.depth -= 1
        euler = is_euler and base == sp.Symbol("e")
        is_plain = exponent.is_Number or not exponent.could_extract_minus_sign()
        if bare and self.juxtaposed() and (euler or not self.peek().spaced or not is_plain):
            raise ModelError("a^b c is ambiguous here. Write a^(b*c) or (a^b)*c.")
        if euler:
            return _checked(sp.exp(_checked(exponent, MAX_EXPONENT)))
        digits = max((_digits(n) for n in base.atoms(sp.Rational)), default=0)
        size = (
            abs(exponent.as_coeff_Add()[0]) if not exponent.is_number else abs(Point({})(exponent))
        )
        if size > MAX_EXPONENT or (not base.is_Add and size * digits > 10 * MAX_DIGITS):
            raise ModelError(f"this power is too large. Keep exponents within {MAX_EXPONENT}.")
        return _checked(base**exponent)

    def bracket(self, read: Callable[[], Any]) -> Any:
        opener = self.take(*_CLOSERS)
        self.descend()
        inside = read()
        if not self.take(_CLOSERS[opener]):
            raise self.unexpected()
        self.depth -= 1
        return inside

    def several(self, read: Callable[[], Any]) -> list[Any]:
        items = [read()]
        while self.take(","):
            items.append(read())
        return items

    def atom(self) -> sp.Expr:
        token = self.peek()
        if token.text in _CLOSERS:
            return self.bracket(self.total)
        if token.kind not in ("name", "number"):
            raise self.unexpected()
        self.place += 1
        return self.number(token.text) if token.kind == "number" else self.name(token.text)

    def number(self, text: str) -> sp.Expr:
        mantissa, exponent = re.fullmatch(r"([0-9.]+)(.*)", text).groups()  # type: ignore[union-attr]
        if exponent in self.scope.declared:
            raise ModelError(f"{text} is ambiguous. Write {mantissa}*{exponent}, or use 10^.")
        if len(text) > MAX_DIGITS or abs(int(exponent[1:] or 0)) > MAX_DIGITS:
            raise ModelError("this number is too long. Keep numbers within 1e-300 and 1e300.")
        return _checked(sp.Rational(*Fraction(text).as_integer_ratio()))

    def name(self, typed: str) -> sp.Expr:
        if any(map(_is_superscript_letter, typed)):
            raise ModelError(f"the superscript in {typed} is ambiguous. Use ^ or _ for it.")
        name, scope = self.scope.spelling(typed), self.scope
        if not re.fullmatch(NAME, name):
            raise ModelError(f"{typed!r} is not a name. Use letters, digits and _.")
        if name not in scope.declared:
            if self.peek().text in _CLOSERS and (name.lower() in _FUNCTIONS or name == "if"):
                return self.call(name.lower())
            if name in _FUNCTIONS and self.juxtaposed():
                raise ModelError(f"{name} needs brackets, as in {name}(x).")
            if name == "pi" and self.waves:
                return sp.pi
            _refuse_run_together(typed, name, scope)
        if self.peek().text in ("(", "["):
            return self.applied(name)
        return sp.Symbol(name)

    def applied(self, name: str) -> sp.Expr:
        """Read a name that a bracket follows: `S(t)`, `S(0)` or the start of a product."""
        inside, after, scope = self.peek(1), self.peek(2), self.scope
        alone = after.text == _CLOSERS[self.peek().text]
        if alone and inside.text == "t" and name in scope.varying:
            self.place += 3
        elif alone and inside.text == "0" and name in scope.states:
            self.place += 3
            return initial_symbol(name)
        elif inside.text == "t" and name in scope.varying and not self.peek().spaced:
            raise ModelError(
                f"{name}(t ...) looks like a delay, which an ordinary differential equation cannot "
                f"hold. Use a chain of stages, or write {name}*(...) for a product."
            )
        elif inside.kind == "name" and (alone or after.text == ",") and not self.peek().spaced:
            near = nearest(name, _FUNCTIONS)
            raise ModelError(
                f"{name}({inside.text}) looks like a function that is not known. "
                + (f"Did you mean {near}? " if near else "")
                + f"Define {name} by a formula and use the bare name, or write {name}*(...)."
            )
        return sp.Symbol(name)

    def call(self, name: str) -> sp.Expr:
        if name == "if":
            return self.bracket(self.choice)
        function, fewest, most = _FUNCTIONS[name]
        self.waves += name in ("sin", "cos")
        arguments = self.bracket(lambda: self.several(self.total))
        self.waves -= name in ("sin", "cos")
        if not fewest <= len(arguments) <= most:
            raise ModelError(
                f"{name} takes {fewest} argument(s), not {len(arguments)}. Check the commas."
            )
        if name in ("exp", "sinh", "cosh"):
            _checked(arguments[0], MAX_EXPONENT)
        return _checked(function(*arguments))

    def choice(self) -> sp.Expr:
        test = self.condition()
        values = self.several(self.total) if self.take(",") else []
        if len(values) != 2:
            raise ModelError("if takes three things, as in if(t < 30, 0.5, 0.1).")
        return sp.Piecewise((values[0], test), (values[1], True))


def _digits(number: sp.Rational) -> float:
    return math.log10(max(abs(number.p), number.q))


def _checked(expr: sp.Expr, largest: float = 1e300) -> sp.Expr:
    """Refuse numbers and exponents that are not real, or too large to work with."""
    for factor in sp.Mul.make_args(expr):
        if factor.is_Pow and factor.exp.is_Number and abs(factor.exp) > MAX_EXPONENT:
            raise ModelError(f"this power is too large. Keep exponents within {MAX_EXPONENT}.")
        if factor.is_Rational and _digits(factor) > 2 * MAX_DIGITS:
            raise ModelError("this number is too long. Keep numbers within 1e-300 and 1e300.")
        if factor.is_number and not abs(Point({})(factor)) <= largest:
            raise ModelError(f"a number here is not real, or is beyond {largest:g}. Change it.")
    return expr


def _refuse_run_together(typed: str, name: str, scope: Scope) -> None:
    """Refuse an undeclared name such as `βSI`, which may be a product."""
    if len(name) > 40 or name in GREEK.values():
        return
    known = scope.declared | {GREEK[letter] for letter in typed if letter in GREEK} | {"t"}
    splits: dict[int, list[str]] = {0: []}
    for end in range(1, len(name) + 1):
        for start in list(splits):
            if name[start:end] in known:
                splits.setdefault(end, [*splits[start], name[start:end]])
    pieces = splits.get(len(name), [])
    if len(pieces) > 1 and (not typed.isascii() or any(p in scope.states for p in pieces)):
        raise ModelError(
            f"{typed} is ambiguous. Write {'*'.join(pieces)} for a product; "
            "if it is one name, give it a value or a range."
        )


def _read(source: str, scope: Scope, rule: Callable[[_Reader], Any]) -> Any:
    reader = _Reader(source, scope)
    try:
        result = rule(reader)
    except ModelError:
        raise
    except (ArithmeticError, TypeError, ValueError) as error:
        raise ModelError(f"this formula has no real value ({error}). Change it.") from None
    if reader.peek().kind != "end":
        raise reader.unexpected()
    return result


def read_expression(source: str, scope: Scope | None = None) -> sp.Expr:
    """Read a formula written in model-text syntax."""
    return _read(source, scope or Scope(), _Reader.total)


def read_condition(source: str, scope: Scope | None = None) -> sp.Basic:
    """Read a comparison such as `I > 100`, or several joined by `and(...)` and `or(...)`."""
    return _read(source, scope or Scope(), _Reader.condition)


def as_expression(item: Any, scope: Scope | None = None) -> sp.Expr:
    """Turn text, a number or a SymPy object into an expression in plain symbols, kept exact."""
    if isinstance(item, str):
        return read_expression(item, scope)
    try:
        if isinstance(item, float) and math.isfinite(item):
            return sp.Rational(*Fraction(repr(float(item))).as_integer_ratio())
        expr = sp.sympify(item.item() if hasattr(item, "item") else item, strict=True)
    except (sp.SympifyError, ValueError):
        expr = None
    if not isinstance(expr, sp.Basic) or expr.has(sp.nan, sp.oo, -sp.oo, sp.zoo):
        raise ModelError(f"{item!r} is not a finite number or a formula. Give one of those.")
    timed = [f for f in expr.atoms(sp.core.function.AppliedUndef) if str(f.args) == "(t,)"]
    plain = {
        name: symbol(name) for name in [*expr.free_symbols, *timed] if not name.name.endswith("(0)")
    }
    return expr.xreplace(plain | {x: as_expression(float(x)) for x in expr.atoms(sp.Float)})
