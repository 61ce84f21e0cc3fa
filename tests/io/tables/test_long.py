"""Stations that have their own times, labels with slips in them, and local clocks."""

import numpy as np
import pandas as pd
import pytest

import covreg_xr as cx

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2021-06-01", periods=12, freq="h")


def stations(times, key="station", **more):
    """A long table, station by station. The values count its rows."""
    rows = [(name, time) for name, own in times.items() for time in own]
    frame = pd.DataFrame(rows, columns=[key, "time"])
    return frame.assign(temp=np.arange(len(frame)) + 0.5, **more)


def csv(frame):
    return frame.to_csv(index=False)


OWN = {"Cork": HOURS, "Birr": HOURS + pd.Timedelta("7min"), "Mace": HOURS + pd.Timedelta("20min")}


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (stations(OWN), {}),
        (stations(OWN).sort_values("time"), {}),
        (stations(OWN).sample(frac=1, random_state=0), {}),
        (stations(OWN, key="who"), {}),
        (stations(OWN, rain=np.arange(36)), {"series": "station", "value": "temp"}),
    ],
)
def test_stations_with_their_own_times_are_aligned_aloud(read, frame, options):
    with pytest.warns(cx.CovRegWarning, match=r"all 36 of them. Only 0 \(0%\).*time='1h'"):
        array = read(csv(frame), **options)
    assert array.shape == (36, 3)
    hourly = array.resample(time="1h").mean().sel(series=list(OWN))
    np.testing.assert_array_equal(hourly.T, np.arange(36).reshape(3, 12) + 0.5)


def test_one_station_that_is_out_of_step_is_named(read):
    late = HOURS[:2].append(HOURS[2:] + pd.Timedelta("30min"))
    with pytest.warns(cx.CovRegWarning, match="'Cork' and 'Mace' overlap at 2"):
        read(csv(stations({"Cork": HOURS, "Birr": HOURS, "Mace": late})))


def test_shorter_and_coarser_records_raise_no_doubt(read):
    times = {"Cork": HOURS, "Birr": HOURS[9:], "Mace": HOURS[::3], "Kells": HOURS[:2]}
    assert read(csv(stations(times))).count("time").values.tolist() == [12, 3, 4, 2]


@pytest.mark.parametrize(
    ("frame", "key"),
    [
        (stations(OWN, rain=np.arange(36)), "station"),
        (stations(OWN, key="who").sort_values("time"), "who"),
        (
            stations(OWN, key="who", lat=np.repeat([51.9, 53.1, 53.3], 12)).sort_values("time"),
            "who",
        ),
        (stations(dict(zip((3904, 3965, 3963), OWN.values(), strict=True))), "station"),
    ],
)
def test_stations_are_never_pooled_in_silence(read, frame, key):
    with pytest.warns(cx.CovRegWarning, match=f"pooled.*series='{key}'"):
        assert len(read(csv(frame))) == 36


@pytest.mark.parametrize(
    "labels",
    [
        {"flag": ["ok", "E"] * 6},
        {"station": "Cork"},
        {"sky": ["sun", "fog"] * 6, "rain": range(12)},
    ],
)
def test_labels_of_a_wide_table_stay_labels(read, labels):
    array = read(csv(pd.DataFrame({"time": HOURS, "temp": np.arange(12) + 0.5} | labels)))
    assert array[next(iter(labels))].dims == ("time",)


@pytest.mark.parametrize(
    ("usual", "slip"),
    [
        ("Cork", "Cork."),
        ("Cork", "Cork*"),
        ("Cork", "Crok"),
        ("Cork", "Corkk"),
        ("Dublin", "Dublun"),
        ("St. John's", "St Johns"),
        ("Malin Head", "Malin_Head"),
        ("ST-01", "ST01"),
    ],
)
def test_a_slip_in_a_label_is_named(read, usual, slip):
    frame = stations({usual: HOURS, "Birr": HOURS})
    frame.loc[4, "station"] = slip
    with pytest.warns(cx.CovRegWarning, match="two series") as caught:
        read(csv(frame))
    assert len(caught) == 1
    assert repr(usual) in str(caught[0].message) and repr(slip) in str(caught[0].message)


def test_labels_that_are_meant_to_differ_raise_no_doubt(read):
    full = ["Kerry", "Derry", "A+", "A-", "A", "1.5", "15", "-15", "1-5", "Site A", "well 10"]
    times = dict.fromkeys(full, HOURS) | dict.fromkeys(["Site B", "well 11"], HOURS[:1])
    assert read(csv(stations(times)), series="station").shape == (12, 13)


def local(zone="Europe/Dublin", start="2021-10-30 21:00", step="h", spelling="%Y-%m-%d %H:%M"):
    """Two stations across a change of the clocks, and the true times."""
    utc = pd.date_range(start, periods=16, freq=step, unit="ns")
    written = utc.tz_localize("UTC").tz_convert(zone).strftime(spelling)
    return stations({"Cork": written, "Birr": written}), utc


def assert_in_utc(array, utc):
    np.testing.assert_array_equal(array.time, utc)
    assert array.time.attrs == {"time_zone": "UTC"}
    np.testing.assert_array_equal(array.sel(series="Birr"), np.arange(16, 32) + 0.5)


@pytest.mark.parametrize("options", [{}, {"series": "station"}])
def test_a_repeated_hour_is_named_with_the_option(read, options):
    with pytest.raises(cx.CovRegError, match=r"'Cork' at 2021-10-31 01:00\. .*time_zone="):
        read(csv(local()[0]), **options)


@pytest.mark.parametrize(
    "order",
    [
        lambda frame: frame,
        lambda frame: frame[::-1],
        lambda frame: frame.sort_values("time", kind="stable"),
        lambda frame: frame.iloc[np.arange(32).reshape(2, 16).T.ravel()],
    ],
)
@pytest.mark.parametrize(
    ("zone", "start", "step"),
    [
        ("Europe/Dublin", "2021-10-30 21:00", "h"),
        ("America/New_York", "2021-11-07 04:00", "20min"),
        ("Australia/Sydney", "2021-04-03 12:00", "h"),
        ("Europe/Paris", "2021-03-27 21:00", "h"),
    ],
)
def test_local_times_are_read_given_the_zone(read, order, zone, start, step):
    frame, utc = local(zone, start, step)
    assert_in_utc(read(csv(order(frame)), time_zone=zone), utc)


@pytest.mark.parametrize("zone", ["Europe/Paris", "Europe/London"])
def test_the_names_of_summer_and_winter_time_settle_the_hour(read, zone):
    frame, utc = local(zone, spelling="%Y-%m-%d %H:%M %Z")
    text = csv(frame.sample(frac=1, random_state=0))
    with pytest.raises(cx.CovRegError, match="time_zone="):
        read(text)
    assert_in_utc(read(text, time_zone=zone), utc)
    with pytest.raises(cx.CovRegError, match="America/Chicago did not keep"):
        read(text, time_zone="America/Chicago")


def test_half_of_a_repeated_hour_is_doubted(read):
    frame, utc = local()
    with pytest.warns(cx.CovRegWarning, match="01:00 twice.*line 5.*the first"):
        array = read(csv(frame.drop(4)), time_zone="Europe/Dublin")
    assert_in_utc(array, utc)
    assert array.sel(series="Cork")[3] == 3.5


def test_a_wide_table_in_local_time(read):
    frame, utc = local()
    text = csv(frame[16:].drop(columns="station").rename(columns={"temp": "Birr"}))
    with pytest.warns(cx.CovRegWarning, match="01:00 comes again on line 6.*time_zone="):
        read(text)
    assert_in_utc(read(text, time_zone="Europe/Dublin"), utc)
    assert read(text, time_zone="-03:30").time[0] == pd.Timestamp("2021-10-31 01:30")


@pytest.mark.parametrize(
    ("text", "zone", "message"),
    [
        ("time,a\n2021-03-28 02:30,1\n", "Europe/Paris", r"02:30 \(line 2\) does not exist"),
        ("time,a\n2021-03-28 02:30Z,1\n", "Europe/Paris", "Leave out time_zone="),
        ("time,a\n2021-03-28 02:30,1\n", "paris", "time_zone='Europe/Paris'"),
        ("a,b\n1.5,2\n", "UTC", "No dates were found"),
    ],
)
def test_refusals_of_a_zone(read, text, zone, message):
    with pytest.raises(cx.CovRegError, match=message):
        read(text, time_zone=zone)
