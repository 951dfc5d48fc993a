"""The types that the public functions take and return."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

import mne

Several: TypeAlias = Sequence[mne.Evoked] | mne.BaseEpochs
Data: TypeAlias = mne.Evoked | Several
Dipoles: TypeAlias = list[mne.Dipole]
Estimate: TypeAlias = (
    mne.SourceEstimate
    | mne.VectorSourceEstimate
    | mne.VolSourceEstimate
    | mne.VolVectorSourceEstimate
    | mne.MixedSourceEstimate
    | mne.MixedVectorSourceEstimate
)

# The values of ``output``.
AsEstimate: TypeAlias = Literal["stc"]
AsDipoles: TypeAlias = Literal["dipoles"]
AsFit: TypeAlias = Literal["fit"]
