"""The model: the medium that waves travel in, as the user samples it."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from wavegpu._basics import checks, mapped
from wavegpu._basics.derived import KeepsDerived
from wavegpu._basics.resident import array_on
from wavegpu._basics.types import Array, axis_names
from wavegpu._descriptions import anisotropy, material_checks
from wavegpu._descriptions.anisotropy import ANGLES, STIFFNESSES, THOMSEN
from wavegpu._descriptions.frozen import set_attributes
from wavegpu._descriptions.surfaces import checked_horizons, checked_surface, fill_above_ground, require_ground

QUALITIES = ("qp", "qs")
BASICS = ("vp", "vs", "rho")
PROPERTIES = (*BASICS, *QUALITIES, *THOMSEN, *STIFFNESSES)  # the names of all the arrays that a model can have


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Model(KeepsDerived):
    """Material properties at the nodes of a regular grid. Arrays are shaped (z, x) or (z, y, x), and z points down.

    The properties that are given select the equation. All but `vp` may be one number in the place of an array.

    Args:
        vp: the P velocity in m/s. Alone, it selects the scalar wave equation, with constant density.
        spacing: the distance between nodes in metres: one number, or one per array axis.
        rho: the density in kg/m^3. It selects acoustic waves with variable density.
        vs: the S velocity in m/s, which is 0 in fluids. It needs `rho`, and selects elastic waves.
        origin: the position of node 0 in metres: one number, or one per array axis.
        topography: the z of the ground in metres: one number, or one for each column. The ground is a free surface.
            Samples above it may hold anything; the model replaces them by the first sample in the ground.
        horizons: a list of surfaces at which the medium jumps, each given as `topography` is. Samples with a smaller z
            belong to the layer above, and those right on a horizon to the layer whose values they have. A sea floor is
            a horizon with vs = 0 above it.
        qp: the quality factor of the P modulus, or `inf` for no attenuation. It is constant over the wavelet's band.
        qs: the quality factor of the shear modulus. In fluids it is ignored.
        q_frequency: the frequency in Hz at which vp and vs are the phase velocities. By default it is the peak of the
            wavelet's spectrum. Shots whose wavelets peak at different frequencies need it.
        epsilon: Thomsen's epsilon. With any of Thomsen's parameters, vp and vs are the speeds along the axis of
            symmetry. Without `vs`, or with a `vs` that is zero everywhere, they select pseudo-acoustic waves. In a
            model that has a solid, fluids ignore them.
        delta: Thomsen's delta, in its exact definition.
        gamma: Thomsen's gamma. It needs `vs`.
        tilt: the angle of the axis of symmetry in degrees, from +z towards +x.
        azimuth: the angle in degrees by which the tilted axis is then turned from +x towards +y.
        stiffness: any stiffness in Pa, in the place of vp, vs, Thomsen's parameters and the two angles. It is an array
            shaped (z, ..., 6, 6) in Voigt's order xx, yy, zz, yz, xz, xy, or a mapping with "c11", "c13", "c33", "c55"
            and any others. Those left out are as for symmetry about z. vp and vs then follow from c33 and c55.

    Air (vp 340 and rho 1.2) and vacuum (zeros) may lie anywhere: above the ground, or in a cavity. Their edge is a free
    surface.

    The model keeps read-only copies of the arrays. The exception is a read-only memory map of floats, such as
    `np.load(path, mmap_mode="r")` gives: it stays on the disk, and must not be written while the model is in use.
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

    # The anisotropic parameters that are simulated even while they are zero everywhere, because they are to change.
    _active_anisotropy = frozenset[str]()
    # How low resampling may take each quantity, where a fixed plan or the whole of a divided model decides that.
    _floors: ClassVar[Mapping[str, float]] = {}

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
        has_topography = topography is not None
        thomsen = {"epsilon": epsilon, "delta": delta, "gamma": gamma, "tilt": tilt, "azimuth": azimuth}
        entries = {} if stiffness is None else anisotropy.stiffness_entries(stiffness)
        if entries:
            for name, values in {"vp": vp, "vs": vs, **thomsen}.items():
                if values is not None:
                    raise ValueError(f"stiffness says all that {name} could. Give one of the two.")
            vp, vs = material_checks.vertical_speeds(entries, rho, has_topography=has_topography)
        if qs is not None and vs is None:
            raise ValueError("qs needs vs: it belongs to the shear modulus. For a fluid, pass qp= alone.")
        if vs is not None and rho is None:
            raise ValueError("vs needs rho: elastic waves depend on density. Pass rho= in kg/m^3 as well.")

        # With topography, vp cannot be checked until the grid tells which of its samples lie above the ground.
        speed = _unchecked_vp(vp) if has_topography else checks.real_array("vp", vp, may_map=True)
        shape = speed.shape
        self._set_grid(shape, spacing, origin, topography, horizons)
        set_attributes(self, q_frequency=None if q_frequency is None else checks.positive("q_frequency", q_frequency))
        mend = None
        if self.topography is not None:
            require_ground(self.topography, self.origin[0], self.spacing[0], shape[0])
            mend = partial(fill_above_ground, self.topography, self.origin[0], self.spacing[0], shape)
            speed = checks.real_array("vp", vp, mend=mend, may_map=True)

        optional = {"rho": rho, "vs": vs, "qp": qp, "qs": qs, **thomsen}
        arrays = {
            name: None if values is None else _property_array(name, values, shape, mend)
            for name, values in optional.items()
        }
        entries = {name: _property_array(name, values, shape, mend) for name, values in entries.items()}
        set_attributes(self, vp=speed, **arrays, stiffness=entries or None)

        is_matter = self._check_isotropic_properties()
        if self.vs is not None and (epsilon is not None or delta is not None) and not self.vs.max():
            set_attributes(self, vs=None, qs=None, gamma=None)  # vs=0 is the usual way to ask for pseudo-acoustic waves
        anisotropy.check(self._arrays, is_matter)

    def _set_grid(self, shape: tuple[int, ...], spacing: Any, origin: Any, topography: Any, horizons: Any) -> None:
        """Check and set the grid and the surfaces of a model that is being made."""
        ndim = len(shape)
        if ndim not in (2, 3) or min(shape) < 2:
            raise ValueError(f"vp has shape {shape}. It must be (z, x) or (z, y, x), with at least 2 nodes each way.")
        columns = shape[1:]
        set_attributes(
            self,
            spacing=tuple(checks.positive("spacing", step) for step in checks.per_axis("spacing", spacing, ndim)),
            origin=tuple(checks.finite("origin", start) for start in checks.per_axis("origin", origin, ndim)),
            topography=None if topography is None else checked_surface("topography", topography, columns),
            horizons=checked_horizons(horizons, columns),
        )

    def _check_isotropic_properties(self) -> Array | bool:
        """Check the speeds, the density and Q. Return a mask that is False in any vacuum, or True if there is none."""
        vacuum = vacuum_rows(self.vp, self.rho) if self.topography is None else None
        is_matter: Array | bool = True if self.vp.min() > 0 else self.vp != 0
        is_under_the_ground: Array | bool = True
        if vacuum is not None:
            is_under_the_ground = np.arange(self.shape[0]).reshape(-1, *[1] * vacuum.ndim) >= vacuum
            is_matter = is_matter & is_under_the_ground
        if not isinstance(is_matter, bool) and not np.any(is_matter[1:] & is_matter[:-1]):
            raise ValueError("The model is vacuum, with vp or rho zero. At least one column needs 2 samples of matter.")

        material_checks.require_positive("vp", self.vp, "m/s", is_matter)
        if not self.vp.min():
            material_checks.refuse_dead_samples(self.vp, is_under_the_ground)
        if self.rho is not None:
            material_checks.require_positive("rho", self.rho, "kg/m^3", is_matter)
        if self.vs is not None:
            vp = self.vp if is_matter is True else np.where(is_matter, self.vp, np.inf)
            material_checks.check_shear_speed(self.vs, vp)
        for name, quality in self._qualities.items():
            material_checks.check_quality(name, quality, is_matter, self.vs)
        return is_matter

    @classmethod
    def _from_arrays(cls, arrays: Mapping[str, Any], **keywords: Any) -> "Model":
        """Make a model from arrays that are named as in `_arrays` and may be None, and the other keywords."""
        entries = {name: values for name, values in arrays.items() if name in STIFFNESSES and values is not None}
        from_stiffness = (*STIFFNESSES, "vp", "vs") if entries else STIFFNESSES
        others = {name: values for name, values in arrays.items() if name not in from_stiffness}
        return cls(**others, stiffness=entries or None, **keywords)

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of nodes along each array axis."""
        return self.vp.shape

    @property
    def ndim(self) -> int:
        """The number of dimensions: 2 or 3."""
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
        """Every property that the model has, by its name in `PROPERTIES`. One number is broadcast to the shape."""
        attributes = {name: getattr(self, name, None) for name in PROPERTIES}
        arrays = {name: values for name, values in attributes.items() if values is not None}
        return arrays | dict(self.stiffness or {})

    @property
    def _qualities(self) -> dict[str, Array]:
        """Those of qp and qs that the model has, by name."""
        return {name: values for name, values in self._arrays.items() if name in QUALITIES}

    @cached_property
    def _anisotropy(self) -> dict[str, Array]:
        """The stiffnesses or Thomsen's parameters that have to be simulated. It is empty for an isotropic medium."""
        if self.stiffness:
            is_active = not self._active_anisotropy.isdisjoint(STIFFNESSES)
            return dict(self.stiffness) if is_active or not anisotropy.is_isotropic(self.stiffness, self.ndim) else {}
        parameters = {
            name: values
            for name, values in self._arrays.items()
            if name in THOMSEN and (name in self._active_anisotropy or values.min() or values.max())
        }
        has_only_angles = parameters.keys() <= set(ANGLES)
        return {} if has_only_angles else parameters

    @property
    def _is_scalar(self) -> bool:
        """Whether the model selects the scalar wave equation."""
        return self.rho is None and not self._anisotropy

    @property
    def _has_surfaces(self) -> bool:
        return self.topography is not None or bool(self.horizons)

    def _replace_arrays(self, arrays: Mapping[str, Any], place: Any = None) -> "Model":
        """Return a new model with these arrays replaced, and check it as any other.

        The arrays that are kept go to the GPU that the array `place` is on, or to the host if it is None.
        """
        kept = {}
        for name, values in self._arrays.items():
            if name in arrays:
                continue
            is_one_number = not any(values.strides)
            gives_the_shape = name in ("vp", "c33")
            kept[name] = values.flat[0] if is_one_number and not gives_the_shape else array_on(place, values)
        return self._from_arrays(
            kept | dict(arrays),
            spacing=self.spacing,
            origin=self.origin,
            topography=self.topography,
            horizons=self.horizons,
            q_frequency=self.q_frequency,
        )

    def _replace_unchecked(self, **changes: Any) -> "Model":
        """Return a copy with other attributes, which are known to be right. It shares the arrays that stay.

        A stiffness is named by itself, as in `c33=`, and None removes it.
        """
        entries = {name: changes.pop(name) for name in STIFFNESSES if name in changes}
        if entries:
            merged = {**(self.stiffness or {}), **entries}
            changes["stiffness"] = {name: values for name, values in merged.items() if values is not None}
        model = copy.copy(self)
        set_attributes(model, **changes)
        with suppress(AttributeError):
            object.__delattr__(model, "_anisotropy")  # if it was cached, it is that of the old arrays
        return model

    def _replace_arrays_unchecked(self, arrays: Mapping[str, Any]) -> "Model":
        """Return a copy with other arrays, which are known to be right. Speeds that follow from a stiffness follow."""
        model = self._replace_unchecked(**arrays)
        if not model.stiffness or model.rho is None or arrays.keys().isdisjoint(("rho", "c33", "c55")):
            return model
        rho = np.where(model.rho > 0, model.rho, 1)
        vp = np.sqrt(model.stiffness["c33"] / rho)
        vs = np.sqrt(model.stiffness["c55"] / rho)
        return model._replace_unchecked(vp=vp, vs=vs)

    def _with_active_anisotropy(self, names: Iterable[str]) -> "Model":
        """Return the model with the anisotropic parameters among `names` simulated, even while they are zero."""
        active = self._active_anisotropy | (set(names) & {*THOMSEN, *STIFFNESSES})
        return self if active == self._active_anisotropy else self._replace_unchecked(_active_anisotropy=active)

    def _submodel(self, arrays: Mapping[str, Array], row: int, column: int = 0) -> "Model":
        """Return a part of the model, made of `arrays`, that starts at the node `row` of axis 0 and `column` of axis 1.

        The part keeps the whole model's kind of anisotropy, even if it is isotropic itself.
        """
        first_node = (row, column, 0)[: self.ndim]
        axes = zip(self.origin, first_node, self.spacing, strict=True)
        origin = tuple(start + index * step for start, index, step in axes)
        part = self._replace_unchecked(**arrays, origin=origin)
        set_attributes(part, _anisotropy={name: arrays[name] for name in self._anisotropy})
        return part

    def _starting_at_row(self, row: int) -> "Model":
        """Return the model without the rows above `row`. It shares the arrays."""
        return self._submodel({name: values[row:] for name, values in self._arrays.items()}, row)

    def _select_columns(self, columns: slice | Array, start: int) -> "Model":
        """Return the model of some indices along axis 1. The first is put at the position of the node `start`."""
        count = len(np.arange(self.shape[1])[columns])
        arrays = {}
        for name, values in self._arrays.items():
            is_one_number = not any(values.strides)  # a slice keeps it broadcast, and a list of indices would not
            arrays[name] = values[:, :count] if is_one_number else values[:, columns]
        return self._submodel(arrays, 0, start)

    def __repr__(self) -> str:
        contents = [f"{name}={array.min():g}..{array.max():g}" for name, array in self._arrays.items()]
        if self.topography is not None:
            contents.append("topography")
        if self.horizons:
            contents.append(f"horizons={len(self.horizons)}")
        return f"Model(shape={self.shape}, spacing={self.spacing}, {', '.join(contents)})"


def _unchecked_vp(vp: Any) -> Array:
    """Return an array with the shape of the user's vp. Its type is checked, and its values are not to be used."""
    if mapped.can_use_in_place(vp):
        return np.asarray(vp)
    return checks.real_array("vp", vp, mend=lambda array: np.copyto(array, 1))


def _property_array(
    name: str, values: ArrayLike, shape: tuple[int, ...], mend: Callable[[Array], None] | None
) -> Array:
    """Return the user's array or number as a read-only array of the model's shape. Only Q may be infinite."""
    array = checks.real_array(name, values, mend=mend, finite=name not in QUALITIES, may_map=True)
    if array.ndim and array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape} and vp {shape}. Give the same shape, or one number.")
    return np.broadcast_to(array, shape)


def vacuum_rows(vp: Array, rho: Array | None) -> Array | None:
    """Return how many samples at the top of each column have no speed or no density, or None if no column has any."""
    counts = np.zeros(vp.shape[1:], int)
    in_vacuum = np.ones(vp.shape[1:], bool)
    for row in range(len(vp)):
        is_empty = vp[row] == 0
        if rho is not None:
            is_empty = is_empty | (rho[row] == 0)
        in_vacuum &= np.asarray(is_empty)
        if not in_vacuum.any():
            break
        counts += in_vacuum
    return counts if counts.any() else None
