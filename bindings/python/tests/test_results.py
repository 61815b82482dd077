"""Reading, showing and saving results."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import slotq

pytestmark = pytest.mark.filterwarnings("ignore::slotq.SlotqWarning")


def test_floats_and_arrays_have_the_closed_form(geo):
    results = slotq.compare(geo, slots=400_000)
    assert type(results.mean("delay")) is float
    assert results.mean("delay") == results.mean("delay", class_="source1") == pytest.approx(3.5, rel=1e-12)
    assert results.variance("delay", kind="exact") == pytest.approx(8.75, rel=1e-12)
    x, value, low, high = results.ccdf("delay", kind="exact")
    np.testing.assert_allclose(value, (5 / 7) ** x, rtol=1e-9)
    assert np.isnan([low, high]).all()

    # Three half-widths are six standard errors, which chance exceeds less than once in a million.
    mean = results.interval("delay")
    assert mean.low < mean.value == results.mean("delay", kind="estimate") < mean.high
    assert abs(mean.value - 3.5) < 1.5 * (mean.high - mean.low) < 0.5
    curve = results.ccdf("delay", kind="estimate")
    assert curve.x[5] == 5
    assert (curve.value[5], curve.low[5], curve.high[5]) == results.interval("delay", "ccdf", 5)


def test_classes_and_points():
    results = slotq.solve("sweep.toml")
    single = slotq.solve("buffer.toml")
    video, data = (results.mean("delay", class_=name, point={"rho": 0.2 * 3}) for name in ("video", "data"))
    assert video == single.mean("delay", class_="video") > data
    assert (video + data) / 2 == pytest.approx(results.mean("delay", point=1))
    x, value, _, _ = results.sweep("delay")
    np.testing.assert_array_equal(
        [x, value], [[0.3, 0.6, 1.5], [results.mean("delay", point=0), single.mean("delay"), np.nan]]
    )


@pytest.mark.parametrize(
    ("read", "cause"),
    [
        (lambda results: results.mean("delay"), "give `point`"),
        (lambda results: results.mean("delay", point=3), "no point 3"),
        (lambda results: results.mean("delay", point={"rho": 0.5}), "no point has"),
        (lambda results: results.mean("delay", point=2), "load"),
        (lambda results: results.mean("dealy", point=0), "'delay'"),
        (lambda results: results.mean("delay", point=0, class_="voice"), "'video'"),
        (lambda results: results.mean("delay", point=0, kind="estimate"), "kind 'estimate'"),
        (lambda results: results.quantile("delay", 0.5, point=0), "0.01"),
        (lambda results: results.ccdf("system_content", point=0, kind="approximation"), "give `method`"),
        (lambda results: results.sweep("delay", "ccdf"), "needs `at`"),
        (lambda results: results.plot("delay", point=0, methods=["mine"]), "by mine"),
    ],
)
def test_a_value_that_is_not_there_is_an_error_with_the_reason(read, cause):
    with pytest.raises(slotq.MissingValueError, match=cause):
        read(slotq.solve("sweep.toml"))


def test_an_unresolved_estimate_gives_a_warning(geo):
    results = slotq.simulate(geo | {"measure": {"at": [200]}}, slots=20_000)
    with pytest.warns(slotq.SlotqWarning, match="unresolved"):
        results.interval("delay", "ccdf", 200)


def test_the_data_frame_has_the_rows_of_the_saved_table():
    results = slotq.compare("sweep.toml", slots=20_000)
    results.save("out")
    frame, saved = results.to_pandas(), pd.read_csv("out/result.csv")
    assert len(frame) == sum(len(point["rows"]) for point in results.points) > 100
    for name in ["rho", "at", "value", "low", "high"]:
        np.testing.assert_allclose(frame[name], saved[name], rtol=1e-11)
    assert set(frame["class"].dropna()) == {"video", "data"}


def test_save_keeps_the_result_of_another_scenario(geo):
    slotq.solve("buffer.toml").save(Path("out"))
    assert Path("out/report.html").exists()
    other = pickle.loads(pickle.dumps(slotq.solve(geo)))
    with pytest.raises(slotq.Error, match="another scenario"):
        other.save("out")
    other.save("out", overwrite=True)
    assert slotq.load("out").mean("delay") == pytest.approx(3.5)


def test_html_has_the_table_and_the_figures_and_escapes_the_users_text(geo):
    text = "<img src=x>"
    geo["source"].append({"name": text, "type": "iid", "batch": {"dist": "bernoulli", "p": 0.01}})
    claim = {"name": text, "metric": "delay", "statistic": "ccdf", "formula": "0.7^x"}
    geo |= {"title": text, "claim": [claim]}
    results = slotq.compare(geo, slots=20_000)
    assert "<table" in results._repr_html_()
    assert "<svg" in results._repr_html_()
    assert "Verdict" in repr(results)
    for answer in (results, slotq.describe(geo)):
        assert "<img" not in answer._repr_html_()
        assert "&lt;img src=x&gt;" in answer._repr_html_()


def test_plot_draws_the_rows_and_their_intervals(geo):
    claim = {"name": "_cost in $ and $^", "metric": "delay", "statistic": "ccdf", "formula": "0.7^x"}
    results = slotq.compare(geo, slots=200_000, claims=[claim])
    ax = Figure().subplots()
    assert results.plot("delay", ax) is ax
    ax.figure.savefig("tail.pdf")
    assert ax.get_yscale() == "log"
    assert len(ax.get_legend().get_texts()) == 3
    x, value = ax.lines[0].get_data()
    np.testing.assert_allclose(value, (5 / 7) ** x, rtol=1e-9)
    bars = ax.containers[0].lines[2][0].get_segments()
    assert len(bars) > 10
    for (x, low), (_, high) in bars:
        assert (low, high) == pytest.approx(results.interval("delay", "ccdf", x)[1:])
