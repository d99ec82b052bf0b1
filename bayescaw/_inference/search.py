"""The search for the highest of a likelihood's maxima.

Every model starts from the maximum of each model that it nests, found the same way, so it never
ends below one. Random restarts are seeded and their number is not set by a clock: the answer is
the same every time, whatever was fitted before. Starts and steps lie on a grid, so that another
processor's rounding does not change it either. Only a model's last few climbs leave the grid.
"""

import threading
from typing import NamedTuple

import numpy as np

from bayescaw._base.parameters import Values
from bayescaw._inference.objective import Objective
from bayescaw._inference.optimise import Point, bfgs, on_grid, refine
from bayescaw._inference.search_plan import plan_for
from bayescaw._model.likelihood import Likelihood

Array = np.ndarray
MOST_FOR_HESSIAN = 600  # parameters; larger models are judged by the gradient alone
_REMEMBERED = 2000
_SAME = 0.02  # maxima that are this close in log-likelihood count as one
_START_BITS, _STEP_BITS = 14, 12
_RESUMED = 3  # of the best climbs, those that the grid cut short go on without it
_MOST_RESTARTS = 24
_PATIENCE = 6  # restarts in a row that may return to the best point before the search ends
_HOPELESS = 4  # a restart that is this much worse per day and asset has an explosive recursion


class Maxima(NamedTuple):
    """The distinct maxima found, best first, and from how many starts.

    Larger models start from ``seed``: the best that is not on its way to infinity, as the climbs on
    the grid left it. Their second round starts from ``explored``, if ours found a higher maximum.
    """

    thetas: list[Array]
    values: list[float]
    starts: int
    seed: Array | None
    explored: Array | None = None


_memory: dict[int, Maxima] = {}
_lock = threading.Lock()


def remember(found: dict[int, Maxima]) -> None:
    """Keep maxima by their likelihoods' keys."""
    with _lock:
        _memory.update(found)
        while len(_memory) > _REMEMBERED:
            del _memory[next(iter(_memory))]


def remembered_besides(known: dict[int, Maxima]) -> dict[int, Maxima]:
    """Return the maxima that are kept here, and are not among those ``known``."""
    with _lock:
        return {key: found for key, found in _memory.items() if key not in known}


def search(likelihood: Likelihood, initvals: Values | None = None) -> Maxima:
    """Return the maxima; or from a user's starting values, the one that they lead to."""
    if initvals is None:
        return _remembered(likelihood, {})
    objective, theta = Objective(likelihood), plan_for(likelihood).start_from(initvals)
    x = objective.bounds.unconstrain(theta, margin=1e-8)  # on a bound, it would stay
    return _distinct(objective, [_climb(objective, x)])


def _remembered(likelihood: Likelihood, seen: dict[str, Maxima]) -> Maxima:
    """Search once. A built-in model's maxima are kept beyond the call: a study's models nest."""
    if likelihood.engines.code_name is None:
        if (name := repr(likelihood.model)) not in seen:
            seen[name] = _search(likelihood, seen)
        return seen[name]
    found = _memory.get(likelihood.key)
    if found is None:
        found = _search(likelihood, seen)
        remember({likelihood.key: found})
    return found


def _restarts(likelihood: Likelihood) -> int:
    """Return as many restarts as fit a fixed amount of arithmetic."""
    work = likelihood.nobs * likelihood.n**2 * likelihood.space.size**1.5
    return min(int(3e8 / work), _MOST_RESTARTS)


def _search(likelihood: Likelihood, seen: dict[str, Maxima]) -> Maxima:
    objective, plan = Objective(likelihood), plan_for(likelihood)
    seeds, leads, floor, inherited = [], [], -np.inf, None
    for model in plan.nested():
        maxima = _remembered(smaller := likelihood.with_family(model), seen)
        if maxima.values[0] > floor:
            floor, inherited = maxima.values[0], plan.embed(smaller, maxima.thetas[0])
        if maxima.seed is not None:
            seeds.append(plan.embed(smaller, maxima.seed))
        if maxima.explored is not None:
            leads.append(plan.embed(smaller, maxima.explored))
    points = _on_the_grid(objective, seeds)
    tame = _best_tame(objective, points)
    seed = None if tame is None else plan.align(objective.theta(tame.x))
    higher = [] if tame is None else _explore(objective, tame, leads)
    explored = plan.align(objective.theta(higher[-1].x)) if higher else None

    # What follows leaves the grid, and so no larger model starts from it.
    points.sort(key=lambda point: -point.value)
    for k, point in enumerate(points[:_RESUMED]):
        if point.gain == np.inf:
            points[k] = _climb(objective, point.x, _highest(points))
    if inherited is not None and _highest(points) < floor:
        x = objective.bounds.unconstrain(inherited)
        if objective(x)[0] > -np.inf:
            points.append(_climb(objective, x))
    if not points:
        raise ValueError(f"{likelihood.model!r} has no finite likelihood at any starting point")
    return _distinct(objective, points + higher, seed)._replace(explored=explored)


def _climb(objective: Objective, x: Array, rival: float = -np.inf, bits: int = 52) -> Point:
    return bfgs(objective, x, objective.metric(x), 1e-4, rival, bits)


def _highest(points: list[Point]) -> float:
    return max((point.value for point in points), default=-np.inf)


def _best_tame(objective: Objective, points: list[Point]) -> Point | None:
    """Return the highest point that is not on its way to infinity."""
    tame = [point for point in points if objective.runaway(point.x) is None]
    return max(tame, key=lambda point: point.value, default=None)


def _grid_climb(objective: Objective, theta: Array, rival: float, slack: float) -> Point | None:
    """Climb on the grid, unless the start is more than ``slack`` below the value ``rival``."""
    x = objective.bounds.unconstrain(theta)
    if objective(near := on_grid(x, _START_BITS))[0] > -np.inf:
        x = near
    return _climb(objective, x, rival, _STEP_BITS) if objective(x)[0] > rival - slack else None


def _on_the_grid(objective: Objective, seeds: list[Array]) -> list[Point]:
    """Climb from the nested models' seeds, from the family's own starts, and from restarts."""
    likelihood, points = objective.likelihood, list[Point]()

    def run(theta: Array, slack: float = np.inf) -> None:
        if (point := _grid_climb(objective, theta, _highest(points), slack)) is not None:
            points.append(point)

    for theta in [*map(plan_for(likelihood).escape, seeds), *plan_for(likelihood).starts()]:
        run(theta)
    for theta in seeds:  # as it is, if no climb has passed it
        run(theta, slack=0)

    rng = np.random.default_rng(0)
    for count in range(1, _restarts(likelihood) + 1) if points else ():
        centre = _best_tame(objective, points) or max(points, key=lambda point: point.value)
        restart = plan_for(likelihood).perturb(objective.theta(centre.x), rng)
        if restart is None:
            break
        run(restart, _HOPELESS * likelihood.nobs * likelihood.n)
        latest = [point.value for point in points[-_PATIENCE:]]
        if count >= _PATIENCE and min(latest) > _highest(points) - _SAME:
            break
    return points


def _explore(objective: Objective, best: Point, leads: list[Array]) -> list[Point]:
    """Return ever higher proper maxima than ``best``, from a second round of restarts.

    A nested model's higher maximum can lead a larger model to a lower one. So what this round finds
    does not replace the first round's seed: it is a further start, and can only add maxima.
    """
    likelihood, found, rng = objective.likelihood, [best], np.random.default_rng(1)
    plan, slack = plan_for(likelihood), _HOPELESS * likelihood.nobs * likelihood.n

    def improves(theta: Array) -> bool:
        point = _grid_climb(objective, theta, found[-1].value, slack)
        if point is None or point.value < found[-1].value + _SAME:
            return False
        if proper := point.gain < 1e-2 and objective.runaway(point.x) is None:
            found.append(point)
        return proper

    for theta in leads:
        improves(plan.escape(theta))
    fruitless = 0
    while fruitless < min(2 * _restarts(likelihood), _MOST_RESTARTS):
        if (restart := plan.explore(objective.theta(found[-1].x), rng)) is None:
            break
        fruitless = 0 if improves(restart) else fruitless + 1
    return found[1:]


def _distinct(objective: Objective, points: list[Point], seed: Array | None = None) -> Maxima:
    """Refine the best end point, and keep the others that are maxima of their own."""
    likelihood = objective.likelihood
    points.sort(key=lambda point: -point.value)
    if likelihood.space.size <= MOST_FOR_HESSIAN and objective.runaway(points[0].x) is None:
        points[0] = refine(objective, points[0])
    distinct = points[:1]
    for point in points[1:]:
        if point.gain < 1e-2 and distinct[-1].value - point.value > _SAME:
            distinct.append(point)
    likelihood.release()
    thetas = [plan_for(likelihood).align(objective.theta(point.x)) for point in distinct[:8]]
    return Maxima(thetas, [point.value for point in distinct[:8]], len(points), seed)
