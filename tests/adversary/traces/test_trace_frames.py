"""Traffic that is already in pandas."""

import numpy as np
import pandas as pd
import pytest

import adversary
from adversary.traces import read_trace
from sim.errors import InputError

FIRST = pd.Timestamp("2024-03-12 22:00")
SECONDS = pd.Series([0, 5, 50, 125, 190, 200])
TIMES = FIRST + pd.to_timedelta(SECONDS, "s")
LOG = pd.DataFrame({"timestamp": TIMES, "status": 200})
ARRIVALS = (3, 0, 1, 2)
MINUTES = TIMES.dt.floor("min")

REQUESTS = {
    "dates": TIMES,
    "dates with a zone": TIMES.dt.tz_localize("Europe/Paris"),
    "unsorted, with an index of its own": TIMES.iloc[[3, 0, 5, 1, 4, 2]],
    "text": TIMES.astype(str),
    "objects": TIMES.astype(object),
    "an index": pd.DatetimeIndex(TIMES),
    "numpy": TIMES.to_numpy(),
    "durations": TIMES - FIRST,
    "epoch seconds": SECONDS + 1710280800,
    "epoch floats": (SECONDS + 1710280800) * 1000.0,
    "fractions": SECONDS + 0.25,
    "named numbers": SECONDS.rename("arrival_s"),
    "a frame": LOG,
    "a frame indexed by time": LOG.set_index("timestamp"),
}
COUNTS = {
    "resampled": LOG.resample("1min", on="timestamp")["status"].count(),
    "with a gap": LOG.groupby(MINUTES)["timestamp"].count(),
    "by frequency": MINUTES.value_counts(),
    "with NaN": MINUTES.value_counts().sort_index().asfreq("1min"),
    "with NA": MINUTES.value_counts().sort_index().astype("Int64").asfreq("1min"),
    "periods": TIMES.dt.to_period("min").value_counts(),
    "durations": (MINUTES - FIRST).value_counts(),
    "epoch": (SECONDS // 60 * 60 + 1710280800).value_counts(),
    "numbered minutes": (SECONDS // 60).rename("minute").value_counts(),
    "two levels": LOG.groupby([MINUTES, SECONDS % 2]).size(),
    "a frame": MINUTES.value_counts().to_frame(),
}


@pytest.mark.parametrize("data", REQUESTS.values(), ids=REQUESTS)
def test_times_of_requests(data):
    assert read_trace(data, slot="1m").arrivals == ARRIVALS


@pytest.mark.parametrize("data", COUNTS.values(), ids=COUNTS)
def test_counts_with_times(data):
    trace = read_trace(data)
    assert (trace.arrivals, trace.slot_seconds) == (ARRIVALS, 60)


@pytest.mark.parametrize(
    "values",
    [[3, 0, 1], [1, 2, 3], [1.0, 2.0, 5.0], list(np.random.default_rng(0).permutation(50))],
)
def test_bare_counts_stay_as_they_are(values):
    trace = read_trace(pd.Series(values))
    assert (trace.arrivals, trace.slot_seconds, trace.notices) == (tuple(values), None, ())


def test_doubts_have_remedies():
    sparse = (SECONDS // 60).value_counts()
    assert 'rename_axis("slot")' in read_trace(sparse).notices[0]
    assert read_trace(sparse.rename_axis("slot")).arrivals == ARRIVALS
    shuffled = SECONDS.iloc[::-1].reset_index(drop=True).rename("time")
    assert "--time-column 1" in read_trace(shuffled).notices[0]
    assert read_trace(shuffled, time_column="1", slot=60).arrivals == ARRIVALS


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (pd.Series([], dtype=int), "no rows"),
        (pd.DataFrame(), "no rows"),
        (pd.Series([3, -1]), "Row 2"),
        (pd.Series([3, 0.5, 2]), "--round-counts"),
        (pd.Series([FIRST, pd.NaT, FIRST]), "--skip-bad-rows"),
        ([3, 1], "pandas Series"),
    ],
)
def test_bad_data(data, cause):
    with pytest.raises(InputError, match=cause):
        read_trace(data)


def test_every_call_takes_a_series_with_its_times():
    series, model = COUNTS["with a gap"], adversary.Model(2)
    expected = adversary.evaluate("lg", ARRIVALS, model).ratio
    results = [
        adversary.evaluate("lg", series, model),
        adversary.search("lg", model, around=series, within=0),
        adversary.leaderboard(["lg"], model, trace=series, jobs=1),
        adversary.tune("delayed-off", model, vary={"wait": (0, 1)}, trace=series, jobs=1),
    ]
    for result in results:
        saved = result.to_json()
        assert saved["trace"]["slot_seconds"] == 60
        assert any("1 missing interval" in notice for notice in saved["notices"])
    assert results[0].ratio == results[1].ratio == results[2].rows[0].ratio == expected
    with pytest.raises(InputError, match="keywords of read_trace"):
        adversary.evaluate("lg", pd.Series([3, 0.5, 2]))
