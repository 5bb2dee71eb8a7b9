"""The call that reads a model: a reader for each file, then units, then the grid."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics import checks
from wavegpu._basics.files import PathLike
from wavegpu._basics.types import Array
from wavegpu._descriptions.anisotropy import ANGLES
from wavegpu._descriptions.model import QUALITIES, Model
from wavegpu._io import arrays
from wavegpu._io.formats import format_of, note, reading, require_room
from wavegpu._io.models import archives, logs, scales, seismic, text
from wavegpu._io.models.field import NUMBERS, Field, Layout
from wavegpu._io.models.heights import Section
from wavegpu._io.models.surfaces import Columns
from wavegpu._io.units import SLOWNESSES, Unit, named, parse


def _read_raw(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    flat = (
        np.zeros(0)
        if layout.shape is None
        else arrays.read_raw(path, math.prod(layout.shape), layout.dtype, layout.mapped, layout.has_sky)
    )
    return {name: Field(layout.arranged(flat, None))}


def _read_npy(path: Path, layout: Layout, name: str, key: str | None) -> dict[str, Field]:
    values = arrays.read_npy(path, layout.mapped)
    return {name: Field(layout.arranged(values, "x" if values.ndim > 1 else None))}


# Each gives the property that is named, under `key` if the format has keys, and any others that the file holds.
READERS: dict[str, Callable[[Path, Layout, str, str | None], dict[str, Field]]] = {
    "segy": seismic.read_segy,
    "su": seismic.read_su,
    "rsf": seismic.read_rsf,
    "npy": _read_npy,
    "npz": partial(archives.read_archive, "npz"),
    "mat": partial(archives.read_archive, "mat"),
    "hdf5": partial(archives.read_archive, "hdf5"),
    "tvel": logs.read_taup,
    "nd": logs.read_taup,
    "text": text.read_text,
    "raw": _read_raw,
}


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
    vs_units: str | None = None,
    format: str | None = None,
    key: str | None = None,
    columns: Sequence[str] | None = None,
    dtype: str | None = None,
    decimal: str | None = None,
    topography: PathLike | ArrayLike | None = None,
    horizons: Sequence[PathLike | ArrayLike] | None = None,
    qp: PathLike | float | None = None,
    qs: PathLike | float | None = None,
    q_frequency: float | None = None,
    epsilon: PathLike | float | None = None,
    delta: PathLike | float | None = None,
    gamma: PathLike | float | None = None,
    tilt: PathLike | float | None = None,
    azimuth: PathLike | float | None = None,
    mapped: bool = False,
) -> Model:
    """A model from SEG-Y, SU, RSF, raw binary, text, a log, NumPy's or MATLAB's files, or HDF5.

    An error names any keyword that is needed, and a warning any choice that could be the wrong one.

    Args:
        path: the file of P velocities. An archive or a table may hold the other properties and the grid too.
            An archive may hold rho and the stiffnesses c11, c13 and so on, in Pa, in the place of the speeds.
        spacing: metres between nodes: one number, or one per axis with z first. It overrides the file's.
        origin: the position of the first node in metres, likewise.
        shape: (nz, nx) or (nz, ny, nx), for files that hold only a run of values, and for logs.
        fastest: "z" if the file has one column of the model after another, "x" if it has row after row.
        units: of the speeds in files: "m/s", "km/s" or "ft/s"; or of slownesses, such as "s/km" or "s2/km2".
        vs: a file laid out like the first, or one number in m/s.
        rho: the same, or one number in kg/m^3.
        density_units: of the densities: "kg/m3" or "g/cm3".
        vs_units: of vs, where that differs from vp's.
        format: "segy", "su", "rsf", "raw", "text", "tvel", "nd", "npy", "npz", "mat" or "hdf5", where the name does
            not tell.
        key: the array in an archive that holds vp.
        columns: the names of a table's columns, such as ["x", "z", "vp"] or ["depth (km)", "vp", "rho"].
        dtype: of raw binary, such as ">f4", where the values do not tell.
        decimal: "." or ",", for text in which that cannot be told.
        topography: as `Model` takes it; or a file with a table of x, (y,) and z or elevation, or a z for each column.
        horizons: a list of such surfaces.
        qp: a file laid out like the first, or one number. A .nd file gives its Q only if it is named here.
        qs: the same.
        q_frequency: as `Model` takes it.
        epsilon: a file laid out like the first, or one number. So are delta, gamma, tilt and azimuth, in degrees.
        mapped: leave vp, vs and rho on the disk, as read-only maps, where they are native floats in SI units in .npy,
            RSF or raw files. Those must not be written while the model is in use.
    """
    if shape is not None:
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape={checks.brief(shape)} must be (nz, nx) or (nz, ny, nx).")
        shape = tuple(checks.whole_number("shape", size, 2) for size in shape)
    others = {"qp": qp, "qs": qs, "epsilon": epsilon, "delta": delta, "gamma": gamma, "tilt": tilt, "azimuth": azimuth}
    overriding = {"vs": vs, "rho": rho, "topography": topography, "horizons": horizons, **others}
    layout = Layout(
        shape,
        fastest and checks.choice("fastest", fastest, "zx"),
        dtype,
        decimal,
        columns,
        spacing is not None,
        topography is not None,
        checks.flag("mapped", mapped),
        frozenset(name for name, given in overriding.items() if given is not None),
    )
    said = {"vp": named("units", units, "speed", *SLOWNESSES), "vs": named("vs_units", vs_units, "speed", *SLOWNESSES)}
    said["rho"] = named("density_units", density_units, "density")

    def read(file: Path, name: str, key: str | None) -> dict[str, Field]:
        found = READERS[format_of(file, format, READERS)](file, layout, name, key)
        if found[name].depths is None and found[name].values.ndim and shape not in (None, found[name].values.shape):
            raise ValueError(f"It holds {found[name].values.shape} as (z, x) or (z, y, x), not shape={shape}.")
        if layout.has_sky or _has_ground(found[name]):
            return {own: field if own in NUMBERS else scales.without_fill(field) for own, field in found.items()}
        return found

    with reading(path) as file:
        held = read(file, "vp", key)
        layout = replace(layout, has_sky=layout.has_sky or _has_ground(held["vp"]))
        if "c33" in held:  # from which the speeds follow
            held["vp"] = replace(held["vp"], values=np.full(held["vp"].values.shape, 3e3), unit=parse("m/s"))
        speeds = scales.unit_of("vp", first := held["vp"], said["vp"])
        if first.depths is not None and (shape is None or spacing is None):
            raise ValueError(
                "It is a log, which varies with depth alone. Pass the shape= and the spacing= of a grid to fill."
            )
        shape = shape or first.values.shape
        if len(shape) not in (2, 3):
            raise ValueError(f"It holds an array of shape {shape}. A model is (z, x) or (z, y, x).")
        steps, start = scales.grid_of(first, speeds, spacing, origin, len(shape))
        fields, values = {"vp": (path, first)}, {"vp": scales.in_si(first.values, speeds)}
        scales.require_z_down(first, values["vp"])

    for name, given in (("vs", vs), ("rho", rho)):
        of_vp = speeds if name == "vs" and speeds.kind == "speed" else None
        if isinstance(given, numbers.Real):
            with reading(path):
                values[name] = np.array(scales.single(name, given, said[name], of_vp, float(values["vp"].max())))
        elif given is not None or name in held:
            source: Any = path if given is None else given
            with reading(source) as file:
                field = held[name] if given is None else read(file, name, None)[name]
                unit = scales.unit_of(name, field, said[name], of_vp, of_vp is not None and units is not None)
                scales.compare(name, field, first, spacing, origin)
            fields[name], values[name] = (source, field), scales.in_si(field.values, unit)
    for name, given in (dict.fromkeys(NUMBERS) | others).items():
        if isinstance(given, numbers.Real):
            values[name] = np.array(given)
        elif given is not None or (name in held and (name not in ("qs", "gamma") or "vs" in values)):
            source = path if given is None else given
            with reading(source) as file:
                field = held[name] if given is None else read(file, name, None)[name]
                scales.compare(name, field, first, spacing, origin)
            fields[name], values[name] = (source, field), np.minimum(field.values, np.float32(logs.ELASTIC))
            if name in ANGLES and 0 < np.abs(field.values).max() <= np.pi + 1e-6:
                with reading(source):
                    note(f"Its {name} is at most {np.abs(field.values).max():.3g}. It is taken in degrees.")
    values |= _from_logs(fields, values, speeds, shape, steps[0], checks.per_axis("origin", start, len(shape))[0])
    values |= {name: np.where(q > 0.99 * logs.ELASTIC, np.inf, q) for name, q in values.items() if name in QUALITIES}
    top, *corner = (checks.finite("origin", x) for x in checks.per_axis("origin", start, len(shape)))
    positions = [x + step * np.arange(size) for x, step, size in zip(corner, steps[1:], shape[1:], strict=True)]
    columns_of_model = Columns(positions, Section(values["vp"], top, steps[0]), decimal)
    with reading(path):
        keywords = dict(first.keywords or {}) | columns_of_model.stored(first)
    if q_frequency is not None:
        keywords["q_frequency"] = q_frequency
    if topography is not None:
        keywords["topography"] = columns_of_model.surface("topography", topography)
    if isinstance(horizons, list | tuple):
        keywords["horizons"] = [columns_of_model.surface("horizons", horizon) for horizon in horizons]
    elif horizons is not None:
        keywords["horizons"] = horizons
    with reading(path):
        if keywords.get("topography") is not None:
            columns_of_model.section.require_values_under(keywords["topography"])
        if "c33" in values:
            values["c33"] = np.broadcast_to(values["c33"], shape)
        return Model._from_arrays(values, spacing=steps, origin=start, **keywords)


def _has_ground(field: Field) -> bool:
    return any(surface.role == "topography" for surface in field.surfaces)


def _from_logs(
    fields: dict[str, tuple[PathLike, Field]],
    values: dict[str, Array],
    speeds: Unit,
    shape: tuple[int, ...],
    step: float,
    top: float,
) -> dict[str, Array]:
    """The properties that are logs, on the grid. Those of one file are averaged together."""
    found: dict[str, Array] = {}
    for name, (source, field) in fields.items():
        if field.depths is None or not field.axes or name in found:
            continue
        with reading(source):
            require_room(24 * math.prod(shape))
            if field.axes[0].scale is None and speeds.scale != 1:
                raise ValueError(
                    f"vp is in {speeds.name}, and the depths have no unit. Call their column 'depth (m)', 'depth (km)' "
                    "or 'depth (ft)', in the header or with columns=."
                )
            together = {own: values[own] for own, (_, other) in fields.items() if other.depths is field.depths}
            nodes = checks.finite("origin", top) + step * np.arange(shape[0])
            with np.errstate(all="ignore"):  # what overflows is refused as a model
                profiles = logs.at_nodes(field.depths * (field.axes[0].scale or 1), together, nodes)
        found |= {own: np.broadcast_to(v.reshape(-1, *[1] * (len(shape) - 1)), shape) for own, v in profiles.items()}
    return found
