"""No combination of features grows: each of 500 seeded models stays bounded, or is refused with the cause."""

import traceback

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import wavegpu as wg
from tests.physics.combinations import combination
from tests.support import ANY_GRID_ERROR, FREE, ignoring, late_over_early, pressure, slow

SEEDS = range(500)
PERIODS = 60  # of the wavelet in a record. A wave crosses the model in about 2
LEAST_PERIODS = 8
MOST_STEPS = {2: 6000, 3: 1500}  # by dimensions, unless the fewest periods need more


@pytest.fixture(autouse=True)
def one_stencil_length(monkeypatch):
    """Every length has kernels of its own, and compiling them all would take far longer than the runs."""
    monkeypatch.setattr("wavegpu._discretisation.stencil_design.AUTO_POINTS", (9,))


def assert_bounded(case, backend):
    """Assert that the second half of a long record is not much stronger than the first. A GrowthWarning fails too."""
    options = case.options | {"backend": backend}
    period = 1 / case.shot.sources[0].wavelet.frequency
    dt = wg.plan(case.model, case.shot, PERIODS * period, **options).dt
    duration = np.clip(MOST_STEPS[case.model.ndim] * dt, LEAST_PERIODS * period, PERIODS * period)
    result = wg.simulate(case.model, case.shot, duration, **options)
    for traces in result.traces.values():
        early, late = np.array_split(np.abs(traces), 2, axis=1)
        assert late.max() <= 5 * early.max(), case.features


@pytest.mark.slow
@ANY_GRID_ERROR  # the grids are coarse and their absorbers thin
@ignoring(wg.causes.NegativeLossWarning)
@pytest.mark.parametrize("seed", SEEDS)
def test_a_combination_stays_bounded_or_is_refused(seed):
    try:
        assert_bounded(combination(seed), "cpu")
    except ValueError as refusal:
        *_, last = traceback.extract_tb(refusal.__traceback__)
        assert "wavegpu" in last.filename and last.line.startswith("raise"), "a library's error is no refusal"


@pytest.mark.slow
@ANY_GRID_ERROR
@ignoring(wg.causes.NegativeLossWarning)
def test_few_combinations_are_refused():
    refused = 0
    for seed in SEEDS:
        try:
            case = combination(seed)
            wg.plan(case.model, case.shot, 1.0, backend="numpy", **case.options)
        except ValueError:
            refused += 1
    assert refused <= 0.05 * len(SEEDS)


@ANY_GRID_ERROR
class TestKindsThatGrewOnce:
    SHOT = wg.Shot(wg.Source(x=52.7, z=47, wavelet=wg.Ricker(20)), wg.Receivers(x=120, z=60))

    def assert_bounded(self, model, duration, **options):
        """Assert that no pressure reaches 1, which is more than the direct wave has."""
        assert np.abs(pressure(model, self.SHOT, duration, spacing="model", **options)).max() < 1

    @pytest.mark.parametrize("depth", [0, 10], ids=["on the floor", "under it"])
    def test_samples_of_water_in_an_anisotropic_sea_floor(self, depth):
        z, x = 10.0 * np.indices((30, 30))
        floor = np.round(150 + 22 * np.sin(x[0] / 117))
        rock = z > floor + depth * (x % 70 == 0)
        arrays = {"vs": 1500 * rock, "rho": np.where(rock, 2100, 1000), "epsilon": 0.15 * rock, "delta": 0.08 * rock}
        self.assert_bounded(wg.Model(np.where(rock, 2700, 1500), 10, horizons=[floor], **arrays), 0.03, backend="numpy")

    @pytest.mark.parametrize("operator", ["auto", "taylor-4", slow("recursive-3-1"), slow("fourier")])
    @pytest.mark.parametrize("shear", [None, 1100])
    def test_the_grid_that_is_not_staggered_under_a_hill(self, shear, operator):
        ground = 18 + 9 * np.sin(np.arange(24) * np.pi / 12)
        model = wg.Model(np.full((32, 24), 2000.0), 10, rho=1900, vs=shear, topography=ground)
        self.assert_bounded(model, 0.01, staggered=False, operator=operator, backend="numpy")

    @pytest.mark.parametrize("seed", range(8))
    def test_a_rough_solid_under_a_free_surface(self, seed):
        noise = gaussian_filter(np.random.default_rng(seed).normal(size=(20, 240)), seed % 2)
        factor = np.exp(0.1 * noise / noise.std())
        model = wg.Model(2000 * factor, 10, vs=1100 * factor, rho=2000 * np.sqrt(factor))
        self.assert_bounded(model, 1.5, boundary=FREE)

    @pytest.mark.parametrize("anisotropy", [{}, slow({"epsilon": 0.2, "delta": 0.1})], ids=str)
    def test_a_lossy_sea_floor_that_is_averaged_with_the_water(self, anisotropy):
        rock = 10.0 * np.indices((20, 22))[0] > 85
        arrays = {"vs": 1800 * rock, "rho": np.where(rock, 2300, 1000), "qp": np.where(rock, 20, np.inf), "qs": 16}
        model = wg.Model(np.where(rock, 3000, 1500), 10, **arrays, **anisotropy)
        options = {"boundary": wg.Boundary(sides="periodic"), "surfaces": "image", "tolerance": 0.2}
        assert late_over_early(wg.simulate(model, self.SHOT, 8, spacing=13, **options)) < 1
