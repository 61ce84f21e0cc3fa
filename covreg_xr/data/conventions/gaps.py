"""Missing and packed values, whether xarray has decoded all, some or none of them.

Attributes outlive arithmetic, so they are evidence and not orders. One that the values contradict
is not used: it gets `unused_` before its name, and a note says so. The values contradict

- a packing, unless they are whole numbers (for one that xarray has applied, see `_as_saved`);
- a valid range, if most lie outside it or if they run on past its end;
- a code for gaps, if it is a value like its neighbours, amid the others.
"""

import contextlib
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from covreg_xr.data.labels import counted, label_text, replaced

# The attributes that hold codes for a gap, in lower case and without underscores.
_CODES = {
    "fillvalue", "missingvalue", "fmissingvalue", "nodata", "nodatavals", "nodatavalue",
    "gdalnodata", "dataignorevalue",
}  # fmt: skip
#: The attribute for codes that the user gives, for values packed or not.
GIVEN = "given_missing"
_UNUSED = "unused_"
_PACKING = ("scale_factor", "add_offset", "scales", "offsets", "_Unsigned")
_NEUTRAL = {"scale_factor": 1.0, "add_offset": 0.0}
_RANGE = ("valid_range", "valid_min", "valid_max")
# More distinct values than this are measurements, not codes.
_MOST_CODES = 8
# What NetCDF returns for a cell that was never written. Bytes have no such value.
_UNWRITTEN_FLOAT = 9.969209968386869e36
_UNWRITTEN = {
    "int16": -(2**15) + 1, "int32": -(2**31) + 1, "int64": -(2**63) + 2,
    "uint16": 2**16 - 1, "uint32": 2**32 - 1, "uint64": 2**64 - 2,
}  # fmt: skip


def _numbers(value: Any) -> np.ndarray:
    """An attribute's numbers, also where they are written as text. Anything else gives none."""
    if isinstance(value, str | bytes):
        value = (value if isinstance(value, str) else value.decode("latin-1")).strip("()[] ")
        value = value.replace(",", " ").split()
    found = []
    for one in value if isinstance(value, list | tuple) else np.ravel(value):
        if not isinstance(one, bool | np.bool_):
            with contextlib.suppress(TypeError, ValueError):
                found.append(float(one))
    return np.array(found)


def codes_in(attrs: Mapping[Any, Any]) -> dict[Any, np.ndarray]:
    named = (key for key in attrs if str(key).lower().replace("_", "") in _CODES)
    return {key: numbers for key in named if len(numbers := _numbers(attrs[key]))}


def _first(attrs: Mapping[Any, Any], key: str, default: float) -> float:
    return float(next(filter(np.isfinite, _numbers(attrs.get(key))), default))


class _Stored(NamedTuple):
    """The numbers as the file holds them, which are those that codes and ranges speak of.

    Attributes:
        dtype: Their type in the file.
        unpacked: The numbers that they stand for.
    """

    values: np.ndarray
    dtype: np.dtype
    unpacked: np.ndarray
    is_packed: bool

    def wrapped(self, numbers: np.ndarray) -> np.ndarray:
        """Signed attributes of integers that `_Unsigned` makes unsigned."""
        if self.dtype.kind != "u":
            return numbers
        return np.where(numbers < 0, numbers + 2.0 ** (8 * self.dtype.itemsize), numbers)

    def equal_to(self, codes: np.ndarray) -> np.ndarray:
        # Either the data or the code may have been through single precision.
        with np.errstate(over="ignore"):
            single = codes.astype(np.float32).astype(float)
            if self.values.dtype.kind == "f":
                short = np.array([float(str(code)) for code in single.astype(np.float32)])
                codes = np.concatenate([codes, single, short]).astype(self.values.dtype)
        return np.isin(self.values, np.concatenate([codes, self.wrapped(codes)]))


def _stored(variable: xr.Variable) -> _Stored:
    attrs, encoding, values = variable.attrs, variable.encoding, variable.values
    dtype = np.dtype(encoding.get("dtype", values.dtype))
    dtype = dtype if dtype.kind in "fiu" else values.dtype
    if str(attrs.get("_Unsigned", encoding.get("_Unsigned"))).lower() == "true":
        dtype = np.dtype(f"u{dtype.itemsize}") if dtype.kind == "i" else dtype
        values = values.astype(f"u{values.dtype.itemsize}") if values.dtype.kind == "i" else values
    scale, offset = _first(encoding, "scale_factor", 1), _first(encoding, "add_offset", 0)
    if (scale, offset) != (1, 0) and scale and values.dtype.kind == "f" and _is_read(encoding):
        packed = (values.astype(float) - offset) / scale
        if dtype.kind == "f":
            return _Stored(packed, dtype, values, True)
        # Joined files keep the first one's encoding, which need not fit the values of the others.
        rounding = 4 * np.finfo(np.float32).eps * (np.abs(values) + abs(offset)) / abs(scale)
        if not (np.abs(packed - packed.round()) > 0.01 + rounding).any():
            return _Stored(packed.round(), dtype, values, True)
        dtype = values.dtype
    unpacked = _unpacked(variable.copy(deep=False, data=values) if attrs else variable)
    return _Stored(values, dtype, values if unpacked is None else unpacked, unpacked is not None)


def _is_read(encoding: Mapping[Any, Any]) -> bool:
    """Whether xarray decoded the variable. An encoding may also be a wish for the next save."""
    return "dtype" in encoding


def _unpacked(variable: xr.Variable) -> np.ndarray | None:
    attrs = variable.attrs
    if any(_first(attrs, key, neutral) != neutral for key, neutral in _NEUTRAL.items()):
        # Their type sets that of the result.
        types = {k: np.float32 if isinstance(v, np.float32) else float for k, v in attrs.items()}
        packing = {k: types[k](_first(attrs, k, v)) for k, v in _NEUTRAL.items() if k in attrs}
        packed = xr.Dataset({"": (variable.dims, variable.values, packing)})
        return xr.decode_cf(packed)[""].values
    # Raster readers give one scale and one offset for each band.
    result: Any = variable.to_base_variable()
    for key, neutral, apply in (("scales", 1, np.multiply), ("offsets", 0, np.add)):
        numbers = _numbers(attrs.get(key))
        if (numbers == neutral).all():
            continue
        if len(numbers) == variable.sizes.get("band"):
            result = apply(result, xr.Variable("band", numbers))
        elif not np.ptp(numbers):
            result = apply(result, numbers[0])
    return None if np.shares_memory(result.values, variable.values) else result.values


def _coded(
    variable: xr.Variable, stored: _Stored, shared: Mapping[Any, np.ndarray]
) -> Iterator[tuple[str, np.ndarray]]:
    """The cells that hold each declared code, or else NetCDF's own."""
    own, decoded = codes_in(variable.attrs), codes_in(variable.encoding)
    declared = dict(own or shared)
    for key, codes in decoded.items():
        # xarray has masked these, unless they are text or of another precision than the data.
        with np.errstate(over="ignore"):
            inexact = (codes.astype(np.float32) != codes).any()
        if inexact or isinstance(variable.encoding[key], str | bytes):
            declared.setdefault(key, codes)
    for key, codes in declared.items():
        if len(codes := codes[~np.isnan(codes)]):
            yield f"{key} {', '.join(map(label_text, np.unique(codes)))}", stored.equal_to(codes)
    if len(given := _numbers(variable.attrs.get(GIVEN))):
        cells = stored.equal_to(given) | stored._replace(values=stored.unpacked).equal_to(given)
        yield f"given as {', '.join(map(label_text, given))}", cells
    values, code = stored.values, _UNWRITTEN.get(stored.dtype.name)
    if code is None:
        if values.dtype.kind == "f" and values.dtype.itemsize >= 4:
            yield "never written", values == _UNWRITTEN_FLOAT
    elif "_FillValue" not in {*own, *decoded} and (code < 0 or _is_read(variable.encoding)):
        # Values that were packed into the whole of the type reach both of its ends.
        other_end = values >= -code - 1 if code < 0 else values <= 1
        if not (stored.is_packed and other_end.any() and np.count_nonzero(values == code) == 1):
            yield "never written", values == code


def _bounds(attrs: Mapping[Any, Any]) -> np.ndarray:
    both = _numbers(attrs.get("valid_range"))
    if len(both) == 2:
        return both
    return np.array([_first(attrs, "valid_min", -np.inf), _first(attrs, "valid_max", np.inf)])


def _beyond(values: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    slack = 1e-7 * np.abs(bounds) if values.dtype.kind == "f" else np.zeros(2)
    return (values < bounds[0] - slack[0]) | (values > bounds[1] + slack[1])


def _outside(variable: xr.Variable, stored: _Stored, known: np.ndarray) -> tuple[np.ndarray, bool]:
    """The known cells that the valid range makes gaps, and whether the values bear it out."""
    bounds = _bounds(variable.attrs)
    wrapped = np.where(bounds[0] > bounds[1], stored.wrapped(bounds), bounds)
    readings = [(stored.values, np.sort(wrapped))]
    types = [np.asarray(variable.attrs[key]).dtype for key in _RANGE if key in variable.attrs]
    if stored.is_packed:
        # CF states the range of the packed values. Many files state that of the unpacked ones,
        # and then in their type.
        place = 0 if any(one.kind == "f" for one in types) and stored.dtype.kind != "f" else 1
        readings.insert(place, (stored.unpacked, np.sort(bounds)))
    found = []
    for values, ends in readings:
        wider = _widened(values[known], ends)
        found.append((_beyond(values, ends if wider is None else wider) & known, wider is None))
    return max(found, key=lambda one: one[1])


def _widened(values: np.ndarray, bounds: np.ndarray) -> np.ndarray | None:
    """`None` if the values bear a range out. Otherwise, as far as they run on without a break."""
    beyond = _beyond(values, bounds)
    inside, distinct = values[~beyond].astype(float), np.unique(values[beyond]).astype(float)
    is_coded = 4 * len(distinct) <= beyond.sum() or (distinct == distinct.round()).all()
    if len(distinct) <= _MOST_CODES and is_coded and not _taper(values, bounds):
        return None
    if len(inside) < len(values) / 3 or not np.ptp(inside):
        return np.array([-np.inf, np.inf])
    low, high = inside.min(), inside.max()
    if np.maximum(low - distinct, distinct - high).min() >= inside.std():
        return np.array([-np.inf, np.inf]) if len(inside) < len(values) / 2 else None
    line = np.union1d(distinct, [low, high])
    runs = np.split(line, 1 + np.flatnonzero(np.diff(line) > 1.01 * (high - low)))
    return next(run[[0, -1]] for run in runs if low in run)


def _taper(values: np.ndarray, bounds: np.ndarray) -> bool:
    """Whether several values beyond an end get rarer in even steps, as codes do not."""
    line, counts = np.unique(values.astype(float), return_counts=True)
    within = np.flatnonzero(~_beyond(line, bounds))
    sides = [slice(within[-1], None), slice(within[0], None, -1)] if len(within) else []
    return any(
        len(n := counts[side]) > 2
        and (n[1:] <= n[:-1] + 3 * np.sqrt(n[:-1])).all()
        and np.abs(np.diff(line[side][:3])).max() < 1.5 * np.median(np.diff(line))
        for side in sides
    )


def _is_ordinary(values: np.ndarray, cells: np.ndarray) -> bool:
    """Whether the value in `cells` lies amid the others, and is as common as the two beside it."""
    code = values[cells][0]
    sides = values[values < code], values[values > code]
    if min(map(len, sides)) < 0.1 * sum(map(len, sides)) or not len(sides[0]):
        return False
    beside = min(np.count_nonzero(values == one) for one in (sides[0].max(), sides[1].min()))
    return bool(beside >= 5 and cells.sum() <= 1.5 * beside + 3 * np.sqrt(beside))


def _has_fractions(variable: xr.Variable) -> bool:
    values = variable.values
    fractions = np.unique(values[np.floor(values) < values])
    codes = np.concatenate([[], *codes_in(variable.attrs).values()])
    return not np.isclose(fractions[:, None], codes).any(axis=1).all()


def _as_saved(name: Hashable, variable: xr.Variable, notes: list[str]) -> xr.Variable:
    """Undoes xarray's unpacking of values that were unpacked before they were saved.

    The file then holds fractions that lie whole steps of the `scale_factor` apart.
    """
    packing = {key: variable.encoding[key] for key in _NEUTRAL if key in variable.encoding}
    if not packing or np.dtype(variable.encoding.get("dtype", int)).kind != "f":
        return variable
    stored, scale = _stored(variable), _first(packing, "scale_factor", 1)
    saved = np.unique(stored.values[np.isfinite(stored.values)])
    if not stored.is_packed or (np.abs(saved - saved.round()) < 0.1).all():
        return variable
    steps = saved / scale
    if len(steps) > _MOST_CODES < np.ptp(steps) and abs(np.exp(2j * np.pi * steps).mean()) > 0.9:
        return xr.Variable(variable.dims, stored.values, variable.attrs | packing)
    notes.append(
        f"{name!r} was saved as fractions, and xarray has applied its packing to them. If they "
        "were unpacked already, open the file with mask_and_scale=False."
    )
    return variable


def _moved_code(values: np.ndarray) -> np.ndarray:
    """The cells of an extreme value that lies further from the others than those are wide."""
    line = np.unique(values[np.isfinite(values)])
    apart = np.diff(line)[[0, -1]] > np.ptp(line) / 2 if len(line) > _MOST_CODES else [False] * 2
    return np.isin(values, line[[0, -1]][apart])


def _without(variable: xr.Variable, keys: Collection[Hashable]) -> xr.Variable:
    """The variable with those of its attributes marked as unused."""
    result = variable.copy(deep=False)
    result.attrs = {f"{_UNUSED}{k}" if k in keys else k: v for k, v in variable.attrs.items()}
    return result


def _decoded(
    name: Hashable, given: xr.Variable, shared: Mapping[Any, np.ndarray], ranged: bool
) -> tuple[xr.Variable, list[str]]:
    variable, stored, causes = given, _stored(given), dict[str, np.ndarray]()
    unsuited: dict[str, tuple[str, ...]] = {}
    if stored.is_packed and set(_PACKING[:4]) & set(given.attrs) and _has_fractions(given):
        unsuited["packing"] = _PACKING
        stored = _stored(variable := _without(variable, _PACKING))
        if codes_in(given.attrs):
            causes["its code for gaps, after arithmetic"] = _moved_code(stored.values)
    for cause, cells in _coded(variable, stored, shared):
        key = cause.split()[0]
        if key in variable.attrs and cells.any() and _is_ordinary(stored.values, cells):
            unsuited[f"{cause},"] = (key,)
        else:
            causes[cause] = cells
    has_range = any(key in variable.attrs for key in _RANGE)
    if ranged and has_range:
        span = " to ".join(map(label_text, _bounds(variable.attrs)))
        known = ~np.any([np.isnan(stored.values), *causes.values()], axis=0)
        causes[f"outside {span}"], suits = _outside(variable, stored, known)
        unsuited |= {} if suits else {f"valid range, {span},": _RANGE}
    notes = [f"{name!r}: its {what} does not suit its values: not used." for what in unsuited]
    values, gaps, counts = stored.unpacked, np.zeros(variable.shape, dtype=bool), []
    if values.dtype != variable.dtype or not np.shares_memory(values, variable.values):
        notes.append(f"{name!r} is unpacked.")
    for cause, cells in causes.items():
        if count := int(np.count_nonzero(cells & ~gaps)):
            counts.append(f"{counted(count, 'value')} ({cause})")
            gaps |= cells
    if counts:
        notes.append(f"{name!r} has gaps in place of {' and '.join(counts)}.")
        values = np.where(gaps, np.nan, values)
    if not (notes or (stored.is_packed and has_range) or GIVEN in variable.attrs):
        return given, notes
    attrs = _without(variable, [key for keys in unsuited.values() for key in keys]).attrs
    spent = {*codes_in(attrs), *_PACKING, GIVEN, *(_RANGE if stored.is_packed else ())}
    return xr.Variable(given.dims, values, {k: attrs[k] for k in attrs if k not in spent}), notes


def as_fitted(variable: xr.Variable, fitted: xr.Variable) -> xr.Variable:
    """New values may be too few to contradict a range or a code that the fitted ones did."""
    keys = {str(key).removeprefix(_UNUSED) for key in fitted.attrs if str(key).startswith(_UNUSED)}
    return _without(variable, keys - set(_PACKING))


def decode(data: xr.Dataset, names: Iterable[Hashable], notes: list[str]) -> xr.Dataset:
    """The named variables unpacked, with NaN for each gap."""
    shared, found = codes_in(data.attrs), {}
    for name in names:
        variable, is_data = data.variables[name], name in data.data_vars
        is_level = name in data.xindexes and data.xindexes.is_multi(name)
        is_plain = isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "fiu"
        if is_plain and variable.size and not is_level:
            # A coordinate's range is no test of it: longitudes are often moved by 360°.
            saved = _as_saved(name, variable, notes) if is_data else variable
            decoded, own = _decoded(name, saved, shared if is_data else {}, is_data)
            notes += [note for note in own if note not in notes]
            if decoded is not variable:
                found[name] = decoded
    return replaced(data, found)
