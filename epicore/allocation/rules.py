"""Rules of thumb: doses in proportion to population, and doses in a fixed order of areas."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .daily import Path
from .limits import Limits

_MOST_AREAS_IN_EVERY_ORDER = 7
_BATCH = 500_000  # the most area-days simulated at once


def _by_rule(limits: Limits, rule: Callable[[np.ndarray], np.ndarray], *batch: int) -> Path:
    """Apply a rule, and again if it runs out of susceptibles, so that others get those doses."""
    days, areas = limits.shape
    room = np.zeros((days, *batch, areas))
    for _ in range(3):
        path = limits.daily.run(rule(room))
        short = (path.S[-1] < 0) | room.any(axis=0)
        if not short.any():
            return path
        room = limits.room(path.force) * short
    return limits.repair(rule(room))


def in_proportion(limits: Limits) -> Path:
    """Share each day's doses by population, and share again what an area cannot take."""
    s, areas = limits.scenario, np.arange(limits.shape[1])

    def rule(room: np.ndarray) -> np.ndarray:
        V, claims = np.zeros(limits.shape), np.tile(s.N, (s.T, 1))
        for _ in areas:
            left = np.maximum(limits.budget - V.sum(axis=1), 0)[:, None]
            offer = V + left * claims / np.maximum(claims.sum(axis=1, keepdims=True), 1e-200)
            V = limits.accept(offer, areas, room)
            claims[offer - V > 1e-6 * limits.unit] = 0
        return V

    return _by_rule(limits, rule)


def in_order(limits: Limits, orders: np.ndarray) -> Path:
    """For each row of `orders`, let each area in turn take all it can of what is left."""
    each = np.arange(len(orders))

    def rule(room: np.ndarray) -> np.ndarray:
        V, left = np.zeros(room.shape), limits.budget[:, None]
        for area in orders.T:
            V[:, each, area] = taken = limits.accept(left, area, room[:, each, area])
            left = left - taken
        return V

    return _by_rule(limits, rule, len(orders))


def good_orders(limits: Limits, advance: Callable[[], None]) -> np.ndarray:
    """Return orders of the areas that give different outcomes, the best first.

    With few areas the first is the best of all orders. Otherwise areas are ranked by what a dose
    saves on the first day, and then each in turn is moved to its best place, twice over. The
    others are the best that were met with each area first, and with each area last.
    """
    days, areas = limits.shape

    def ranked(orders: Any) -> np.ndarray:
        orders, costs = np.array(orders), []
        for batch in np.array_split(orders, -(-orders.size * days // _BATCH)):
            costs.append(in_order(limits, batch).cost)
            advance()
        return orders[np.unique(np.concatenate(costs), return_index=True)[1]]

    def moved(area: int, places: Any) -> list[np.ndarray]:
        return [np.insert(best[best != area], place, area) for place in places]

    if areas <= _MOST_AREAS_IN_EVERY_ORDER:
        pool = ranked(list(itertools.permutations(range(areas))))
    else:
        toll, start = limits.daily.toll[:, None], in_proportion(limits)
        best = np.argsort(limits.daily.slopes(start, toll, np.zeros((1, areas)))[0, 0])
        places = np.unique(np.linspace(0, areas - 1, 24).round().astype(int))
        for area in np.tile(best[places], 2):
            best = ranked([best, *moved(area, places)])[0]
        pool = ranked([order for area in best[places] for order in moved(area, (0, areas - 1))])
    return pool[np.union1d(*(np.unique(pool[:, end], return_index=True)[1] for end in (0, -1)))]
