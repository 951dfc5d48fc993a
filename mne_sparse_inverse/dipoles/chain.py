"""The compiled Metropolis steps of tempered Markov chains."""

import math
from typing import Any

from ..solvers.core.compiled import compiled, inlined, linked
from .likelihood import (
    add,
    clear,
    course_gain,
    inner,
    log_gain,
    set_diagonal,
    set_fields,
)
from .prior import MAX_COMPONENTS, Prior
from .proposals import (
    change_component,
    change_error,
    change_held,
    change_widespread,
    dominance,
    draw_component,
    locate,
)
from .samples import record
from .space import Subspace

# Each component takes two kinds of step in its turn. The first kind allows for any
# course being active, and includes births and deaths. The cheap kind reads only the
# courses in which the component is active.
_STEPS, _CHEAP_STEPS = 6, 16
_HELD_STEPS = 30
# How often a step of the first kind proposes a birth or a death.
_BIRTH, _DEATH = 0.16, 0.25


@compiled
def run_chains(
    samples: Any,
    log_likelihoods: Any,
    anchors: Any,
    components: Any,
    fields: Any,
    courses: Any,
    order: Any,
    powers: Any,
    warm_every: int,
    space: Subspace,
    prior: Prior,
    rng: Any,
) -> None:
    """Sweep the chains once for each sample, and record the coldest one.

    Parameters
    ----------
    samples : ndarray of SAMPLE, shape (n_samples,)
        Is filled. It leaves out the held components.
    log_likelihoods : ndarray, shape (n_samples, n_chains)
        Is filled, for each of the ``powers``.
    anchors : ndarray of ANCHOR, shape (n_held,)
        The first components are held near these, and never die.
    components : ndarray of COMPONENT, shape (n_chains, MAX_COMPONENTS + 1)
        The last of a chain holds proposals, as it does in the next two.
    fields : ndarray of FIELDS, shape (n_chains, MAX_COMPONENTS + 1)
    courses : ndarray of COURSE, shape (n_chains, n_courses + 1)
    order : ndarray, shape (n_chains,)
        Which chain has each of the ``powers``.
    powers : ndarray, shape (n_chains,)
        Of the likelihood, falling.
    warm_every : int
        All but the coldest chain move only once in so many sweeps.
    """
    # The people's own maps come last, and are no time course to be mixed.
    n_mixed = courses.shape[1] - 1 - (courses[0, -2]["n_free"] > 0)
    for number in range(len(samples)):
        for level in range(1 if number % warm_every else len(order)):
            c, power = order[level], powers[level]
            own, maps = fields[c], courses[c]
            for k in range(len(anchors)):
                _update_held(
                    components[c], own, k, anchors[k], maps, power, space, prior, rng
                )
            _update_components(
                components[c], own, len(anchors), maps, power, space, prior, rng
            )
            _update_diagonals(own, maps, power, space.spectra, prior, rng)
            if level == 0:
                sample, n_held = samples[number], len(anchors)
                record(sample, components[c], own, n_held, maps, space.spectra)
            for _ in range(n_mixed - 1):
                _rotate(maps, n_mixed, power, prior, rng)
        for level in range(len(order)):
            log_likelihoods[number, level] = _total(courses[order[level]])
        # Even and odd neighbours take turns, so that a state travels far in few swaps.
        for level in range(number % 2, len(order) - 1, 2):
            cold, warm = order[level], order[level + 1]
            rise = _total(courses[warm]) - _total(courses[cold])
            if _accept((powers[level] - powers[level + 1]) * rise, rng):
                order[level], order[level + 1] = warm, cold


@linked
def _accept(log_odds: float, rng: Any) -> bool:
    return -rng.standard_exponential() < log_odds


@linked
def _total(courses: Any) -> float:
    total = 0.0
    for j in range(len(courses) - 1):
        total += courses[j]["log_likelihood"]
    return total


@linked
def _rebuild(course: Any, j: int, fields: Any, left_out: int) -> None:
    """Put all components but one into a course's covariance."""
    clear(course)
    for k in range(MAX_COMPONENTS):
        if k != left_out and fields[k]["count"] and fields[k]["is_active"][j]:
            add(course, fields[k])


@inlined
def _update_components(
    components: Any,
    fields: Any,
    n_held: int,
    courses: Any,
    power: float,
    space: Subspace,
    prior: Prior,
    rng: Any,
) -> None:
    """Give each free component its steps. Afterwards the courses hold them all."""
    n_courses, spare = len(courses) - 1, MAX_COMPONENTS
    grid = space.grid
    weights = space.log_weights
    mirror = space.mirror
    birth = math.log(prior.presence / (1 - prior.presence) * _DEATH / _BIRTH)
    sharpness = _sharpness(courses)
    for k in range(n_held, min(n_held + prior.n_components, MAX_COMPONENTS)):
        # The ratio is of the likelihoods with and without this component.
        own, new, log_ratio, weight = components[k], components[spare], 0.0, 0.0
        for j in range(n_courses):
            if k == 0 or (own["n_members"] and fields[k]["is_active"][j]):
                _rebuild(courses[j], j, fields, k)
        if own["n_members"]:
            weight = locate(own, grid, weights)
            set_fields(fields[k], own, space, prior)
            log_ratio = log_gain(courses, fields[k], power, prior.activity)
        for _ in range(_STEPS):
            if not own["n_members"]:
                if rng.random() > _BIRTH:
                    continue
                draw_component(new, prior, mirror, grid, rng)
                odds = birth
            elif rng.random() < _DEATH:
                if _accept(-birth - log_ratio - weight, rng):
                    own["n_members"], log_ratio, weight = 0, 0.0, 0.0
                continue
            else:
                components[spare] = own
                odds = change_component(new, prior, mirror, sharpness, rng)
            new_weight = locate(new, grid, weights)
            if odds + new_weight > -math.inf:
                set_fields(fields[spare], new, space, prior)
                new_log_ratio = log_gain(courses, fields[spare], power, prior.activity)
                odds += new_weight - weight + new_log_ratio - log_ratio
                if _accept(odds, rng):
                    components[k], log_ratio, weight = new, new_log_ratio, new_weight
        set_fields(fields[k], own, space, prior)
        if own["n_members"]:
            silence = math.log((1 - prior.activity) / prior.activity)
            for j in range(n_courses):
                odds = power * course_gain(courses[j], fields[k]) - silence
                fields[k]["is_active"][j] = rng.random() * (1 + math.exp(-odds)) < 1
            _move(components, fields, k, courses, power, sharpness, space, prior, rng)
            for j in range(n_courses):
                if fields[k]["is_active"][j]:
                    add(courses[j], fields[k])


@linked
def _sharpness(courses: Any) -> float:
    sharpness = 0.0
    for j in range(len(courses) - 1):
        sharpness = min(sharpness, courses[j]["error"] / 2)
    return sharpness


@inlined
def _update_held(
    components: Any,
    fields: Any,
    k: int,
    anchor: Any,
    courses: Any,
    power: float,
    space: Subspace,
    prior: Prior,
    rng: Any,
) -> None:
    """Give held component ``k`` its steps."""
    own, new = components[k], components[MAX_COMPONENTS]
    is_active, grid, weights = fields[k]["is_active"], space.grid, space.log_weights
    n_courses, n_active, sharpness = len(courses) - 1, 0, _sharpness(courses)
    for j in range(n_courses):
        _rebuild(courses[j], j, fields, k)
        n_active += is_active[j]
    silence = math.log((1 - prior.activity) / prior.activity)
    for j in range(n_courses):
        n_active -= is_active[j]
        odds = power * course_gain(courses[j], fields[k]) - silence
        is_needed = n_active == 0 and not anchor["may_rest"]
        is_active[j] = is_needed or rng.random() * (1 + math.exp(-odds)) < 1
        n_active += is_active[j]
    current = power * _active_gain(courses, fields[k], is_active)
    current += locate(own, grid, weights)
    for _ in range(_HELD_STEPS if n_active else _STEPS):
        components[MAX_COMPONENTS] = own
        if _accept(change_held(new, anchor, prior, space.mirror, sharpness, rng), rng):
            current = _judge(
                components, fields, k, current, courses, power, space, prior, rng
            )
    new["is_independent"] = 0  # free components are proposed in the same record
    set_fields(fields[k], own, space, prior)
    for j in range(n_courses):
        if is_active[j]:
            add(courses[j], fields[k])


@inlined
def _move(
    components: Any,
    fields: Any,
    k: int,
    courses: Any,
    power: float,
    sharpness: float,
    space: Subspace,
    prior: Prior,
    rng: Any,
) -> None:
    """Take steps in component ``k``, which stays active in the same courses."""
    own, new = components[k], components[MAX_COMPONENTS]
    is_active, grid, weights = fields[k]["is_active"], space.grid, space.log_weights
    current = power * _active_gain(courses, fields[k], is_active)
    if current == 0:
        return  # it is active in none
    current += locate(own, grid, weights)
    for _ in range(_CHEAP_STEPS):
        components[MAX_COMPONENTS] = own
        # The prior alone rejects many steps (delayed acceptance).
        if _accept(change_component(new, prior, space.mirror, sharpness, rng), rng):
            current = _judge(
                components, fields, k, current, courses, power, space, prior, rng
            )
    set_fields(fields[k], own, space, prior)


@linked
def _judge(
    components: Any,
    fields: Any,
    k: int,
    current: float,
    courses: Any,
    power: float,
    space: Subspace,
    prior: Prior,
    rng: Any,
) -> float:
    """Accept or reject the proposal for component ``k``, in its active courses.

    ``current`` and the result are its tempered log likelihood plus its log weight.
    """
    new, spare = components[MAX_COMPONENTS], fields[MAX_COMPONENTS]
    proposed = locate(new, space.grid, space.log_weights)
    if proposed == -math.inf:
        return current
    set_fields(spare, new, space, prior)
    proposed += power * _active_gain(courses, spare, fields[k]["is_active"])
    if not _accept(proposed - current, rng):
        return current
    components[k] = new
    return proposed


@inlined
def _active_gain(courses: Any, fields: Any, is_active: Any) -> float:
    total = 0.0
    for j in range(len(courses) - 1):
        if is_active[j]:
            total += course_gain(courses[j], fields)
    return total


@inlined
def _update_diagonals(
    fields: Any, courses: Any, power: float, spectra: Any, prior: Prior, rng: Any
) -> None:
    """Take a step in each course's widespread activity, and one in its error."""
    count = len(courses) - 1
    trial = courses[count]
    for j in range(count):
        course = courses[j]
        for step in range(2):
            _copy_values(trial, course)
            if step == 0:
                chance = dominance(_slow_share(course, course, 1.0, 0.0), prior)
                odds = change_widespread(trial, chance, prior, rng)
            else:
                value, odds = change_error(course["error"], prior, rng)
                trial["error"] = value
            _recompute(trial, j, fields, spectra, prior)
            odds += power * (trial["log_likelihood"] - course["log_likelihood"])
            if _accept(odds, rng):
                _copy_values(course, trial)
                _recompute(course, j, fields, spectra, prior)


@linked
def _copy_values(target: Any, source: Any) -> None:
    for i in range(source["n_patterns"]):
        target["map"][i] = source["map"][i]
    target["n_patterns"], target["n_free"] = source["n_patterns"], source["n_free"]
    target["energy"], target["noise"] = source["energy"], source["noise"]
    target["sensor_error"] = source["sensor_error"]
    target["sensor_share"] = source["sensor_share"]
    target["head_error"], target["error"] = source["head_error"], source["error"]
    target["widespread"] = source["widespread"]
    target["is_dominated"] = source["is_dominated"]
    target["smoothness"] = source["smoothness"]


@inlined
def _recompute(course: Any, j: int, fields: Any, spectra: Any, prior: Prior) -> None:
    set_diagonal(course, spectra, prior)
    _rebuild(course, j, fields, MAX_COMPONENTS)


@linked
def _rotate(courses: Any, count: int, power: float, prior: Prior, rng: Any) -> None:
    """Mix two time courses by a random angle.

    Principal courses blend focal with widespread activity, and this can part them. The
    prior favours courses that are brief, as the waves of a response are.
    """
    j = int(rng.random() * count)
    a, b = courses[j], courses[(j + 1 + int(rng.random() * (count - 1))) % count]
    ratio = min(a["energy"] / b["energy"], b["energy"] / a["energy"])
    angle = 0.5 * rng.random() * math.sqrt(ratio) * rng.standard_normal()
    cos, sin, x, y = math.cos(angle), math.sin(angle), a["map"], b["map"]
    misfit = sin**2 * (
        inner(a, y, y) - inner(a, x, x) + inner(b, x, x) - inner(b, y, y)
    )
    misfit += 2 * cos * sin * (inner(a, x, y) - inner(b, x, y))
    u, v, ratio = a["wave"], b["wave"], 1.0
    first = prior.quiet + a["noise"] / a["energy"]
    second = prior.quiet + b["noise"] / b["energy"]
    for t in range(a["n_times"]):
        ratio *= (first + u[t] ** 2) / (first + (cos * u[t] + sin * v[t]) ** 2)
        ratio *= (second + v[t] ** 2) / (second + (cos * v[t] - sin * u[t]) ** 2)
    odds = prior.sparsity * math.log(ratio) - 0.5 * power * misfit
    odds += _dominance_odds(a, b, cos, sin, prior)
    odds += _dominance_odds(b, a, cos, -sin, prior)
    if _accept(odds, rng):
        p, q = a["slow"], b["slow"]
        for t in range(a["n_times"]):
            p[t], q[t] = cos * p[t] + sin * q[t], cos * q[t] - sin * p[t]
            u[t], v[t] = cos * u[t] + sin * v[t], cos * v[t] - sin * u[t]
        for i in range(a["n_patterns"]):
            x[i], y[i] = cos * x[i] + sin * y[i], cos * y[i] - sin * x[i]
        # Only the sum over courses is read before they are rebuilt.
        a["log_likelihood"] -= 0.5 * misfit


@linked
def _slow_share(course: Any, other: Any, cos: float, sin: float) -> float:
    """Return the slow share of the energy in a mixture of two time courses."""
    share = 0.0
    for t in range(course["n_times"]):
        share += (cos * course["slow"][t] + sin * other["slow"][t]) ** 2
    return share


@linked
def _dominance_odds(
    course: Any, other: Any, cos: float, sin: float, prior: Prior
) -> float:
    """Return the log prior odds of a course's dominance, after and before a mixing."""
    before = dominance(_slow_share(course, other, 1.0, 0.0), prior)
    after = dominance(_slow_share(course, other, cos, sin), prior)
    if course["is_dominated"]:
        return math.log(after / before)
    return math.log((1 - after) / (1 - before))
