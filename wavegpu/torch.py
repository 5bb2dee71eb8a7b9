"""The solver as a PyTorch autograd function. It needs the extra `torch`."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Unpack

import numpy as np

from wavegpu import _backends
from wavegpu._backends.cuda.arrays import CupyArray
from wavegpu._backends.cuda.device import DeviceContext, works
from wavegpu._basics import checks
from wavegpu._basics.resident import array_on, zeros_on
from wavegpu._basics.types import Array
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fixed_plan import FixedPlan, check_variable
from wavegpu._descriptions.model import PROPERTIES, Model
from wavegpu._descriptions.wavelets import Wavelet
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.input import Gather
from wavegpu._imaging.linearised_survey import LinearisedSurvey
from wavegpu._imaging.parameters import sampled_wavelet
from wavegpu._imaging.terms import WAVELET
from wavegpu._many.shots import placed_shots
from wavegpu._problem.keywords import SolverKeywords, shows_keywords

try:
    import torch
except ImportError:
    raise ImportError("wavegpu.torch needs PyTorch. Install wavegpu with its extra `torch`.") from None

__all__ = ["simulate"]

FIRST_ORDER_ONLY = (
    "wavegpu.torch.simulate has no second derivatives and no forward mode, so it cannot be differentiated twice, as "
    "hessian, hvp, vhp and jvp do. wg.born gives the traces' change along a direction, and wg.born_operator the "
    "Gauss-Newton part of the Hessian."
)


class TensorKeywords(SolverKeywords, total=False):
    """The solver's keywords, and the tensors that may take the place of the model's arrays."""

    vp: torch.Tensor | None
    vs: torch.Tensor | None
    rho: torch.Tensor | None
    qp: torch.Tensor | None
    qs: torch.Tensor | None
    epsilon: torch.Tensor | None
    delta: torch.Tensor | None
    gamma: torch.Tensor | None
    tilt: torch.Tensor | None
    azimuth: torch.Tensor | None
    c11: torch.Tensor | None
    c12: torch.Tensor | None
    c13: torch.Tensor | None
    c14: torch.Tensor | None
    c15: torch.Tensor | None
    c16: torch.Tensor | None
    c22: torch.Tensor | None
    c23: torch.Tensor | None
    c24: torch.Tensor | None
    c25: torch.Tensor | None
    c26: torch.Tensor | None
    c33: torch.Tensor | None
    c34: torch.Tensor | None
    c35: torch.Tensor | None
    c36: torch.Tensor | None
    c44: torch.Tensor | None
    c45: torch.Tensor | None
    c46: torch.Tensor | None
    c55: torch.Tensor | None
    c56: torch.Tensor | None
    c66: torch.Tensor | None


@shows_keywords(without=("comm",))
def simulate(
    model: Model,
    shots: Shot | Iterable[Shot],
    duration: float,
    *,
    sample_interval: float | None = None,
    wavelet: torch.Tensor | None = None,
    exact: bool = False,
    memory: float | str | None = None,
    client: Any = None,
    **keywords: Unpack[TensorKeywords],
) -> dict[str, torch.Tensor]:
    """Return the traces by component, each (shot, receiver, time), as a differentiable function of some tensors.

    Shots with fewer receivers than others are padded with zeros. Nothing but the model is kept for the backward pass,
    which runs each shot again. It works only on the tensors that require a gradient. Second derivatives and forward
    mode raise an error. With spacing="auto", calls for the same shots keep the grid of the first while it stays
    accurate, so that a loss does not jump as an optimiser changes the model.

    Args:
        model: it gives the grid, and every array that no tensor replaces.
        shots: one or several, which all record the same components.
        duration: of the record, in seconds.
        sample_interval: of the traces, in seconds. By default it is chosen for the wavelet's band.
        wavelet: samples in the place of those of the shots' one wavelet, or a row of them for each shot. For a Ricker
            wavelet they are at the traces' times. They must keep to its band, which the run is planned for.
        exact: let the backward pass use the source's wavefield at every step, not just as often as its band needs.
        memory: the most that a machine's shots may hold in the backward pass, or each GPU's: bytes, or a size such as
            "4 GB". The source's wavefield is recomputed from checkpoints as far as it does not fit.
        client: a Dask distributed client, to run the shots on its workers.
        vp, vs, rho and so on: tensors in the place of the model's arrays, which broadcast to its shape.
            The precision is that of the tensors, unless `dtype` says otherwise.
    """
    arguments: dict[str, Any] = dict(keywords)
    placed = placed_shots(model, shots)
    if len({shot.receivers.record for shot in placed}) > 1:
        raise ValueError("The shots record different components, so their traces cannot form one tensor each.")
    tensors = {
        name: _model_tensor(model, name, arguments[name]) for name in PROPERTIES if arguments.get(name) is not None
    }
    if wavelet is not None:
        tensors[WAVELET] = _checked(WAVELET, wavelet)
    options = {name: argument for name, argument in arguments.items() if name not in PROPERTIES}
    has_doubles = any(tensor.dtype == torch.float64 for tensor in tensors.values())
    options.setdefault("dtype", "float64" if has_doubles else "float32")
    call = _Call(model, placed, duration, sample_interval, exact, Budget.of(memory), client, options, tuple(tensors))
    traces = _Simulation.apply(call, *tensors.values())
    return dict(zip(placed[0].receivers.record, traces, strict=True))


def _checked(name: str, tensor: Any) -> torch.Tensor:
    """Return a tensor of floats in float64 if it has that, and else in float32."""
    if not isinstance(tensor, torch.Tensor) or not tensor.is_floating_point():
        raise ValueError(
            f"{name} must be a torch.Tensor of floats, not {getattr(tensor, 'dtype', type(tensor).__name__)}."
        )
    return tensor if tensor.dtype == torch.float64 else tensor.float()


def _model_tensor(model: Model, name: str, tensor: Any) -> torch.Tensor:
    """Return the tensor that replaces one of a model's arrays, checked and broadcast to its shape."""
    tensor = _checked(name, tensor)
    if model.stiffness and name in ("vp", "vs"):
        check_variable(model, name)
    try:
        return tensor.broadcast_to(model.shape)
    except RuntimeError:
        raise ValueError(
            f"{name} has shape {tuple(tensor.shape)}, which does not fit the model's {model.shape}."
        ) from None


@dataclass(frozen=True)
class _Call:
    """The arguments of `simulate` that are no tensors."""

    model: Model
    shots: list[Shot]
    duration: float
    interval: float | None
    exact: bool
    budget: Budget
    client: Any
    options: dict[str, Any]
    names: tuple[str, ...]  # of the tensors, in their order

    def place(self, device: torch.device) -> Any:
        """Return an empty resident array on the device if the solver runs on this process's GPUs, and else None.

        Arrays are then made and worked on beside it, and not on the host.
        """
        stays_on_gpu = (
            _is_gpu(device)
            and self.client is None
            and self.options.get("devices") is None
            and _backends.select(self.options.get("backend", "auto"))[0].name == "cuda"
        )
        return CupyArray.place() if stays_on_gpu else None

    def survey(self, tensors: Sequence[torch.Tensor], differentiated: Sequence[str], place: Any) -> LinearisedSurvey:
        """Return the prepared survey with the tensors' values, for derivatives by those named in `differentiated`."""
        by_name = dict(zip(self.names, tensors, strict=True))
        # A wavelet's spectrum is taken on the host. So is a model's plan, unless that is fixed.
        samples = _array(by_name.pop(WAVELET), None) if WAVELET in by_name else None
        model_place = place if self.options.get("plan") else None
        arrays = {name: _array(tensor, model_place) for name, tensor in by_name.items()}
        model = self.model._replace_arrays(arrays, model_place) if arrays else self.model
        parameters = tuple(check_variable(model, name, (WAVELET,)) for name in differentiated)

        survey = LinearisedSurvey("torch.simulate", model, self.shots, parameters, self.client, self.options)
        count, interval = survey.samples_in(self.duration, self.interval)
        duration = (count - 1) * interval
        survey.keep_spacing_steady(duration)
        if samples is not None:
            if len(survey.wavelets) > 1:
                raise ValueError("With wavelet=, the shots must share one wavelet, which gives its band and its times.")
            (wavelet,) = survey.wavelets
            plan = self.options.get("plan") or FixedPlan(survey.model)
            if not plan.wavelet:  # the run is planned for the shots' wavelet, whatever the samples are
                plan = FixedPlan(plan.model, plan.bounds, wavelet)
            shots = self._shots_with(samples, sampled_wavelet(wavelet, duration, interval))
            keywords = survey.keywords | {"plan": plan}
            survey = LinearisedSurvey("torch.simulate", model, shots, parameters, self.client, keywords)
        survey.prepare(count, interval, self.exact, None, self.budget)
        return survey

    def _shots_with(self, samples: Array, original: Wavelet) -> list[Shot]:
        """Return the shots with other samples in their wavelet: one row for all, or a row for each."""
        if samples.shape not in (original.samples.shape, (len(self.shots), len(original.samples))):
            raise ValueError(
                f"wavelet has shape {samples.shape}. It must have {len(original.samples)} samples, every "
                f"{original.sample_interval:g} s: in one row, or in one for each shot."
            )
        wavelets = [Wavelet(row, original.sample_interval, start=original.start) for row in np.atleast_2d(samples)]
        if len(wavelets) == 1:
            wavelets *= len(self.shots)
        return [
            Shot([replace(source, wavelet=wavelet) for source in shot.sources], shot.receivers)
            for shot, wavelet in zip(self.shots, wavelets, strict=True)
        ]


class _Simulation(torch.autograd.Function):  # type: ignore[misc]
    """The node of the graph that leads from the tensors to each component's traces."""

    @staticmethod
    def forward(context: Any, call: _Call, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        needs_gradient = context.needs_input_grad[1:]  # the first input is the call
        differentiated = [name for name, needed in zip(call.names, needs_gradient, strict=True) if needed]
        context.layouts = {
            name: (tensor.shape, tensor.dtype, tensor.device) for name, tensor in zip(call.names, tensors, strict=True)
        }
        context.device = next((tensor.device for tensor in tensors if tensor.is_cuda), torch.device("cpu"))
        context.set_materialize_grads(False)
        context.save_for_backward(*tensors)
        with _working_on(context.device):
            context.place = call.place(context.device)
            context.survey = call.survey(tensors, differentiated, context.place)
            by_component = _simulate_padded(context.survey, context.place)
            return tuple(_tensor(traces).to(context.device) for traces in by_component.values())

    @staticmethod
    def backward(context: Any, *adjoint_sources: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        # With create_graph, the gradients must hang on all that they depend on. PyTorch takes a derivative that has no
        # path in the graph for zero.
        tensors = context.saved_tensors if torch.is_grad_enabled() else ()
        return None, *_Adjoint.apply(context, *adjoint_sources, *tensors)

    @staticmethod
    def jvp(context: Any, *tangents: torch.Tensor | None) -> NoReturn:
        raise RuntimeError(FIRST_ORDER_ONLY)


class _Adjoint(torch.autograd.Function):  # type: ignore[misc]
    """The backward pass of a `_Simulation`, as a node of the graph that refuses to be differentiated."""

    @staticmethod
    def backward(_: Any, *gradients: torch.Tensor | None) -> NoReturn:
        raise RuntimeError(FIRST_ORDER_ONLY)

    jvp = backward

    @staticmethod
    def forward(_: Any, context: Any, *inputs: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        """Return the loss's gradient by each of the simulation's tensors, or None for one that needs none.

        `context` is the simulation's. The first inputs are the loss's gradients by each component's traces.
        """
        components = context.survey.shots[0].receivers.record
        with _working_on(context.device):
            adjoint_sources = {
                name: checks.real_array(f"The loss's gradient by {name}", _array(tensor, context.place))
                for name, tensor in zip(components, inputs, strict=False)
                if tensor is not None
            }
            gradients = _gradients(context.survey, adjoint_sources)
            return tuple(
                _tensor(gradients[name].copy()).reshape(shape).to(device, dtype) if name in gradients else None
                for name, (shape, dtype, device) in context.layouts.items()
            )


def _simulate_padded(survey: LinearisedSurvey, place: Any) -> dict[str, Array]:
    """Return each component's traces as (shot, receiver, time), with zeros where a shot has fewer receivers."""
    shape = (len(survey.shots), max(len(shot.receivers) for shot in survey.shots), survey.samples)
    by_component = {name: zeros_on(place, shape, survey.plan.dtype) for name in survey.shots[0].receivers.record}
    with survey.simulated(place) as simulated:
        for number, (gather, _) in enumerate(simulated):
            for name, traces in gather.items():
                by_component[name][number, : len(traces)] = traces
    return by_component


def _gradients(survey: LinearisedSurvey, adjoint_sources: dict[str, Array]) -> dict[str, Array]:
    """Return the gradient by each parameter, given the adjoint source of some components as (shot, receiver, time)."""
    gathers = [
        Gather.unweighted({name: padded[number, : len(shot.receivers)] for name, padded in adjoint_sources.items()})
        for number, shot in enumerate(survey.shots)
    ]
    derivatives = survey.transposed(gathers, None)
    gradients = dict(derivatives.by_parameter)
    for name, gradient in gradients.items():
        if not np.isfinite(gradient).all():  # an optimiser would spread it to the whole model
            raise FloatingPointError(
                f"The gradient by {name} is not finite, although the loss's gradient by the traces was. "
                "If the tensors are on a GPU, move them to the CPU: the solver still runs on the GPU."
            )
    if WAVELET in survey.parameters:
        gradients[WAVELET] = np.array(derivatives.by_wavelets_in(survey.sampled_wavelets))
    return gradients


def _is_gpu(device: torch.device) -> bool:
    return bool(device.type == "cuda")


def _array(tensor: torch.Tensor, place: Any) -> Array:
    """Return a tensor's values beside the resident array `place`, or on the host if that is None."""
    tensor = tensor.detach().resolve_neg()
    is_there = place is not None and _is_gpu(tensor.device) and tensor.device.index in (None, place.workspace.device.id)
    if is_there and tensor.ndim:
        return place.adopt(tensor)
    return array_on(place, np.from_dlpack(tensor.cpu()))


def _tensor(array: Array) -> torch.Tensor:
    """Return an array as a tensor. One on a GPU is copied, so that PyTorch's streams alone decide when it is freed."""
    if not isinstance(array, CupyArray):
        return torch.from_dlpack(array)
    tensor = torch.from_dlpack(array.export()).clone()
    if tensor.is_cuda:
        torch.cuda.current_stream(tensor.device).synchronize()
    return tensor


@contextmanager
def _working_on(device: torch.device) -> Iterator[None]:
    """Work on a GPU after all of the caller's work there, and finish before any more of it.

    The work goes to the default stream, which is also the one that the threads of other GPUs use.
    """
    if device.type != "cuda":
        yield
        return
    torch.cuda.synchronize(device)
    current = DeviceContext(device.index) if works() else nullcontext()
    with current, torch.cuda.device(device), torch.cuda.stream(torch.cuda.default_stream(device)):
        yield
    torch.cuda.synchronize(device)
