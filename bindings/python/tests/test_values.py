"""Dicts and arrays as scenarios, and what is refused."""

import pickle
from fractions import Fraction
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest

import slotq

D0 = [[0.7, 0.1], [0.05, 0.35]]
D1 = [[0.15, 0.05], [0.1, 0.5]]


def dbmap(matrices, **buffer):
    service = {"dist": "uniform", "min": 1, "max": 3}
    return {"buffer": {"servers": 2, "service": service} | buffer, "source": [{"type": "dbmap", "matrices": matrices}]}


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        np.asfortranarray,
        lambda m: np.array(m, dtype=np.float32),
        lambda m: np.array(m, dtype=np.float16),
        lambda m: np.array(m, dtype=np.longdouble),
        lambda m: np.array(m, dtype=">f8"),
        lambda m: np.array(m, dtype=complex),
        lambda m: np.array(m, dtype=object),
        lambda m: np.array(m)[::-1, ::-1].copy()[::-1, ::-1],
        lambda m: np.repeat(m, 3, axis=1)[:, ::3],
        lambda m: np.ma.array(m),
        pd.DataFrame,
        lambda m: tuple([np.float32(x) for x in row] for row in m),
        lambda m: [[Fraction(str(x)) for x in row] for row in m],
    ],
)
def test_an_array_of_any_layout_and_type_means_its_list(convert):
    assert slotq.describe(dbmap([convert(D0), convert(D1)])) == slotq.describe(dbmap([D0, D1]))


def test_a_dict_has_the_rows_of_its_file_and_its_result_holds_that_file():
    scenario = dbmap(np.array([D0, D1]), servers=np.uint8(2), capacity=np.array(9.0), discipline=np.str_("fcfs"))
    scenario |= {"title": 'a "b" \\ é', "measure": MappingProxyType({"at": range(2, 9, 3), "quantiles": None})}
    results = slotq.solve(scenario)
    Path("same.toml").write_text(results.to_dict()["scenario"], encoding="utf-8")
    assert results.points == slotq.solve("same.toml").points == slotq.solve(results.to_dict()["scenario"]).points
    assert results.points[0]["at"] == [2, 5, 8]


@pytest.mark.filterwarnings("ignore::slotq.SlotqWarning")
@pytest.mark.parametrize(("slots", "dtype"), [(500, bool), (500, np.int16), (150_000, np.uint8), (150_000, np.float32)])
def test_an_array_is_a_trace(slots, dtype):
    counts = np.random.default_rng(3).poisson(0.7, slots).astype(dtype)
    np.savetxt("counts.txt", counts, fmt="%d")
    replayed, expected = (
        slotq.simulate({"buffer": {"servers": 2, "service": 2}, "source": [{"type": "trace"} | keys]})
        for keys in ({"values": counts}, {"file": Path("counts.txt")})
    )
    assert replayed.points[0]["rows"] == expected.points[0]["rows"]
    assert replayed.points[0]["model"]["arrival_rate"] == pytest.approx(counts.mean())
    assert len(replayed.to_dict()["scenario"]) < 10_000


def cyclic():
    items = []
    items.append(items)
    return items


@pytest.mark.parametrize(
    ("scenario", "key", "cause"),
    [
        (dbmap([D0, D1], sevrers=2), "buffer.sevrers", "did you mean `servers`"),
        (dbmap([D0, D1], servers=1.5), "buffer.servers", "whole"),
        (dbmap([D0, D1], servers=True), "buffer.servers", "true or false"),
        (dbmap([D0, D1], servers=10**400), "buffer.servers", "too large"),
        (dbmap([D0, D1], servers=object()), "buffer.servers", "found object"),
        (dbmap([D0, D1], servers=len), "buffer.servers", "function"),
        (dbmap([D0, D1], discipline="\ud800"), "buffer.discipline", "Unicode"),
        (dbmap([D0, np.array([[0.15, -0.05], [0.1, 0.5]])]), "source[0].matrices[1]", "-0.05"),
        (dbmap([D0, np.array([[0.15, np.nan], [0.1, 0.5]])]), "source[0].matrices[1][0][1]", ""),
        (dbmap([D0, np.array(D1) * 1j]), "source[0].matrices[1]", "complex"),
        (dbmap([D0, np.ma.masked_less(D1, 0.1)]), "source[0].matrices[1]", "masked"),
        (dbmap([D0, [[None, 0.2], [0.1, 0.5]]]), "source[0].matrices[1][0][0]", "NoneType"),
        (dbmap([D0, np.zeros((0, 0))]), "source[0].matrices", ""),
        (dbmap(np.broadcast_to(0.1, (10**5, 10**5))), "source[0].matrices", "limit"),
        (dbmap(range(10**30)), "source[0].matrices", "limit"),
        (dbmap(b"12"), "source[0].matrices", "bytes"),
        (dbmap(cyclic()), "source[0].matrices[0][0]", "holds itself"),
        ({"source": [{1: 2}]}, "source[0]", "the key 1 is not text"),
    ],
)
def test_bad_input_names_its_place(scenario, key, cause):
    with pytest.raises(ValueError, match="^" + key.replace("[", r"\[")) as caught:
        slotq.solve(scenario)
    error = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(error, slotq.Error)
    assert error.key.startswith(key)
    assert cause in str(error)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"slots": -1}, "`slots`: `-1` is not a whole number"),
        ({"slots": True}, "`slots`"),
        ({"precision": 5}, "not a fraction"),
        ({"time": float("nan")}, "not a duration"),
        ({"threads": 0}, "cannot run on 0 threads"),
        ({"threads": 10**9}, "cannot run on 1000000000 threads"),
        ({"replications": 1}, "replications"),
        ({"simd": "mmx"}, "`scalar`"),
        ({"set": {"rhoo": 1}}, "did you mean `rho`"),
        ({"set": ["rho=1"]}, "is a dict"),
        ({"set": {"rho": 2}}, "load"),
        ({"restart": "no", "out": "run"}, "True or False"),
        ({"restart": True}, "needs `out`"),
        ({"shard": (2, 2), "out": "run"}, "count from 0"),
        ({"shard": (0, 2), "out": "run", "restart": True}, "cannot be used with"),
    ],
)
def test_bad_settings_are_refused(keywords, cause):
    with pytest.raises(slotq.Error, match=cause):
        slotq.simulate("buffer.toml", **keywords)


def test_other_bad_calls():
    with pytest.raises(TypeError, match="unexpected keyword argument 'slots'"):
        slotq.solve("buffer.toml", slots=5)
    with pytest.raises(slotq.Error, match="a path or a dict"):
        slotq.solve([1])
    with pytest.raises(slotq.Error, match="one or two dimensions"):
        slotq.fit(np.ones((9, 9, 9)))
    with pytest.raises(slotq.Error, match=r"absent\.toml"):
        slotq.solve("absent.toml")
    with pytest.raises(OSError, match="absent") as caught:
        slotq.load("absent")
    assert isinstance(caught.value, ValueError)


def test_a_warning_names_the_key_and_points_at_the_caller(geo):
    with pytest.warns(slotq.SlotqWarning, match=r"params\.idle") as caught:
        results = slotq.solve(geo | {"params": {"a": 0.3, "idle": 1}})
    assert caught[0].filename == __file__
    assert [str(each.message) for each in caught] == results.warnings
