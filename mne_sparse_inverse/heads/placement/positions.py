"""Checking the positions that a file holds: their unit, axes and origin."""

import re
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, logger, warn
from .electrodes import standard_labels, standard_places, warped

_RADIUS = 0.095  # m, of a usual head
_UNITS = {1.0: "metres", 1e-2: "centimetres", 1e-3: "millimetres"}
_UNITS |= {_RADIUS: "units of the head's radius"}
_FEWEST_TO_JUDGE = 6  # electrodes
_TURNED = 35.0  # degrees: no choice of fiducials turns a head this far
_ASTRAY = 0.045  # m: no cap puts a named electrode this far from its place
_WIDER = 1.05  # times its length: no head is so wide
_EXACT = 0.003  # of the radius: no digitised head is this regular


class Cap(NamedTuple):
    """Where the electrodes are. Each is in one of the three."""

    labels: dict[str, str]  # those that their names place
    on_template: dict[str, NDArray]  # ideal positions, in the template's MRI frame
    digitised: dict[str, NDArray]  # in the head frame
    to_head: NDArray  # (3, 3): what corrected the digitised points' unit and axes


def examine(names: list[str], positions: dict[str, NDArray]) -> Cap:
    """Decide where electrodes are, from their names and any positions."""
    if len(positions) <= len(names) / 2:
        return Cap(standard_labels(names), {}, {}, np.eye(3))
    labels: dict[str, str] = {}
    with suppress(ValueError):  # the names say nothing, which positions make up for
        labels = standard_labels(names)
    points = np.array(list(positions.values()))
    to_head = _unit(points) * np.eye(3)
    named = [i for i, name in enumerate(positions) if name in labels]
    if len(named) >= _FEWEST_TO_JUDGE:
        own = {name: labels[name] for name in positions if name in labels}
        turn = _turn(points[named] * to_head[0, 0], own)
        if turn is None:
            labels, named = {}, []
        else:
            to_head = turn @ to_head
    points = points @ to_head.T
    if len(named) < _FEWEST_TO_JUDGE:
        _check_shape(points)
    if not _is_ideal(points, list(positions)):
        return Cap({}, {}, dict(zip(positions, points)), to_head)
    if len(named) < _FEWEST_TO_JUDGE:
        if not _is_sphere(points):  # a real head's shape, as the makers' nets have
            return Cap({}, {}, dict(zip(positions, points)), to_head)
        labels = {}
    logger.info(
        "The montage is an idealised one, so it is laid on the template's scalp"
    )
    rest = [i for i, name in enumerate(positions) if name not in labels]
    anchors = [labels[name] for name in positions if name in labels]
    places = _onto_template(points, rest, named, anchors)
    return Cap(labels, dict(zip(np.array(list(positions))[rest], places)), {}, to_head)


def fitted_sphere(points: NDArray) -> tuple[NDArray, float]:
    """Return the centre and the radius of the sphere through points, (n, 3)."""
    mean = points.mean(axis=0)
    design = np.column_stack([2 * (points - mean), np.ones(len(points))])
    solution = np.linalg.lstsq(design, ((points - mean) ** 2).sum(axis=1))[0]
    centre = mean + solution[:3]
    return centre, float(np.median(np.linalg.norm(points - centre, axis=1)))


def _unit(points: NDArray) -> float:
    """Return the factor that turns the positions into metres."""
    sizes = fitted_sphere(points)[1], np.median(np.linalg.norm(points, axis=1))
    for size in sizes:  # a few electrodes close together fit any sphere
        for factor, name in _UNITS.items():
            if 0.45 < factor * size / _RADIUS < 1.7:
                if factor != 1:
                    warn(
                        f"The electrodes' positions are in {name}, not in metres as "
                        "MNE expects. They were converted."
                    )
                return factor
    raise ValueError(
        "The electrodes' positions do not have the size of a head in metres, "
        "centimetres or millimetres. Check the montage, or remove it with "
        "data.set_montage(None) to let the names place the electrodes."
    )


def _check_shape(points: NDArray) -> None:
    """Check the layout of electrodes whose names cannot confirm it."""
    if len(points) < 2 * _FEWEST_TO_JUDGE:
        return
    centred = points - points.mean(axis=0)
    along = centred @ np.linalg.svd(centred, full_matrices=False)[2].T
    spans = np.sort(np.subtract(*np.quantile(along, [0.95, 0.05], axis=0)))[::-1]
    if spans[1] < 0.8 * _RADIUS or spans[2] < 0.1 * _RADIUS:
        raise ValueError(
            "These positions cover no head: nearly all electrodes lie within "
            f"{' by '.join(f'{1e3 * span:.0f}' for span in spans)} mm, as in a layout "
            "for the screen. Set the montage of your cap, or digitised positions."
        )
    width, length = np.ptp(points[:, :2], axis=0)
    if width > _WIDER * length > 1.2 * _RADIUS and not _is_sphere(points):
        warn(
            f"This head is wider than long, {1e3 * width:.0f} by {1e3 * length:.0f} "
            "mm, so its nose probably points along x, where MNE expects y, and all "
            "sources are misplaced. For a nose along +x, turn each position (x, y, z) "
            "into (-y, x, z)."
        )


def _aligned(points: NDArray, target: NDArray, sign: int) -> tuple[NDArray, NDArray]:
    """Return the best turn of this determinant, and each point's distance after it."""
    points, target = points - points.mean(axis=0), target - target.mean(axis=0)
    left, _, right = np.linalg.svd(target.T @ points)
    left[:, -1] *= sign * np.sign(np.linalg.det(left @ right))
    turn = left @ right
    scale = np.linalg.norm(target) / (np.linalg.norm(points) or 1.0)
    return turn, np.linalg.norm(scale * points @ turn.T - target, axis=1)


def _turn(points: NDArray, labels: dict[str, str]) -> NDArray | None:
    """Return the change of axes that the names call for; None if none will do."""
    target = np.array([standard_places()[label] for label in labels.values()])
    (turn, errors), (mirror, others) = (_aligned(points, target, s) for s in (1, -1))
    if is_mirrored := others.mean() < 0.6 * errors.mean():
        turn, errors = mirror, others
    if astray := [name for name, error in zip(labels, errors) if error > _ASTRAY]:
        warn(
            f"The names and positions of {listed(astray)} disagree: they lie far from "
            "where the 10-05 system has them. Check the montage and the channels' "
            "order."
        )
        if np.median(errors) > _ASTRAY / 2:
            return None
    flip = np.diag([-1.0 if is_mirrored else 1.0, 1, 1])
    angle = np.degrees(np.arccos(np.clip((np.trace(turn @ flip) - 1) / 2, -1, 1)))
    if angle < _TURNED:
        if is_mirrored:
            warn(
                "The electrodes' names and positions disagree: left and right are "
                "mirrored, so that odd numbers lie on the right. The names were "
                "followed. If they are what is wrong, every source is in the wrong "
                "hemisphere."
            )
        return flip
    nose = "xyz"[axis := int(np.abs(turn[1]).argmax())]
    warn(
        f"The electrodes' positions have other axes than MNE's: by the names, the nose "
        f"points along {'+' if turn[1, axis] > 0 else '-'}{nose}"
        f"{', and the axes are swapped or mirrored' * bool(is_mirrored)}. They were "
        "turned to match the names."
    )
    # Programs exchange whole axes. Any tilt that is left is the head's own.
    exchange = turn.round()
    return exchange if (exchange @ exchange.T == np.eye(3)).all() else turn


def _is_sphere(points: NDArray) -> bool:
    centre, radius = fitted_sphere(points)
    offsets = np.abs(np.linalg.norm(points - centre, axis=1) - radius)
    return len(points) > 4 and bool(np.quantile(offsets, 0.9) < _EXACT * radius)


def _is_ideal(points: NDArray, names: list[str]) -> bool:
    """Say whether positions come from a formula or a table, and not from this head."""
    if len(points) < _FEWEST_TO_JUDGE or _is_sphere(points):
        return _is_sphere(points)
    return _is_tabled(points, names, "_1005$")


def is_makers_net(places: dict[str, NDArray]) -> bool:
    """Say whether positions are a maker's table of a net on a usual head."""
    return _is_tabled(np.array(list(places.values())), list(places), "^GSN|^EGI|^mgh")


def _is_tabled(points: NDArray, names: list[str], pattern: str) -> bool:
    for table in _tables(pattern):
        own = [i for i, name in enumerate(names) if name.lower() in table]
        if len(own) >= max(_FEWEST_TO_JUDGE, len(names) / 2):
            target = np.array([table[names[i].lower()] for i in own])
            if np.median(_aligned(points[own], target, 1)[1]) < _EXACT * _RADIUS:
                return True
    return False


@cache
def _tables(pattern: str) -> list[dict[str, NDArray]]:
    """Return MNE's montages whose names match. EEGLAB has the same tables."""
    names = [n for n in mne.channels.get_builtin_montages() if re.search(pattern, n)]
    montages = (mne.channels.make_standard_montage(name) for name in names)
    return [
        {k.lower(): v for k, v in montage.get_positions()["ch_pos"].items()}
        for montage in montages
    ]


def _onto_template(
    points: NDArray, wanted: list[int], named: list[int], labels: list[str]
) -> NDArray:
    """Carry some points of an ideal montage to the template's scalp.

    The named electrodes show where the montage has its equator. Without them it runs
    through Fpz, T7 and Oz, as in most makers' tables.
    """
    if not wanted:
        return np.zeros((0, 3))
    table = mne.channels.make_standard_montage("easycap-M1").get_positions()["ch_pos"]
    usual = _flattened(np.array(list(table.values())), np.zeros(3))
    places = [
        standard_places()[label] for label in standard_labels(list(table)).values()
    ]
    flat = _flattened(points, fitted_sphere(points)[0])
    if labels:
        own = warped([standard_places()[label] for label in labels], places, usual)
        design = np.column_stack([flat, np.ones(len(flat))])
        flat = design @ np.linalg.lstsq(design[named], own)[0]
    return warped(flat[wanted], usual, places)


def _flattened(points: NDArray, centre: NDArray) -> NDArray:
    """Return each point's angle from the vertex, laid off in its direction, (n, 2)."""
    x, y, z = (points - centre).T
    across = np.hypot(x, y)
    return (np.arctan2(across, z) / (across + 1e-12))[:, None] * np.column_stack([x, y])
