"""The real recording that the demo begins with, from the SpharaPy package."""

import mne
import numpy as np

CREDIT = (
    "The recording is a somatosensory average of 6,000 shocks to the right median "
    "nerve. It comes with Uwe Graichen's SpharaPy, under the BSD-3 licence."
)
EXPECTED = (
    "The hand area lies in the left central sulcus. A deep source stands for the "
    "brainstem, where the template has no sources."
)
WINDOW = 0.018, 0.04  # s: the first waves of the cortex
_SFREQ, _N_BEFORE = 2048.0, 102  # Hz, and samples before the shock


def median_nerve_average() -> mne.Evoked:
    """Return the 256-channel average in MNE's units and axes.

    Raises
    ------
    ImportError
        If SpharaPy is not installed.
    """
    from spharapy.datasets import load_eeg_256_channel_study

    study = load_eeg_256_channel_study()
    names, (ahead, left, up) = study["labellist"].tolist(), 1e-3 * study["vertlist"].T
    places = dict(zip(names, np.column_stack([-left, ahead, up])))
    info = mne.create_info(names, _SFREQ, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    return mne.EvokedArray(
        1e-6 * study["eegdata"],
        info,
        -_N_BEFORE / _SFREQ,
        "right median nerve",
        baseline=(None, -0.005),  # the shock's artefact begins just before zero
    )
