"""Times on a local clock, which skips an hour in spring and repeats one in autumn."""

from __future__ import annotations

import datetime
import difflib
import re
import zoneinfo

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates.spellings import DateReader

ADVICE = "If the clocks went back then, name the zone, as in time_zone='Europe/London'."


def written(time: np.datetime64) -> str:
    return str(time.astype("M8[s]")).replace("T", " ").removesuffix(":00")


def find_zone(name: object) -> datetime.tzinfo:
    if offset := re.fullmatch(r"(?:UTC)?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", str(name)):
        ahead = datetime.timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return datetime.timezone(ahead if offset[1] == "+" else -ahead)
    try:
        return zoneinfo.ZoneInfo(str(name))
    except (KeyError, OSError, ValueError):
        known = zoneinfo.available_timezones()
        close = [one for one in sorted(known) if one.lower().endswith(f"/{name}".lower())]
        close += difflib.get_close_matches(str(name), known, 1)
        raise CovRegError(
            f"There is no time zone {name!r}. Give a name such as "
            f"time_zone={(close or ['Europe/London'])[0]!r}, or an offset such as '+01:00'."
        ) from None


def clocks_went_back(times: np.ndarray, again: np.ndarray) -> bool:
    """Whether the times that come `again` lie in one hour of an autumn night, in either half of
    the world, of a record that has times of day."""
    if times.dtype.kind != "M" or (times == times.astype("M8[D]")).all():
        return False
    twice = pd.Series(times[again])
    by_year = twice.groupby(twice.dt.year)
    return bool(
        twice.dt.month.isin([2, 3, 4, 9, 10, 11]).all()
        and twice.dt.hour.isin([23, 0, 1, 2, 3]).all()
        and (by_year.max() - by_year.min() <= pd.Timedelta(hours=1)).all()
    )


def repeated_hour(times: np.ndarray, lines: np.ndarray) -> list[str]:
    """A warning if a wide table seems to be in local time."""
    again = pd.Index(times).duplicated()
    if not again.any() or not clocks_went_back(times, again):
        return []
    row = again.argmax()
    return [f"The time {written(times[row])} comes again on line {lines[row]}. {ADVICE}"]


def to_utc(
    times: np.ndarray, series: np.ndarray, lines: np.ndarray, reader: DateReader
) -> np.ndarray:
    """Local times in UTC. The order of each series' rows tells the repeated hour's halves apart."""
    zone, local = find_zone(reader.zone), pd.DatetimeIndex(times)
    summer, winter = (
        local.tz_localize(zone, ambiguous=np.full(len(local), dst), nonexistent="NaT")
        .tz_convert(None)
        .to_numpy("M8[us]")
        for dst in (True, False)
    )
    if np.isnat(summer).any():
        row = np.isnat(summer).argmax()
        raise CovRegError(
            f"The time {written(times[row])} (line {lines[row]}) does not exist in {reader.zone}, "
            "whose clocks went forward then. If the record keeps one time all year, give its "
            "offset, as in time_zone='+01:00'."
        )
    early, late = np.minimum(summer, winter), np.maximum(summer, winter)
    if reader.zone_names is not None and len(reader.zone_names) == len(times):
        return _as_named(early, late, times, reader.zone_names, lines, zone)
    twofold = np.flatnonzero(early != late)
    if not len(twofold):
        return early
    steps = pd.Series(times).groupby(series).diff().dt.total_seconds()
    newest_first = np.sign(steps).groupby(series).sum() < 0
    doubtful = []
    for (one, _), group in pd.Series(twofold).groupby([series[twofold], local.year[twofold]]):
        rows = group.to_numpy()[:: -1 if newest_first[one] else 1]
        second, sure = _second_half(times[rows])
        early[rows[second]] = late[rows[second]]
        doubtful += rows[~sure].tolist()
    if doubtful:
        row = min(doubtful)
        reader.notes.append(
            f"The clocks showed {written(times[row])} twice, and nothing tells which is meant on "
            f"line {lines[row]}. It was taken as the first ({len(doubtful):,} such rows). To be "
            "sure, write the times with their offsets."
        )
    return early


def _second_half(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which of one series' times in a repeated hour follow the change, and which are certain."""
    back = np.flatnonzero(times[1:] < times[:-1])
    if len(back) == 1:
        return np.arange(len(times)) > back[0], np.ones(len(times), bool)
    equal = pd.Series(times).groupby(times)
    count = equal.transform("size").to_numpy()
    return equal.cumcount().to_numpy() >= count / 2, count % 2 == 0


def _as_named(
    early: np.ndarray,
    late: np.ndarray,
    times: np.ndarray,
    names: np.ndarray,
    lines: np.ndarray,
    zone: datetime.tzinfo,
) -> np.ndarray:
    """Of each time's two readings, the one whose name, such as CEST, is written beside it."""

    def is_named(utc: np.ndarray) -> np.ndarray:
        kinds = pd.MultiIndex.from_arrays([times - utc, utc.astype("M8[Y]").astype(int)])
        index = kinds.factorize()[0]
        samples = pd.DatetimeIndex(utc[np.unique(index, return_index=True)[1]], tz="UTC")
        found = [
            str(one.tzname()).lower().replace("gmt", "utc") for one in samples.tz_convert(zone)
        ]
        return np.array(found)[index] == names

    first = is_named(early)
    if (neither := ~first & ~is_named(late)).any():
        row = neither.argmax()
        raise CovRegError(
            f"The time on line {lines[row]} is marked {names[row].upper()}, which {zone} did not "
            "keep then. Give time_zone= the zone of these times."
        )
    return np.where(first, early, late)
