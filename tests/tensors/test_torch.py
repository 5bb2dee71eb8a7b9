"""The solver as a PyTorch function, with tensors on the host."""

from unittest import mock

import numpy as np
import pytest

import wavegpu as wg
from tests.imaging.cases import INTERVAL, WAVELET, Case, smooth
from tests.support import ANY_GRID_ERROR, misfit, python, slow
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.shot import LinearisedShot

torch = pytest.importorskip("torch")
simulate = pytest.importorskip("wavegpu.torch").simulate
CASE = Case.of("acoustic")


def tensor(values, dtype=torch.float64):
    return torch.tensor(np.array(values), dtype=dtype, requires_grad=True)


@pytest.mark.parametrize(
    "case",
    [CASE, slow(Case.of("viscoelastic", "sea")), slow(Case.of("tti", "hills")), slow(Case.of("pseudo tti", "sea"))],
)
@ANY_GRID_ERROR
def test_gradcheck(case):
    """A few unknowns make the model, and the traces make a few numbers, so that the whole Jacobian can be checked."""
    names = case.parameters[:-1]
    model = case.model()
    scales = {name: np.abs(traces).max() for name, traces in case.traces().items()}
    probe = torch.tensor(np.random.default_rng(0).normal(size=(3, 60)))

    def numbers(unknowns):
        arrays = {
            n: torch.tensor(case.arrays[n]) + x * torch.tensor(case.change(n))
            for n, x in zip(names, unknowns, strict=True)
        }
        traces = simulate(model, case.shot, 0.236, **case.options, **arrays)
        return torch.stack([(probe * traces[name][0]).sum() / scales[name] for name in traces])

    assert torch.autograd.gradcheck(numbers, tensor(np.zeros(len(names))), atol=1e-7, rtol=1e-5)


def test_gradcheck_of_every_cell_and_every_sample_of_the_wavelet():
    model = wg.Model(np.full((9, 10), 2000.0), 10)
    wavelet = wg.Wavelet(wg.Ricker(25)(INTERVAL * np.arange(30)), INTERVAL)
    shot = wg.Shot(wg.Source(x=33, z=41, wavelet=wavelet), wg.Receivers(x=[10, 80], z=70))

    def traces(speed, samples):
        return simulate(model, shot, 0.14, sample_interval=0.02, vp=1000 * speed, wavelet=samples)["pressure"]

    assert torch.autograd.gradcheck(
        traces, (tensor(2 + 0.1 * smooth((9, 10), 0)), tensor(wavelet.samples)), fast_mode=True, atol=1e-8
    )


def test_it_is_simulate_and_gradient(backend):
    case = Case.of("scalar", dtype="float32")
    model = wg.Model(case.arrays["vp"].astype(np.float32), 10)
    options = {"sample_interval": INTERVAL, "backend": backend, "boundary": case.options["boundary"]}
    shots = [case.shot, wg.Shot(case.shot.sources[0], wg.Receivers(x=200, z=100))]
    vp = tensor(model.vp, torch.float32)
    traces = simulate(model, shots, 0.12, vp=vp, **options)["pressure"]
    assert traces.shape == (2, 3, 31) and traces.dtype == torch.float32 and not traces[1, 1:].any()
    np.testing.assert_array_equal(traces[0].detach(), wg.simulate(model, shots[0], 0.12, **options).traces["pressure"])
    loss = traces.square().sum() / 2
    loss.backward()
    value, gradient = wg.gradient(model, shots, [np.zeros((3, 31)), np.zeros((1, 31))], **options)
    assert loss.item() == pytest.approx(value, rel=1e-5) and misfit(vp.grad, gradient) < 1e-5


def test_frozen_tensors_cost_nothing(monkeypatch):
    seen = []
    transposed = LinearisedShot.transposed

    def noting_the_terms(shot, *arguments):
        seen.append(shot.terms)
        return transposed(shot, *arguments)

    monkeypatch.setattr(LinearisedShot, "transposed", noting_the_terms)
    vp, rho = tensor(CASE.arrays["vp"]), torch.tensor(CASE.arrays["rho"])
    assert not simulate(CASE.model(), CASE.shot, 0.1, vp=vp.detach(), rho=rho, **CASE.options)["vx"].requires_grad
    simulate(CASE.model(), CASE.shot, 0.1, vp=vp, rho=rho, **CASE.options)["vx"].sum().backward()
    assert [terms.saved_array_count for terms in seen] == [1]  # with rho there would be 3


def test_an_optimiser_finds_a_speed_and_each_shot_its_wavelet():
    model, spread = wg.Model(np.full((14, 24), 2000.0), 10), wg.Receivers(x=[120, 220], z=100)
    shots = [wg.Shot(wg.Source(x=x, z=30, wavelet=WAVELET), spread) for x in (20, 60)]
    options = {"duration": 0.3, "sample_interval": INTERVAL, "plan": wg.FixedPlan(model, {"vp": (1700, 2400)})}
    samples, unknowns = torch.tensor(WAVELET.samples), tensor([0, 1, 1])

    def traces(x):
        return simulate(model, shots, vp=2000 + 100 * x[0], wavelet=x[1:, None] * samples, **options)["pressure"]

    true = torch.tensor([0.8, 1.3, 0.7]).double()
    data = traces(true)
    optimiser = torch.optim.LBFGS([unknowns], max_iter=8, line_search_fn="strong_wolfe")

    def closure():
        optimiser.zero_grad()
        loss = (traces(unknowns) - data).square().sum() / data.square().sum()
        loss.backward()
        return loss

    optimiser.step(closure)
    assert torch.allclose(unknowns, true, atol=0.005)


SMALL = wg.Model(np.full((12, 14), 2000.0), 10)
ACROSS = wg.Shot(wg.Source(x=20, z=20, wavelet=wg.Ricker(12)), wg.Receivers(x=110, z=90))


def small_traces(factor):
    return simulate(SMALL, ACROSS, 0.3, vp=2000 * factor)["pressure"]


def backward_twice(loss, x):
    torch.autograd.grad(loss(x), x, create_graph=True)[0].square().backward()


def with_a_dual_number(loss, x):
    with torch.autograd.forward_ad.dual_level():
        loss(torch.autograd.forward_ad.make_dual(x.detach(), torch.ones_like(x)))


SECOND_ORDER = {
    "hessian": lambda loss, x: torch.autograd.functional.hessian(loss, x),
    "hvp": lambda loss, x: torch.autograd.functional.hvp(loss, x, torch.ones_like(x)),
    "vhp": lambda loss, x: torch.autograd.functional.vhp(loss, x, torch.ones_like(x)),
    "jvp": lambda loss, x: torch.autograd.functional.jvp(loss, x, torch.ones_like(x)),
    "gradient penalty": backward_twice,
    "forward mode": with_a_dual_number,
}


@pytest.mark.parametrize("route", SECOND_ORDER.values(), ids=SECOND_ORDER)
@pytest.mark.parametrize("power", [1, 2])  # the gradient of a linear loss by the traces is a constant
def test_second_derivatives_and_forward_mode_are_refused_and_not_zero(route, power):
    with pytest.raises(RuntimeError, match="no second derivatives and no forward mode"):
        route(lambda x: small_traces(x).pow(power).sum() + x**3, tensor(1))


@pytest.mark.parametrize("transform", ["hessian", "jacfwd"])
def test_the_transforms_of_torch_func_are_refused(transform):
    with pytest.raises(RuntimeError):
        getattr(torch.func, transform)(lambda x: small_traces(x).square().sum())(tensor(1).detach())


def test_a_gradient_may_be_taken_with_create_graph_or_after_its_tensor_has_changed():
    x = tensor(1)
    (gradient,) = torch.autograd.grad(small_traces(x).square().sum(), x, create_graph=True)
    vp = tensor(SMALL.vp)
    loss = simulate(SMALL, ACROSS, 0.3, vp=vp)["pressure"].square().sum()
    with torch.no_grad():
        vp += 100
    loss.backward()
    assert gradient.item() == pytest.approx(2000 * vp.grad.sum().item(), rel=1e-9)


def test_an_optimiser_needs_no_plan():
    """It slows the model by a fifth, over which "auto" alone would take several grids."""
    model, x, spacings = wg.Model(np.full((40, 60), 2000.0), 5), tensor(1), set()
    shot = wg.Shot(wg.Source(x=40, z=50, wavelet=wg.Ricker(10)), wg.Receivers(x=[160, 200], z=120))
    data = torch.tensor(wg.analytic.scalar(shot, 0.008 * np.arange(51), vp=1620))
    optimiser = torch.optim.Rprop([x], lr=0.03, step_sizes=(1e-5, 0.04))
    simulated = LinearisedSurvey.simulated

    def noting_the_spacing(survey, *arguments):
        spacings.add(survey.plan.spacing)
        return simulated(survey, *arguments)

    def closure():
        optimiser.zero_grad()
        traces = simulate(model, shot, 0.4, sample_interval=0.008, vp=2000 * x)["pressure"][0]
        loss = (traces - data).square().sum() / data.square().sum()
        loss.backward()
        return loss

    with mock.patch.object(LinearisedSurvey, "simulated", noting_the_spacing):
        for _ in range(20):
            optimiser.step(closure)
    assert 2000 * x.item() == pytest.approx(1620, abs=2) and len(spacings) == 1


@pytest.mark.parametrize(
    ("tensors", "message"),
    [
        ({"vp": np.ones((24, 29))}, "must be a torch.Tensor"),
        ({"vp": torch.ones(3, 3)}, r"has shape \(3, 3\)"),
        ({"vp": -torch.ones(())}, "must be positive"),
        ({"wavelet": torch.ones(7)}, "must have 90 samples"),
        ({"epsilon": tensor(0.1), "tilt": tensor(20)}, "tilt cannot be a parameter"),
    ],
)
def test_bad_tensors_are_named(tensors, message):
    with pytest.raises(ValueError, match=message):
        simulate(CASE.model(), CASE.shot, 0.1, **tensors)


def test_the_package_alone_does_not_import_it():
    assert python("-c", "import sys, wavegpu; sys.exit('torch' in sys.modules)").returncode == 0


@ANY_GRID_ERROR
def test_a_gradient_that_is_not_finite_never_reaches_the_optimiser(monkeypatch):
    transposed = LinearisedSurvey.transposed

    def spoilt(*arguments):
        derivatives = transposed(*arguments)
        derivatives.by_parameter["rho"] = np.where(CASE.arrays["rho"] > 0, np.nan, 0)
        return derivatives

    monkeypatch.setattr(LinearisedSurvey, "transposed", spoilt)
    rho = tensor(CASE.arrays["rho"])
    traces = simulate(CASE.model(), CASE.shot, 0.1, rho=rho, **CASE.options)
    with pytest.raises(FloatingPointError, match="gradient by rho is not finite"):
        traces["pressure"].sum().backward()
    assert rho.grad is None
