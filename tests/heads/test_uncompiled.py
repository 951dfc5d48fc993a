"""A new user's head is computed beside the compilation, and comes out the same."""

import os
import sys
import warnings
from itertools import count

import mne
import numba
import pytest
from numpy.testing import assert_allclose

import mne_sparse_inverse as msi
from mne_sparse_inverse.dipoles import chain, voxels
from mne_sparse_inverse.dipoles.precompile import compile_sampler
from mne_sparse_inverse.heads import template, uncompiled


@pytest.fixture(autouse=True)
def as_for_a_user(monkeypatch, head):
    """Unset the switch. MNE must not read it meanwhile, so heads are made before."""
    monkeypatch.delenv("MNE_USE_NUMBA")
    monkeypatch.setattr(uncompiled, "_calls", count(1))


def test_only_the_other_process_has_numba_turned_off():
    waits = []
    found = uncompiled.uncompiled(
        os.getenv, "MNE_USE_NUMBA", meanwhile=lambda: waits.append(1)
    )
    assert (found, waits) == ("false", [1]) and "MNE_USE_NUMBA" not in os.environ


def test_errors_and_warnings_reach_the_user():
    with pytest.raises(ValueError, match="invalid literal"):
        uncompiled.uncompiled(int, "one")
    with pytest.warns(RuntimeWarning, match="doubt"):
        uncompiled.uncompiled(warnings.warn, "doubt", RuntimeWarning)


@pytest.mark.parametrize("program", ["matlab", "python-that-is-gone", None])
def test_without_a_python_to_start_the_work_is_done_here(monkeypatch, program):
    monkeypatch.setattr(sys, "executable", program)
    assert uncompiled.uncompiled(os.getpid) == os.getpid()


def test_the_forward_is_the_same(monkeypatch):
    info = mne.create_info(["Fz", "Cz", "C3", "C4"], 100.0, "eeg")
    info.set_montage("biosemi64")
    arguments = info, "ico2", template.head_to_mri()
    with monkeypatch.context() as patch:
        patch.delattr(mne, "make_forward_solution")
        there = template.forward_on_template(*arguments)
    monkeypatch.setenv("MNE_USE_NUMBA", "false")
    here = template.forward_on_template(*arguments)
    assert_allclose(there["sol"]["data"], here["sol"]["data"], rtol=1e-6)


def test_a_fit_needs_the_very_code_that_is_compiled_ahead(inputs, monkeypatch):
    seen = set()

    def record(module, name):
        function = getattr(module, name)

        def recording(*args):
            seen.add((name, *map(numba.typeof, args)))
            return function(*args)

        monkeypatch.setattr(module, name, recording)

    record(chain, "run_chains")
    record(voxels, "fill_grid")
    compile_sampler()
    msi.irmxne(*inputs)
    assert sorted(name for name, *_ in seen) == ["fill_grid", "run_chains"]
