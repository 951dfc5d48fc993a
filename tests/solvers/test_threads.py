"""Our threads follow the caller's limit, also where BLAS cannot be asked for it."""

import threading

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from mne_sparse_inverse.solvers.core import threads


@pytest.fixture
def no_known_blas(monkeypatch):
    """Imitate four cores with Apple's Accelerate, which threadpoolctl does not know."""
    nothing = ThreadpoolController().select(internal_api="none")
    monkeypatch.setattr(threads, "_controller", lambda: nothing)
    monkeypatch.setattr("joblib.cpu_count", lambda: 4)
    for name in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)


def test_without_a_known_blas_all_cores_work(no_known_blas):
    together = threading.Barrier(4, timeout=60)  # it breaks unless four wait at once
    with threads.one_thread():
        threads.for_each(lambda part: together.wait(), [slice(0)] * 4)


@pytest.mark.parametrize("name", ["VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"])
@pytest.mark.parametrize("value, count", [("1", 1), (" 3", 3), ("64", 4), ("", 4)])
def test_then_the_environment_limits_them(
    no_known_blas, monkeypatch, name, value, count
):
    monkeypatch.setenv(name, value)
    assert threads.allowed_threads() == count


def test_a_limit_of_one_keeps_the_work_in_the_calling_thread():
    seen = set()
    with threadpool_limits(1):
        threads.for_each(lambda part: seen.add(threading.get_ident()), [slice(0)] * 50)
    assert seen == {threading.get_ident()}
