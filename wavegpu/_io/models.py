"""Models from users' files. What a file does not say is asked for by name."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._io import arrays, segy
from wavegpu._io.formats import SUFFIXES, format_of, reading
from wavegpu._io.rsf import read_rsf
from wavegpu._io.tables import LENGTHS

SPEEDS = {"m/s": 1.0, "km/s": 1e3, "ft/s": 0.3048}
DENSITIES = {"kg/m3": 1.0, "g/cm3": 1e3}
# If the largest value lies outside this range, the unit is asked for.
PLAINLY_SI = (30, 10_000)


@dataclass(frozen=True)
class Grid:
    """One property as (z, x) or (z, y, x), and whatever its file says about it."""

    values: Array
    spacing: Any = None
    origin: Any = None
    unit: str | None = None


@dataclass(frozen=True)
class Reader:
    shape: tuple[int, ...] | None
    fastest: str | None
    format: str | None
    dtype: str | None
    decimal: str | None

    def read(self, path: Path, key: str | None, name: str) -> Grid:
        kind = format_of(path, self.format, SUFFIXES)
        grid = self._archived(path, key, name) if kind == "npz" else getattr(self, f"_{kind}")(path)
        if self.shape not in (None, grid.values.shape):
            raise ValueError(f"It holds {grid.values.shape} as (z, x) or (z, y, x), not shape={self.shape}.")
        return grid

    def _arranged(self, values: Array, fastest: str | None) -> Array:
        """From the order of the file, in which y is the slowest of three axes if z is the fastest."""
        fastest, shape = self.fastest or fastest, self.shape
        needs = {"shape=(nz, nx) or (nz, ny, nx)": values.ndim < 2 and shape is None}
        needs["fastest='z' (one column of the model after another) or 'x' (row after row)"] = fastest is None
        if asked := ", and ".join(words for words, missing in needs.items() if missing):
            raise ValueError(f"The file does not say how its values are arranged. Pass {asked}.")
        if shape is not None and (
            values.ndim < len(shape)
            or (self.fastest and values.size == math.prod(shape) and sorted(values.shape) != sorted(shape))
        ):
            if values.size != math.prod(shape):
                raise ValueError(f"It holds {values.size} values, and shape={shape} has {math.prod(shape)}.")
            values = values.reshape(shape if fastest == "x" else (*shape[1:], shape[0]))
        return values if fastest == "x" else np.moveaxis(values, -1, 0)

    def _raw(self, path: Path) -> Grid:
        flat = np.zeros(0) if self.shape is None else arrays.read_raw(path, math.prod(self.shape), self.dtype)
        return Grid(self._arranged(flat, None))

    def _text(self, path: Path) -> Grid:
        return Grid(self._arranged(arrays.read_text_grid(path, self.decimal), None))

    def _npy(self, path: Path) -> Grid:
        values = arrays.read_npy(path)
        return Grid(self._arranged(values, "x" if values.ndim > 1 else None))

    def _archived(self, path: Path, key: str | None, name: str) -> Grid:
        names = arrays.npz_names(path)
        properties = [other for other in names if other not in ("spacing", "origin")]
        if key is None and name not in names and len(properties) != 1:
            raise ValueError(f"It holds the arrays {', '.join(names)}. Name the one for {name} with key=.")
        key = checks.choice("key", key or (name if name in names else properties[0]), names)
        spacing, origin = (
            arrays.read_npz(path, part).tolist() if part in names else None for part in ("spacing", "origin")
        )
        values = arrays.read_npz(path, key)
        return Grid(self._arranged(values, "x") if values.ndim else values, spacing, origin)

    def _segy(self, path: Path) -> Grid:
        traces = segy.open_segy(path)
        lines = [len(np.unique(traces.headers()[name])) for name in ("inline", "crossline")]
        if self.shape is None and min(lines) > 1 and math.prod(lines) == traces.shape[0]:
            raise ValueError(
                f"It is 3-D, with {lines[0]} inlines and {lines[1]} crosslines. Pass shape=({traces.samples}, ny, nx), "
                "where x is the direction in which one trace follows another."
            )
        return Grid(self._columns(traces))

    def _su(self, path: Path) -> Grid:
        traces = segy.open_su(path)
        values, first = self._columns(traces), {name: float(f"{v[0]:.7g}") for name, v in traces.headers(1).items()}
        if values.ndim == 3 or not _in_metres([first["d1"], first["d2"]], values):
            return Grid(values)
        return Grid(values, (first["d1"], first["d2"]), (first["f1"], first["f2"]))

    def _columns(self, traces: segy.TraceFile) -> Array:
        if self.shape and self.fastest != "x" and self.shape[0] != traces.samples:
            raise ValueError(f"Its traces have {traces.samples} samples, so shape={self.shape} must start with that.")
        return self._arranged(traces[:], "z")

    def _rsf(self, path: Path) -> Grid:
        cube = read_rsf(path)
        across = cube.word("label1") in ("x", "distance", "lateral", "position", "offset", "midpoint")
        values = self._arranged(cube.values, "x" if across else "z")
        axes = (
            [*range(values.ndim, 0, -1)]
            if self.fastest == "x" or (across and not self.fastest)
            else [1, *range(values.ndim, 1, -1)]
        )
        steps, units = [cube.number(f"d{a}") or 0.0 for a in axes], [cube.word(f"unit{a}") for a in axes]
        unit = cube.word("unit").replace("^", "").replace("cc", "cm3") or None
        if (
            not (set(units) <= set(LENGTHS) or (set(units) <= {"", "m"} and _in_metres(steps, values)))
            or min(steps) <= 0
        ):
            return Grid(values, unit=unit)
        scales = np.array([LENGTHS.get(name, 1.0) for name in units])
        return Grid(
            values, (scales * steps).tolist(), (scales * [cube.number(f"o{a}") or 0.0 for a in axes]).tolist(), unit
        )

    def _hdf5(self, path: Path) -> Grid:
        raise ValueError("It is HDF5. For the model of a saved result, use wg.load_result(path).model.")


def _in_metres(steps: Sequence[float], values: Array) -> bool:
    """Whether steps without a unit can only be metres: they are not tiny, and speeds are not in km/s."""
    return all(1 <= step < 1e5 for step in steps) and bool(values.max() > PLAINLY_SI[0])


def _scale(name: str, grid: Grid, keyword: str, given: str | None, units: Mapping[str, float]) -> float:
    if given is not None or grid.unit in units:
        return units[checks.choice(keyword, given or grid.unit, units)]
    largest = checks.real_array(name, grid.values).max()
    if 0 < largest < PLAINLY_SI[0] or largest > PLAINLY_SI[1]:
        raise ValueError(
            f"{name} reaches {largest:g}, and the file does not say in what unit. Pass {keyword}=, one of "
            f"{', '.join(map(repr, units))}."
        )
    return 1.0


def read_model(
    path: PathLike,
    *,
    spacing: float | Sequence[float] | None = None,
    origin: float | Sequence[float] | None = None,
    shape: Sequence[int] | None = None,
    fastest: str | None = None,
    units: str | None = None,
    vs: PathLike | float | None = None,
    rho: PathLike | float | None = None,
    density_units: str | None = None,
    format: str | None = None,
    key: str | None = None,
    dtype: str | None = None,
    decimal: str | None = None,
) -> Model:
    """A model from SEG-Y, SU, RSF, raw binary, text, .npy or .npz. An error names any keyword that is needed.

    Args:
        path: the file of P velocities. An .npz may hold vs, rho, spacing and origin beside vp.
        spacing: metres between nodes: one number, or one per axis with z first. It overrides the file's.
        origin: the position of the first node in metres, likewise.
        shape: (nz, nx) or (nz, ny, nx), for files that hold only a run of values.
        fastest: "z" if the file has one column of the model after another, "x" if it has row after row.
        units: of the speeds in files: "m/s", "km/s" or "ft/s".
        vs: a file laid out like the first, or one number in m/s.
        rho: the same, or one number in kg/m^3.
        density_units: of the densities in a file: "kg/m3" or "g/cm3".
        format: "segy", "su", "rsf", "raw", "text", "npy" or "npz", where the name does not tell.
        key: the array in an .npz that holds vp.
        dtype: of raw binary, such as ">f4", where the values do not tell.
        decimal: "." or ",", for text in which that cannot be told.
    """
    if shape is not None:
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape={checks.brief(shape)} must be (nz, nx) or (nz, ny, nx).")
        shape = tuple(checks.whole("shape", size, 2) for size in shape)
    reader = Reader(shape, fastest and checks.choice("fastest", fastest, "zx"), format, dtype, decimal)
    with reading(path) as file:
        first = reader.read(file, key, "vp")
        speed = _scale("vp", first, "units", units, SPEEDS)
        if spacing is None and first.spacing is None:
            raise ValueError("The file does not say how far apart its nodes are in metres. Pass spacing=.")
        stored = arrays.npz_names(file) if format_of(file, format, SUFFIXES) == "npz" else []

    others: dict[str, Any] = {}
    for name, given in (("vs", vs), ("rho", rho)):
        if isinstance(given, numbers.Real) or (given is None and name not in stored):
            others[name] = given
            continue
        with reading(path if given is None else given) as file:  # type: ignore[arg-type]
            grid = reader.read(file, None, name)
            if name == "rho":
                scale = _scale(name, grid, "density_units", density_units, DENSITIES)
            else:
                scale = _scale(name, replace(grid, unit=grid.unit or first.unit), "units", units, SPEEDS)
        others[name] = _scaled(grid.values, scale)
    with reading(path):
        place = next((value for value in (origin, first.origin) if value is not None), 0.0)
        return Model(
            _scaled(first.values, speed), first.spacing if spacing is None else spacing, origin=place, **others
        )


def _scaled(values: Array, scale: float) -> Array:
    return values if scale == 1 else values * scale
