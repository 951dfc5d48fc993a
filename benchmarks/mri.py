"""Time and memory of a head from an MRI, against MNE's forward on finished surfaces."""

from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

import mne_sparse_inverse as msi

from . import harness, scans, textbook

SUBJECT = "sub-01"


def from_scan(data, t1, root):
    info = textbook.background(data)[1]
    return lambda: msi.forward_from_mri(info, t1, "a", root)["nsource"]


def from_surfaces(root, data):
    info = textbook.background(data)[1].copy()
    forward = msi.template_forward(info)
    for channel, placed in zip(info["chs"], forward["info"]["chs"]):
        channel["loc"] = placed["loc"]

    def run():
        src = mne.setup_source_space("a", "ico4", subjects_dir=root, add_dist=False)
        bem = mne.make_bem_solution(mne.make_bem_model("a", 3, subjects_dir=root))
        return mne.make_forward_solution(info, forward["mri_head_t"], src, bem)[
            "nsource"
        ]

    return run


def main():
    data = harness.arguments(__doc__, needs_data=True).data
    for voxel in (1.0, 0.6):
        with TemporaryDirectory() as root:
            t1, rng = Path(root) / "t1.nii.gz", np.random.default_rng(0)
            scans.write_oblique(scans.t1_of(data, SUBJECT), t1, rng, (voxel,) * 3)
            costs = dict(
                first=harness.measure(from_scan, data, t1, root),
                again=harness.measure(from_scan, data, t1, root),
            )
            peer = harness.measure(from_surfaces, root, data)
        for name, cost in costs.items():
            print(
                f"{voxel} mm, {name}: {cost.seconds:.0f} s and {cost.memory:.1f} GB; "
                f"{cost.seconds / peer.seconds:.1f} times MNE's forward alone"
            )


if __name__ == "__main__":
    main()
