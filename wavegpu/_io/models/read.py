"""`read_model`: a reader for each file's format, then the units, the grid and the surfaces."""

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
from wavegpu._io.models import archives, logs, placement, scales, seismic, text
from wavegpu._io.models.contents import FileProperty
from wavegpu._io.models.heights import VelocitySection
from wavegpu._io.models.layout import FileLayout
from wavegpu._io.models.names import UNCONVERTED
from wavegpu._io.models.surfaces import SurfaceReader
from wavegpu._io.units import SLOWNESSES, Unit, from_keyword, parse


def _read_raw(path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    values = np.zeros(0)  # without a shape, `arrange` asks for all that is missing at once
    if layout.shape is not None:
        count = math.prod(layout.shape)
        values = arrays.read_raw(path, count, layout.dtype, mapped=layout.mapped, has_topography=layout.has_topography)
    return {name: FileProperty(layout.arrange(values, default_fastest=None))}


def _read_npy(path: Path, layout: FileLayout, name: str, key: str | None) -> dict[str, FileProperty]:
    values = arrays.read_npy(path, mapped=layout.mapped)
    return {name: FileProperty(layout.arrange(values, default_fastest="x" if values.ndim > 1 else None))}


# The reader of each format. It takes the path, the layout, the name of a property, and the user's `key`, which only
# archives use. It returns that property, and any others that the file holds, by their names.
READERS: dict[str, Callable[[Path, FileLayout, str, str | None], dict[str, FileProperty]]] = {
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
    """Read a model from SEG-Y, SU, RSF, raw binary, text, a log, NumPy's or MATLAB's files, or HDF5.

    An error names any keyword that is needed, and a warning any choice that could be the wrong one.

    Args:
        path: the file of P velocities. An archive or a table may hold the other properties and the grid too.
            An archive may hold rho and the stiffnesses c11, c13 and so on, in Pa, in the place of the speeds.
        spacing: metres between nodes: one number, or one per axis with z first. It overrides the file's.
        origin: the position of the first node in metres, given as `spacing` is.
        shape: (nz, nx) or (nz, ny, nx), for files that hold only a run of values, and for logs.
        fastest: "z" if the file has one column of the model after another, "x" if it has row after row.
        units: of the speeds in files: "m/s", "km/s" or "ft/s"; or of slownesses, such as "s/km" or "s2/km2".
        vs: a file laid out like the first, or one number in m/s.
        rho: a file laid out like the first, or one number in kg/m^3.
        density_units: of the densities: "kg/m3" or "g/cm3".
        vs_units: of vs, where that differs from vp's.
        format: "segy", "su", "rsf", "raw", "text", "tvel", "nd", "npy", "npz", "mat" or "hdf5", where the name does
            not tell.
        key: the array in an archive that holds vp.
        columns: the names of a table's columns, such as ["x", "z", "vp"] or ["depth (km)", "vp", "rho"].
        dtype: of raw binary, such as ">f4", where the values do not tell.
        decimal: "." or ",", for text in which that cannot be told.
        topography: as `Model` takes it; or a file with a table of x, (y,) and z or elevation, or a z for each column.
        horizons: a list of surfaces, each given as `topography` is.
        qp: a file laid out like the first, or one number. A .nd file gives its Q only if it is named here.
        qs: a file or one number, like `qp`.
        q_frequency: as `Model` takes it.
        epsilon: a file laid out like the first, or one number. So are delta, gamma, tilt and azimuth, in degrees.
        mapped: leave vp, vs and rho on the disk, as read-only maps, where they are native floats in SI units in .npy,
            RSF or raw files. Those must not be written while the model is in use.
    """
    if shape is not None:
        if np.ndim(shape) != 1 or len(shape) not in (2, 3):
            raise ValueError(f"shape={checks.brief(shape)} must be (nz, nx) or (nz, ny, nx).")
        shape = tuple(checks.whole_number("shape", size, 2) for size in shape)
    unconverted = {
        "qp": qp,
        "qs": qs,
        "epsilon": epsilon,
        "delta": delta,
        "gamma": gamma,
        "tilt": tilt,
        "azimuth": azimuth,
    }
    overrides = {"vs": vs, "rho": rho, "topography": topography, "horizons": horizons, **unconverted}
    layout = FileLayout(
        shape=shape,
        fastest=fastest and checks.choice("fastest", fastest, "zx"),
        dtype=dtype,
        decimal=decimal,
        columns=columns,
        has_spacing=spacing is not None,
        has_topography=topography is not None,
        mapped=checks.flag("mapped", mapped),
        overridden=frozenset(name for name, override in overrides.items() if override is not None),
    )
    keyword_units = {
        "vp": from_keyword("units", units, "speed", *SLOWNESSES),
        "vs": from_keyword("vs_units", vs_units, "speed", *SLOWNESSES),
        "rho": from_keyword("density_units", density_units, "density"),
    }

    files = _ModelFiles(path, format, key, layout, keyword_units, spacing, origin)
    files.add_converted("vs", vs)
    files.add_converted("rho", rho)
    for name in UNCONVERTED:
        files.add_unconverted(name, unconverted.get(name))
    properties = files.properties_on_grid()

    surfaces = files.surface_reader(properties["vp"])
    with reading(path):
        keywords = dict(files.vp.model_keywords or {}) | surfaces.beside_vp(files.vp)
    if q_frequency is not None:
        keywords["q_frequency"] = q_frequency
    if topography is not None:
        keywords["topography"] = surfaces.read("topography", topography)
    if isinstance(horizons, list | tuple):
        keywords["horizons"] = [surfaces.read("horizons", horizon) for horizon in horizons]
    elif horizons is not None:
        keywords["horizons"] = horizons
    with reading(path):
        if keywords.get("topography") is not None:
            surfaces.section.require_values_under(keywords["topography"])
        if "c33" in properties:  # which gives the model its shape
            properties["c33"] = np.broadcast_to(properties["c33"], files.shape)
        return Model._from_arrays(properties, spacing=files.spacing, origin=files.origin, **keywords)


class _ModelFiles:
    """Collects the properties of one model in SI units. It starts with vp's file, which also gives the grid.

    Attributes:
        vp: as its file has it.
        shape: of the model.
        spacing: in metres, for each axis.
        origin: in metres, as `Model` takes it.
    """

    def __init__(
        self,
        path: PathLike,
        format: str | None,
        key: str | None,
        layout: FileLayout,
        keyword_units: dict[str, Unit | None],
        users_spacing: Any,
        users_origin: Any,
    ) -> None:
        self._path = path
        self._format = format
        self._layout = layout
        self._keyword_units = keyword_units
        self._users_spacing = users_spacing
        self._users_origin = users_origin
        with reading(path) as file:
            self._in_vp_file = self._read_file(file, "vp", layout.shape, key)
            self.vp = self._in_vp_file["vp"]
            if _has_ground(self.vp):
                self._layout = replace(layout, has_topography=True)
            if "c33" in self._in_vp_file:  # the speeds follow from the stiffnesses, and this vp only holds their place
                self.vp = replace(self.vp, values=np.full(self.vp.values.shape, 3e3), unit=parse("m/s"))
            self._vp_unit = scales.unit_of("vp", self.vp, keyword_units["vp"])
            if self.vp.depths is not None and (layout.shape is None or users_spacing is None):
                raise ValueError(
                    "It is a log, which varies with depth alone. Pass the shape= and the spacing= of a grid to fill."
                )
            self.shape = layout.shape or self.vp.values.shape
            if len(self.shape) not in (2, 3):
                raise ValueError(f"It holds an array of shape {self.shape}. A model is (z, x) or (z, y, x).")
            self.spacing, self.origin = placement.spacing_and_origin(
                self.vp, self._vp_unit, users_spacing, users_origin, len(self.shape)
            )
            self._values = {"vp": scales.in_si(self.vp.values, self._vp_unit)}  # grids, logs and single numbers
            placement.require_z_down(self.vp, self._values["vp"])
        self._from_files: dict[str, tuple[PathLike, FileProperty]] = {"vp": (path, self.vp)}

    def _read_file(
        self, file: Path, name: str, shape: tuple[int, ...] | None, key: str | None = None
    ) -> dict[str, FileProperty]:
        """Return the properties in a file, without any large value that fills the air.

        The property `name` is among them. If it is a grid, it must have this `shape`, where that is known.
        """
        layout = self._layout
        properties = READERS[format_of(file, self._format, READERS)](file, layout, name, key)
        stored = properties[name]
        is_grid = stored.depths is None and stored.values.ndim > 0
        if is_grid and shape not in (None, stored.values.shape):
            raise ValueError(f"It holds {stored.values.shape} as (z, x) or (z, y, x), not shape={shape}.")
        if layout.has_topography or _has_ground(stored):
            for stored_name in properties.keys() - UNCONVERTED:
                properties[stored_name] = scales.without_fill(properties[stored_name])
        return properties

    def _stored_property(self, name: str, source: Any) -> tuple[PathLike, FileProperty]:
        """Return a file and the property in it: the file `source`, or vp's if that is None."""
        if source is None:
            return self._path, self._in_vp_file[name]
        with reading(source) as file:
            return source, self._read_file(file, name, self.shape)[name]

    def add_converted(self, name: str, source: PathLike | float | None) -> None:
        """Add vs or rho: the user's number or file, or else that in vp's file, if there is one."""
        keyword_unit = self._keyword_units[name]
        vp_unit = self._vp_unit if name == "vs" and self._vp_unit.kind == "speed" else None
        if isinstance(source, numbers.Real):
            with reading(self._path):
                max_vp = float(self._values["vp"].max())
                self._values[name] = np.array(scales.constant_in_si(name, source, keyword_unit, vp_unit, max_vp))
        elif source is not None or name in self._in_vp_file:
            path, stored = self._from_files[name] = self._stored_property(name, source)
            with reading(path):
                is_keyword = self._keyword_units["vp"] is not None
                unit = scales.unit_of(name, stored, keyword_unit, vp_unit=vp_unit, vp_unit_is_keyword=is_keyword)
                placement.require_same_grid(name, stored, self.vp, self._users_spacing, self._users_origin)
            self._values[name] = scales.in_si(stored.values, unit)

    def add_unconverted(self, name: str, source: PathLike | float | None) -> None:
        """Add a Q or a parameter of anisotropy: the user's number or file, or else that in vp's file."""
        if isinstance(source, numbers.Real):
            self._values[name] = np.array(source)
            return
        lacks_shear_waves = name in ("qs", "gamma") and "vs" not in self._values
        if source is None and (name not in self._in_vp_file or lacks_shear_waves):
            return
        path, stored = self._from_files[name] = self._stored_property(name, source)
        with reading(path):
            placement.require_same_grid(name, stored, self.vp, self._users_spacing, self._users_origin)
        self._values[name] = np.minimum(stored.values, np.float32(logs.ELASTIC_Q))
        if name in ANGLES:
            largest = np.abs(stored.values).max()
            if 0 < largest <= np.pi + 1e-6:  # as radians would be
                with reading(path):
                    note(f"Its {name} is at most {largest:.3g}. It is taken in degrees.")

    def properties_on_grid(self) -> dict[str, Array]:
        """Return all the properties, with logs spread over the grid, and with an infinite Q where there is no loss."""
        properties = self._values | self._logs_on_grid()
        for name in properties.keys() & QUALITIES:
            properties[name] = np.where(properties[name] > 0.99 * logs.ELASTIC_Q, np.inf, properties[name])
        return properties

    def _logs_on_grid(self) -> dict[str, Array]:
        """Return the properties that are logs, in the model's shape. Those of one file are averaged together."""
        top = checks.per_axis("origin", self.origin, len(self.shape))[0]
        grids: dict[str, Array] = {}
        for name, (path, log) in self._from_files.items():
            if log.depths is None or not log.axes or name in grids:
                continue
            depth_scale = log.axes[0].scale
            with reading(path):
                require_room(24 * math.prod(self.shape))
                if depth_scale is None and self._vp_unit.scale != 1:
                    raise ValueError(
                        f"vp is in {self._vp_unit.name}, and the depths have no unit. Call their column 'depth (m)', "
                        "'depth (km)' or 'depth (ft)', in the header or with columns=."
                    )
                logs_in_file = {
                    other_name: self._values[other_name]
                    for other_name, (_, other) in self._from_files.items()
                    if other.depths is log.depths
                }
                nodes = checks.finite("origin", top) + self.spacing[0] * np.arange(self.shape[0])
                with np.errstate(all="ignore"):  # what overflows is refused as a model
                    profiles = logs.at_nodes(log.depths * (depth_scale or 1), logs_in_file, nodes)
            horizontal_axes = tuple(range(1, len(self.shape)))
            for profile_name, profile in profiles.items():
                grids[profile_name] = np.broadcast_to(np.expand_dims(profile, horizontal_axes), self.shape)
        return grids

    def surface_reader(self, vp: Array) -> SurfaceReader:
        """Return the reader of surfaces for this grid. `vp` is on the grid, in m/s."""
        origin = [checks.finite("origin", start) for start in checks.per_axis("origin", self.origin, len(self.shape))]
        positions = [origin[axis] + self.spacing[axis] * np.arange(self.shape[axis]) for axis in range(1, len(origin))]
        return SurfaceReader(positions, VelocitySection(vp, origin[0], self.spacing[0]), self._layout.decimal)


def _has_ground(stored: FileProperty) -> bool:
    return any(surface.role == "topography" for surface in stored.surfaces)
