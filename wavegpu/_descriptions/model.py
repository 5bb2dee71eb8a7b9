"""The medium."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics import checks, mapped
from wavegpu._basics.derived import KeepsDerived
from wavegpu._basics.resident import array_on
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions import anisotropy
from wavegpu._descriptions.anisotropy import ANGLES, ROUNDING, STIFFNESSES, THOMSEN
from wavegpu._descriptions.surfaces import (
    ON_SURFACE,
    checked_surface,
    continue_upward,
    horizons_of,
    require_ground,
    rows_above,
)

QUALITIES = ("qp", "qs")
BASICS = ("vp", "vs", "rho")
PROPERTIES = (*BASICS, *QUALITIES, *THOMSEN, *STIFFNESSES)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model(KeepsDerived):
    """Material properties sampled at the nodes of a regular grid, shaped (z, x) or (z, y, x), z down.

    Args:
        vp: P velocity in m/s. Alone, it selects the constant-density scalar equation.
        spacing: metres between nodes: one number, or one per array axis.
        rho: density in kg/m^3, an array or one number. It selects variable-density acoustics.
        vs: S velocity in m/s, an array or one number; 0 in fluids. With `rho`, it selects elastic waves.
        origin: the position of node 0 in metres: one number, or one per array axis.
        topography: the z of the ground: one number, or one for each column. It is a free surface. Samples above it
            may hold anything, and the model has the ground's own values in their place.
        horizons: a list of surfaces like that, at which the medium jumps. Samples with a smaller z belong to the
            layer above, and those right on it to the layer whose values they have. A sea floor is a horizon with
            vs = 0 above it.
        qp: the quality factor of the P modulus, an array or one number; `inf` for no attenuation. It is constant over
            the wavelet's band.
        qs: the same for the shear modulus. In fluids it is ignored.
        q_frequency: where vp and vs are the phase velocities, in Hz. By default it is the peak of the wavelet's
            spectrum. Shots whose wavelets peak at different frequencies need it.
        epsilon: Thomsen's parameter, an array or one number, as are the next four. With any, vp and vs are the speeds
            along the axis of symmetry. Without `vs`, or with a `vs` that is zero everywhere, they select
            pseudo-acoustic waves. In a model that has a solid, fluids ignore them.
        delta: Thomsen's parameter, in its exact definition.
        gamma: Thomsen's parameter. It needs `vs`.
        tilt: the angle of that axis in degrees, from +z towards +x.
        azimuth: the angle by which the tilted axis is then turned from +x towards +y.
        stiffness: in the place of vp, vs and those five, any stiffness in Pa, in Voigt's order xx, yy, zz, yz, xz, xy.
            It is an array shaped (z, ..., 6, 6), or a mapping with "c11", "c13", "c33", "c55" and any others. Those
            left out are as for symmetry about z. vp and vs then follow from c33 and c55.

    Air or vacuum at the top of the columns (vp 340 and rho 1.2, or zeros) acts as a free surface.
    The model keeps its own read-only copies of the arrays, but for read-only memory maps of floats, such as
    `np.load(path, mmap_mode="r")` gives. Those stay on the disk, and must not be written while the model is in use.
    """

    vp: Array
    spacing: tuple[float, ...]
    rho: Array | None
    vs: Array | None
    origin: tuple[float, ...]
    topography: Array | None
    horizons: tuple[Array, ...]
    qp: Array | None = None
    qs: Array | None = None
    q_frequency: float | None = None
    epsilon: Array | None = None
    delta: Array | None = None
    gamma: Array | None = None
    tilt: Array | None = None
    azimuth: Array | None = None
    stiffness: Mapping[str, Array] | None = None

    _active_anisotropy = frozenset[str]()  # anisotropy that counts even where it is zero
    _floors: ClassVar[Mapping[str, float]] = {}  # with a fixed plan: how low resampling may take each quantity

    def __init__(
        self,
        vp: ArrayLike | None = None,
        spacing: float | ArrayLike | None = None,
        *,
        rho: ArrayLike | None = None,
        vs: ArrayLike | None = None,
        origin: float | ArrayLike = 0.0,
        topography: ArrayLike | None = None,
        horizons: Iterable[ArrayLike] | None = None,
        qp: ArrayLike | None = None,
        qs: ArrayLike | None = None,
        q_frequency: float | None = None,
        epsilon: ArrayLike | None = None,
        delta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        tilt: ArrayLike | None = None,
        azimuth: ArrayLike | None = None,
        stiffness: Mapping[str, ArrayLike] | ArrayLike | None = None,
    ) -> None:
        if spacing is None or (vp is None and stiffness is None):
            raise TypeError("A model needs vp, or else stiffness, and the spacing: wg.Model(vp, spacing).")
        thomsen = dict(zip(THOMSEN, (epsilon, delta, gamma, tilt, azimuth), strict=True))
        entries = {} if stiffness is None else anisotropy.entries_of(stiffness)
        if entries:
            vp, vs = _speeds_of(entries, rho, {"vp": vp, "vs": vs, **thomsen}, topography is not None)
        if qs is not None and vs is None:
            raise ValueError("qs needs vs: it belongs to the shear modulus. For a fluid, pass qp= alone.")
        if vs is not None and rho is None:
            raise ValueError("vs needs rho: elastic waves depend on density. Pass rho= in kg/m^3 as well.")
        if topography is None:
            speed = checks.real_array("vp", vp, may_map=True)
        else:  # for its shape, until the samples above the ground are known
            blank = (
                None if mapped.can_use_in_place(vp) else checks.real_array("vp", vp, mend=lambda own: np.copyto(own, 1))
            )
            speed = np.asarray(vp) if blank is None else blank
        if speed.ndim not in (2, 3) or min(speed.shape) < 2:
            raise ValueError(
                f"vp has shape {speed.shape}. It must be (z, x) or (z, y, x), with at least 2 nodes each way."
            )
        values: dict[str, Any] = {
            "spacing": tuple(checks.positive("spacing", h) for h in checks.per_axis("spacing", spacing, speed.ndim)),
            "origin": tuple(checks.finite("origin", x) for x in checks.per_axis("origin", origin, speed.ndim)),
            "topography": None if topography is None else checked_surface("topography", topography, speed.shape[1:]),
            "horizons": horizons_of(horizons, speed.shape[1:]),
            "q_frequency": None if q_frequency is None else checks.positive("q_frequency", q_frequency),
        }
        mend = None
        if topography is not None:
            down = (values["topography"], values["origin"][0], values["spacing"][0], len(speed))
            require_ground(*down)
            mend = partial(_without_sky, speed.shape, *down)
            speed = checks.real_array("vp", vp, mend=mend, may_map=True)
        values["vp"] = speed
        given = {"rho": rho, "vs": vs, "qp": qp, "qs": qs, **thomsen}
        values |= {name: None if v is None else _like(name, v, speed, mend) for name, v in given.items()}
        values["stiffness"] = {name: _like(name, v, speed, mend) for name, v in entries.items()} or None
        vacuum = vacuum_rows(speed, values["rho"])
        vacuum = vacuum if topography is None else None
        matter = True if vacuum is None else np.arange(len(speed)).reshape(-1, *[1] * vacuum.ndim) >= vacuum
        _require_positive("vp", speed, "m/s", matter)
        if rho is not None:
            _require_positive("rho", values["rho"], "kg/m^3", matter)
        if vacuum is not None and vacuum.max() > len(speed) - 2:
            raise ValueError("A column of the model is vacuum, with vp or rho zero. Each needs 2 samples of matter.")
        if vs is not None:
            _check_shear(values["vs"], speed if vacuum is None else np.where(matter, speed, np.inf))
        for name in QUALITIES:
            if values[name] is not None:
                _check_quality(name, values[name], matter, values["vs"])
        if vs is not None and (epsilon is not None or delta is not None) and not values["vs"].max():
            values |= dict.fromkeys(("vs", "qs", "gamma"))  # the usual way to ask for pseudo-acoustic waves
        self.__dict__.update(values)
        anisotropy.check(self._arrays, matter)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.vp.shape

    @property
    def ndim(self) -> int:
        return self.vp.ndim

    @property
    def extent(self) -> dict[str, tuple[float, float]]:
        """The first and last node's position in metres, by coordinate name."""
        axes = zip(axis_names(self.ndim), self.origin, self.spacing, self.shape, strict=True)
        return {name: (start, start + h * (n - 1)) for name, start, h, n in axes}

    def _nearest_node(self, positions: Sequence[Array], first_axis: int = 0) -> tuple[Array, ...]:
        """Return the indices of the node nearest to each point, which is on the model's edge for a point outside it.

        `positions` has the points' coordinates in metres along each axis from `first_axis` on.
        """
        axes = zip(self.origin[first_axis:], self.spacing[first_axis:], self.shape[first_axis:], strict=True)
        return tuple(
            np.clip(np.rint((position - origin) / spacing).astype(int), 0, size - 1)
            for position, (origin, spacing, size) in zip(positions, axes, strict=True)
        )

    @property
    def _arrays(self) -> dict[str, Array]:
        found = {name: values for name in PROPERTIES if (values := getattr(self, name, None)) is not None}
        return found | dict(self.stiffness or {})

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Any], **keywords: Any) -> "Model":
        """`arrays` are as `_arrays` gives them, and may hold None."""
        entries = {name: values for name, values in arrays.items() if name in STIFFNESSES and values is not None}
        left_out = (*STIFFNESSES, *(BASICS[:2] if entries else ()))
        return cls(**{n: v for n, v in arrays.items() if n not in left_out}, stiffness=entries or None, **keywords)

    @cached_property
    def _anisotropy(self) -> dict[str, Array]:
        """Nothing if it is zero everywhere."""
        if self.stiffness:
            c, varied = (
                anisotropy.complete_stiffness(self.stiffness, self.ndim),
                self._active_anisotropy & {*STIFFNESSES},
            )
            return dict(self.stiffness) if varied or any(_departs(name, c) for name in c) else {}
        given = {
            n: v
            for n, v in self._arrays.items()
            if n in THOMSEN and (n in self._active_anisotropy or v.min() or v.max())
        }
        return given if given.keys() - {*ANGLES} else {}

    @property
    def _is_scalar(self) -> bool:
        return self.rho is None and not self._anisotropy

    @property
    def _qualities(self) -> dict[str, Array]:
        return {name: values for name, values in self._arrays.items() if name in QUALITIES}

    def _starting_at_row(self, row: int) -> "Model":
        """The same without its first rows. It shares the arrays."""
        return self._submodel({name: values[row:] for name, values in self._arrays.items()}, row)

    def _select_columns(self, columns: slice | Array, start: int) -> "Model":
        """Some along axis 1, which begin at the place of `start`. A broadcast constant stays one."""
        as_many = slice(len(np.arange(self.shape[1])[columns]))
        arrays = {name: own[:, columns if any(own.strides) else as_many] for name, own in self._arrays.items()}
        return self._submodel(arrays, 0, start)

    def _submodel(self, arrays: Mapping[str, Array], row: int, column: int = 0) -> "Model":
        """With other arrays that start at a node. It keeps the kind of anisotropy, even where they have none."""
        moved = (
            start + count * h for start, count, h in zip(self.origin, (row, column, 0), self.spacing, strict=False)
        )
        part = self._replace_unchecked(**arrays, origin=tuple(moved))
        part.__dict__["_anisotropy"] = {name: arrays[name] for name in self._anisotropy}
        return part

    @property
    def _has_surfaces(self) -> bool:
        return self.topography is not None or bool(self.horizons)

    def _replace_unchecked(self, **changes: Any) -> "Model":
        """With attributes that are known to be right."""
        model = copy.copy(self)
        if entries := {name: changes.pop(name) for name in STIFFNESSES if name in changes}:
            changes["stiffness"] = {n: v for n, v in {**(self.stiffness or {}), **entries}.items() if v is not None}
        model.__dict__.update(changes)
        model.__dict__.pop("_anisotropy", None)
        return model

    def _replace_arrays(self, arrays: Mapping[str, Any], place: Any = None) -> "Model":
        """With some arrays replaced, and checked. The others are put beside `place`."""
        kept = {name: getattr(self, name) for name in ("spacing", "origin", "topography", "horizons", "q_frequency")}
        others = {
            name: array_on(place, own) if any(own.strides) or name in ("vp", "c33") else own.flat[0]
            for name, own in self._arrays.items()
            if name not in arrays
        }
        return self._from_arrays(others | dict(arrays), **kept)

    def _replace_arrays_unchecked(self, arrays: Mapping[str, Any]) -> "Model":
        """The same, with the speeds that any stiffness gives."""
        model = self._replace_unchecked(**arrays)
        if not (model.stiffness and model.rho is not None and arrays.keys() & {"rho", "c33", "c55"}):
            return model
        rho = np.where(model.rho > 0, model.rho, 1)
        return model._replace_unchecked(
            vp=np.sqrt(model.stiffness["c33"] / rho), vs=np.sqrt(model.stiffness["c55"] / rho)
        )

    def _with_active_anisotropy(self, names: Iterable[str]) -> "Model":
        """Anisotropy that is to change has to be simulated, even while there is none."""
        more = {*names} & {*THOMSEN, *STIFFNESSES} - self._active_anisotropy
        return self._replace_unchecked(_active_anisotropy=self._active_anisotropy | more) if more else self

    def __repr__(self) -> str:
        ranges = [f"{name}={array.min():g}..{array.max():g}" for name, array in self._arrays.items()]
        ranges += ["topography"] * (self.topography is not None)
        ranges += [f"horizons={len(self.horizons)}"] * bool(self.horizons)
        return f"Model(shape={self.shape}, spacing={self.spacing}, {', '.join(ranges)})"


def _speeds_of(entries: Mapping[str, Any], rho: Any, others: Mapping[str, Any], has_sky: bool) -> tuple[Array, Array]:
    """vp and vs along z."""
    if given := next((name for name, value in others.items() if value is not None), None):
        raise ValueError(f"stiffness says all that {given} could. Give one of the two.")
    if rho is None:
        raise ValueError("stiffness needs rho: elastic waves depend on density. Pass rho= in kg/m^3 as well.")
    mend = (lambda array: np.copyto(array, np.nan_to_num(array))) if has_sky else None
    named = {"rho": rho, "c33": entries["c33"], "c55": entries["c55"]}
    density, *moduli = (checks.real_array(name, values, mend=mend) for name, values in named.items())
    shapes = {name: np.shape(values) for name, values in {"rho": rho, **entries}.items() if np.ndim(values)}
    if len({*shapes.values()}) != 1:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items()) or "only single numbers"
        raise ValueError(f"rho and the stiffnesses must give the model one shape, and they have {listed}.")
    for name, values in zip(("c33", "c55"), moduli, strict=True):
        if values.min() < 0 and not has_sky:
            raise ValueError(f"{checks.first_where(name, values, values < 0)}. It must not be negative, in Pa.")
    vp, vs = (np.sqrt(np.maximum(own, 0) / np.where(density > 0, density, 1)) for own in moduli)
    return np.broadcast_to(vp, next(iter(shapes.values()))), vs


def _departs(name: str, c: Mapping[str, Array]) -> bool:
    """Whether a stiffness is anywhere not that of an isotropic medium."""
    normals, same = sum(index < "4" for index in name[1:]), name[1] == name[2]
    rows = zip(c[name], c["c33"], c["c55"], strict=True)
    weights = (1, 2 * same - 2) if normals == 2 else (0, same)
    return any((abs(own - weights[0] * p - weights[1] * s) > ROUNDING * p).any() for own, p, s in rows)


def _without_sky(shape: tuple[int, ...], ground: Array, start: float, spacing: float, count: int, array: Array) -> None:
    """A sample on the ground itself is left out too if it is NaN, as it may have been meant to be above."""
    if array.shape == shape:
        rows = rows_above(ground, start, spacing, count)
        on_it = rows_above(ground + ON_SURFACE * spacing, start, spacing, count - 1) > rows
        continue_upward(array, rows + (on_it & np.isnan(np.take_along_axis(array, rows[None], 0)[0])))


def _like(name: str, value: ArrayLike, vp: Array, mend: Callable[[Array], None] | None) -> Array:
    array = checks.real_array(name, value, mend=mend, finite=name not in QUALITIES, may_map=True)
    if array.ndim and array.shape != vp.shape:
        raise ValueError(f"{name} has shape {array.shape} and vp {vp.shape}. Give the same shape, or one number.")
    return np.broadcast_to(array, vp.shape)


def vacuum_rows(vp: Array, rho: Array | None) -> Array | None:
    """How many samples at the top of each column have no speed or no density. None if there are none."""
    depths, still = np.zeros(vp.shape[1:], int), np.ones(vp.shape[1:], bool)
    for row in range(len(vp)):
        still &= np.asarray((vp[row] == 0) | (rho is not None and rho[row] == 0))
        if not still.any():
            break
        depths += still
    return depths if depths.any() else None


def _require_positive(name: str, array: Array, unit: str, matter: Array | bool) -> None:
    if array.min() <= 0 and (bad := (array < 0) | (array == 0) & matter).any():
        zeros = " Zeros stand for vacuum only above the ground." * bool(array[bad][0] == 0)
        raise ValueError(f"{checks.first_where(name, array, bad)}. It must be positive, in {unit}.{zeros}")


def _check_quality(name: str, quality: Array, matter: Array | bool, vs: Array | None) -> None:
    """Tables of Q often hold 0 where it means nothing: in a vacuum, and for shear in a fluid."""
    if quality.min() <= 0 and (bad := (quality < 0) | (quality == 0) & matter & (name == "qp" or vs != 0)).any():
        raise ValueError(f"{checks.first_where(name, quality, bad)}. Q must be positive. For no attenuation, use inf.")


def _check_shear(vs: Array, vp: Array) -> None:
    if vs.min() < 0:
        raise ValueError(f"{checks.first_where('vs', vs, vs < 0)}. It must not be negative; use 0 in fluids.")
    limit = np.sqrt(3) / 2  # where the bulk modulus reaches zero
    if any((row >= limit * above).any() for row, above in zip(vs, vp, strict=True)):
        bad = vs >= limit * vp
        raise ValueError(
            f"{checks.first_where('vs', vs, bad)}, too large for vp={vp[bad][0]:g} there. vs must stay below "
            f"{limit:.3f} vp, or the bulk modulus is not positive. Are vp and vs swapped?"
        )
