"""Claims as functions."""

import threading

import numpy as np
import pytest

import slotq


def tail(formula, **keys):
    return {"metric": "delay", "statistic": "ccdf", "formula": formula, "tolerance": 1e-6} | keys


def geometric(x, a, service_mean):
    return ((1 - 1 / service_mean) / (1 - a)) ** x


def test_a_true_claim_passes_at_each_point_and_a_false_one_fails(geo):
    results = slotq.solve(geo | {"sweep": {"a": np.array([0.1, 0.3])}, "claim": [tail(geometric)]})
    assert not results.failed
    for point, ratio in enumerate([5 / 9, 5 / 7]):
        x, value, _, _ = results.ccdf("delay", method="geometric", point=point)
        assert len(x) > 20
        np.testing.assert_allclose(value, ratio**x, rtol=1e-12)
    assert slotq.solve(geo, claims=[tail(lambda x: 0.714**x)]).failed


def test_a_function_is_scored_as_the_same_formula_is():
    function, formula = (
        slotq.solve("buffer.toml", claims=tail(each, name="mine", **{"class": "video"})).points[0]
        for each in (lambda x, load: load / 2**x, "load / 2^x")
    )
    assert function["scores"] == formula["scores"]
    assert "mine" in [score["method"] for score in function["scores"]]


def test_means_and_quantiles(geo):
    mean = tail(lambda **names: np.array([[(1 - names["a"]) / (0.5 - names["a"])]]), statistic="mean", name="m")
    quantile = tail(lambda p, ratio=5 / 7: np.ceil(np.log(p) / np.log(ratio)), statistic="quantile", name="q")
    results = slotq.solve(geo, claims=[mean, quantile])
    assert not results.failed
    assert results.mean("delay", kind="claim") == pytest.approx(3.5)
    assert results.quantile("delay", 0.01, kind="claim") == results.quantile("delay", 0.01) == 14


def test_where_a_function_has_no_value_it_is_not_judged(geo):
    with pytest.warns(slotq.SlotqWarning, match="undefined"):
        results = slotq.solve(geo, claims=[tail(lambda x: (5 / 7) ** x if x > 2 else None)])
    assert results.ccdf("delay", kind="claim").x[0] == 3


def test_an_exception_reaches_the_caller(geo):
    with pytest.raises(ZeroDivisionError):
        slotq.compare(geo, slots=1e4, claims=[tail(lambda x: 1 / x)])
    with pytest.raises(slotq.Error, match="takes `rho`"):
        slotq.solve(geo, claims=[tail(lambda x, rho: rho**x)])
    with pytest.raises(slotq.Error, match="one real number"):
        slotq.solve(geo, claims=[tail(lambda x: np.ones(3))])
    with pytest.raises(slotq.Error, match=r"claim\[0\]\.metric"):
        slotq.solve(geo, claims=[tail(geometric, metric="dealy")])


def test_a_function_runs_on_the_calling_thread_and_may_call_slotq(geo):
    threads = []

    def solved():
        threads.append(threading.current_thread())
        return slotq.solve(geo, threads=1).mean("delay")

    assert not slotq.solve(geo, claims=[tail(solved, statistic="mean")], threads=1).failed
    assert threads == [threading.current_thread()]
