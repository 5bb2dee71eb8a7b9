"""Accurate seismic wave simulation on NVIDIA GPUs and CPUs, from one call."""

from wavegpu import analytic, causes, datasets, operators
from wavegpu._descriptions.acquisition import MomentTensor, PlaneWave, Receivers, Shot, Source
from wavegpu._descriptions.boundary import PML, Boundary, Cerjan, Sponge
from wavegpu._descriptions.fibre import Fibre
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.stretch import Stretch
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.calls import born, born_operator, gradient, migrate
from wavegpu._imaging.wavelet import estimate_wavelet
from wavegpu._imaging.zero_offset import migrate_zero_offset
from wavegpu._inversion.invert import invert
from wavegpu._inversion.result import Inversion
from wavegpu._io.geometry.read import read_shots
from wavegpu._io.models.read import read_model
from wavegpu._io.results import load_result, load_survey
from wavegpu._io.traces import Traces, read_traces
from wavegpu._io.wavelets import read_wavelet
from wavegpu._planning.plan import Plan
from wavegpu._running.result import Result
from wavegpu._simulate import plan, simulate
from wavegpu._survey.simulate import simulate_survey
from wavegpu._verify.verification import Verification
from wavegpu._verify.verify import verify
from wavegpu._version import __version__
from wavegpu.causes import AccuracyWarning

__all__ = [
    "PML",
    "AccuracyWarning",
    "Boundary",
    "Cerjan",
    "Fibre",
    "FixedPlan",
    "Inversion",
    "Model",
    "MomentTensor",
    "Plan",
    "PlaneWave",
    "Receivers",
    "Result",
    "Ricker",
    "Shot",
    "Source",
    "Sponge",
    "Stretch",
    "Traces",
    "Verification",
    "Wavelet",
    "__version__",
    "analytic",
    "born",
    "born_operator",
    "causes",
    "datasets",
    "estimate_wavelet",
    "gradient",
    "invert",
    "load_result",
    "load_survey",
    "migrate",
    "migrate_zero_offset",
    "operators",
    "plan",
    "read_model",
    "read_shots",
    "read_traces",
    "read_wavelet",
    "simulate",
    "simulate_survey",
    "verify",
]
