"""The one test against chance, held against exact tests and against its own level."""

import numpy as np
import pytest
from scipy import stats

from mne_sparse_inverse.noise import chance


@pytest.mark.parametrize("seed", range(5))
def test_few_units_give_the_exact_p_value(seed, monkeypatch):
    monkeypatch.setattr(chance, "_LOOKS", ())
    values = np.random.default_rng(seed).normal(0.5, 1, 8)
    flips = chance.sign_flips(8)
    verdict, _ = chance.against_chance(lambda signs: np.abs(signs @ values), flips)
    exact = stats.permutation_test(
        [values],
        lambda x: abs(x.sum()),
        permutation_type="samples",
        alternative="greater",
    )
    assert verdict.p_value == pytest.approx(exact.pvalue)

    def difference(is_first):
        return np.abs((2.0 * is_first - 1) @ values)

    verdict, _ = chance.against_chance(difference, chance.label_exchanges(4, 4, True))
    exact = stats.permutation_test(
        np.split(values, 2), lambda a, b: abs(a.sum() - b.sum()), alternative="greater"
    )
    assert verdict.p_value == pytest.approx(exact.pvalue)


def test_stopping_early_keeps_p_values_uniform():
    rng, flips = np.random.default_rng(0), chance.sign_flips(30)
    found = [
        chance.against_chance(lambda signs, x=x: np.abs(signs @ x), flips)[0].p_value
        for x in rng.standard_t(3, (1500, 30, 2)) * (1, 100)
    ]
    for level in (0.02, 0.2, 0.5):
        error = np.sqrt(level * (1 - level) / len(found))
        assert np.mean(np.array(found) <= level) == pytest.approx(level, abs=4 * error)


def test_no_p_value_is_smaller_than_its_units_allow():
    verdict, _ = chance.against_chance(
        lambda signs: np.abs(signs.sum(axis=1)), chance.sign_flips(6)
    )
    assert verdict.p_value == pytest.approx(1 / 32) and verdict.is_significant
    assert not chance.Verdict(1 / 16, least=1 / 16).is_significant
