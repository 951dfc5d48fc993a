"""
From marked spikes to a patch, with SVB-SCCD
============================================

Find the lobe and the extent of epileptic spikes that are marked in a recording.
"""

# %%
# This first cell only makes a recording to stand in for yours. A patch of the left
# temporal lobe fires 20 spikes, and the marks are up to 30 ms off.
import mne
import numpy as np

import mne_sparse_inverse as msi

names = mne.channels.make_standard_montage("biosemi64").ch_names
info = mne.create_info(names, 200.0, "eeg")
forward = mne.convert_forward_solution(msi.template_forward(info), force_fixed=True)
gain, rng = forward["sol"]["data"], np.random.default_rng(0)
patch = np.linalg.norm(forward["source_rr"] - (-0.06, 0.01, 0.025), axis=1) < 0.016
times, peaks = np.arange(20000) / 200, np.linspace(5, 95, 20)
spikes = np.exp(-0.5 * ((times - peaks[:, None]) / 0.015) ** 2).sum(axis=0)
values = 15e-9 * gain[:, ::23] @ rng.standard_normal((gain[0, ::23].size, len(times)))
values += rng.normal(0, 2e-6, values.shape)
values -= np.outer(gain[:, patch].mean(axis=1), 1000e-9 * spikes)
raw = mne.io.RawArray(values, info)
raw.set_annotations(mne.Annotations(peaks + rng.uniform(-0.03, 0.03, 20), 0, "spike"))

# %%
# There is one fit for each type of spike. Its window runs from the onset to the peak.
(fit,) = msi.fit_spikes(raw, "spike")
fit

# %%
# The lobe is the most dependable answer. The area's interval rests largely on the
# moment, since cortex gives at most about 2 nAm/mm².
for row in fit.table():
    print("{hemisphere} {lobe}, with probability {lobe_probability:.2f}".format(**row))
    print("{area_low_cm2:.0f} to {area_high_cm2:.0f} cm²".format(**row))
    print("from {onset_ms:.0f} ms".format(**row))

# %%
fit.plot_brain(views=["left", "ventral"])

# %%
# Each patch has an ``mne.Label``, for use with the rest of MNE. If you have an average,
# a forward and a covariance, ``msi.svb_sccd`` takes them directly.
for each in fit.patches:
    print(each, each.label)
