"""Which annotations are marks, and which data are read."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from mne_sparse_inverse.recordings.marks import Reader, read_marks, usable_marks
from mne_sparse_inverse.recordings.stretches import clean_stretches, is_clear, unusable


def recording(*annotations, first_samp=0):
    values = np.random.default_rng(0).normal(0, 1e-5, (2, 3000))
    raw = mne.io.RawArray(values, mne.create_info(2, 100.0, "eeg"), first_samp)
    return raw.set_annotations(mne.Annotations(*zip(*annotations)))


def test_case_spaces_and_tags_do_not_count_and_similar_texts_are_named():
    texts = [
        "Spike",
        "spike ",
        "SPIKE",
        "spike/11",
        "Comment/spike",
        "no spike",
        "eyes",
    ]
    raw = recording(*[(2 + i, 0, text) for i, text in enumerate(texts)], first_samp=70)
    with pytest.warns(RuntimeWarning, match=r"not used: 'no spike' \(1\)\. "):
        marks, used = read_marks(raw, "spike")
    assert_allclose(marks.times, [2, 3, 4, 5, 6])
    assert set(used) == set(texts[:5])
    assert_allclose(read_marks(raw, "spike/11")[0].times, [5])


@pytest.mark.parametrize("text", ["boundary", "New Segment/"])
def test_a_boundary_is_a_break_whatever_its_duration(text):
    raw = recording((10, 15, text), (10.1, 0, "x"), (12, 0, "x"), first_samp=70)
    assert_equal(clean_stretches(raw), [(0, 1000), (1000, 3000)])
    assert_equal(is_clear(np.array([9.0, 12.0]), 2.0, unusable(raw)), [False, True])
    marks, left_out = usable_marks(raw, read_marks(raw, "x")[0])
    assert_allclose(marks.times, [12])
    assert_allclose(*left_out.values(), [10.1])


def test_nothing_in_a_bad_span_or_beyond_a_break_is_read():
    raw = recording((10, 1, "BAD_move"), (13, 0, "boundary"))
    spoilt = raw.copy()
    spoilt[:, 1000:1100], spoilt[:, 1300:] = np.nan, 2e-3
    times = np.array([9.6, 11.4, 12.6])
    assert_equal(
        *(Reader(each, raw.ch_names).around(times, 1.5) for each in (raw, spoilt))
    )
    assert all(
        np.isfinite(v).all() for _, v in Reader(spoilt, raw.ch_names).pieces(4, 1)
    )
    with pytest.raises(ValueError, match=r"NaN.* at 10\.0 s.*annotate_nan"):
        Reader(spoilt.set_annotations(None), raw.ch_names).around(times, 1.5)
