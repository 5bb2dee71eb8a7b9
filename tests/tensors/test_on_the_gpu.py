"""Tensors on a GPU stay there. Without one, CPU tensors stand in, as the emulated GPU's memory is the host's."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import wavegpu as wg
from tests.conftest import RUNTIME
from tests.emulator.host_arrays import view
from tests.imaging.cases import PHYSICS, Case
from tests.support import ANY_GRID_ERROR, misfit, slow
from tests.tiers.meshes import tiered_case
from wavegpu._backends.cuda.arrays import CupyArray
from wavegpu._backends.cuda.store import DeviceStore

torch = pytest.importorskip("torch")
import wavegpu.torch  # noqa: E402

FREE = wg.Boundary(top="free", sides=wg.PML(8), bottom=wg.PML(8))


@pytest.fixture
def gpu(cuda, monkeypatch):
    """The device for tensors."""
    if RUNTIME is None:
        return "cuda" if torch.cuda.is_available() else pytest.skip("This PyTorch has no CUDA.")
    from_dlpack = torch.from_dlpack
    monkeypatch.setattr(wavegpu.torch, "_is_gpu", lambda device: True)
    monkeypatch.setattr(
        torch, "from_dlpack", lambda array: from_dlpack(view(array) if hasattr(array, "get") else array)
    )
    return "cpu"


def fixed_plan(case):
    """Return a plan with room for every parameter. Its bounds leave out air, and shear in water."""
    rock = {name: case.arrays[name][3:] for name in case.parameters[:-1]}
    bounds = {}
    for name, values in rock.items():
        lowest = values.min() if name == "delta" else values[values > 0].min()
        bounds[name] = (0.9 * lowest, 1.1 * values.max())
    return wg.FixedPlan(case.model(), bounds)


def both_passes(case, device, backend, shots=None, **options):
    """Return the traces by component and a loss's gradient by each parameter, in one dict of arrays."""
    tensors = {
        name: torch.tensor(case.arrays[name], device=device, requires_grad=True) for name in case.parameters[:-1]
    }
    traces = wavegpu.torch.simulate(
        case.model(), shots or case.shot, 0.1, backend=backend, **case.options | options, **tensors
    )
    sum((component / component.detach().abs().max()).square().sum() for component in traces.values()).backward()
    outputs = traces | {name: tensor.grad for name, tensor in tensors.items()}
    assert {tensor.device.type for tensor in outputs.values()} == {device}
    return {name: tensor.detach().cpu().numpy() for name, tensor in outputs.items()}


def under_air():
    case = Case.of("elastic", boundary=FREE)
    for name, value in {"vp": 340, "vs": 0, "rho": 1.2}.items():
        case.arrays[name][:2] = value
    return case


def with_fibre():
    case = Case.of("elastic")
    return replace(
        case, shot=wg.Shot(case.shot.sources, wg.Fibre(x=[20, 200], z=[30, 150], gauge_length=20, channel_spacing=20))
    )


CASES = {
    "scalar hills": slow(Case.of("scalar", "hills")),
    "scalar": Case.of("scalar"),
    "fibre": slow(with_fibre()),
    "air": slow(under_air()),
    "image method": slow(Case.of("elastic", boundary=FREE, surfaces="image")),
    "coarser": slow(Case.of("elastic", spacing=13.0)),
    "finer": slow(Case.of("tti", "sea", spacing=7.0)),
    "3-D": slow(Case.of("acoustic", "hills", shape=(15, 13, 14))),
} | {f"{physics} sea": slow(Case.of(physics, "sea")) for physics in PHYSICS}


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
@ANY_GRID_ERROR
def test_the_results_are_those_of_the_host(gpu, case):
    plan = fixed_plan(case)
    expected = both_passes(case, "cpu", "cpu", plan=plan)
    on_gpu = both_passes(case, gpu, "cuda", plan=plan)
    for name, on_host in expected.items():  # gamma's is zero in the plane
        assert np.isfinite(on_gpu[name]).all(), f"{name} at {np.argwhere(~np.isfinite(on_gpu[name])).tolist()}"
        assert np.linalg.norm(on_gpu[name] - on_host) <= 1e-9 * np.linalg.norm(on_host), name


@pytest.mark.slow
@ANY_GRID_ERROR
def test_a_general_stiffness_under_hills(gpu):
    case = Case.of("elastic", "hills")
    rho, vp, vs = (case.arrays[name] for name in ("rho", "vp", "vs"))
    stiffness = {"c11": 1.2 * rho * vp**2, "c13": rho * (vp**2 - 2 * vs**2), "c33": rho * vp**2, "c55": rho * vs**2}
    model = wg.Model(spacing=10, rho=rho, stiffness=stiffness, **case.surfaces)
    options = case.options | {"plan": wg.FixedPlan(model, {"c11": (5e9, 3e10)})}

    def gradient(device, backend):
        c11 = torch.tensor(stiffness["c11"], device=device, requires_grad=True)
        wavegpu.torch.simulate(model, case.shot, 0.1, c11=c11, backend=backend, **options)["vx"].sum().backward()
        return c11.grad.cpu().numpy()

    assert misfit(gradient(gpu, "cuda"), gradient("cpu", "cpu")) < 1e-9


@pytest.mark.parametrize("fixed", [False, True])
def test_with_shots_on_two_gpus(gpu, fixed):
    case = Case.of("scalar", dtype="float32")
    shots = [wg.Shot(source, case.shot.receivers) for source in case.shot.sources]
    plan = fixed_plan(case) if fixed else None
    expected = both_passes(case, "cpu", "cpu", shots, plan=plan)
    on_gpu = both_passes(case, gpu, "cuda", shots, plan=plan)
    assert max(misfit(on_gpu[name], on_host) for name, on_host in expected.items()) < 1e-4


def test_neither_the_model_nor_the_traces_nor_a_gradient_cross_to_the_host(gpu, monkeypatch):
    """What crosses lies around the sources and receivers, or is the fastest speed in each block of 16 cells."""
    monkeypatch.setattr(wavegpu.torch, "_array", partial(_never_on_host, wavegpu.torch._array))
    sizes = []
    for owner, name in ((CupyArray, "__array__"), (DeviceStore, "to_host")):
        monkeypatch.setattr(owner, name, _noting(getattr(owner, name), sizes))

    def crossing(rows, columns):
        case = Case.of("scalar", shape=(rows, columns), dt=0.001)
        case = replace(case, shot=wg.Shot(case.shot.sources[0], wg.Receivers(x=10 * np.arange(columns), z=50)))
        sizes.clear()
        both_passes(case, gpu, "cuda", plan=wg.FixedPlan(case.model(), {"vp": (2000, 3000)}), sample_interval=0.001)
        return sum(sizes)

    assert 0 < crossing(60, 80) - crossing(30, 40) < min(60 * 80 - 30 * 40, 40 * 101) / 8


def _never_on_host(original, tensor, place):
    assert place is not None
    return original(tensor, place)


def _noting(original, sizes):
    def noted(*arguments, **keywords):
        array = original(*arguments, **keywords)
        sizes.append(array.size)
        return array

    return noted


@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, r"vp\[3, 4\] is nan"), (-1, "must be positive"), (9000, r"vp\[3, 4\] is 9000 .* outside the bounds")],
)
def test_a_bad_cell_is_named_there_too(gpu, value, message):
    case = Case.of("scalar")
    plan, vp = fixed_plan(case), torch.tensor(case.arrays["vp"], device=gpu)
    vp[3, 4] = value
    with pytest.raises(ValueError, match=message):
        wavegpu.torch.simulate(case.model(), case.shot, 0.1, vp=vp, plan=plan, backend="cuda")


@pytest.mark.slow
@ANY_GRID_ERROR
@pytest.mark.parametrize(("physics", "ground"), [("viscoscalar", "box"), ("acoustic", "sea")])
def test_on_tiers_too_the_results_are_those_of_the_host(gpu, physics, ground):
    case = tiered_case(physics, ground)
    plan = fixed_plan(case)
    assert len(wg.plan(case.model(), case.shot, 0.1, plan=plan, **case.options).tiers) > 1
    actual, expected = both_passes(case, gpu, "cuda", plan=plan), both_passes(case, "cpu", "cpu", plan=plan)
    for name, values in expected.items():
        assert misfit(actual[name], values) <= 1e-9, name
