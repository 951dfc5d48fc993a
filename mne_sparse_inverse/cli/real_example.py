"""The real recording that the demo begins with, from the SpharaPy package."""

import mne
import numpy as np

CREDIT = (
    "The recording is a somatosensory average of 6,000 shocks to the right median "
    "nerve. It comes with Uwe Graichen's SpharaPy, under the BSD-3 licence."
)
EXPECTED = (
    "We fit the peak of its largest wave, at 30 ms, which comes from the hand area at "
    "the left central sulcus. The waves before 20 ms arise below the cortex."
)
WINDOW = 0.028, 0.032  # s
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
