"""What each kind of study is asked, and what it returns."""

from typing import Any, NamedTuple

from ..responses.whitening import Rank
from .runner import Runner


class Request(NamedTuple):
    """The arguments of :func:`fit_study` that concern the subjects' data."""

    subjects: Any
    forwards: Any
    noise_covs: Any
    subjects_dir: str | None  # absolute, since workers may be in another folder
    contrast: tuple[str, str] | None
    limits: tuple[Any, Any]  # tmin and tmax
    rank: Rank
    runner: Runner
    condition: str | None = None  # keeps only those of that name, or with those tags


class Outcome(NamedTuple):
    """A study, but for its options and its cautions."""

    fields: dict[str, Any]  # of a StudyFit
    window: tuple[float, float]  # s
    is_template: bool  # nobody has a head of their own
