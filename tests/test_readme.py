import re
import textwrap
from pathlib import Path

import mne
import numpy as np
import pytest

README = (Path(__file__).parents[1] / "README.rst").read_text(encoding="utf-8")


def _block(language):
    pattern = rf"code-block:: {language}\n\n((?:    .*\n|\n)+)"
    return textwrap.dedent(re.search(pattern, README)[1])


def _rows(table):
    cells = [line.split() for line in table.strip().splitlines()[1:]]
    cells.sort(key=lambda row: row[1:3])  # the two sources are equally strong
    return [c[1:3] for c in cells], np.array([c[3:] for c in cells], float)


@pytest.mark.skipif(
    not mne.utils.check_version("mne", "1.13"), reason="1.13's electrode positions"
)
def test_the_example_prints_the_table_that_is_shown(capsys):
    exec(_block("python"), {})
    printed = capsys.readouterr().out
    regions, numbers = _rows(printed[printed.rindex("hemisphere") :])
    shown_regions, shown_numbers = _rows(_block("text"))
    assert regions == shown_regions
    assert np.all(np.abs(numbers - shown_numbers) <= (5, 5, 0.1))
