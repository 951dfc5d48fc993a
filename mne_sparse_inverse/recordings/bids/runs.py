"""One subject's runs as one recording, whose conditions are tasks or trial types."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._messages import listed, log_level, warn
from ..._steps import Step, step
from ..conditions import matching
from ..readers import read_recording
from ..stretches import is_event
from .epochs import Cutting, check_eyes, cut_epochs
from .layout import entity


@dataclass(frozen=True)
class Runs:
    """What to read of one subject. It holds paths, so that a worker reads them itself.

    Attributes
    ----------
    paths : list of str
    named : list of str
        The entities, "task" or "ses", that name conditions.
    wanted : list of str
        The conditions that the user has asked for; by default all.
    cutting : Cutting | None
        How to cut epochs. With None the recording stays continuous.
    as_blocks : bool
        Whether each run of a continuous recording is a block of its condition, unless
        trial types are wanted.
    """

    paths: list[str]
    named: list[str]
    wanted: list[str]
    cutting: Cutting | None
    as_blocks: bool = False

    def read(self, preload: bool = True) -> Any:
        """Return the Epochs or the Raw. Without ``preload``, no epoch is read."""
        parts = [read_recording(path) for path in self.paths]
        tags = ["/".join(self._tag(p, key) for key in self.named) for p in self.paths]
        with log_level("error"):
            if isinstance(parts[0], mne.BaseEpochs):
                data = _joined_epochs(parts, tags)
            else:
                data = self._of_continuous(parts, tags, preload)
        if preload and (self.as_blocks or self.cutting is not None):
            check_eyes(data)
        return data

    def as_step(self) -> Step | None:
        """Record how the epochs were cut, if that was done here."""
        if self.cutting is None or self.paths[0].endswith("epo.fif"):
            return None
        return step("epochs", **asdict(self.cutting))

    def sidecars(self) -> list[Path]:
        """List every file that could bear on the result."""
        folders = {Path(path).parent for path in self.paths}
        above = {each for folder in folders for each in folder.parents[:3]}
        inherited = [
            p for f in above for p in f.glob("*_*.tsv") if p.name != "participants.tsv"
        ]
        own = [path for folder in folders for path in folder.rglob("*")]
        return sorted(path for path in {*own, *inherited} if path.is_file())

    @staticmethod
    def _tag(path: str, key: str) -> str:
        return f"ses-{entity(path, key)}" if key == "ses" else entity(path, key)

    def _of_continuous(self, parts: list[Any], tags: list[str], preload: bool) -> Any:
        events = list({str(t) for raw in parts for t in raw.annotations.description})
        by_runs = bool(self.named) and not any(
            matching(events, name) and not matching(tags, name) for name in self.wanted
        )
        if self.cutting is None and self.as_blocks and by_runs:
            for raw, tag in zip(parts, tags):
                marks = raw.annotations
                marks.delete(np.flatnonzero([*map(is_event, marks.description)]))
                marks.append(raw.first_time, raw.times[-1], tag)
        elif self.cutting is not None and self.named:
            for raw, tag in zip(parts, tags):
                texts = filter(is_event, set(raw.annotations.description))
                raw.annotations.rename({text: f"{tag}/{text}" for text in texts})
        raw = _joined(parts, self.paths)
        if self.cutting is None:
            return raw
        return cut_epochs(raw, self.cutting, self.wanted, preload)


def _equalised(parts: list[Any], paths: list[str]) -> None:
    """Give all runs the channels that they share, and the bad ones of any."""
    if len({round(part.info["sfreq"], 3) for part in parts}) > 1:
        raise ValueError(
            f"The runs {listed([Path(path).name for path in paths])} differ in their "
            "sampling rate. Resample them, or choose one --task or --session."
        )
    names = [n for n in parts[0].ch_names if all(n in part.ch_names for part in parts)]
    if lost := sorted({n for part in parts for n in part.ch_names} - set(names)):
        warn(f"The channels {listed(lost, 10)} are not in all runs, and are left out.")
    bads = [n for n in names if any(n in part.info["bads"] for part in parts)]
    for part in parts:
        if part.ch_names != names:
            part.load_data().pick(names)
        part.info["bads"] = bads


def _joined(parts: list[Any], paths: list[str]) -> Any:
    """Join continuous runs. MNE marks the joints, so nothing is cut across them."""
    if len(parts) == 1:
        return parts[0]
    _equalised(parts, paths)
    _check_head_positions(parts)
    try:
        return mne.concatenate_raws([raw.copy() for raw in parts], on_mismatch="ignore")
    except ValueError:  # such as files with other calibrations
        arrays = [mne.io.RawArray(raw.get_data(), parts[0].info) for raw in parts]
        for array, raw in zip(arrays, parts):
            marks = raw.annotations
            onsets = marks.onset - raw.first_time
            array.set_annotations(
                mne.Annotations(onsets, marks.duration, marks.description)
            )
            array.add_proj(raw.info["projs"], remove_existing=True)
        return mne.concatenate_raws(arrays, on_mismatch="ignore")


def _check_head_positions(parts: list[Any]) -> None:
    places = [
        p.info["dev_head_t"]["trans"][:3, 3] for p in parts if p.info["dev_head_t"]
    ]
    if places and (moved := np.linalg.norm(np.ptp(places, axis=0))) > 0.005:
        warn(
            f"The head lies up to {1e3 * moved:.0f} mm elsewhere in other runs, and "
            "the first run's place is used. Realign the runs, as Maxwell filtering can."
        )


def _joined_epochs(parts: list[Any], tags: list[str]) -> Any:
    """Join a pipeline's files of epochs, with their tags in the conditions' names."""
    if len(parts) == 1:
        return parts[0]
    codes: dict[str, int] = {}
    _equalised([epochs.load_data() for epochs in parts], tags)
    _check_head_positions(parts)
    for epochs, tag in zip(parts, tags):
        names = {
            code: f"{tag}/{n}" if tag else n for n, code in epochs.event_id.items()
        }
        own = [names[code] for code in epochs.events[:, 2]]
        epochs.events[:, 2] = [codes.setdefault(name, len(codes) + 1) for name in own]
        epochs.event_id = {name: codes[name] for name in own}
    return mne.concatenate_epochs(parts, on_mismatch="ignore")
