"""The search for the highest of a likelihood's maxima.

Every model starts from the maximum of each model that it nests, found the same way, so it never
ends below one. Random restarts are seeded and their number is not set by a clock: the answer is
the same every time, whatever was fitted before.
"""

import threading
from typing import NamedTuple

import numpy as np

from bayescaw._families.likelihood import Likelihood
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import Point, climb, settle

Array = np.ndarray
MOST_FOR_HESSIAN = 600  # parameters; larger models are judged by the gradient alone
_REMEMBERED = 2000
_SAME = 0.02  # maxima that are this close in log-likelihood count as one
_PATIENCE = 6  # restarts in a row that may return to the best point before the search ends
_HOPELESS = 4  # a restart that is this much worse per day and asset has an explosive recursion


class Maxima(NamedTuple):
    """The distinct maxima found, best first, and from how many starts."""

    thetas: list[Array]
    values: list[float]
    starts: int


_memory: dict[int, Maxima] = {}
_lock = threading.Lock()


def search(likelihood: Likelihood) -> Maxima:
    """Return the maxima. They are remembered, as the models of a study nest one another."""
    found = _memory.get(likelihood.key)
    if found is None:
        found = _search(likelihood)
        with _lock:
            _memory[likelihood.key] = found
            if len(_memory) > _REMEMBERED:
                del _memory[next(iter(_memory))]
    return found


def _restarts(likelihood: Likelihood) -> int:
    """Return as many restarts as fit a fixed amount of arithmetic."""
    work = likelihood.nobs * likelihood.n**2 * likelihood.space.size**1.5
    return min(int(3e8 / work), 24)


def _search(likelihood: Likelihood) -> Maxima:
    objective, points = Objective(likelihood), list[Point]()

    def best() -> Point:
        return max(points, key=lambda point: point.value)

    def run(theta: Array, slack: float = np.inf) -> None:
        x, rival = objective.free(theta), best().value if points else -np.inf
        if objective(x)[0] > rival - slack:
            points.append(climb(objective, x, objective.metric(x), 1e-4, rival))

    inherited, ordinary = [], []
    for spec in likelihood.nested():
        smaller = spec._bind(likelihood.data, likelihood.start, likelihood.init)
        maxima = search(smaller)
        inherited.append((maxima.values[0], likelihood.embed(smaller, maxima.thetas[0])))
        finite = [t for t in maxima.thetas if Objective(smaller).runaway(t) is None]
        ordinary += [likelihood.embed(smaller, theta) for theta in finite[:1]]
    inherited.sort(key=lambda pair: -pair[0])
    for theta in [near for at in ordinary for near in likelihood.nudge(at)]:
        run(theta)
    for theta in likelihood.starts():
        run(theta)
    if inherited and (not points or best().value < inherited[0][0]):
        run(inherited[0][1])
    if not points:
        raise ValueError(f"{likelihood.spec!r} has no finite likelihood at any starting point")

    rng = np.random.default_rng(0)
    for count in range(1, _restarts(likelihood) + 1):
        tame = [point for point in points if objective.runaway(point.x) is None] or points
        centre = max(tame, key=lambda point: point.value)
        shaken = likelihood.shake(objective.theta(centre.x)[0], rng)
        if shaken is None:
            break
        run(shaken, _HOPELESS * likelihood.nobs * likelihood.n)
        latest = [point.value for point in points[-_PATIENCE:]]
        if count >= _PATIENCE and min(latest) > best().value - _SAME:
            break

    points.sort(key=lambda point: -point.value)
    if likelihood.space.size <= MOST_FOR_HESSIAN and objective.runaway(points[0].x) is None:
        points[0] = settle(objective, points[0])
    distinct = points[:1]
    for point in points[1:]:
        if point.gain < 1e-2 and distinct[-1].value - point.value > _SAME:
            distinct.append(point)
    likelihood.release()
    thetas = [likelihood.align(objective.theta(point.x)[0]) for point in distinct[:8]]
    return Maxima(thetas, [point.value for point in distinct[:8]], len(points))
