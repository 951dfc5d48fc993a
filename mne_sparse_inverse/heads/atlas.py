"""The Desikan-Killiany regions of the template's cortex."""

import gzip
from functools import cache
from importlib.resources import files
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

MEDIAL_WALL = 0  # the number of what is not cortex
_LOBES = dict(
    frontal="superiorfrontal rostralmiddlefrontal caudalmiddlefrontal parsopercularis "
    "parstriangularis parsorbitalis lateralorbitofrontal medialorbitofrontal "
    "precentral paracentral frontalpole",
    parietal="superiorparietal inferiorparietal supramarginal postcentral precuneus",
    temporal="superiortemporal middletemporal inferiortemporal bankssts fusiform "
    "transversetemporal entorhinal temporalpole parahippocampal",
    occipital="lateraloccipital lingual cuneus pericalcarine",
    cingulate="rostralanteriorcingulate caudalanteriorcingulate posteriorcingulate "
    "isthmuscingulate",
    insula="insula",
)
LOBE_OF = {region: lobe for lobe, names in _LOBES.items() for region in names.split()}


@cache
def template_regions(hemi: str) -> tuple[NDArray, dict[int, str]]:
    """Return the region number of each fsaverage5 vertex, and each number's name."""
    from nibabel import GiftiImage

    path = files(__package__) / "data" / f"atlas-desikankilliany-{hemi}.label.gii.gz"
    image = GiftiImage.from_bytes(gzip.decompress(path.read_bytes()))
    return image.agg_data(), image.labeltable.get_labels_as_dict()


def write_regions(path: Path, hemi: str) -> None:
    """Write a hemisphere's regions as FreeSurfer's annotation, in its usual colours."""
    from mne import read_freesurfer_lut
    from nibabel.freesurfer import write_annot

    numbers, labels = template_regions(hemi)
    used, places = np.unique(numbers, return_inverse=True)
    names = ["unknown" if number == MEDIAL_WALL else labels[number] for number in used]
    usual = read_freesurfer_lut()[1]
    colours = np.array([[*usual[f"ctx-{hemi}-{name}"][:3], 0] for name in names], int)
    write_annot(path, places, colours, names)
