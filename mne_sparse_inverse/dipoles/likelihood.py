r"""The likelihood of a set of dipoles, with their amplitudes integrated out.

The map :math:`y_j` of time course :math:`j` is Gaussian, with the covariance

.. math:: C_j = \sigma_j^2 C_{noise} + q_j C_j^{error} + E_j \left( d_j \sum_k a_{kj}
   g_k g_k^T + \min(q_j, 1) w_j C_{j}^{wide} \right).

Here :math:`a_{kj}` is 1 if field :math:`k` is active in that course, and otherwise 0,
and :math:`q_j` is the factor on the usual error of the head and the sensors. The factor
:math:`d_j` is 1, or small where widespread activity dominates the course.
All terms but the sum are diagonal in a subspace's patterns. Each field :math:`g_k` then
changes the inverse by rank one (Sherman and Morrison), so no matrix is ever factored.
"""

import math
from typing import Any

import numpy as np

from ..solvers.core.compiled import compiled, inlined, linked
from .blocks import add_people, block_gain, clear_people, people_gain
from .prior import (
    MAX_COMPONENTS,
    MAX_COURSES,
    MAX_PATTERNS,
    MAX_TIMES,
    OWN_FIELDS,
    OWN_PATTERNS,
    Prior,
)
from .space import HEAD_SPECTRUM, SENSOR_SPECTRUM, Subspace

_FIELDS = 5  # of a pair that turns
_OWN = 2 + 2 * OWN_FIELDS  # of a pair in the people's own maps

# The compiled loops keep their state in records, which cost nothing to pass around.
COMPONENT = np.dtype(
    [
        ("n_members", "i8"),  # 0, 1 or 2
        ("site", "i8", 2),
        ("position", "f8", (2, 3)),
        ("direction", "f8", (2, 3)),  # of any length
        ("share", "f8"),  # the logarithm of its share of the energy
        ("balance", "f8"),  # the logarithm of the ratio of the members' sizes
        ("is_independent", "i8"),  # a given pair's time courses are unrelated
        ("own_share", "f8"),  # the logarithm of its share of the people's own maps
        ("agreement", "f8"),  # the log odds of the part there with the group's field
    ]
)
# Where a component that the user holds may lie: a Gaussian for its first member.
# Unless it may rest, it is active in one time course at least.
ANCHOR = np.dtype(
    [("centre", "f8", 3), ("precision", "f8", (3, 3)), ("may_rest", "i8")]
)
COURSE = np.dtype(
    [
        ("map", "f8", MAX_PATTERNS),
        ("precision", "f8", MAX_PATTERNS),  # the inverse of the diagonal terms
        ("residual", "f8", MAX_PATTERNS),  # the inverse of C, times the map
        # The inverse of C is the precision minus the outer products of these.
        ("updates", "f8", (_FIELDS * MAX_COMPONENTS, MAX_PATTERNS)),
        ("wave", "f8", MAX_TIMES),  # the time course, with unit norm
        ("slow", "f8", MAX_TIMES),  # its slow part, whose energy is the slow share
        ("n_times", "i8"),
        ("n_updates", "i8"),
        ("n_patterns", "i8"),
        ("energy", "f8"),
        ("focal", "f8"),  # the part of it that the dipoles share
        ("noise", "f8"),  # its variance in a pattern that has no sensor error
        ("sensor_error", "f8"),  # the subspace's
        ("sensor_share", "f8"),  # how much of that this course usually has
        ("head_error", "f8"),  # its usual energy in all patterns
        ("error", "f8"),  # the logarithm of q
        ("widespread", "f8"),  # the logarithm of w
        ("is_dominated", "i8"),  # by the widespread activity
        ("smoothness", "i8"),  # which spectrum the widespread activity has
        ("log_det", "f8"),  # of the diagonal terms
        ("log_likelihood", "f8"),
        # In place of one map, a course may hold the own maps of a group's people.
        ("n_free", "f8"),  # their degrees of freedom; 0 in any other course
        ("maps", "f4", (OWN_PATTERNS, OWN_PATTERNS)),  # as columns
        ("inverse", "f4", (OWN_PATTERNS, OWN_PATTERNS)),  # of C
        ("residuals", "f4", (OWN_PATTERNS, OWN_PATTERNS)),  # that, times the maps
        # Room for the algebra of blocks.
        ("gram", "f8", (_OWN, _OWN)),
        ("matches", "f4", (_OWN, OWN_PATTERNS)),
        ("filters", "f4", (_OWN, OWN_PATTERNS)),
        ("match", "f8", _FIELDS),
        ("overlaps", "f8", (_FIELDS, _FIELDS * MAX_COMPONENTS)),
    ],
    align=True,
)
FIELDS = np.dtype(
    [
        ("values", "f8", (_FIELDS, MAX_PATTERNS)),
        ("count", "i8"),
        ("own", "f4", (_OWN, OWN_PATTERNS)),  # in the people's own maps
        ("n_own", "i8"),
        ("is_active", "i8", MAX_COURSES + 1),
    ]
)


@compiled
def set_fields(fields: Any, component: Any, space: Subspace, prior: Prior) -> None:
    """Compute a component's fields, whose amplitudes are independent and of unit size.

    For a pair, those are the sum and the difference of its members' fields.
    """
    gain, correlation = space.gain, prior.pair_correlation
    n, values = gain.shape[2], fields["values"]
    fields["count"] = component["n_members"]
    first = second = 0.0
    for m in range(component["n_members"]):
        site, direction = component["site"][m], component["direction"]
        x, y, z, power = direction[m, 0], direction[m, 1], direction[m, 2], 1e-300
        for i in range(n):
            value = x * gain[site, 0, i] + y * gain[site, 1, i] + z * gain[site, 2, i]
            values[m, i] = value
            power += value * value
        first, second = (power, second) if m == 0 else (first, power)
    share = math.exp(component["share"])
    if component["n_members"] == 1:
        size = math.sqrt(share / first)
        for i in range(n):
            values[0, i] *= size
    elif component["n_members"] == 2:
        ratio = math.exp(component["balance"])
        correlation *= 1 - component["is_independent"]
        a, b = math.sqrt(share * ratio / first), math.sqrt(share / ratio / second)
        alike = math.sqrt((1 + correlation) / 2)
        unlike = math.sqrt((1 - correlation) / 2)
        for i in range(n):
            left, right = a * values[0, i], b * values[1, i]
            values[0, i], values[1, i] = alike * (left + right), unlike * (left - right)
    if len(space.scattered):
        _set_own(fields, component, space.scattered)
    if prior.turning and component["n_members"]:
        _add_turning(fields, component, space, prior.turning)


@linked
def _set_own(fields: Any, component: Any, scattered: Any) -> None:
    """Give each person the group's fields, and their own dipole near each member."""
    n_members, own = component["n_members"], fields["own"]
    agreed = 1 / (1 + math.exp(-component["agreement"]))
    size = math.sqrt(agreed * math.exp(component["own_share"] - component["share"]))
    fields["n_own"] = n_members * (1 + OWN_FIELDS)
    for m in range(n_members):
        for i in range(OWN_PATTERNS):
            own[m, i] = size * fields["values"][m, i]
    for m in range(n_members):
        balance = (n_members - 1) * (1 - 2 * m) * component["balance"]
        size = math.sqrt((1 - agreed) * math.exp(component["own_share"] + balance))
        site, first = component["site"][m], n_members + m * OWN_FIELDS
        for a in range(OWN_FIELDS):
            for i in range(OWN_PATTERNS):
                own[first + a, i] = size * scattered[site, a, i]


@linked
def _add_turning(fields: Any, component: Any, space: Subspace, turning: float) -> None:
    """Add the fields of a moment along each axis, which a pair's members mirror."""
    gain, normal, values = space.gain, space.mirror.normal, fields["values"]
    n, count, power = gain.shape[2], component["n_members"], 1e-300
    first, second = component["site"][0], component["site"][count - 1]
    for a in range(3):
        x = (count - 1) * ((a == 0) - 2 * normal[a] * normal[0])
        y = (count - 1) * ((a == 1) - 2 * normal[a] * normal[1])
        z = (count - 1) * ((a == 2) - 2 * normal[a] * normal[2])
        for i in range(n):
            image = x * gain[second, 0, i] + y * gain[second, 1, i]
            values[count + a, i] = gain[first, a, i] + image + z * gain[second, 2, i]
            power += gain[first, a, i] ** 2 + gain[second, a, i] ** 2
    size = math.sqrt(2 * turning * math.exp(component["share"]) / power)
    for a in range(3):
        for i in range(n):
            values[count + a, i] *= size
    fields["count"] = count + 3


@compiled
def set_diagonal(course: Any, spectra: Any, prior: Prior) -> None:
    """Compute a course's diagonal terms.

    The prior of an error below the usual one goes into the determinant, so that warm
    chains feel it as much less as they feel the data.
    """
    n, own, factor = spectra.shape[1], course["smoothness"], math.exp(course["error"])
    n = min(n, course["n_patterns"])
    course["focal"] = course["energy"] * prior.subdued ** course["is_dominated"]
    s, h = factor * course["sensor_share"], factor * course["head_error"]
    w = min(factor, 1.0) * course["energy"] * math.exp(course["widespread"])
    for i in range(n):
        share = course["sensor_error"] * spectra[SENSOR_SPECTRUM, i]
        variance = course["noise"] * max(1 - share, 0.0) + s * share
        variance += h * spectra[HEAD_SPECTRUM, i] + w * spectra[own, i]
        course["precision"][i] = 1 / variance
    log_det, product = -prior.doubt * n * min(course["error"], 0.0), 1.0
    for i in range(n):
        product *= course["precision"][i]
        if i % 16 == 15 or i == n - 1:  # logarithms are slow, and products underflow
            log_det, product = log_det - math.log(product), 1.0
    course["log_det"] = log_det


@compiled
def clear(course: Any) -> None:
    """Remove all fields from a course's covariance."""
    if course["n_free"]:
        return clear_people(course)
    misfit = 0.0
    for i in range(course["n_patterns"]):
        course["residual"][i] = course["precision"][i] * course["map"][i]
        misfit += course["residual"][i] * course["map"][i]
    course["n_updates"] = 0
    course["log_likelihood"] = -0.5 * (misfit + course["log_det"])


@compiled
def add(course: Any, fields: Any) -> None:
    """Add a component's fields to a course's covariance."""
    if course["n_free"]:
        return add_people(course, fields["own"], fields["n_own"])
    n, values, updates = course["n_patterns"], fields["values"], course["updates"]
    for m in range(fields["count"]):
        last, power, match = course["n_updates"], 0.0, 0.0
        for i in range(n):
            updates[last, i] = course["precision"][i] * values[m, i]
            power += updates[last, i] * values[m, i]
            match += course["residual"][i] * values[m, i]
        for k in range(last):
            overlap = 0.0
            for i in range(n):
                overlap += updates[k, i] * values[m, i]
            for i in range(n):
                updates[last, i] -= overlap * updates[k, i]
            power -= overlap**2
        variance = 1 / course["focal"] + max(power, 0.0)
        amplitude, scale = match / variance, 1 / math.sqrt(variance)
        for i in range(n):
            course["residual"][i] -= amplitude * updates[last, i]
            updates[last, i] *= scale
        course["n_updates"] += 1
        change = match * amplitude - math.log(course["focal"] * variance)
        course["log_likelihood"] += 0.5 * change


@inlined
def log_gain(courses: Any, fields: Any, power: float, activity: float) -> float:
    """Return how much a component would raise the tempered log likelihood.

    It is active in a course with the probability ``activity``; both cases are summed.
    """
    total, product = 0.0, 1.0
    for j in range(len(courses) - 1):
        gain = power * course_gain(courses[j], fields)
        if gain > 0:
            total += gain
            product *= activity + (1 - activity) * math.exp(-gain)
        else:
            product *= activity * math.exp(gain) + 1 - activity
    return total + math.log(product)


@compiled
def course_gain(course: Any, fields: Any) -> float:
    """Return how much a component would raise one course's log likelihood."""
    if course["n_free"]:
        return people_gain(course, fields["own"], fields["n_own"])
    if fields["count"] > 2:
        return block_gain(course, fields["values"], fields["count"])
    if fields["count"] == 1:
        explained, determinant = _single_gain(course, fields["values"])
    else:
        explained, determinant = _pair_gain(course, fields["values"])
    return 0.5 * (explained - math.log(determinant))


@linked
def _single_gain(course: Any, values: Any) -> tuple[float, float]:
    n, updates, power, match = course["n_patterns"], course["updates"], 0.0, 0.0
    for i in range(n):
        power += course["precision"][i] * values[0, i] ** 2
        match += course["residual"][i] * values[0, i]
    for k in range(course["n_updates"]):
        overlap = 0.0
        for i in range(n):
            overlap += updates[k, i] * values[0, i]
        power -= overlap**2
    factor = 1 + course["focal"] * max(power, 0.0)
    return course["focal"] * match**2 / factor, factor


@linked
def _pair_gain(course: Any, values: Any) -> tuple[float, float]:
    n, updates = course["n_patterns"], course["updates"]
    aa = ab = bb = match_a = match_b = 0.0
    for i in range(n):
        a, b, precision = values[0, i], values[1, i], course["precision"][i]
        aa += precision * a * a
        ab += precision * a * b
        bb += precision * b * b
        match_a += course["residual"][i] * a
        match_b += course["residual"][i] * b
    for k in range(course["n_updates"]):
        a = b = 0.0
        for i in range(n):
            a += updates[k, i] * values[0, i]
            b += updates[k, i] * values[1, i]
        aa, ab, bb = aa - a * a, ab - a * b, bb - b * b
    energy = course["focal"]
    aa, ab, bb = 1 + energy * max(aa, 0.0), energy * ab, 1 + energy * max(bb, 0.0)
    factor = max(aa * bb - ab * ab, 1.0)
    square = bb * match_a**2 - 2 * ab * match_a * match_b + aa * match_b**2
    return energy * square / factor, factor


@linked
def inner(course: Any, first: Any, second: Any) -> float:
    """Return the product of two maps under the inverse of a course's covariance."""
    n, updates, total = course["n_patterns"], course["updates"], 0.0
    for i in range(n):
        total += course["precision"][i] * first[i] * second[i]
    for k in range(course["n_updates"]):
        a = b = 0.0
        for i in range(n):
            a += updates[k, i] * first[i]
            b += updates[k, i] * second[i]
        total -= a * b
    return total
