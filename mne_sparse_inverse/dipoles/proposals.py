"""Random changes to a component or a time course, and the prior that weighs them."""

import math
from typing import Any

from ..solvers.core.compiled import linked
from .prior import Prior
from .space import BRAIN_SPECTRUM, Grid, Mirror

_STEPS = (0.002, 0.04)  # m: the shortest and the longest usual move
_TURNS = (0.01, 1.0)  # the same for a direction, whose length is about 1.6
_AGREEMENT = 2.0  # the standard deviation of its log odds


@linked
def log_prior(component: Any, prior: Prior, mirror: Mirror) -> float:
    """Return the log density of a component's continuous values, up to a constant."""
    direction, position = component["direction"], component["position"]
    square = ((component["share"] - math.log(prior.share)) / prior.share_spread) ** 2
    if prior.scatter:
        own = component["own_share"] - math.log(prior.own_share.median)
        square += (own / prior.own_share.spread) ** 2
        square += (component["agreement"] / _AGREEMENT) ** 2
    for a in range(3):
        square += direction[0, a] ** 2
    if component["n_members"] == 2:
        square += (component["balance"] / prior.pair_balance) ** 2
        across = _across(position, mirror) - mirror.offset
        along, likeness = _across(direction, mirror), prior.pair_direction
        for a in range(3):
            image = position[0, a] - 2 * across * mirror.normal[a]
            square += ((position[1, a] - image) / prior.pair_offset) ** 2
            image = direction[0, a] - 2 * along * mirror.normal[a]
            square += (direction[1, a] - likeness * image) ** 2 / (1 - likeness**2)
    return -0.5 * square


@linked
def draw_component(
    component: Any, prior: Prior, mirror: Mirror, grid: Grid, rng: Any
) -> None:
    """Draw a component from the prior."""
    voxel = int(rng.random() * len(grid.inside))
    for a in range(3):
        place = grid.inside[voxel, a] + rng.random()
        component["position"][0, a] = grid.corner[a] + grid.step * place
        component["direction"][0, a] = rng.standard_normal()
    spread = prior.share_spread * rng.standard_normal()
    component["share"], component["n_members"] = math.log(prior.share) + spread, 1
    if prior.scatter:
        own = prior.own_share
        component["own_share"] = rng.normal(math.log(own.median), own.spread)
        component["agreement"] = _AGREEMENT * rng.standard_normal()
    if rng.random() < prior.pair:
        _draw_partner(component, prior, mirror, rng)


@linked
def change_component(
    component: Any, prior: Prior, mirror: Mirror, sharpness: float, rng: Any
) -> float:
    """Change a component at random; return the log of its prior and proposal odds.

    ``sharpness`` is the logarithm of the factor, at most 1, by which the posterior is
    narrower than usual.
    """
    is_pair, choice = component["n_members"] == 2, rng.random()
    if is_pair and rng.random() < 0.5:  # the prior treats both members alike
        _swap_members(component)
    if choice < 0.25:
        odds = math.log(prior.pair / (1 - prior.pair))
        if is_pair:
            component["n_members"] = 1
            return -odds
        _draw_partner(component, prior, mirror, rng)
        return odds
    return _vary(component, choice, prior, mirror, sharpness, rng)


@linked
def change_held(
    component: Any,
    anchor: Any,
    prior: Prior,
    mirror: Mirror,
    sharpness: float,
    rng: Any,
) -> float:
    """Do the same for a component that keeps its members, and stays near a place."""
    is_pair, choice = component["n_members"] == 2, 0.2 + 0.8 * rng.random()
    if is_pair and choice < 0.25:
        odds = math.log(prior.independence / (1 - prior.independence))
        component["is_independent"] = 1 - component["is_independent"]
        return odds if component["is_independent"] else -odds
    before, is_second = _log_nearness(component, anchor), is_pair and rng.random() < 0.5
    if is_second:
        _swap_members(component)
    odds = _vary(component, choice, prior, mirror, sharpness, rng)
    if is_second:
        _swap_members(component)
    return odds + _log_nearness(component, anchor) - before


@linked
def _log_nearness(component: Any, anchor: Any) -> float:
    position, centre, square = component["position"], anchor["centre"], 0.0
    for a in range(3):
        for b in range(3):
            product = (position[0, a] - centre[a]) * (position[0, b] - centre[b])
            square += anchor["precision"][a, b] * product
    return -0.5 * square


@linked
def _vary(
    component: Any,
    choice: float,
    prior: Prior,
    mirror: Mirror,
    sharpness: float,
    rng: Any,
) -> float:
    """Move, turn or resize a component, as ``choice`` rises; return the prior odds."""
    before = log_prior(component, prior, mirror)
    together = component["n_members"] == 2 and rng.random() < 0.5
    if choice < 0.65:
        _step(component["position"], _size(_STEPS, rng), together, mirror, rng)
    if 0.5 < choice < 0.9:
        size = _size(_TURNS, rng) * math.exp(1.5 * sharpness * rng.random())
        _step(component["direction"], size, together, mirror, rng)
    if choice >= 0.9:
        component["share"] += prior.share_spread * rng.standard_normal()
        component["balance"] += 0.5 * prior.pair_balance * rng.standard_normal()
    if prior.scatter and choice >= 0.8:
        component["own_share"] += 0.4 * rng.standard_normal()
        component["agreement"] += 0.8 * rng.standard_normal()
    return log_prior(component, prior, mirror) - before


@linked
def locate(component: Any, grid: Grid, log_weights: Any) -> float:
    """Look up the members' sites. Return their log weight: -inf outside the brain."""
    total, position, shape = 0.0, component["position"], grid.sites.shape
    for m in range(component["n_members"]):
        i = (position[m, 0] - grid.corner[0]) / grid.step
        j = (position[m, 1] - grid.corner[1]) / grid.step
        k = (position[m, 2] - grid.corner[2]) / grid.step
        if not (0 <= i < shape[0] and 0 <= j < shape[1] and 0 <= k < shape[2]):
            return -math.inf
        site = grid.sites[int(i), int(j), int(k)]
        if site < 0:
            return -math.inf
        component["site"][m] = site
        total += log_weights[site]
    return total


@linked
def dominance(slow_share: float, prior: Prior) -> float:
    """Return the probability that widespread activity dominates a time course.

    ``slow_share`` is the share of its energy at slow frequencies.
    """
    rise = prior.slow_dominance - prior.fast_dominance
    return prior.fast_dominance + rise * slow_share * math.sqrt(slow_share)


@linked
def change_widespread(course: Any, chance: float, prior: Prior, rng: Any) -> float:
    """Change a course's widespread activity; return the log prior and proposal odds.

    ``chance`` is the prior probability that it dominates.
    """
    before, choice = _log_kind(course, chance, prior), rng.random()
    density = _log_density(course, prior)
    if rng.random() < 0.4:
        course["smoothness"] = int(rng.random() * (BRAIN_SPECTRUM + 1))
    if choice < 0.4:  # a new size, drawn from its prior
        course["is_dominated"] = rng.random() < 0.5
        share = prior.dominant if course["is_dominated"] else prior.slight
        course["widespread"] = rng.normal(math.log(share.median), share.spread)
        return _log_kind(course, chance, prior) - before
    if choice < 0.55:
        course["is_dominated"] = 1 - course["is_dominated"]
    else:
        share = prior.dominant if course["is_dominated"] else prior.slight
        course["widespread"] += rng.normal(0, share.spread * _size((0.2, 2.0), rng))
    after = _log_kind(course, chance, prior) + _log_density(course, prior)
    return after - before - density


@linked
def _log_kind(course: Any, chance: float, prior: Prior) -> float:
    """Return the log prior of a course's dominance and of its widespread spectrum."""
    is_smooth = course["smoothness"] == BRAIN_SPECTRUM
    spectrum = prior.smooth if is_smooth else (1 - prior.smooth) / BRAIN_SPECTRUM
    return math.log(spectrum * (chance if course["is_dominated"] else 1 - chance))


@linked
def _log_density(course: Any, prior: Prior) -> float:
    """Return the log prior of the size of its widespread activity, given that kind."""
    share = prior.dominant if course["is_dominated"] else prior.slight
    score = (course["widespread"] - math.log(share.median)) / share.spread
    return -0.5 * score**2 - math.log(share.spread)


@linked
def change_error(value: float, prior: Prior, rng: Any) -> tuple[float, float]:
    """Return a new logarithm of the error's factor, and the log of its prior odds."""
    new = value + _size((0.1, 1.0), rng) * rng.standard_normal()
    squares = max(new, 0.0) ** 2 - max(value, 0.0) ** 2
    rise = prior.error_slope * (min(new, 0.0) - min(value, 0.0))
    return new, rise - 0.5 * squares / prior.error_spread**2


@linked
def _draw_partner(component: Any, prior: Prior, mirror: Mirror, rng: Any) -> None:
    direction, position = component["direction"], component["position"]
    across = _across(position, mirror) - mirror.offset
    along, likeness = _across(direction, mirror), prior.pair_direction
    for a in range(3):
        image = position[0, a] - 2 * across * mirror.normal[a]
        position[1, a] = image + prior.pair_offset * rng.standard_normal()
        image = direction[0, a] - 2 * along * mirror.normal[a]
        own = math.sqrt(1 - likeness**2) * rng.standard_normal()
        direction[1, a] = likeness * image + own
    component["balance"] = prior.pair_balance * rng.standard_normal()
    component["n_members"] = 2


@linked
def _swap_members(component: Any) -> None:
    direction, position = component["direction"], component["position"]
    for a in range(3):
        position[0, a], position[1, a] = position[1, a], position[0, a]
        direction[0, a], direction[1, a] = direction[1, a], direction[0, a]
    component["balance"] = -component["balance"]


@linked
def _step(vectors: Any, size: float, together: bool, mirror: Mirror, rng: Any) -> None:
    """Add a random step to the first of two vectors, and its image to the second."""
    step = rng.standard_normal(), rng.standard_normal(), rng.standard_normal()
    normal = mirror.normal
    along = step[0] * normal[0] + step[1] * normal[1] + step[2] * normal[2]
    for a in range(3):
        vectors[0, a] += size * step[a]
        if together:
            vectors[1, a] += size * (step[a] - 2 * along * normal[a])


@linked
def _across(vectors: Any, mirror: Mirror) -> float:
    """Return the first vector's component along the mirror's normal."""
    x, y, z = mirror.normal
    return vectors[0, 0] * x + vectors[0, 1] * y + vectors[0, 2] * z


@linked
def _size(limits: tuple[float, float], rng: Any) -> float:
    """Draw a step's size; weak data need long steps, and strong data short ones."""
    return limits[0] + (limits[1] - limits[0]) * rng.random() ** 2
