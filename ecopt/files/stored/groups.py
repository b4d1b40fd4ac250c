"""Datasets as netCDF groups. The manifest has each one's layout: true names, types and fingerprints."""

import json
import re
import struct
import unicodedata
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ecopt.files.stored.arrays import Native, fingerprint, from_native, is_text, to_native
from ecopt.files.stored.values import packed, unpacked

GROUP = "ecopt"  # holds all but the solution
_COMPRESSED_FROM = 512  # values; a smaller array would only grow
# Other programs would decode the values by these.
_DECODING = {"scale_factor", "add_offset", "missing_value", "coordinates", "dtype", "calendar", "bounds"}
_HEADER = 16  # bytes, of a heap and of each of its entries


def free_name(name: Hashable, taken: Collection[str]) -> str:
    """The nearest name that netCDF allows and that is not taken."""
    text = re.sub("[/\0-\x1f\x7f\ud800-\udfff]", "_", unicodedata.normalize("NFC", str(name)))
    text = text.encode()[:200].decode(errors="ignore").strip()
    base = candidate = text if re.match(r"\w", text) else f"_{text}"
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{base}_{number}"
    return candidate


def native_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The attributes that are also written as netCDF's own, for other programs."""
    return {
        key: value
        for key, value in attrs.items()
        if isinstance(key, str) and re.fullmatch("[a-z][a-z0-9_]{0,99}", key) and key not in _DECODING
        if (is_text(value) and not (key == "units" and "since" in value))
        or (type(value) in (int, float, np.float64) and abs(value) < 2**63)
    }


class GroupWriter:
    """Writes datasets as groups, and equal ones once, as a study's cases share most of theirs."""

    def __init__(self, file: Any) -> None:
        self.layouts: dict[str, Any] = {}
        self._file = file
        self._paths: dict[str, str] = {}
        self._root_dims: dict[str, Any] = {}

    def write(self, data: xr.Dataset, place: tuple[Hashable, ...]) -> str:
        """Returns the group's path. An empty place is the root, which must come first."""
        indexes = {dim: data.indexes[dim] for dim in data.dims if dim in data.indexes}
        stacked = {dim: [*each.names] for dim, each in indexes.items() if isinstance(each, pd.MultiIndex)}
        data = data.reset_index(list(stacked)) if stacked else data
        natives = {name: _native(data, name) for name in data.variables}
        variables = [_described(data, name, native) for name, native in natives.items()]
        layout = packed(
            {"attrs": data.attrs, "sizes": data.sizes, "stacked": stacked, "variables": variables}
        )
        if (key := json.dumps(layout)) not in self._paths:
            path = self._paths[key] = self._free_path(place)
            self.layouts[path] = layout
            self._fill(self._file.createGroup(path) if place else self._file, data, natives, layout)
        return self._paths[key]

    def _free_path(self, place: tuple[Hashable, ...]) -> str:
        path = f"/{GROUP}" if place else "/"
        for number, part in enumerate(place, 1):
            below = [each[len(path) + 1 :] for each in self.layouts if each.startswith(f"{path}/")]
            # A dataset's group holds no other group.
            taken = {each.partition("/")[0] for each in below if number == len(place) or "/" not in each}
            path += f"/{free_name(part, {*taken, *self._root_dims, 'manifest'})}"
        return path

    def _fill(self, group: Any, data: xr.Dataset, natives: dict[Hashable, Native], layout: Any) -> None:
        root, described = group is self._file, dict(zip(natives, layout["variables"], strict=True))
        labels = {dim: (size, described.get(dim, {}).get("sha256")) for dim, size in data.sizes.items()}
        names: dict[Hashable, str] = {}
        for name in dict.fromkeys([*data.dims, *natives]):
            # xarray.open_datatree needs a dimension's labels to be those of its namesake at the root.
            clashing = {dim for dim, known in self._root_dims.items() if known != labels.get(name)}
            names[name] = free_name(name, {GROUP, *names.values(), *clashing})
        for dim, size in data.sizes.items():
            group.createDimension(names[dim], size)
        if root:
            self._root_dims = {names[dim]: labels[dim] for dim in data.dims}
        group.setncatts(native_attrs(data.attrs))
        loose = [name for name in data.coords if name not in data.dims]
        for name, native in natives.items():
            variable, values = data.variables[name], native.values
            dims = [names[dim] for dim in variable.dims if dim not in _repeated(variable)]
            text = values.dtype == object
            small = text or values.size < _COMPRESSED_FROM
            how = {} if small else {"compression": "zlib", "complevel": 1, "shuffle": True}
            stored = group.createVariable(names[name], str if text else values.dtype, dims, **how)
            stored.set_auto_maskandscale(False)
            if values.size:
                stored[...] = values
            stored.setncatts(native_attrs(variable.attrs) | native.attrs)
            own = [names[each] for each in loose if set(data[each].dims) <= set(variable.dims)]
            if own and name in data.data_vars:
                stored.coordinates = " ".join(each for each in own if " " not in each)
            described[name]["stored_as"] = names[name]


class GroupReader:
    """Reads groups as datasets, and notes in `changed` whatever differs from what was written."""

    def __init__(self, file: Any, layouts: Mapping[str, Any]) -> None:
        self.changed: list[str] = []
        self._file, self._layouts = file, layouts
        self._read: dict[str, xr.Dataset] = {}

    def read(self, path: str) -> xr.Dataset:
        if path not in self._read:
            self._read[path] = self._dataset(self._file if path == "/" else self._file[path], path)
        return self._read[path]

    def compare(self, holder: Any, attrs: Mapping[str, Any], owner: str) -> None:
        for key, value in attrs.items():
            if key not in holder.ncattrs() or not np.array_equal(holder.getncattr(key), value):
                self.changed.append(f"the attribute '{key}' of {owner}")

    def _dataset(self, group: Any, path: str) -> xr.Dataset:
        layout = unpacked(self._layouts[path])
        self.compare(group, native_attrs(layout["attrs"]), "the file" if path == "/" else path)
        variables: dict[bool, dict[Hashable, Any]] = {False: {}, True: {}}
        for described in layout["variables"]:
            name, dims, attrs, repeated = (described[key] for key in ("name", "dims", "attrs", "repeated"))
            stored, owner = group.variables[described["stored_as"]], f"'{name}'"
            owner += "" if path == "/" else f" in {path}"
            stored.set_auto_maskandscale(False)
            values = np.asarray(stored[...], dtype=object if stored.dtype is str else None)
            if fingerprint(values) != described["sha256"]:
                self.changed.append(owner)
            if "tick" not in described:
                self.compare(stored, native_attrs(attrs), owner)
            values = from_native(values, described)
            if repeated:
                values = np.expand_dims(values, tuple(dims.index(dim) for dim in repeated))
                values = np.broadcast_to(values, [layout["sizes"][dim] for dim in dims])
            if dims == [name] and values.dtype.kind in "OMm":  # or pandas 3 would choose another type
                values = pd.Index(values, dtype=values.dtype, tupleize_cols=False)
                values = pd.DatetimeIndex(values, freq=described["freq"]) if "freq" in described else values
            # xarray would look at objects through pyarrow, which refuses a text that is not Unicode.
            as_it_is = isinstance(values, np.ndarray) and values.dtype.kind == "O"
            variables[described["coordinate"]][name] = xr.Variable(dims, values, attrs, fastpath=as_it_is)
        data = xr.Dataset(variables[False], variables[True], layout["attrs"])
        return data.set_index(layout["stacked"]) if layout["stacked"] else data


def _repeated(variable: xr.Variable) -> list[Hashable]:
    """The dimensions along which an array is only broadcast, such as a constant limit over time."""
    data = variable.data
    if not isinstance(data, np.ndarray):
        return []
    steps = zip(variable.dims, data.strides, data.shape, strict=True)
    return [dim for dim, stride, size in steps if stride == 0 and size > 1 and data.size]


def _native(data: xr.Dataset, name: Hashable) -> Native:
    variable = data.variables[name]
    if not isinstance(variable.dtype, np.dtype):
        return to_native(variable.to_index_variable().to_index())
    if name in data.indexes and not isinstance(data.indexes[name].dtype, np.dtype | pd.StringDtype):
        return to_native(data.indexes[name])
    return to_native(variable.isel(dict.fromkeys(_repeated(variable), 0)).values)


def _described(data: xr.Dataset, name: Hashable, native: Native) -> dict[str, Any]:
    variable, index = data.variables[name], data.indexes.get(name)
    freq = index.freq if isinstance(index, pd.DatetimeIndex) else None
    return {
        "name": name,
        "dims": list(variable.dims),
        "repeated": _repeated(variable),
        "coordinate": name in data.coords,
        "attrs": variable.attrs,
        "sha256": fingerprint(native.values),
        **({"freq": freq.freqstr} if isinstance(freq, pd.offsets.Tick | pd.offsets.Day) else {}),
        **native.recipe,
    }


def damaged_heap(data: bytes) -> int | None:
    """The first byte at which an entry of an HDF5 heap does not lead on to the next, if there is one."""
    for heap in re.finditer(b"GCOL\x01\0\0\0(.{8})", data, re.DOTALL):
        place, end = heap.end(), min(heap.start() + int.from_bytes(heap[1], "little"), len(data))
        while place + _HEADER <= end:
            number, size = struct.unpack_from("<H6xQ", data, place)
            # Entry 0 is the free space, and its size includes its header.
            length = _HEADER + -(-size // 8) * 8 if number else size
            if not 0 < length <= end - place:
                return place
            place += length
    return None
