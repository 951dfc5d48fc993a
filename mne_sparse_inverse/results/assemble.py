"""From a solver's arrays to the parts of a fit."""

import mne
import numpy as np
from numpy.typing import NDArray

from ..problem.channels import rows_of
from ..problem.consistency import PLACED_ANEW, has_position
from ..problem.model import Model
from ..solvers.core.blocks import flat, predict
from ..solvers.core.solution import Group, Solution
from .activity import Activity
from .generators import Generator, gof_share, main_direction
from .unmixing import Sensing

# How far, in m, a wrong head can move a source with no trace in the residual.
_HEAD_ERROR = 0.007  # conductivities, coregistration and the grid
_TEMPLATE_ERROR = 0.019  # another person's anatomy
_ROTATING = 0.25  # of a source's size: a second direction from here on is its own
_MANY_SENSORS = 75  # with fewer, both grow as the cube root of the ratio


def make_activity(
    model: Model, active: NDArray, moments: NDArray, evoked: mne.Evoked
) -> Activity:
    """Place moments, (n_active, 3, n_times) in Am, in the source space and in time."""
    return Activity(
        model.sources[active],
        moments,
        float(evoked.times[0]),
        1 / evoked.info["sfreq"],
        signed=model.gain.shape[1] == 1,
    )


def head_radius(is_template: bool, n_sensors: float) -> float:
    """Return the head model's part in a source's 90 % radius, in metres."""
    radius = np.hypot(_HEAD_ERROR, _TEMPLATE_ERROR * is_template)
    return float(radius * np.cbrt(max(_MANY_SENSORS / n_sensors, 1)))


def make_generators(
    model: Model, solution: Solution, whitened: NDArray
) -> list[Generator]:
    """Summarise each group of sources; without groups, each source is one."""
    groups = solution.groups
    if groups is None:
        groups = [Group(solution.active[[i]]) for i in range(len(solution.active))]
    fitted = predict(model.gain[solution.active], solution.amplitudes)
    positions, generators = model.positions, []
    head_error = head_radius(model.geometry.is_template, len(whitened))
    for group in groups:
        members, area = group.members, group.area
        amplitudes = solution.amplitudes[np.searchsorted(solution.active, members)]
        moments = model.moments(members, amplitudes)
        sizes = np.linalg.norm(moments, axis=(1, 2))
        centre = np.average(positions[members], axis=0, weights=sizes + 1e-300)
        site = members[np.linalg.norm(positions[members] - centre, axis=1).argmin()]
        moment = moments.sum(axis=0)
        if model.gain.shape[1] == 1:
            normals = model.geometry.normals[model.sources[members]]
            time_course = np.einsum("sk,skt->t", normals, moments)
        else:
            time_course = main_direction(moment) @ moment
        field = predict(model.gain[members], amplitudes)
        generators.append(
            Generator(
                int(model.sources[site]),
                centre if len(members) > 1 else positions[site],
                moment,
                *gof_share(field, whitened, fitted),
                model.sources[members],
                area,
                time_course,
                float(np.hypot(group.radius, head_error)),
                group.p_value,
                *group.area_range,
                *(
                    None if p is None else model.sources[p]
                    for p in (group.core, group.rim)
                ),
            )
        )
    return generators


def make_sensing(
    model: Model, solution: Solution, fields: NDArray, generators: list[Generator]
) -> Sensing:
    """Return each generator's field for 1 Am of its time course, and the noise.

    ``fields`` are the lead fields of the active sources.
    """
    sensors, sources = model.sensors, model.sources[solution.active]
    own, further = [], []
    for generator in generators:
        members = np.searchsorted(sources, generator.members)
        rows, course = flat(solution.amplitudes[members]), generator.time_course
        shares = rows @ course / (course @ course + 1e-300)
        own.append(shares @ flat(fields[members]))
        if len(rows) > 1:
            axes, sizes, _ = np.linalg.svd(rows - np.outer(shares, course), False)
            turning = axes[:, sizes > _ROTATING * np.linalg.norm(rows)]
            further += list(turning.T @ flat(fields[members]))
    # Only a few sources leave room to null their further directions too.
    further *= len(own) + len(further) <= len(sensors.whitener) / 2
    stacked = np.reshape(own + further, (-1, len(sensors.names)))
    return Sensing(list(sensors.names), stacked, sensors.whitener, sensors.removed)


def sensor_views(
    model: Model, evoked: mne.Evoked, data: NDArray, modelled: NDArray
) -> tuple[mne.Evoked, mne.Evoked]:
    """Return the projected data and the residual, on the channels in use."""
    sensors = model.sensors
    projected = sensors.project(data)
    used = set(sensors.names)
    names = [name for name in evoked.ch_names if name in used]
    template = evoked.copy()
    if names != evoked.ch_names:
        template.pick(names, verbose="warning")
    known = dict(zip(model.forward["info"]["ch_names"], model.forward["info"]["chs"]))
    is_placed = model.forward["info"].get("meas_file") == PLACED_ANEW
    for channel in template.info["chs"]:
        if is_placed or not has_position(channel):
            channel["loc"] = known[channel["ch_name"]]["loc"].copy()
    views = template, template.copy()
    for view, values in zip(views, (projected, projected - modelled)):
        view.data = values[rows_of(names, sensors.names)]
    return views
