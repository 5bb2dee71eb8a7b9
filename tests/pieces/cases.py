"""Runs that are to give the same in any number of subdomains. Sources and receivers lie on every row and column."""

import warnings
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from unittest import mock

import numpy as np

import wavegpu as wg
from tests.imaging.cases import PHYSICS, Case, smooth
from tests.physics.grounds import rough_model
from tests.support import BOUNDARIES, GRID_ERRORS, misfit, small_model
from tests.tiers.meshes import in_one_layer
from wavegpu._discretisation import followed_surfaces
from wavegpu._imaging.budget import Budget
from wavegpu._planning import cuts

FLAT = (40, 100)
SOLID = (22, 24, 14)
SAMPLES = 20
INTERVAL = 0.004
DURATION = SAMPLES * INTERVAL
WAVELET = wg.Ricker(22, delay=0.04)
ROUNDING = {"float32": 2e-5, "float64": 1e-11}
TENSOR = wg.MomentTensor(xx=3e3, zz=-8e3, xz=5e3)


def diagonal(model, count, start=0.15):
    """Return the coordinates of points along the model's diagonal, by axis."""
    return {axis: np.linspace(a + (b - a) * start, b - 0.02 * (b - a), count) for axis, (a, b) in model.extent.items()}


def across(model, kinds=None, record=None):
    """Return a shot along the model's diagonal, by default with every kind of source and receiver that it allows."""
    moves = model.rho is not None
    if kinds is None:
        kinds = ["pressure", "force_z"] if moves else ["pressure"]
        if model.vs is not None:
            kinds.append(TENSOR)
    places = diagonal(model, 13)
    sources = [
        wg.Source(wavelet=WAVELET, kind=kinds[n % len(kinds)], **{axis: x[n] for axis, x in places.items()})
        for n in range(13)
    ]
    record = record or (("pressure", "vx", "uz", "az", "exz") if moves else "pressure")
    return wg.Shot(sources, wg.Receivers(record=record, **diagonal(model, 70, 0.17)))


@contextmanager
def cutting(where):
    """Allow cuts only along the axes that `where` names. "horizons" allows those in z only next to a horizon."""
    unrestricted = cuts.axis_costs

    def restricted(scheme):
        all_costs = []
        for name, costs in zip("zx" if scheme.ndim == 2 else "zyx", unrestricted(scheme), strict=True):
            allowed = costs.allowed & (name in where)
            if where == "horizons" and name == "z":
                allowed &= np.isin(np.arange(len(allowed)), np.add.outer(scheme.rows.layering.starts, [-1, 0, 1, 3]))
            all_costs.append(replace(costs, allowed=allowed, least_width=2))
        return all_costs

    can_link_rows = (lambda *_: False) if where == "horizons" else followed_surfaces.can_link_rows  # none is cut in z
    with (
        mock.patch.object(cuts, "axis_costs", restricted if where else unrestricted),
        mock.patch.object(followed_surfaces, "can_link_rows", can_link_rows),
    ):
        yield


def ignore_grid_errors():
    for cause in GRID_ERRORS:
        warnings.simplefilter("ignore", cause)


@dataclass(frozen=True)
class Scenario:
    """A forward run, or with `parameters` a gradient."""

    model: object  # a function that makes it
    cut: str = ""  # as `cutting` takes it
    options: dict = field(default_factory=dict)
    shot: object = across  # a function of the model
    parameters: tuple = ()  # of a gradient
    imaging: bool = False  # also Born's traces, and an illuminated image
    planned: bool = False  # with a fixed plan
    wavefield_bytes: int | None = None  # the room for saved wavefields, the same on any number of subdomains

    @property
    def dtype(self):
        return self.options.get("dtype", "float64")

    def __call__(self, brief=False, **where):
        """Return every array that it gives, by name. A brief record is for what is slow: NumPy and the emulator."""
        interval = INTERVAL / (5 if brief else 1)
        # Where a run may be cut is made to suit the model's own grid.
        options = {"dtype": self.dtype, "sample_interval": interval, "spacing": "model"} | self.options | where
        model = self.model()
        if self.planned:
            names = (name for name in ("vp", "vs", "rho", "qp") if getattr(model, name) is not None)
            bounds = {name: (0.9 * getattr(model, name), 1.1 * getattr(model, name)) for name in names}
            options["plan"] = wg.FixedPlan(model, bounds)
        room = nullcontext()
        if self.wavefield_bytes:
            room = mock.patch.object(Budget, "room_for_wavefields", return_value=self.wavefield_bytes)
        with cutting(self.cut), room, warnings.catch_warnings():
            ignore_grid_errors()
            return (self._gradient if self.parameters else self._forward)(model, self.shot(model), options)

    def _forward(self, model, shot, options):
        duration = SAMPLES * options["sample_interval"]
        watched = {"snapshots": [0.75 * duration], "snapshot_fields": "pressure"}
        if model.rho is not None:
            components = ("pressure", "vz", "divergence", "curl" if model.ndim == 2 else "curl_x")
            watched |= {"snapshot_fields": components, "energy": not model._anisotropy}
        result = wg.simulate(model, shot, duration, **watched | options)
        arrays = result.traces | {f"snapshot of {name}": values for name, values in result.snapshots.items()}
        arrays["plan"] = np.array([result.plan.dt, result.plan.stability_limit, *result.plan.shape])
        if result.energy is not None:
            arrays["energy"] = result.energy
        return arrays

    def _gradient(self, model, shot, options):
        rng = np.random.default_rng(0)
        data = {name: 1e-9 * rng.standard_normal((len(shot.receivers), SAMPLES + 1)) for name in shot.receivers.record}
        loss, gradients = wg.gradient(model, shot, data, parameters=self.parameters, **options)
        arrays = gradients | {"misfit": np.array(loss)}
        if self.imaging:
            names = [name for name in self.parameters if name != "wavelet"]
            changes = {name: getattr(model, name) * smooth(model.shape, n) for n, name in enumerate(names)}
            born = wg.born(model, changes, shot, SAMPLES * options["sample_interval"], **options)
            arrays |= {f"scattered {name}": values for name, values in born.traces.items()}
            arrays["image"] = wg.migrate(model, shot, data, illumination=True, **options)
        return arrays


def rough(equation, boundary, cut="", shape=FLAT, **options):
    """Return a run in a random model on a rectangular grid, where a free surface is a mirror."""
    options = {"boundary": BOUNDARIES[boundary], "operator": "taylor-8", "surfaces": "image"} | options
    return Scenario(lambda: small_model(shape, equation), cut, options)


def layered(physics, ground, cut="", shape=FLAT, **options):
    top = "free" if ground != "box" else wg.PML(8)
    options = {"boundary": wg.Boundary(top=top, sides=wg.PML(8), bottom=wg.PML(8)), "operator": "taylor-8"} | options
    return Scenario(lambda: Case.of(physics, ground, shape).model(), cut, options)


def in_tiers(physics, ground, shape=(50, 400)):
    """Return a run on graded rows in three tiers, of which the middle one is the finest."""
    spacing = in_one_layer(10.0, len(shape), cuts=(0.35, 0.68), factors=(1.5, 1, 2), rows=(1, 1.3))
    return layered(physics, ground, "", shape, spacing=spacing)


def stack(equation, cut, shape=(44, 100), **options):
    return replace(layered("", "hills", cut, **options), model=lambda: rough_model(equation, shape))


def differentiated(run, physics):
    names = ("vp", *(name for name in PHYSICS[physics] if name != "tilt"), "wavelet")
    record = ("pressure", "vx", "uz") if "rho" in names else None
    return replace(run, parameters=names, shot=lambda model: across(model, record=record))


def imaged(run, physics, planned=False):
    return replace(differentiated(run, physics), imaging=True, planned=planned)


def lake():
    """Water with a shore and a rough floor, which the grid does not follow."""
    z, x = 5.0 * np.indices((60, 260))
    wet, rock = z < 150 * np.sin(x / 260) + 9 * np.sin(x / 17), 1 + 0.2 * smooth(z.shape, 1)
    vp, vs, rho = (np.where(wet, water, solid * rock) for water, solid in ((1500, 2600), (0, 1300), (1000, 2200)))
    return wg.Model(vp, 5.0, vs=vs, rho=rho)


def fibre(model):
    return wg.Shot(across(model).sources, wg.Fibre(**diagonal(model, 3), gauge_length=25.0, channel_spacing=12.0))


def basin():
    z, x = np.indices(FLAT)
    speed = np.where(z < 8 + 4 * np.sin(2 * np.pi * x / FLAT[1]), 1800.0, 2400.0)
    return wg.Model(speed, 10.0, vs=speed / 1.8, rho=2000)


def pond():
    """A periodic model with a shore near either end."""
    z, x = 5.0 * np.indices((40, 300))
    wet, rock = z < 90 * np.sin(2 * np.pi * (x + 30) / 1500), 1 + 0.2 * smooth(z.shape, 1)
    vp, vs, rho = (np.where(wet, water, solid * rock) for water, solid in ((1500, 2600), (0, 1300), (1000, 2200)))
    return wg.Model(vp, 5.0, vs=vs, rho=rho)


def dunes():
    """A periodic model whose surfaces are periodic too."""
    z, x = 10.0 * np.indices((30, 200))
    wave = np.sin(2 * np.pi * x[0] / 500)
    vp = np.where(z < 130 + 15 * wave, 2000, 2600) * (1 + 0.1 * smooth(z.shape, 1))
    return wg.Model(vp, 10.0, vs=vp / 1.8, rho=2000, qp=40, topography=12 - 8 * wave, horizons=[130 + 15 * wave])


def blocky():
    """A model whose blocky Q rings when it is resampled to the rows."""
    model = Case.of("viscoelastic", "hills", (40, 130)).model()
    quality = np.where(smooth(model.shape, 7) > 0.1, 20.0, 90.0) * (1 + 0.1 * smooth(model.shape, 8))
    return model._replace_arrays({"qp": quality, "qs": 0.7 * quality})


def under_vacuum():
    vp = 2500 + 200 * smooth(FLAT, 0)
    return wg.Model(vp * (np.arange(FLAT[0])[:, None] > 2 + 2 * np.sin(np.arange(FLAT[1]) / 9)), 10.0)


def quarry(*filling):
    """Rock with a cliff, over a row of tunnels."""
    z, x = 10.0 * np.indices((40, 130))
    is_tunnel, rock = np.hypot(x % 130 - 65, z - 200) < 45, 1 + 0.1 * smooth(z.shape, 1)
    vp, vs, rho = (
        np.where(is_tunnel, void, rock * each) for void, each in zip(filling, (2600, 1300, 2200), strict=True)
    )
    return wg.Model(vp, 10.0, vs=vs, rho=rho, topography=80.0 * (x[0] > 640))


def beside_the_tunnels(model):
    sources = [wg.Source(x=x, z=z, wavelet=WAVELET, kind="force_z") for x in range(130, 1200, 130) for z in (100, 210)]
    return wg.Shot(sources, wg.Receivers(x=np.arange(20, 1280, 19), z=145, record=("pressure", "vx", "uz")))


def plane_wave(model):
    """Return a shear plane wave. Other components than these would hold little but their rounding."""
    receivers = across(model, record=("vx", "exz")).receivers
    return wg.Shot(wg.PlaneWave(z=195.0, wavelet=WAVELET, component="vx"), receivers)


def love(model):
    return across(model, ["force_y"], ("vy", "uy"))


PERIODIC = wg.Boundary(top="free", sides="periodic", bottom=wg.PML(8))
QUICK = {
    "scalar": rough("scalar", "pml", "z", dtype="float32"),
    "scalar across": rough("scalar", "free", "x"),
    "recursive": rough("scalar", "sponge", operator="recursive-3-1"),
    "acoustic": rough("acoustic", "rigid"),
    "marine": rough("marine", "free", "z", stretch=wg.Stretch(8, 0.5)),
    "horizons": stack("marine", "horizons"),
    "resampled": Scenario(lake, "", {"spacing": 9.0, "surfaces": "image", "operator": "taylor-8"}),
    "gradient": imaged(layered("elastic", "sea"), "elastic", planned=True),
}
IMAGE = {"surfaces": "image", "operator": "taylor-8"}
GROUNDS = ("box", "hills", "sea")
SLOW = {
    "defaults": Scenario(lambda: rough_model("elastic", (44, 100)), "", {"spacing": "auto", "dtype": "float32"}),
    "auto": Scenario(lake, "", {"spacing": "auto", "dtype": "float32"}),
    "tiers": in_tiers("viscoelastic", "box"),
    "imaging tiers": imaged(in_tiers("acoustic", "box"), "acoustic"),
    "3-D tiers": in_tiers("scalar", "box", (44, 130, 30)),
    "refined": stack("elastic", "", spacing=7.0),
    "coarsened": stack("marine", "x", (44, 190), spacing=15.0),
    "linked rows": stack("marine", "x"),
    "imaging linked rows": imaged(stack("acoustic", "x"), "acoustic"),
    "scalar stack": stack("scalar", "horizons"),
    "acoustic stack": stack("acoustic", "horizons"),
    "rk4": rough("scalar", "pml", integrator="rk4"),
    "symplectic": rough("scalar", "free", "z", integrator="symplectic3"),
    "regular": rough("elastic", "sponge", integrator="symplectic3", operator="dsc-9", staggered=False),
    "long stencil": rough("scalar", "pml", "z", operator="dsc-19"),
    "short stencil": rough("acoustic", "free", "z", operator="taylor-2"),
    "recursive marine": rough("marine", "free", "x", (30, 330), operator="recursive-3-2"),
    "recursive deep": rough("acoustic", "pml", "z", (520, 20), operator="recursive-4-2"),
    "fibre": replace(layered("elastic", "hills"), shot=fibre),
    "love": replace(layered("viscoelastic", "hills", snapshot_fields="vy"), shot=love),
    "plane wave": Scenario(basin, "", {"boundary": PERIODIC, "snapshot_fields": "vx", **IMAGE}, plane_wave),
    "3-D scalar": rough("scalar", "pml", "zy", SOLID),
    "3-D along x": rough("scalar", "free", "x", (14, 13, 100)),
    "3-D recursive": rough("scalar", "free", "y", (12, 150, 12), operator="recursive-3-1", dtype="float32"),
    "3-D marine": rough("marine", "free", "zy", SOLID),
    "3-D hills": layered("elastic", "hills", "zy", SOLID),
    "3-D gradient": differentiated(layered("acoustic", "sea", "zy", SOLID), "acoustic"),
    "checkpoints": replace(differentiated(layered("elastic", "hills"), "elastic"), wavefield_bytes=1_500_000),
    "exact": differentiated(layered("scalar", "box", "z", exact=True), "scalar"),
    "fixed plan": replace(layered("viscoelastic", "hills"), planned=True),
    "imaging resampled": imaged(Scenario(lake, "", {"spacing": 9.0, **IMAGE}), "elastic"),
    "imaging by a plan": imaged(Scenario(lake, "z", {"spacing": 7.0, **IMAGE}), "elastic", planned=True),
    "imaging stretched": imaged(rough("marine", "free", "z", stretch=wg.Stretch(8, 0.5)), "elastic"),
    "imaging blocky Q": imaged(replace(layered("", "hills", "x", spacing=12.0), model=blocky), "viscoelastic"),
    "imaging horizons": imaged(stack("acoustic", "horizons"), "acoustic"),
    "imaging under vacuum": imaged(Scenario(under_vacuum, "x", {"spacing": 8.0, **IMAGE}), "scalar"),
    "imaging periodic": imaged(Scenario(pond, "", {"boundary": PERIODIC, "spacing": 7.5, **IMAGE}), "elastic"),
    "periodic refined": Scenario(pond, "", {"boundary": PERIODIC, "spacing": 4.0, **IMAGE}),
    "periodic rows": imaged(
        Scenario(dunes, "", {"boundary": PERIODIC, "spacing": 12.5, "operator": "taylor-8"}), "elastic"
    ),
    "imaging a plane wave": replace(
        imaged(Scenario(basin, "", {"boundary": PERIODIC, **IMAGE}), "elastic"), shot=plane_wave
    ),
    "imaging narrow": imaged(layered("acoustic", "sea", "z", (40, 9)), "acoustic"),
    "cavities": Scenario(lambda: quarry(0, 0, 0), "", {"spacing": 9.0}, beside_the_tunnels),
    "flooded cavities": Scenario(lambda: quarry(1500, 0, 1000), "z", {"spacing": 9.0}, beside_the_tunnels),
    "imaging cavities": replace(
        imaged(Scenario(lambda: quarry(0, 0, 0), "x", {"spacing": 9.0}), "elastic"), shot=beside_the_tunnels
    ),
    "free block": layered(
        "elastic", "hills", boundary=wg.Boundary(top="free", sides="free", bottom="free"), operator="auto"
    ),
    "3-D imaging": imaged(layered("viscoscalar", "box", "zy", SOLID, spacing=9.0), "viscoscalar"),
}
for number, physics in enumerate(PHYSICS):
    for turn, ground in enumerate(GROUNDS[:2]):
        SLOW[f"{physics} in {ground}"] = layered(physics, ground, "zx"[(number + turn) % 2])
    SLOW[f"gradient of {physics}"] = differentiated(layered(physics, GROUNDS[number % 3], "zx"[number % 2]), physics)
RUNS = QUICK | SLOW


def assert_equal_to_rounding(name, actual, expected):
    assert actual.keys() == expected.keys(), name
    for key, values in expected.items():
        error = misfit(actual[key], values) if values.any() else np.abs(actual[key]).max()
        assert error <= ROUNDING[RUNS[name].dtype], f"{name}: {key} is off by {error:.2g}"
