"""Where the boxes of a flow diagram go: columns follow the flows, rows keep arrows apart."""

import itertools
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)
_ROWS = (0, 1, -1, 2, -2, 3, -3, 4, -4)


def passes_through(start: complex, end: complex, box: complex) -> bool:
    """Tell whether a straight arrow would run over a third box."""
    place = (box - start) / (end - start)
    return 0 < place.real < 1 and abs(place.imag * abs(end - start)) < 0.3


def _cross(a: complex, b: complex, c: complex, d: complex) -> bool:
    def side(p: complex, q: complex, r: complex) -> float:
        return ((q - p).conjugate() * (r - p)).imag

    return side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0


def _untidiness(places: Mapping[Node, complex], arrows: Sequence[tuple[Node, Node]]) -> float:
    if len(set(places.values())) < len(places):
        return float("inf")
    lines = [(places[a], places[b]) for a, b in arrows if a in places and b in places]
    cost = sum(abs(b - a) + 0.3 * (b.real < a.real) + 0.15 * (a.imag != b.imag) for a, b in lines)
    cost += 1.3 * sum(passes_through(a, b, box) for a, b in lines for box in places.values())
    return cost + 1.5 * sum(_cross(*one, *two) for one, two in itertools.combinations(lines, 2))


def _columns(
    nodes: Sequence[Node], arrows: Sequence[tuple[Node, Node]], infected: Collection[Node]
) -> dict[Node, int]:
    """Rank the nodes by their distance along the flows, by way of the infected first."""
    columns: dict[Node, int] = {}
    targets = {b for _, b in arrows}
    for root in sorted(nodes, key=lambda node: (node in infected, node in targets)):
        queue = [] if root in columns else [root]
        columns.setdefault(root, 0)
        while queue:
            node = min(queue, key=lambda n: (n not in infected, columns[n]))
            queue.remove(node)
            for after in (b for a, b in arrows if a == node and b not in columns):
                columns[after] = columns[node] + 1
                queue.append(after)
    return columns


def arrange(
    nodes: Sequence[Node], arrows: Sequence[tuple[Node, Node]], infected: Collection[Node]
) -> dict[Node, complex]:
    """Return a place on the unit grid for each node, as x + iy."""
    columns, places = _columns(nodes, arrows, infected), dict[Node, complex]()
    while len(places) < len(nodes):
        group = {next(node for node in columns if node not in places)}
        while joined := {n for arrow in arrows if group & set(arrow) for n in arrow} - group:
            group |= joined
        own: dict[Node, complex] = {}
        ordered = sorted((n for n in columns if n in group), key=lambda n: n not in infected)
        for sweep in range(3):
            for node in ordered:
                shifts = (0, -1, 1) if sweep else (0,)
                options = [complex(columns[node] + s, row) for s in shifts for row in _ROWS]
                options = [
                    own.get(node, options[0]),
                    *options,
                    complex(columns[node], 5 + len(own)),
                ]
                own[node] = min(options, key=lambda at: _untidiness(own | {node: at}, arrows))
        floor = min((at.imag for at in places.values()), default=0)
        corner = complex(min(at.real for at in own.values()), max(at.imag for at in own.values()))
        places |= {node: at - corner + (floor - 1.3) * 1j for node, at in own.items()}
    return places
