"""The Desikan-Killiany regions of the template's cortex."""

import gzip
from functools import cache
from importlib.resources import files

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
