"""The reader of model text: from bytes to lines, and from lines to the arguments of `Model`."""

import codecs
import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp

from .elements import Event, Flow, in_order, written_out
from .errors import ModelError
from .expressions import Scope, initial_symbol, normalise, read_condition, read_expression
from .names import NAME, SUBSCRIPTS, TIME, find, nearest, spell, symbol

MAX_CHARACTERS = 2_000_000
MAX_LINE = 100_000

_N = f"({NAME})"
_OF_TIME = r"(?:\s*[(\[]\s*t\s*[)\]])?"
_BOUND = r"([^<>=:]+)"
_FORMS = {
    "flow": rf"(?:{_N}\s*)?-+>\s*(?:{_N}\s*)?:(.*)",
    "event": r"(?i:(when|at))\s([^:]+):(.*)",
    "heading": r"([A-Za-z][A-Za-z _-]*):(?!=)(.*)",
    "equation": rf"{_N}{_OF_TIME}\s*'{_OF_TIME}\s*=(.*)",
    "leibniz": rf"[d∂]\s*{_N}{_OF_TIME}\s*/\s*[d∂]\s*t\s*=(.*)",
    "operator": rf"d\s*/\s*dt\s*(?:\(\s*)?{_N}{_OF_TIME}\s*(?:\)\s*)?=(.*)",
    "initial": rf"{_N}\s*[(\[]\s*0\s*[)\]]\s*=(.*)",
    "definition": rf"{_N}{_OF_TIME}\s*:?=(.*)",
    "range": rf"{_BOUND}(?:<=?\s*{_N}\s*<=?{_BOUND}|([<>])=?{_BOUND})",
}
_HEADINGS = {
    "infected": "infected",
    "infected states": "infected",
    "infected compartments": "infected",
    "new infections": "new_infections",
    "new infection": "new_infections",
    "states": "states",
    "floor": "floors",
    "time unit": "time_unit",
    "title": "title",
}
_SECTION = re.compile(
    r"\[?(model|equations|flows|parameters|parameter values|definitions|ranges|events"
    r"|initial (values|conditions))\]?\s*(:|$)\s*",
    re.IGNORECASE,
)
_NEXT_STATEMENT = re.compile(rf"[;,](?=\s*{NAME}(?:'|\(0\)|/dt)?\s*=(?!=))")
_UNITS = {"per", "day", "days", "week", "weeks", "month", "months", "year", "years", "people"}


def decode(data: bytes) -> str:
    """Decode a file by its byte-order mark, or as UTF-16, UTF-8 or Windows-1252."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data:
        encodings = ["utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    if not data.startswith((b"PK\3\4", b"%PDF", b"{\\rtf")):
        for encoding in encodings:
            with contextlib.suppress(UnicodeDecodeError):
                return data.decode(encoding)
    raise ModelError("This is not a plain text file. Save the model as text, in UTF-8.")


@dataclass
class _Line:
    number: int
    text: str
    comment: str = ""
    form: str = ""
    fields: tuple[Any, ...] = ()

    @contextlib.contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except ModelError as error:
            raise ModelError(self.fault(str(error))) from None

    def fault(self, cause: str) -> str:
        quoted = "".join(c if c.isprintable() else " " for c in self.text[:100])
        return f"line {self.number}: {cause}\n    {quoted}{'…' * (len(self.text) > 100)}"


def _join_lines(source: str) -> tuple[str, list[_Line]]:
    """Return the opening comment, and the lines with wrapped ones joined."""
    title, lines = "", list[_Line]()
    read = 0
    for number, raw in enumerate(re.split("\r\n|[\n\r\v\f\x85\u2028\u2029]", source), 1):
        read += len(raw) + 1
        if len(raw) > MAX_LINE or read > MAX_CHARACTERS:
            limits = f"a line may have {MAX_LINE} characters, and a model {MAX_CHARACTERS}"
            raise ModelError(_Line(number, raw).fault(f"{limits}. Shorten it."))
        text, _, comment = raw.partition("#")
        if not re.match(r"(?i)\s*(title|time unit)\s*:", text):
            text = " ".join(normalise(text).split())
        text, comment = text.strip().rstrip("\x1a"), comment.strip()
        if not text or re.fullmatch(r"[-=_*]{3,}", text):
            title = title or ("" if lines else comment)
        elif lines and _continues(lines[-1].text, text):
            last = lines[-1]
            if last.text[-1] in "+-" and text[0] in "+-":
                cause = "the sign is on both sides of the line break. Keep one."
                raise ModelError(_Line(number, text).fault(cause))
            last.text = last.text.removesuffix("\\") + " " + text
            last.comment = last.comment or comment
        else:
            lines.append(_Line(number, text, comment))
    return title, lines


def _continues(previous: str, text: str) -> bool:
    if len(previous) > MAX_LINE or re.search(r":|->|(?<![<>=!])=(?!=)", text.lstrip("=")):
        return False
    if ":" not in previous and "=" not in previous and text[0] != "=":
        return False
    opened = sum(map(previous.count, "([")) > sum(map(previous.count, ")]"))
    awaited = previous[-1] in "+-*/^=\\" or (previous[-1] in ",:" and ":" in previous)
    awaited = awaited and not _SECTION.fullmatch(previous)
    return opened or awaited or (text[0] in "+-*/=" and not re.search("[<>]", text))


def _classify(line: _Line) -> list[_Line]:
    """Split a line into its statements, and find the form of each."""
    text = line.text[section.end() :] if (section := _SECTION.match(line.text)) else line.text
    if section and text and "=" not in text:
        text = line.text
    statements = []
    for piece in [text] if ":" in text else _NEXT_STATEMENT.split(text):
        statement = _Line(line.number, piece.strip().rstrip(",; "), line.comment)
        for form, pattern in _FORMS.items():
            if match := re.fullmatch(pattern, re.sub(r"(?<=[^\d.])\.$", "", statement.text)):
                statement.form = "equation" if form in ("leibniz", "operator") else form
                statement.fields = match.groups()
                break
        statements.append(statement)
    return [statement for statement in statements if statement.text]


def _heading(line: _Line) -> str:
    return " ".join(re.split(r"[\s_-]+", line.fields[0].strip().lower()))


def _is_title(line: _Line) -> bool:
    if line.form == "heading":
        return _heading(line) not in _HEADINGS and not nearest(_heading(line), _HEADINGS)
    return not line.form and not re.search(
        r"=|->|\*|^\w+'\W|/dt|^(?i:infected) \w+(,|$)", line.text
    )


class _Builder:
    def __init__(self, lines: list[_Line]) -> None:
        self.plain = {name for line in lines for name in re.findall(NAME, line.text)}
        self.plain = {spell(name) for name in self.plain if not SUBSCRIPTS.search(name)}
        states: dict[str, None] = {}
        given, varying = set(), set()
        for line in lines:
            if line.form in ("equation", "flow"):
                named = line.fields[: 1 + (line.form == "flow")]
                states |= dict.fromkeys(self.spelling(name) for name in named if name)
            elif line.form == "definition":
                given.add(name := self.spelling(line.fields[0]))
                if re.match(rf"{NAME}\s*\(", line.text) or re.search(rf"\b{NAME}", line.fields[1]):
                    varying.add(name)
            elif line.form == "range":
                given.add(self.spelling((line.fields[1] or line.fields[0]).strip()))
        self.states = [sp.Symbol(name) for name in states]
        self.scope = Scope(given | set(states), set(states), varying | set(states), self.spelling)
        self.lines: dict[str, _Line] = {}
        self.found: dict[str, Any] = {"flows": [], "events": []}
        for table in ("equations", "definitions", "initial", "ranges", "descriptions"):
            self.found[table] = {}

    def spelling(self, typed: str) -> str:
        """Spell a name; `S₁` is `S1` where the text has that, and otherwise `S_1`."""
        name = spell(typed)
        joined = spell(SUBSCRIPTS.sub(lambda m: spell(m[1])[1:], typed))
        return joined if name not in self.plain and joined in self.plain else name

    def own(self, typed: str) -> sp.Symbol:
        if (name := symbol(self.spelling(typed))) == TIME:
            raise ModelError("t is time. Give this quantity another name.")
        return name

    def state(self, typed: str) -> sp.Symbol:
        return find(self.spelling(typed), self.states, "a state: it has no equation or flow")

    def formula(self, text: str) -> sp.Expr:
        return read_expression(text, self.scope)

    def claim(self, key: object, line: _Line) -> None:
        first = self.lines.setdefault(str(key), line)
        if first is not line and not first.form == line.form == "flow":
            raise ModelError(
                f"{key} is already given on line {first.number}. Remove one, or rename it."
            )

    def describe(self, name: sp.Symbol, line: _Line) -> None:
        if line.comment:
            self.found["descriptions"].setdefault(name, line.comment)

    def equation(self, line: _Line) -> None:
        self.claim(name := self.own(line.fields[0]), line)
        self.found["equations"][name] = self.formula(line.fields[1])
        self.describe(name, line)

    def definition(self, line: _Line) -> None:
        self.claim(name := self.own(line.fields[0]), line)
        self.found["definitions"][name] = self.value(line.fields[1])
        self.describe(name, line)

    def initial(self, line: _Line) -> None:
        self.claim(initial_symbol(name := self.state(line.fields[0])), line)
        self.found["initial"][name] = self.value(line.fields[1])
        self.describe(name, line)

    def value(self, text: str) -> sp.Expr:
        if units := (_UNITS - self.scope.declared) & set(re.findall(NAME, text)):
            raise ModelError(f"{min(units)!r} looks like a unit. Put units in a comment, after #.")
        return self.formula(text)

    def flow(self, line: _Line) -> None:
        source, target = (self.own(name) if name else None for name in line.fields[:2])
        if source == target:
            raise ModelError("a flow needs two different ends, as in S -> I, -> S or I ->.")
        for state in (source, target):
            if state is not None:
                self.claim(state, line)
        rate, limited = re.subn(r"(?i),? until empty$", "", line.fields[2])
        self.found["flows"].append(Flow(source, target, self.formula(rate), bool(limited)))

    def range(self, line: _Line) -> None:
        low, typed, high, sign, bound = line.fields
        if typed is None:
            typed = low.strip()
            low, high = (bound, "inf") if sign == ">" else ("0", bound)
        self.claim(f"the range of {(name := self.own(typed))}", line)
        infinite = {"inf": sp.oo, "∞": sp.oo, "-inf": -sp.oo, "-∞": -sp.oo}
        self.found["ranges"][name] = tuple(
            infinite.get(end.strip()) or self.formula(end) for end in (low, high)
        )
        self.describe(name, line)

    def event(self, line: _Line) -> None:
        word, when, actions = line.fields
        if word.lower() == "at":
            when = "t >= " + re.sub(r"^\s*t\s*=", "", when)
        actions, stop = re.subn(r"(?i)(^|[,;])\s*stop$", "", actions)
        changes = self.pairs(actions, self.own) if actions or not stop else {}
        self.lines[f"event {len(self.found['events'])}"] = line
        self.found["events"].append(Event(read_condition(when, self.scope), changes, bool(stop)))

    def pairs(self, text: str, name_of: Callable[[str], sp.Symbol]) -> dict[sp.Symbol, sp.Expr]:
        pairs = {}
        for piece in _NEXT_STATEMENT.split(text):
            if not (match := re.fullmatch(rf"\s*{_N}\s*=(.*)", piece)):
                raise ModelError("write name = formula after the colon, with commas between.")
            if (name := name_of(match[1])) in pairs:
                raise ModelError(f"{name} is given twice. Remove one.")
            pairs[name] = self.formula(match[2])
        return pairs

    def heading(self, line: _Line) -> None:
        if (key := _HEADINGS.get(_heading(line))) is None:
            near = nearest(_heading(line), _HEADINGS)
            cure = f"Did you mean {near}:?" if near else "Put # before a comment."
            raise ModelError(f"{line.fields[0]}: is not a known heading. {cure}")
        self.claim(f"{key.replace('_', ' ')}:", line)
        text = line.fields[1].strip()
        if key in ("title", "time_unit"):
            self.found[key] = text
        elif key == "new_infections":
            self.found[key] = self.pairs(text, self.state)
        else:
            names = re.sub(r"\(t\)|\band\b|[,;()\[\]{}]", " ", text).split()
            if not names:
                raise ModelError("list the states after the colon.")
            self.found[key] = [self.state(name) for name in names]

    def resolve_initial_values(self) -> None:
        """Replace each `S(0)` by its value, except in the other initial values."""
        starts = {initial_symbol(s): self.found["initial"].get(s, sp.S.Zero) for s in self.states}
        starts = written_out(in_order(starts))
        for key in ("equations", "definitions", "new_infections"):
            self.found[key] = {s: x.xreplace(starts) for s, x in self.found.get(key, {}).items()}
        self.found["flows"] = [
            Flow(f.source, f.target, f.rate.xreplace(starts), f.until_empty)
            for f in self.found["flows"]
        ]
        self.found["events"] = [
            Event(
                e.when.xreplace(starts),
                {s: x.xreplace(starts) for s, x in e.changes.items()},
                e.stop,
            )
            for e in self.found["events"]
        ]


def read_model(source: str, build: Callable[..., Any]) -> Any:
    """Read model text and pass what it says to `build`, adding the line to any error."""
    title, joined = _join_lines(source)
    lines = [statement for line in joined for statement in _classify(line)]
    if lines and _is_title(lines[0]):
        title = lines.pop(0).text
    builder = _Builder(lines)
    for line in lines:
        with line.blamed():
            if not line.form:
                if "\\" in line.text:
                    read_expression(line.text)  # names LaTeX as the cause, if it is
                raise ModelError(
                    "this is not an equation (S' = ...), a flow (S -> I: ...), a value "
                    "(beta = 0.3, I(0) = 1) or a range (0 <= p <= 1). If it continues the line "
                    "above, begin it with + - * or /; if it is a comment, with #."
                )
            getattr(builder, line.form)(line)
    try:
        builder.resolve_initial_values()
        return build(**{"title": title, "states": builder.states} | builder.found)
    except ModelError as error:
        if culprit := builder.lines.get(getattr(error, "about", "")):
            raise ModelError(culprit.fault(str(error))) from None
        raise
