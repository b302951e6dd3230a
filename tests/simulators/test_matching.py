"""Observations meet the simulated series at their own times, or the message says why not."""

import datetime
import hashlib
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from uqopt import Failure
from uqopt.simulators import InputError, Measured, Objective, Output, Simulator
from uqopt.simulators.times import TimeError, parse_times

pytestmark = pytest.mark.filterwarnings("error")
QUICK = settings(derandomize=True, database=None, deadline=None, max_examples=100)
JUNE = datetime.datetime(2024, 6, 1, tzinfo=datetime.UTC).timestamp()
RAMP = {"t": [0, 10, 30], "f": [0, 20, 0]}


def outcome(target, outputs=RAMP):
    return Objective(match={"f": target}).outcome(outputs)


def at_keys(target, outputs=RAMP):
    """The simulated values that the observations meet."""
    told = outcome(target, outputs)
    assert not isinstance(told, Failure), told.reason
    return (told.residuals + target.values[~np.isnan(target.values)]).tolist()


@pytest.fixture
def gauge(tmp_path):
    def read(text, **keys):
        (tmp_path / "gauge.csv").write_text(text, "utf-8")
        return Measured.from_csv(tmp_path / "gauge.csv", "flow", **keys)

    return read


def test_the_series_is_interpolated_to_observations_in_any_order():
    target = Measured([1, 1, np.nan, 1, 1], key=[20, 5, 99, 30, 5], at="t")
    assert at_keys(target) == [10, 10, 0, 10]
    assert at_keys(target, {"t": [30, 20, 10, 0], "f": [3, 2, 1, 0]}) == [2, 0.5, 3, 0.5]
    with pytest.warns(UserWarning, match="back and forth"):
        assert at_keys(target, {"t": [10, 0, 30], "f": [20, 0, 0]}) == [10, 10, 0, 10]
    assert at_keys(target, {"t": [0, 10, 10, 29.9999999], "f": [0, 0, 4, 4]}) == [4, 0, 4, 0]


@pytest.mark.parametrize(
    ("outputs", "reason"),
    [
        ({"t": [6, 30], "f": [1, 2]}, "1 of 2 lie outside 't', which is 6 to 30, .* `start`$"),
        ({"t": [0, 19], "f": [1, 2]}, "1 of 2 lie outside .* `end`$"),
        ({"t": [0, 30], "f": [1, 2, 3]}, "it has 3 numbers, and 't' has 2"),
        ({"f": [1, 2]}, "'t' is missing"),
        ({"t": [0, np.nan], "f": [1, 2]}, "'t' is not a finite"),
        ({"t": [0, 30, 0, 30], "f": [1, 2, 3, 4]}, "several values for one time"),
        ({"t": [0, 0, 30, 30], "f": [1, 2, 3, 4]}, "several values for one time"),
    ],
)
def test_a_run_that_cannot_be_paired_fails(outputs, reason):
    with pytest.raises(ValueError, match=reason):
        raise ValueError(outcome(Measured([1, 1], key=[5, 20], at="t"), outputs).reason)


def test_a_warm_up_and_missing_codes_are_left_out():
    values, key = [7, 1, -999.900024, 2, 3], [-5, 5, 10, 20, 40]
    target = Measured(values, key=key, at="t", start=5, end=20, missing=[-999.9])
    assert outcome(target).residuals.tolist() == [9, 8]


def test_logarithms_are_compared_after_interpolating():
    target = Measured([5, 20], 0.5, key=[5, 10], at="t", log=True)
    assert outcome(target).residuals == pytest.approx([2 * np.log(2), 0])
    assert "falls to 0" in outcome(Measured([1], key=[0], at="t", log=True)).reason
    shifted = Measured([0, 1], log=True, log_offset=1)
    assert outcome(shifted, {"f": [1, 1]}).residuals == pytest.approx([np.log(2), 0])


DATES = ["2024-06-01 00:05", "2024-06-01 00:20"]


@pytest.mark.parametrize(
    ("keys", "times"),
    [
        ({"key": DATES}, JUNE + 60 * np.array(RAMP["t"])),
        ({"key": pd.to_datetime(DATES)}, JUNE + 60 * np.array(RAMP["t"])),
        (
            {"key": pd.to_datetime(DATES).tz_localize("Etc/GMT-1")},
            JUNE - 3600 + np.r_[0, 600, 1800],
        ),
        ({"key": np.array(DATES, "M8[m]"), "origin": "2024-06-01", "time_unit": "min"}, RAMP["t"]),
        ({"key": DATES, "origin": datetime.date(2024, 6, 1)}, [0, 600, 1800]),
        ({"key": [5, 20], "origin": "1 June 2024", "time_unit": "min"}, JUNE + np.r_[0, 600, 1800]),
        ({"key": ["0:05", "0:20"], "time_unit": "min"}, RAMP["t"]),
        ({"key": pd.to_timedelta([5, 20], "min")}, [0, 600, 1800]),
        ({"key": [5, 20], "time_unit": "min"}, [0, 600, 1800]),
    ],
)
def test_dates_times_and_numbers_meet(keys, times):
    target = Measured([1, 1], at="t", **keys)
    assert at_keys(pickle.loads(pickle.dumps(target)), RAMP | {"t": times}) == pytest.approx(
        [10, 10]
    )


def test_units_that_may_differ_are_pointed_out():
    assert "set `origin`" in outcome(Measured([1, 1], key=DATES, at="t")).reason
    with pytest.warns(UserWarning, match="same unit"):
        outcome(Measured([1, 1, 1], key=[0.1, 0.2, 0.5], at="t"))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"key": [1, 2]}, "needs `at`"),
        ({"at": "t"}, "at: needs `key`"),
        ({"start": 1}, "start: needs `key`"),
        ({"key": [1], "at": "t"}, "expected 2 times"),
        ({"key": [1, np.nan], "at": "t"}, "key: expected finite"),
        ({"key": pd.to_datetime([DATES[0], None]), "at": "t"}, "got 'NaT'"),
        ({"key": [1, 2], "at": "t", "start": 3}, "no observation lies between"),
        ({"key": DATES, "at": "t", "start": 3}, "start: expected a date"),
        ({"key": DATES, "at": "t", "time_unit": "h"}, "needs `origin`"),
        ({"key": [1, 2], "at": "t", "time_unit": "weeks"}, "time_unit"),
        ({"log": True}, "observation 1 is 0"),
        ({"log_offset": 1}, "`log` with it"),
    ],
)
def test_arguments_that_do_not_fit(keys, message):
    with pytest.raises(ValueError, match=message):
        Measured([0, 1], **keys)


def test_the_description_changes_with_the_matching_and_with_nothing_else():
    def described(**keys):
        return Objective(match={"f": Measured([1, 2], 3, **keys)}).describe()["objective"][
            "match.f"
        ]

    assert described() == hashlib.sha256(b"([1.0, 2.0], [3.0, 3.0])").hexdigest()
    assert described(missing=[-9999], key=False) == described()
    keyed = {"key": [5, 20], "at": "t"}
    changes = [{}, {"key": [5, 21]}, {"at": "u"}, {"start": 6}, {"log": True}, {"time_unit": "h"}]
    changes += [{"log": True, "log_offset": 1}, {"missing": 2}, {"origin": "2024-06-01"}]
    assert len({described(), *(described(**keyed | each) for each in changes)}) == len(changes) + 1


@pytest.mark.parametrize(
    "text",
    [
        "time,flow\n2024-06-01T13:05:00,1\n2024-06-01T13:20:00.000,2",
        "time,flow\n2024-06-01T15:05+02:00,1\n2024-06-01 08:20 -0500,2",
        "time;flow\n01.06.2024 13:05;1\n1.6.24 13:20;2",
        'time,flow\n"June 1st, 2024, 1:05 p.m.",1\n"Sat, 1 Jun 2024 1:20PM",2',
        "time,flow\n01-JUN-24 13:05,1\n1. Juni 2024 13:20,2",
        "time,flow\n202406011305,1\n202406011320,2",
        "date,time,flow\n2024/06/01,13:05,1\n,13:20,2",
        "time,clock,flow\nyyyy-mm-dd,hh:mm,L/s\n2024-06-01,13:05,1\n2024-06-01,13:20,2",
        "Gauge 7\n\ndate time flow\n2024-06-01 13:05 1\n2024-06-01 13:20 2",
        "time,flow,note\n2024-06-01 13:05,1,\n,,pump off\n2024-06-01 13:20,2,",
    ],
)
def test_dates_as_people_write_them(gauge, text):
    outputs = {"t": [JUNE, JUNE + 86400], "f": [0, 1440]}
    assert at_keys(gauge(text, key="time", at="t"), outputs) == pytest.approx([785, 800])


def test_a_date_in_several_columns(gauge):
    outputs = {"t": [JUNE, JUNE + 86400], "f": [0, 24]}
    target = gauge("y,m,d,h,flow\n2024,6,1,13,1\n2024,6,1,24,2", key=list("ymdh"), at="t")
    assert at_keys(target, outputs) == [13, 24]
    keys = {"key": ["y", "doy", "h"], "date_format": "%Y %j %H", "at": "t"}
    assert at_keys(gauge("y,doy,h,flow\n2024,153,6,1\n2024,154,0,2", **keys), outputs) == [6, 24]


def test_the_order_of_day_and_month_is_asked_for(gauge):
    text, outputs = (
        "time,flow\n06/01/2024 12:00,1\n",
        {"t": [JUNE, JUNE + 20 * 86400], "f": [0, 20]},
    )
    message = (
        "row 2, column 'time': '06/01/2024' may be 2024-01-06 or 2024-06-01. Set `date_format`"
    )
    with pytest.raises(InputError, match=message):
        gauge(text, key="time", at="t")
    for date_format in ("%m/%d/%Y %H:%M", "%m/%d/%Y", "MM/DD/YYYY"):
        assert at_keys(gauge(text, key="time", at="t", date_format=date_format), outputs) == [0.5]
    assert at_keys(gauge(text + "06/13/2024,1", key="time", at="t"), outputs) == [0.5, 12]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("13/06/2024,1\n06/13/2024,2", "row 3.*its order"),
        ("2024-02-28,1\n2024-02-30,2", "row 3.*no date"),
        ("2024-06-01 10:00,1\n11:00,2", "row 3.*only one has a date"),
        ("2024-06-01 10:00Z,1\n2024-06-01 11:00,2", "row 3.*time zone"),
        ("2024-06-01,1\n,2\n2024-06-03,4", "row 3.*expected a date"),
        ("24/06/01,1\n24/06/02,2", "may be"),
        ("0,1\nnan,2", "row 3.*finite"),
    ],
)
def test_times_that_are_in_doubt(gauge, rows, message):
    with pytest.raises(InputError, match=message):
        gauge("time,flow\n" + rows, key="time", at="t")


FORMATS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%m-%d-%Y"]
MOMENTS = st.datetimes(datetime.datetime(1900, 1, 1), datetime.datetime(2200, 1, 1))


@QUICK
@given(
    st.lists(MOMENTS.map(lambda each: each.replace(microsecond=0)), min_size=1, max_size=3),
    st.sampled_from(FORMATS),
    st.sampled_from([" %H:%M:%S", "T%H:%M:%S", " %I:%M:%S %p"]),
)
def test_dates_come_back_exactly_or_are_called_ambiguous(moments, date, clock):
    texts = [each.strftime(date + clock) for each in moments]
    seconds = [each.replace(tzinfo=datetime.UTC).timestamp() for each in moments]
    assert parse_times(texts, date).values == seconds
    try:
        assert parse_times(texts).values == seconds
    except TimeError as error:
        assert "may be" in str(error)
        assert all(each.day <= 12 for each in moments)


def test_codes_for_missing_observations(gauge):
    text = "site,flow\nA,1.5\nB,-9999.0\nC,2.5\n"
    with pytest.warns(UserWarning, match=r"row 3, column 'flow': -9999 looks like .*\[-9999\]"):
        gauge(text)
    with pytest.warns(UserWarning, match="observation 2 and 1 more: 999.9 "):
        Measured([21, 999.9, 999.9, 25])
    assert gauge(text, missing=[]).values[1] == -9999
    assert np.isnan(gauge(text + "D,Ice\n", missing=[-9999, "ice"]).values[[1, 3]]).all()
    assert Measured([985, 999, 970]).values[1] == 999


def test_a_column_of_times_that_is_not_used_is_pointed_out(gauge):
    for text in ("Time (h),flow\n0,1\n1,2\n", "when,flow\n2024-06-01,1\n2024-06-02,2\n"):
        with pytest.warns(UserWarning, match="gauge.csv has the column .* 'f' row by row"):
            Objective(match={"f": gauge(text)})
        Objective(match={"f": gauge(text, key=False)})
    Objective(match={"f": gauge("T,flow\n20,1\n30,2\n")})


def test_a_stored_output_with_the_summary_of_its_target_is_still_scored(gauge):
    with pytest.warns(UserWarning, match="left out"):
        target = gauge("site,flow\nA,1\nB,2\nTotal,3\n")
    assert outcome(target, {"f": [2, 5, 7]}).residuals.tolist() == [1, 3]
    assert "wrong length" in outcome(target, {"f": [0, 2, 5]}).reason


REPORT = """\
<<< Link C1 >>>
Date        Time        Flow
 2024-06-01 00:00:00  -0.000
 2024-06-01 00:10:00  20.000
 2024-06-01 00:30:00   0.000
Written on 2024-06-02
"""


def simulated(text, target, **outputs):
    command = [sys.executable, "-Sc", f"print({text!r})"]
    objective = Objective(match={"f": target})
    return Simulator(command, variables=["x"], outputs=outputs, objective=objective)([0])


@pytest.mark.parametrize(
    ("text", "t", "f"),
    [
        (REPORT, {"heading": "Date", "count": "all"}, {"heading": "Date", "column": 3, "count": 3}),
        (REPORT[: REPORT.index("Wr")], {"csv": "time"}, {"csv": "flow"}),
        (
            REPORT,
            {"regex": r"^ (\S+ \S+)", "occurrence": "all"},
            {"heading": "Date", "column": 3, "count": 3},
        ),
        (
            '{"t": ["2024-06-01", "2024-06-01T00:20"], "f": [10, 10]}',
            {"json": "t"},
            {"json": "f"},
        ),
        (
            "at 1 Jun 2024 0:00 f 10\nat 1 Jun 2024 1:00 f 10",
            {"after": "at", "occurrence": "all"},
            {"after": "f", "occurrence": "all"},
        ),
    ],
)
def test_a_simulator_may_print_dates(text, t, f):
    told = simulated(text, Measured([9, 8], key=DATES, at="t"), t=Output(**t), f=Output(**f))
    assert told.residuals.tolist() == [1, 2]


def test_a_time_is_a_number_only_where_that_is_meant():
    text, outputs = "t,f\n0:00,0\n2:00,4", {"t": Output(csv="t"), "f": Output(csv="f")}
    assert "set `time_unit`" in simulated(text, Measured([0], key=[1], at="t"), **outputs).reason
    hours = Measured([0], key=[1], at="t", time_unit="h")
    assert simulated(text, hours, **outputs).residuals.tolist() == [2]
    with pytest.raises(InputError, match="got '2024-06-01'"):
        Output(heading="Date").read(REPORT)
    assert Output(heading="Date", line=2, date_format="%Y-%m-%d").read(REPORT) == JUNE + 600
    zoned = Measured([0], key=["2024-06-01 02:05+02:00"], at="t")
    with pytest.warns(UserWarning, match="only one side states its time zone"):
        simulated("t,f\n2024-06-01,0\n2024-06-02,4", zoned, **outputs)
