"""Times on a local clock, which skips an hour in spring and repeats one in autumn."""

import datetime
import difflib
import re
import zoneinfo

import numpy as np
import pandas as pd

from covreg_xr.errors import CovRegError
from covreg_xr.io.tables.dates.spellings import DateReader
from covreg_xr.io.tables.structure.table import Column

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
        known = sorted(zoneinfo.available_timezones())
        close = [one for one in known if one.lower().endswith(f"/{name}".lower())]
        close += [*difflib.get_close_matches(str(name), known, 1), "Europe/London"]
        fix = f"Give a name such as time_zone={close[0]!r}, or an offset such as '+01:00'."
        raise CovRegError(f"There is no time zone {name!r}. {fix}") from None


def clocks_went_back(times: np.ndarray, again: np.ndarray) -> bool:
    """Whether the times that come `again` lie in one hour of an autumn night, north or south."""
    if times.dtype.kind != "M" or (times == times.astype("M8[D]")).all():
        return False
    twice = pd.Series(times[again])
    at_night = twice.dt.month.isin([2, 3, 4, 9, 10, 11]) & twice.dt.hour.isin([23, 0, 1, 2, 3])
    since_first = twice - twice.groupby(twice.dt.year).transform("min")
    return bool((at_night & (since_first <= pd.Timedelta(hours=1))).all())


def to_utc(
    times: np.ndarray, keys: list[Column], lines: np.ndarray, reader: DateReader
) -> np.ndarray:
    """Local times in UTC. The order of each series' rows tells the repeated hour's halves apart."""
    if reader.zone is None or times.dtype.kind != "M":
        return times
    if reader.zoned:
        raise CovRegError("The times already say how they stand to UTC. Leave out time_zone=.")
    zone, local = find_zone(reader.zone), pd.DatetimeIndex(times)
    both = [local.tz_localize(zone, np.full(len(local), dst), "NaT") for dst in (True, False)]
    if (skipped := both[0].isna()).any():
        raise CovRegError(
            f"The time {written(times[skipped][0])} (line {lines[skipped][0]}) does not exist in "
            f"{zone}. If the record keeps one time all year, give its offset: time_zone='+01:00'."
        )
    summer, winter = (one.tz_convert(None).to_numpy("M8[us]") for one in both)
    if (names := reader.zone_names) is not None and len(names) == len(times):
        named = [one.strftime("%Z").str.lower().str.replace("gmt", "utc") == names for one in both]
        if (neither := ~named[0] & ~named[1]).any():
            raise CovRegError(
                f"The time on line {lines[neither][0]} is marked {names[neither][0].upper()}, "
                f"which {zone} did not keep then. Give time_zone= the zone of these times."
            )
        return np.where(named[0], summer, winter)
    labels = pd.MultiIndex.from_arrays([key.labels() for key in keys] or [np.zeros(len(times))])
    rows = pd.DataFrame({"series": labels.factorize()[0], "year": local.year, "time": local})
    steps, utc, doubtful = rows.groupby("series").time.diff(), np.minimum(summer, winter), []
    newest_first = np.sign(steps.dt.total_seconds()).groupby(rows.series).sum() < 0
    for (one, _), hour in rows[summer != winter].groupby(["series", "year"]).time:
        hour = hour.iloc[::-1] if newest_first[one] else hour
        back, count = hour < hour.shift(), hour.groupby(hour).transform("size")
        # The second half starts where the clock steps back. Sorted, each time comes twice.
        is_second = back.cummax() if back.sum() == 1 else hour.groupby(hour).cumcount() >= count / 2
        utc[hour.index[is_second]] = np.maximum(summer, winter)[hour.index[is_second]]
        doubtful += [] if back.sum() == 1 else list(hour.index[count % 2 == 1])
    if doubtful:
        reader.notes.append(
            f"The clocks showed {written(times[min(doubtful)])} twice, and nothing tells which is "
            f"meant on line {lines[min(doubtful)]}. It was taken as the first ({len(doubtful):,} "
            "such rows). To be sure, write the times with their offsets."
        )
    return utc
