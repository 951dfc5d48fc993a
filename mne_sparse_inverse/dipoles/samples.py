"""What is kept of a Markov chain's state after each sweep."""

import math
from typing import Any

import numpy as np

from ..solvers.core.compiled import linked
from .prior import MAX_COMPONENTS
from .space import HEAD_SPECTRUM, SENSOR_SPECTRUM

SAMPLE = np.dtype(
    [
        ("site", "i4", 2 * MAX_COMPONENTS),  # -1 beyond the last dipole
        ("direction", "f4", (2 * MAX_COMPONENTS, 3)),
        ("error", "f8"),  # the logarithm of its factor in the strongest course
        ("widespread", "f8"),  # the share of the response that the dipoles leave
        ("nondipolar", "f8"),  # the part of that share which could be noise
    ]
)


@linked
def record(
    sample: Any,
    components: Any,
    fields: Any,
    n_held: int,
    courses: Any,
    spectra: Any,
) -> None:
    """Fill a sample with the active free dipoles, and with what they leave."""
    count = 0
    for k in range(n_held, MAX_COMPONENTS):
        n_active = 0
        for j in range(len(courses) - 1):
            n_active += fields[k]["is_active"][j]
        for m in range(components[k]["n_members"] if n_active else 0):
            sample["site"][count] = components[k]["site"][m]
            for a in range(3):
                sample["direction"][count, a] = components[k]["direction"][m, a]
            count += 1
    for rest in range(count, 2 * MAX_COMPONENTS):
        sample["site"][rest] = -1
    # A term's expected part of a map is its covariance times the residual.
    total, widespread, nondipolar = 1e-300, 0.0, 0.0
    for j in range(len(courses) - 1):
        course, part, distortion = courses[j], 0.0, 0.0
        if course["n_free"] and j:  # they count only where the mean shows nothing
            continue
        for i in range(min(spectra.shape[1], course["n_patterns"])):
            square, product = _products(course, i)
            part += spectra[course["smoothness"], i] * product
            distortion += spectra[HEAD_SPECTRUM, i] * product
            noise = 1 - course["sensor_error"] * spectra[SENSOR_SPECTRUM, i]
            total += square - course["noise"] * noise * product
        logarithm = course["widespread"] + min(course["error"], 0.0)
        part *= course["energy"] * math.exp(logarithm)
        distortion *= course["head_error"] * math.exp(course["error"])
        widespread += part + distortion
        nondipolar += distortion + part * (course["smoothness"] <= SENSOR_SPECTRUM)
    sample["error"] = courses[0]["error"]
    sample["widespread"], sample["nondipolar"] = widespread / total, nondipolar / total


@linked
def _products(course: Any, i: int) -> tuple[float, float]:
    """Return a pattern's energy in a course, and its product with the residual."""
    if not course["n_free"]:
        return course["map"][i] ** 2, course["map"][i] * course["residual"][i]
    square = product = 0.0
    for j in range(course["n_patterns"]):
        square += course["maps"][i, j] ** 2
        product += course["maps"][i, j] * course["residuals"][i, j]
    return square, product
