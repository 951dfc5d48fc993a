"""
From raw EEG to sources
=======================

Localise a response with nothing but the recording and its channel names.
"""

# %%
# This first cell only makes a recording to stand in for yours: two minutes of
# background activity, and 60 nAm near the left hand area after each event.
import mne
import numpy as np
from scipy.signal import lfilter

import mne_sparse_inverse as msi

names = "Fp1 Fp2 F7 F3 Fz F4 F8 T3 C3 Cz C4 T4 T5 P3 Pz P4 T6 O1 O2".split()
info = mne.create_info([f"EEG {name}-REF" for name in names], 200.0, "eeg")
forward = msi.template_forward(info)
gain, rng = forward["sol"]["data"], np.random.default_rng(0)
data = gain[:, ::31] @ rng.standard_normal((gain[:, ::31].shape[1], 24_000))
data = lfilter([1], [1, -0.9], data)
data = 1e-5 * data / data.std() + 1e-6 * rng.standard_normal(data.shape)
site = np.linalg.norm(forward["source_rr"] - (-0.04, 0.005, 0.095), axis=1).argmin()
events = np.array([[sample, 0, 1] for sample in range(200, 23_800, 200)])
for sample in events[:, 0]:
    data[:, sample + 10 : sample + 30] += np.outer(
        gain[:, 3 * site + 1], 60e-9 * np.hanning(20)
    )
raw = mne.io.RawArray(data, info)

# %%
# Filter, cut into epochs, and fit. The head is a template, and the noise is measured
# from how the trials differ.
epochs = mne.Epochs(raw.filter(1, 40), events, tmin=-0.2, tmax=0.3)
fit = msi.fit_sources(epochs)
fit

# %%
# The circle holds the true position with 90 % probability.
fit.plot_mri()

# %%
# At the peak, the residual should have no pattern left.
fit.plot_topographies()

# %%
# What was assumed is in ``fit.params``.
print({key: fit.params[key] for key in ("forward", "noise_cov", "tmin", "tmax")})
