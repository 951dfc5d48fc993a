"""From a bipolar montage, or one with several references, back to its electrodes.

Each channel of a montage is one electrode minus another. The channels link electrodes
into chains, and give the potentials of a chain up to one unknown offset. Each offset
becomes a projector, so that it is taken out of the data, the noise and the forward
alike. Nothing is lost and nothing is assumed.
"""

import re
from copy import deepcopy
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from ..._messages import listed, warn
from ...recordings.averages import trials_of
from ...recordings.channels import positions_of, projector_vectors, rows_of
from ...recordings.consistency import channel_kinds, has_position
from ...recordings.mapping import MappedRaw, mapped_epochs, mapped_evoked
from ...recordings.stretches import clean_stretches
from ...solvers.core.blocks import energy
from .electrodes import OLDER_NAMES, parts_of, standard_montage, standard_places

_OFFSET = "Unknown offset of a montage's chain"
_SMOOTH = 0.1  # m: the distance over which potentials are alike
_UNCLOSED = 0.01  # of the data's energy: more than rounding leaves in a closed loop
_FIFF = mne.io.constants.FIFF

Pairs = dict[str, tuple[str, str]]  # each channel's electrode, and its reference


def on_electrodes(
    data: Any, sensors: Any = None, noise_cov: Any = None
) -> tuple[Any, Any]:
    """Return data and their covariance on electrodes, if they are in a montage.

    Parameters
    ----------
    data : Raw | Epochs | Evoked | list of Evoked | Info
        Anything else, and data with one reference, are returned as they are.
    sensors : Forward | Info | None
        The electrodes get the names that they have in it.
    noise_cov : Covariance | None
    """
    is_list = isinstance(data, list | tuple)
    parts = list(data) if is_list else [data]
    known = mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked | mne.Info
    if not parts or not all(isinstance(part, known) for part in parts):
        return data, noise_cov
    infos = [getattr(part, "info", part) for part in parts]
    if not isinstance(sensors, mne.Info):  # the caller refuses what is no forward
        sensors = sensors["info"] if isinstance(sensors, mne.Forward) else None
    if not (pairs := _pairs(infos[0], sensors)):
        return data, noise_cov
    bads = {name for info in infos for name in info["bads"]}
    for info in infos:
        bads |= pairs.keys() - set(info.ch_names)
    if is_in_montage := isinstance(noise_cov, mne.Covariance) and any(
        name in pairs for name in noise_cov.ch_names
    ):
        bads |= {*noise_cov["bads"], *pairs.keys() - set(noise_cov.ch_names)}
    good = [name for name in pairs if name not in bads]
    montage = _Montage(infos[0], pairs, good, _sample(parts[0], good), sensors)
    with mne.use_log_level("error"):
        mapped = [montage.data(part) for part in parts]
        noise_cov = montage.covariance(noise_cov) if is_in_montage else noise_cov
    return mapped if is_list else mapped[0], noise_cov


def chains_of(info: mne.Info) -> NDArray:
    """Mark the channels of each chain of a montage, (n_chains, n_channels)."""
    own = [each for each in info["projs"] if each["desc"].startswith(_OFFSET)]
    return projector_vectors(own, info.ch_names) != 0


def for_display(info: mne.Info, maps: NDArray) -> NDArray:
    """Give maps, (n_channels, ...), the smoothest offsets if they are a montage's."""
    chains, maps = chains_of(info), maps.copy()
    if (own := chains.any(axis=0)).any():
        offsets = 1.0 * chains[chains.any(axis=1)][:, own]
        names = np.array(info.ch_names)[own].tolist()
        maps[own] = _smoothest(names, offsets, info) @ maps[own]
    return maps


def _pairs(info: mne.Info, sensors: mne.Info | None) -> Pairs:
    """Read the montage from the channels' names. It is empty for one reference.

    A reference that is no electrode, such as "REF", begins with a colon.
    """
    names = [n for n, kind in zip(info.ch_names, channel_kinds(info)) if kind == "eeg"]
    if not any(sign in name for name in names for sign in "-:_"):
        return {}
    given, places = set(sensors["ch_names"] if sensors else ()), standard_places()
    spelt = {n.lower(): n for n in standard_montage().ch_names}
    spelt = {label: spelt.get(label, label.upper()) for label in places}
    text = " ".join(names).upper()
    spelt |= {
        new.lower(): old
        for new, old in OLDER_NAMES.items()
        if re.search(rf"\b{old}\b", text)
    }
    spelt |= {parts_of(n)[0]: n for n in sorted(given) if parts_of(n)[0] in places}
    pairs = {}
    for name in names:
        (first, _, second), (label, reference) = name.partition("-"), parts_of(name)
        if {first, second} <= given:
            pairs[name] = first, second
        elif label in spelt:
            pairs[name] = spelt[label], spelt.get(reference, f":{reference}")
    references = {reference for _, reference in pairs.values()}
    if len(references) < 2 or all(each.startswith(":") for each in references):
        return {}
    electrodes = {electrode for electrode, _ in pairs.values()}
    if len(electrodes & references) > 2 and given & {
        name for name, pair in pairs.items() if not pair[1].startswith(":")
    }:
        raise ValueError(
            f"The forward was computed for the bipolar channels {listed(list(pairs))} "
            "as if each were an electrode. Compute it for the electrodes themselves, "
            "with a channel for each."
        )
    return pairs


def _sample(data: Any, names: list[str]) -> NDArray | None:
    """Return some of the data, (n_names, n), to check the channels by."""
    if isinstance(data, mne.Info) or not names:
        return None
    rows = rows_of(names, data.ch_names)
    if isinstance(data, mne.io.BaseRaw):
        stretches = clean_stretches(data, 2.0)
        some = stretches[:: len(stretches) // 20 + 1]
        pieces = [data.get_data(rows, a, b, verbose="error") for a, b in some]
    else:
        pieces = [trial[rows] for _, trial in zip(range(20), trials_of(data))]
    pieces = [p - p.mean(axis=1, keepdims=True) * (p.shape[1] > 1) for p in pieces]
    return np.nan_to_num(np.hstack(pieces)) if pieces else None


class _Montage:
    """The linear map from a montage's good channels to its electrodes."""

    def __init__(
        self,
        info: mne.Info,
        pairs: Pairs,
        good: list[str],
        sample: NDArray | None,
        sensors: mne.Info | None,
    ) -> None:
        from scipy.sparse.csgraph import connected_components

        if sample is not None and sample.shape[1] > 10 and sample.any():
            sizes = sample.std(axis=1)
            if (is_flat := sizes <= 1e-4 * np.median(sizes)).any():
                warn(
                    f"The channels {listed(np.array(good)[is_flat].tolist(), 12)} are "
                    "flat and are left out. Add them to info['bads'] to settle it."
                )
            good, sample = np.array(good)[~is_flat].tolist(), sample[~is_flat]
        if len(good) < 2:
            raise ValueError(
                f"The montage has {len(good) or 'no'} good channels in the data and "
                "their covariance. Check that both come from one recording, and their "
                "bads."
            )
        nodes = np.unique([pairs[name] for name in good])
        first, second = np.array([pairs[name] for name in good]).T
        differences = 1.0 * (first[:, None] == nodes) - (second[:, None] == nodes)
        chains = connected_components(differences.T @ differences != 0)[1]
        inverse = np.linalg.pinv(differences, rtol=1e-8)
        if sample is not None:
            unclosed = sample - differences @ inverse @ sample
            if energy(unclosed) > _UNCLOSED * energy(sample):
                warn(
                    "The montage's channels contradict each other: around a loop of "
                    "electrodes they do not add up to zero. Check their names, and "
                    "that all have the same gain and filters."
                )
        channels = _channels(info, pairs, nodes.tolist())
        self.names = [channel["ch_name"] for channel in channels]
        rows = rows_of(self.names, nodes.tolist())
        offsets = 1.0 * (np.unique(chains[rows])[:, None] == chains[rows])
        self.pairs, self.good, self.channels = pairs, good, channels
        self.weights = _smoothest(self.names, offsets, sensors) @ inverse[rows]
        self.projectors = [
            _projector(vector, self.names, f"{_OFFSET} {number}")
            for number, vector in enumerate(offsets, start=1)
        ]
        if sample is not None and energy(sample.mean(axis=0)) < 1e-8 * energy(sample):
            # An average reference was applied to the differences themselves.
            lost = self.weights.sum(axis=1)
            self.projectors.append(_projector(lost, self.names, "Mean of the montage"))

    def data(self, data: Any) -> Any:
        """Return a recording, or its info, on the electrodes."""
        info = deepcopy(getattr(data, "info", data))
        names, operator = self._operator(info.ch_names)
        channels = [
            ch for ch in info["chs"] if ch["ch_name"] in names[len(self.names) :]
        ]
        info = mne.Info(
            dict(info)
            | dict(
                chs=deepcopy(self.channels) + channels,
                ch_names=names,
                nchan=len(names),
                bads=[
                    name for name in info["bads"] if name in names[len(self.names) :]
                ],
                projs=self._mapped(info["projs"]) + deepcopy(self.projectors),
            )
        )
        if isinstance(data, mne.Info):
            return info
        if isinstance(data, mne.io.BaseRaw):
            return MappedRaw(data, info, operator)
        mapped = mapped_evoked if isinstance(data, mne.Evoked) else mapped_epochs
        return mapped(data, info, operator.dot)

    def covariance(self, noise_cov: mne.Covariance) -> mne.Covariance:
        """Return the covariance of the electrodes, from that of the channels."""
        names, operator = self._operator(noise_cov.ch_names)
        matrix = np.array(noise_cov.data, dtype=float)
        matrix = np.diag(matrix) if matrix.ndim == 1 else matrix
        return mne.Covariance(
            operator @ (operator @ matrix).T,
            names,
            [name for name in noise_cov["bads"] if name in names[len(self.names) :]],
            self._mapped(noise_cov["projs"]),
            noise_cov["nfree"],
        )

    def _operator(self, names: list[str]) -> tuple[list[str], Any]:
        """Return the electrodes and then the other channels, and the map to them."""
        from scipy.sparse import csr_array

        others = [n for n in names if n not in self.pairs and n not in self.names]
        picking = np.eye(len(names))
        rows = self.weights @ picking[rows_of(self.good, names)]
        return self.names + others, csr_array(
            np.vstack([rows, picking[rows_of(others, names)]])
        )

    def _mapped(self, projectors: list[mne.Projection]) -> list[mne.Projection]:
        """Return projectors that take from the electrodes what these take."""
        mapped = []
        for each in projectors:
            if not self.pairs.keys() & set(each["data"]["col_names"]):
                mapped.append(each)
            elif each["active"] or each["kind"] != _FIFF.FIFFV_PROJ_ITEM_EEG_AVREF:
                vectors = projector_vectors([each], self.good) @ self.weights.T
                mapped += [
                    _projector(v, self.names, each["desc"]) for v in vectors if v.any()
                ]
        return mapped


def _channels(info: mne.Info, pairs: Pairs, nodes: list[str]) -> list[dict]:
    """Return a channel for each electrode.

    A bipolar channel's position may be that of either electrode, or lie between them.
    So positions are kept only against ears, which are then left out for lack of one.
    """
    electrodes = [node for node in nodes if not node.startswith(":")]
    channels = mne.create_info(electrodes, info["sfreq"], "eeg")["chs"]
    own = {
        pairs[ch["ch_name"]][0]: ch["loc"]
        for ch in info["chs"]
        if ch["ch_name"] in pairs and has_position(ch)
    }
    if not own or len({reference for _, reference in pairs.values()}) > 3:
        return list(channels)
    return [
        channel | dict(loc=own[channel["ch_name"]].copy())
        for channel in channels
        if channel["ch_name"] in own
    ]


def _smoothest(names: list[str], offsets: NDArray, sensors: mne.Info | None) -> NDArray:
    """Return the matrix that gives each chain the offset that makes a map smoothest.

    No fit sees these offsets. They let pictures, and the checks of artefacts, see a
    map like that of a common reference.
    """
    unknown = np.full(3, np.nan)
    points = np.array([standard_places().get(parts_of(n)[0], unknown) for n in names])
    if np.isnan(points).any() and sensors is not None:
        points = positions_of(sensors, names)
    apart = np.nan_to_num(np.linalg.norm(points[:, None] - points, axis=2), nan=np.inf)
    np.fill_diagonal(apart, 0)
    # The constant leaves the map's mean free.
    roughness = np.linalg.inv(
        np.exp(-apart / _SMOOTH) + 0.02 * np.eye(len(names)) + 1e3
    )
    shifts = np.linalg.solve(offsets @ roughness @ offsets.T, offsets @ roughness)
    smooth = np.eye(len(names)) - offsets.T @ shifts
    return smooth - smooth.mean(axis=0)


def _projector(vector: NDArray, names: list[str], description: str) -> mne.Projection:
    unit = vector[None] / (np.linalg.norm(vector) or 1.0)
    data = dict(nrow=1, ncol=len(names), row_names=None, col_names=names, data=unit)
    return mne.Projection(data=data, desc=description)
