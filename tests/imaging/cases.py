"""Small problems of every physics and geometry, with smooth changes of each of their parameters."""

from contextlib import contextmanager
from dataclasses import dataclass, replace
from unittest import mock

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from wavegpu._imaging import budget

INTERVAL, SAMPLES = 0.004, 60
THOMSEN = ("epsilon", "delta")
PHYSICS = {
    "scalar": (),
    "viscoscalar": ("qp",),
    "acoustic": ("rho",),
    "viscoacoustic": ("rho", "qp"),
    "elastic": ("vs", "rho"),
    "viscoelastic": ("vs", "rho", "qp", "qs"),
    "pseudo vti": THOMSEN,
    "pseudo tti": ("rho", "qp", *THOMSEN, "tilt"),
    "vti": ("vs", "rho", *THOMSEN, "gamma"),
    "tti": ("vs", "rho", "qp", "qs", *THOMSEN, "gamma", "tilt"),
}
# For each property: its value in the rock, how far that varies, and its value in the water.
VALUES = {
    "vp": (2600, 150, 1500),
    "vs": (1450, 80, 0),
    "rho": (2200, 150, 1000),
    "qp": (45, 5, 200),
    "qs": (30, 3, 0),
    "epsilon": (0.2, 0.02, 0.02),
    "delta": (0.08, 0.02, 0),
    "gamma": (0.1, 0.02, 0),
    "tilt": (30, 10, 0),
}
WAVELET = wg.Wavelet(wg.Ricker(18)(0.002 * np.arange(90)), 0.002)


def smooth(shape, seed):
    """Return a smooth random array of about unit size, which differs in every cell."""
    values = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 1.5)
    return values / np.abs(values).max()


@contextmanager
def recomputing_within(room):
    """Leave a backward pass `room` bytes for saved wavefields and checkpoints, and check that it has to recompute."""
    storages = []
    choose = budget.Budget.storage

    def choose_and_note(*arguments):
        storages.append(choose(*arguments))
        return storages[-1]

    with (
        mock.patch.object(budget.Budget, "room_for_wavefields", return_value=int(room)),
        mock.patch.object(budget.Budget, "storage", choose_and_note),
        mock.patch.object(budget, "_spill_steps", return_value={}),
    ):
        yield
    assert storages and all(storage.forward_runs > 1 for storage in storages)


@dataclass(frozen=True)
class Case:
    """A model's arrays and surfaces, a shot with two sources, and the keywords to run it with."""

    arrays: dict
    surfaces: dict
    shot: wg.Shot
    options: dict

    @classmethod
    def of(cls, physics, ground="box", shape=(24, 29), rough=1, kinds=None, record=None, **options):
        """`ground` is "box", "hills" over a horizon, or "sea" with a curved floor. `rough=0` evens the layers."""
        z, *across = 10.0 * np.indices(shape)
        bumps = np.sin(across[-1][0] / 55) * np.cos(across[0][0] / 90)
        level = 95 + 12 * bumps
        surfaces = {
            "box": {},
            "sea": {"horizons": [level]},
            "hills": {"horizons": [level], "topography": 14 - 9 * bumps},
        }
        arrays = {}
        for seed, name in enumerate(("vp", *PHYSICS[physics])):
            rock, spread, water = VALUES[name]
            above = {"box": rock, "hills": 0.8 * rock, "sea": water}[ground]
            arrays[name] = np.where(z < level, above, rock) * (1 + rough * spread / rock * smooth(shape, seed))
        is_solid = "vs" in arrays
        has_density = "rho" in arrays
        if kinds is None:
            second_kind = "force_z" if has_density else "pressure"
            kinds = ("pressure", wg.MomentTensor(xx=3, zz=-8, xz=5) if is_solid else second_kind)
        y = [{"y": position} if len(shape) == 3 else {} for position in (52.0, 61.0, [3.0, 77.0, 101.0])]
        sources = [
            wg.Source(x=63, z=37, wavelet=WAVELET, kind=kinds[0], **y[0]),
            wg.Source(x=91, z=113, wavelet=WAVELET, kind=kinds[1], **y[1]),
        ]
        if ground != "box" or is_solid:  # so that neither drowns the other
            sources[1] = replace(sources[1], wavelet=wg.Wavelet(1e3 * WAVELET.samples, WAVELET.sample_interval))
        record = record or (("pressure", "vx", "uz") if has_density else "pressure")
        receivers = wg.Receivers(x=[5, 100, 121], z=[24, 88, 119], record=record, **y[2])
        top = "free" if ground != "box" else wg.PML(8)
        options = {"boundary": wg.Boundary(top=top, sides=wg.PML(8), bottom=wg.PML(8)), "dtype": "float64", **options}
        options = {"sample_interval": INTERVAL, "spacing": "model", **options}
        return cls(arrays, surfaces[ground], wg.Shot(sources, receivers), options)

    @property
    def parameters(self):
        """All that a derivative can be by, with "wavelet" last."""
        return (*(name for name in self.arrays if name != "tilt"), "wavelet")

    @property
    def wavelets(self):
        return list(dict.fromkeys(source.wavelet for source in self.shot.sources))

    def change(self, name, seed=0):
        if name == "wavelet":
            peaks = [wavelet.samples.max() for wavelet in self.wavelets]
            changes = [peak * np.roll(WAVELET.samples, 2 + number) / 10 for number, peak in enumerate(peaks)]
            return changes if len(changes) > 1 else changes[0]
        values = self.arrays[name]
        return values * VALUES[name][1] / VALUES[name][0] * smooth(values.shape, 20 + seed + [*VALUES].index(name))

    def model(self, changes=None, step=0.0):
        arrays = {name: values + step * (changes or {}).get(name, 0) for name, values in self.arrays.items()}
        return wg.Model(spacing=10.0, q_frequency=18, **arrays, **self.surfaces)

    def changed_shot(self, changes, step):
        """Return the shot with `step` times the changes added to its wavelets."""
        if "wavelet" not in changes:
            return self.shot
        pairs = zip(self.wavelets, np.atleast_2d(changes["wavelet"]), strict=True)
        wavelets = {old: wg.Wavelet(old.samples + step * change, old.sample_interval) for old, change in pairs}
        sources = [replace(source, wavelet=wavelets[source.wavelet]) for source in self.shot.sources]
        return wg.Shot(sources, self.shot.receivers)

    def traces(self, changes=None, step=0.0, **more):
        arguments = (self.model(changes, step), self.changed_shot(changes or {}, step), INTERVAL * (SAMPLES - 1))
        return wg.simulate(*arguments, **self.options | more).traces

    def born(self, changes, **more):
        return wg.born(self.model(), changes, self.shot, INTERVAL * (SAMPLES - 1), **self.options | more).traces

    def transposition_error(self, **more):
        """Return the dot-product test's largest error over the components, for changes with white noise added."""
        rng = np.random.default_rng(0)
        errors = []
        changes = {name: self.change(name) for name in self.parameters}
        for name in self.parameters[:-1]:
            changes[name] = changes[name] * rng.normal(1, 1, changes[name].shape)
        for name, traces in self.born(changes, **more).items():
            data = traces + traces.std() * rng.standard_normal(traces.shape)
            images = wg.migrate(self.model(), self.shot, {name: data}, parameters=changes, **self.options | more)
            in_model_space = sum(np.vdot(images[parameter], changes[parameter]) for parameter in changes)
            errors.append(abs(in_model_space / np.vdot(traces, data) - 1))
        return max(errors)
