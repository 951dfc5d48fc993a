"""The sources of a group, by the dipole model."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._steps import Steps, step
from ..dipoles.assessment import Assessment, assess
from ..dipoles.evidence import weigh_given
from ..dipoles.given import Given
from ..dipoles.posterior import Effort
from ..dipoles.prior import TEMPLATE
from ..dipoles.selection import Selected, at_given_sites, select_sources
from ..dipoles.space import DipoleSpace
from ..dipoles.summary import NEAR
from ..noise.standardised import Standardised
from ..results.cautions import check_assessment, check_distinct

# A mean over people is no one's map: their dipoles point different ways in each time
# course, and lie in different heads.
GROUP = TEMPLATE._replace(turning=0.8, head_error=0.1, scatter=0.01, resolution=0.03)
# The people's own maps make each sweep several times slower.
GROUP_EFFORT = Effort(fewest=200, most=1000, error=0.04)


class Shared(NamedTuple):
    """What a group's subjects share, in units of its noise."""

    response: Standardised
    space: DipoleSpace
    steps: Steps
    # (n_channels, n): maps that no change of signs or labels alters. They direct given
    # sources where the response is only noise.
    neutral: NDArray
    # Columns of the response that have no source in common, and are searched apart.
    parts: tuple[slice, ...] = ()


class Found(NamedTuple):
    """A group's sources, each with one direction for all."""

    sites: NDArray  # (n_sources,)
    directions: NDArray  # (n_sources, 3) unit vectors
    assessment: Assessment
    steps: Steps
    pairs: list[tuple[int, int]]  # of given sources, whose directions are mirrored


def find_sources(
    shared: Shared, given: Given | None, searches: bool, effort: Effort
) -> Found:
    """Find a group's sources; or the directions of given ones, and perhaps others."""
    if len(shared.parts) > 1 and searches:
        return _in_parts(shared, given, effort)
    response, space, steps, neutral, _ = shared
    evidence = None
    if given is None or (searches and response.is_significant):
        selection = select_sources(response, space, GROUP, effort, held=given)
    elif response.is_significant:
        selection = at_given_sites(given, response, space)
        evidence = weigh_given(given, response, space, GROUP, effort)
    else:
        selection = at_given_sites(given, response, space, neutral)
    steps += selection.steps
    sources = selection.sources
    if given is None:
        steps += (step("chosen") if sources else step("empty"),)
    else:
        sources = sorted(sources, key=lambda source: given.rank_of(source.site))
    sites = np.array([source.site for source in sources], dtype=np.intp)
    directions = np.reshape([_main_direction(source) for source in sources], (-1, 3))
    fields = list(directions[:, None] @ space.gain[sites])
    is_given = np.isin(sites, () if given is None else given.sites)
    assessment = assess(selection, space.positions[sites], fields, is_given)
    pairs = [] if given is None else given.pairs
    return Found(
        sites, directions, assessment._replace(evidence=evidence), steps, pairs
    )


def check_found(
    found: Found, given: Given | None, gain: NDArray, is_contrast: bool
) -> None:
    """Warn of what the model says of the sources, and of given ones that are alike."""
    check_assessment(found.assessment, "", is_contrast)
    if given is not None:
        blocks, own = gain[given.sites], found.directions[: len(given.sites)]
        check_distinct(blocks, np.einsum("sk,skn->sn", own, blocks))


def _in_parts(shared: Shared, given: Given | None, effort: Effort) -> Found:
    """Search each part by itself, so that a clear one cannot hide a widespread one."""
    each = []
    for part in shared.parts:
        response = shared.response._replace(data=shared.response.data[:, part])
        alone = shared._replace(response=response, parts=())
        each.append(find_sources(alone, given, True, effort))
    sites = np.concatenate([found.sites for found in each])
    owners = np.repeat(range(len(each)), [len(found.sites) for found in each])
    points, kept = shared.space.positions[sites], list[int]()
    for i, point in enumerate(points):
        earlier = [k for k in kept if owners[k] < owners[i]]
        if (np.linalg.norm(points[earlier] - point, axis=1) > NEAR).all():
            kept.append(i)
    assessments = [found.assessment for found in each]
    places = [place for own in assessments for place in own.places]
    samples = [own.sites for own in assessments if own.sites is not None]
    assessment = max(assessments, key=lambda own: own.error)._replace(
        places=[places[i] for i in kept],
        p_values=[np.nan] * len(kept),
        sites=np.hstack([own[: min(map(len, samples))] for own in samples]),
        widespread=max(own.widespread for own in assessments),
    )
    directions = np.vstack([found.directions for found in each])[kept]
    return each[0]._replace(
        sites=sites[kept], directions=directions, assessment=assessment
    )


def _main_direction(source: Selected) -> NDArray:
    return source.directions[0] / np.linalg.norm(source.directions[0])
