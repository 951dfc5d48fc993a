"""The names of result files: one set for each condition and method."""

import hashlib
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..results.fit import read_fit
from .conditions import Condition, parts_of

_LONGEST_NAME = 100  # bytes, well within any file system's limit
FIT_ENDING = "-fit.h5"
_ENDINGS = (
    r"(fit\.h5|sources\.csv|report\.html|(lh|rh|vl)\.stc|stc\.h5"
    r"|(vl|map|probability)\.nii\.gz|source\d+\.dip|patch\d+-[lr]h\.label)"
)


def stem_of(condition: Condition, comment: str, method: str, folder: Path) -> str:
    """Return the start of the names of all files of a fit."""
    holds = partial(_holds, comment=comment)
    return unique_stem(
        condition.label, condition.others, method, folder, FIT_ENDING, holds
    )


def unique_stem(
    label: str,
    others: list[str],
    method: str,
    folder: Path,
    ending: str,
    holds: Callable[[Path], bool],
) -> str:
    """Return the start of the names of all files for a condition, in any command.

    It gets a checksum if another condition would have the same name on a file system
    that ignores case: one of ``others``, or one with results in ``folder``. ``holds``
    says whether a file with this ``ending`` is of the condition itself.
    """
    name = safe_name(label) or "evoked"
    checksum = hashlib.sha256(label.encode()).hexdigest()[:6]
    plain, marked = f"{name}-{method}", f"{name}_{checksum}-{method}"
    rivals = [safe_name(other).casefold() or "evoked" for other in others]
    is_shared = name.casefold() in rivals
    if (folder / (marked + ending)).exists():
        return marked
    for path in folder.glob(f"*{ending}"):
        if path.name.casefold() == (plain + ending).casefold():
            if not holds(path):
                is_shared = True
            elif not is_shared:
                return path.name.removesuffix(ending)
    return marked if is_shared else plain


def results_in(folder: Path, stem: str) -> list[Path]:
    """List the files in a folder that the command would give these names."""
    pattern = re.compile(f"{re.escape(stem)}-{_ENDINGS}")
    return sorted(path for path in folder.glob("*") if pattern.fullmatch(path.name))


def safe_name(text: str) -> str:
    """Keep letters, digits and inner hyphens of a text; each other run becomes "_"."""
    name = re.sub(r"[^\w-]+", "_", text).strip("_-")
    return name.encode()[:_LONGEST_NAME].decode(errors="ignore")


def _holds(path: Path, comment: str) -> bool:
    """Say whether a saved fit is of this condition, or too damaged to tell."""
    try:
        return parts_of(read_fit(path).evoked.comment or "") == parts_of(comment)
    except ValueError:
        return True
