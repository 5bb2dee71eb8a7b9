"""Small problems of every physics and geometry, with smooth changes of each of their parameters."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter

import wavegpu as wg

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
# The rock's, how far that varies, and the water's.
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
    """Of about unit size, and different in every cell."""
    values = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), 1.5)
    return values / np.abs(values).max()


@dataclass(frozen=True)
class Case:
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
        solid, moves = "vs" in arrays, "rho" in arrays
        kinds = kinds or (
            "pressure",
            wg.MomentTensor(xx=3, zz=-8, xz=5) if solid else "force_z" if moves else "pressure",
        )
        y = [{"y": own} if len(shape) == 3 else {} for own in (52.0, 61.0, [3.0, 77.0, 101.0])]
        sources = [
            wg.Source(x=63, z=37, wavelet=WAVELET, kind=kinds[0], **y[0]),
            wg.Source(x=91, z=113, wavelet=WAVELET, kind=kinds[1], **y[1]),
        ]
        if ground != "box" or solid:  # so that neither drowns the other
            sources[1] = replace(sources[1], wavelet=wg.Wavelet(1e3 * WAVELET.samples, WAVELET.sample_interval))
        record = record or (("pressure", "vx", "uz") if moves else "pressure")
        receivers = wg.Receivers(x=[5, 100, 121], z=[24, 88, 119], record=record, **y[2])
        top = "free" if ground != "box" else wg.PML(8)
        options = {"boundary": wg.Boundary(top=top, sides=wg.PML(8), bottom=wg.PML(8)), "dtype": "float64", **options}
        options = {"sample_interval": INTERVAL, "spacing": "model", **options}
        return cls(arrays, surfaces[ground], wg.Shot(sources, receivers), options)

    @property
    def parameters(self):
        return (*(name for name in self.arrays if name != "tilt"), "wavelet")

    @property
    def wavelets(self):
        return list(dict.fromkeys(source.wavelet for source in self.shot.sources))

    def change(self, name, seed=0):
        if name == "wavelet":
            found = [own.samples.max() * np.roll(WAVELET.samples, 2 + n) / 10 for n, own in enumerate(self.wavelets)]
            return found if len(found) > 1 else found[0]
        values = self.arrays[name]
        return values * VALUES[name][1] / VALUES[name][0] * smooth(values.shape, 20 + seed + [*VALUES].index(name))

    def model(self, changes=None, step=0.0):
        arrays = {name: own + step * (changes or {}).get(name, 0) for name, own in self.arrays.items()}
        return wg.Model(spacing=10.0, q_frequency=18, **arrays, **self.surfaces)

    def fired(self, changes, step):
        """The shot, with its wavelets changed."""
        if "wavelet" not in changes:
            return self.shot
        pairs = zip(self.wavelets, np.atleast_2d(changes["wavelet"]), strict=True)
        wavelets = {own: wg.Wavelet(own.samples + step * change, own.sample_interval) for own, change in pairs}
        return wg.Shot([replace(own, wavelet=wavelets[own.wavelet]) for own in self.shot.sources], self.shot.receivers)

    def traces(self, changes=None, step=0.0, **more):
        arguments = (self.model(changes, step), self.fired(changes or {}, step), INTERVAL * (SAMPLES - 1))
        return wg.simulate(*arguments, **self.options | more).traces

    def born(self, changes, **more):
        return wg.born(self.model(), changes, self.shot, INTERVAL * (SAMPLES - 1), **self.options | more).traces

    def transposition_error(self, **more):
        """The largest over the components, each of which is tried alone. White noise is added to the changes."""
        rng, errors = np.random.default_rng(0), []
        changes = {name: self.change(name) for name in self.parameters}
        changes |= {name: own * rng.normal(1, 1, own.shape) for name, own in changes.items() if name != "wavelet"}
        for name, traces in self.born(changes, **more).items():
            data = traces + traces.std() * rng.standard_normal(traces.shape)
            images = wg.migrate(self.model(), self.shot, {name: data}, parameters=changes, **self.options | more)
            errors.append(abs(sum(np.vdot(images[own], changes[own]) for own in changes) / np.vdot(traces, data) - 1))
        return max(errors)
