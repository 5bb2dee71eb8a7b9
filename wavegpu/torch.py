"""The solver as a PyTorch autograd function. It needs the extra `torch`."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Unpack

import numpy as np

from wavegpu import _backends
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
from wavegpu._imaging.shot import carrier_of
from wavegpu._imaging.terms import WAVELET
from wavegpu._many.shots import placed_shots
from wavegpu._problem.keywords import SolverKeywords, shows_keywords
from wavegpu._tensors.array import TensorArray
from wavegpu._tensors.functions import torch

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
    """The traces by component, each (shot, receiver, time), as a differentiable function of some tensors.

    Shots with fewer receivers than others are padded with zeros. Nothing but the model is kept for the backward pass,
    which runs each shot again. It works only on the tensors that require a gradient. Second derivatives and forward
    mode raise an error. With spacing="auto", calls for the same shots keep the grid of the first while it stays
    accurate, so that a loss does not jump as an optimiser changes the model.

    Args:
        wavelet: samples in the place of those of the shots' one wavelet, or a row of them for each shot. For a Ricker
            wavelet they are at the traces' times. They must keep to its band, which the run is planned for.
        vp, vs, rho and so on: tensors in the place of the model's arrays, which broadcast to its shape.
            The precision is that of the tensors, unless `dtype` says otherwise.
    """
    options: dict[str, Any] = dict(keywords)
    placed = placed_shots(model, shots)
    if len({shot.receivers.record for shot in placed}) > 1:
        raise ValueError("The shots record different components, so their traces cannot form one tensor each.")
    tensors = {name: _like(model, name, options.pop(name)) for name in PROPERTIES if options.get(name) is not None}
    tensors |= {} if wavelet is None else {WAVELET: _checked(WAVELET, wavelet)}
    options = {name: value for name, value in options.items() if name not in PROPERTIES}
    options.setdefault("dtype", "float64" if any(t.dtype == torch.float64 for t in tensors.values()) else "float32")
    call = _Call(model, placed, duration, sample_interval, exact, Budget.of(memory), client, options, (*tensors,))
    traces = _Simulation.apply(call, *tensors.values())
    return dict(zip(placed[0].receivers.record, traces, strict=True))


def _checked(name: str, tensor: Any) -> torch.Tensor:
    if not isinstance(tensor, torch.Tensor) or not tensor.is_floating_point():
        raise ValueError(
            f"{name} must be a torch.Tensor of floats, not {getattr(tensor, 'dtype', type(tensor).__name__)}."
        )
    return tensor if tensor.dtype == torch.float64 else tensor.float()


def _like(model: Model, name: str, tensor: Any) -> torch.Tensor:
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
    model: Model
    shots: list[Shot]
    duration: float
    interval: float | None
    exact: bool
    budget: Budget
    client: Any
    options: dict[str, Any]
    names: tuple[str, ...]  # of the tensors

    def place(self, device: torch.device) -> Any:
        """Where the arrays are worked on: beside a resident one if the solver runs on this process's GPUs."""
        stays = (
            _is_gpu(device)
            and self.client is None
            and self.options.get("devices") is None
            and _backends.select(self.options.get("backend", "auto"))[0].name == "cuda"
        )
        return TensorArray(torch.zeros(0, device=device)) if stays else None

    def stack(self, tensors: Sequence[torch.Tensor], wanted: Sequence[str], place: Any) -> LinearisedSurvey:
        """To plan for a model takes the host, and so does a wavelet's spectrum."""
        named, place = dict(zip(self.names, tensors, strict=True)), place if self.options.get("plan") else None
        samples = _array(named.pop(WAVELET), None) if WAVELET in named else None
        arrays = {name: _array(own, place) for name, own in named.items()}
        model = self.model._replace_arrays(arrays, place) if arrays else self.model
        parameters = tuple(check_variable(model, name, (WAVELET,)) for name in wanted)
        stack = LinearisedSurvey("torch.simulate", model, self.shots, parameters, self.client, self.options)
        count, interval = stack.samples_in(self.duration, self.interval)
        stack.keep_spacing_steady((count - 1) * interval)
        if samples is not None:
            if len(stack.wavelets) > 1:
                raise ValueError("With wavelet=, the shots must share one wavelet, which gives its band and its times.")
            plan = self.options.get("plan") or FixedPlan(stack.model)
            plan = plan if plan.wavelet else FixedPlan(plan.model, plan.bounds, stack.wavelets[0])
            shots = self._firing(carrier_of(stack.wavelets[0], (count - 1) * interval, interval), samples)
            stack = LinearisedSurvey(
                "torch.simulate", model, shots, parameters, self.client, stack.keywords | {"plan": plan}
            )
        stack.prepare(count, interval, self.exact, None, self.budget)
        return stack

    def _firing(self, carrier: Wavelet, samples: Array) -> list[Shot]:
        if samples.shape not in (carrier.samples.shape, (len(self.shots), len(carrier.samples))):
            raise ValueError(
                f"wavelet has shape {samples.shape}. It must have {len(carrier.samples)} samples, every "
                f"{carrier.sample_interval:g} s: in one row, or in one for each shot."
            )
        wavelets = [Wavelet(row, carrier.sample_interval, start=carrier.start) for row in np.atleast_2d(samples)]
        pairs = zip(self.shots, wavelets * (len(self.shots) // len(wavelets)), strict=True)
        return [Shot([replace(source, wavelet=own) for source in shot.sources], shot.receivers) for shot, own in pairs]


class _Simulation(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, call: _Call, *tensors: torch.Tensor) -> tuple[torch.Tensor, ...]:
        wanted = [name for name, needed in zip(call.names, context.needs_input_grad[1:], strict=True) if needed]
        context.names, context.likes = call.names, [(own.shape, own.dtype, own.device) for own in tensors]
        context.device = next((own.device for own in tensors if own.is_cuda), torch.device("cpu"))
        context.set_materialize_grads(False)
        context.save_for_backward(*tensors)
        with _working_on(context.device):
            context.place = place = call.place(context.device)
            context.stack = stack = call.stack(tensors, wanted, place)
            shape = (len(stack.shots), max(len(shot.receivers) for shot in stack.shots), stack.samples)
            found = {name: zeros_on(place, shape, stack.plan.dtype) for name in stack.shots[0].receivers.record}
            with stack.simulated(place) as simulated:
                for number, (traces, _) in enumerate(simulated):
                    for name, own in traces.items():
                        found[name][number, : len(own)] = own
            return tuple(_tensor(own).to(context.device) for own in found.values())

    @staticmethod
    def backward(context: Any, *slopes: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        # With create_graph, the gradients must hang on all that they depend on. PyTorch takes a derivative that has no
        # path in the graph for zero.
        tensors = context.saved_tensors if torch.is_grad_enabled() else ()
        return None, *_Adjoint.apply(context, *slopes, *tensors)

    @staticmethod
    def jvp(context: Any, *tangents: torch.Tensor | None) -> NoReturn:
        raise RuntimeError(FIRST_ORDER_ONLY)


class _Adjoint(torch.autograd.Function):  # type: ignore[misc]
    """The backward pass of a `_Simulation`, as a node of the graph that refuses to be differentiated."""

    @staticmethod
    def backward(_: Any, *slopes: torch.Tensor | None) -> NoReturn:
        raise RuntimeError(FIRST_ORDER_ONLY)

    jvp = backward

    @staticmethod
    def forward(_: Any, context: Any, *inputs: torch.Tensor | None) -> tuple[torch.Tensor | None, ...]:
        """`context` is the simulation's. The first inputs are the loss's gradients by each component's traces."""
        stack, record = context.stack, context.stack.shots[0].receivers.record
        with _working_on(context.device):
            given = {
                name: checks.real_array(f"The loss's gradient by {name}", _array(own, context.place))
                for name, own in zip(record, inputs, strict=False)
                if own is not None
            }
            gathers = [
                Gather.unweighted({name: own[number, : len(shot.receivers)] for name, own in given.items()})
                for number, shot in enumerate(stack.shots)
            ]
            outcome = stack.transposed(gathers, None)
            found = dict(outcome.by_parameter)
            if WAVELET in stack.parameters:
                found[WAVELET] = np.array(outcome.by_wavelets({own: own for own in stack.wavelets}))
            return tuple(
                _tensor(found[name].copy()).reshape(shape).to(device, dtype) if name in found else None
                for name, (shape, dtype, device) in zip(context.names, context.likes, strict=True)
            )


def _is_gpu(device: torch.device) -> bool:
    return bool(device.type == "cuda")


def _array(tensor: torch.Tensor, place: Any) -> Array:
    tensor = tensor.detach().resolve_neg()
    return np.from_dlpack(tensor.cpu()) if place is None else array_on(place, TensorArray(tensor))


def _tensor(array: Array) -> torch.Tensor:
    return array.tensor if isinstance(array, TensorArray) else torch.from_dlpack(array)


@contextmanager
def _working_on(device: torch.device) -> Iterator[None]:
    """On its default stream, as the threads of other GPUs are: after all of the caller's work, and before more."""
    if device.type != "cuda":
        yield
        return
    torch.cuda.synchronize(device)
    current = DeviceContext(device.index) if works() else nullcontext()
    with current, torch.cuda.device(device), torch.cuda.stream(torch.cuda.default_stream(device)):
        yield
    torch.cuda.synchronize(device)
