"""`wavegpu.invert`: it checks its arguments, and runs the bands that its folder does not hold yet."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from wavegpu._basics import checks
from wavegpu._basics.communicator import SINGLE_PROCESS
from wavegpu._basics.files import PathLike
from wavegpu._basics.mpi import with_communicator
from wavegpu._basics.progress import Progress
from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.fixed_plan import FixedPlan
from wavegpu._descriptions.model import Model
from wavegpu._imaging.budget import Budget
from wavegpu._imaging.input import CheckedGathers, check_linearisable
from wavegpu._imaging.misfits import Measure, Objective
from wavegpu._imaging.observed import Observed, constant_or_faint_traces
from wavegpu._imaging.parameters import parameter_names
from wavegpu._imaging.terms import WAVELET
from wavegpu._inversion import notes
from wavegpu._inversion.band_fit import BandFitter
from wavegpu._inversion.bands import BandRequest
from wavegpu._inversion.folder import FIGURE_FILE, resumes_first_version
from wavegpu._inversion.journal import Journal
from wavegpu._inversion.limits import CellLimits, fixed_cells, limits_of
from wavegpu._inversion.result import Inversion
from wavegpu._inversion.unknowns import Unknowns
from wavegpu._inversion.water import top_layer_at_water_speed, water_of
from wavegpu._io.identity import Identity
from wavegpu._io.migrations import earlier_surfaces
from wavegpu._many.shots import placed_shots
from wavegpu._problem.keywords import SolverKeywords, shows_keywords
from wavegpu._problem.options import Options
from wavegpu._problem.plan_bounds import frozen_cells
from wavegpu._problem.reference_frequency import reference_frequency
from wavegpu._problem.spectrum import Spectrum

# The default smoothing is this share of the shortest wavelength that a band's data hold in earnest, in the start.
SMOOTHING_WAVELENGTHS = 0.1
STRONG_UP_TO = 1.5  # the highest frequency that the data hold in earnest, over the wavelets' peak frequency
SLOW_PERCENTILE = 10  # of the speeds in the free cells, for that wavelength


@with_communicator
@shows_keywords(without=("plan",))
def invert(
    start: Model,
    shots: Shot | Iterable[Shot],
    data: Any,
    sample_interval: float,
    *,
    parameters: str | Iterable[str] = ("vp",),
    bands: Sequence[float | None] | None = None,
    iterations: int | Sequence[int] = 15,
    bounds: Mapping[str, Any] | None = None,
    fixed: Any = "water",
    smoothing: float | None = None,
    illumination: bool = True,
    misfit: str | Measure = "l2",
    weights: Any = None,
    estimate_source: bool | None = None,
    mute: float | None = None,
    exact: bool = False,
    memory: float | str | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
    client: Any = None,
    **keywords: Unpack[SolverKeywords],
) -> Inversion:
    """Return the model that full-waveform inversion finds by bounded L-BFGS, band after band, under a fixed plan.

    Dead traces are left out: those that are constant, not finite, or far weaker than their neighbours. The result's
    `notes` say which, what was fitted of the source, and where no step lowered the misfit. The arguments that are not
    listed here are those of `gradient`.

    Args:
        start: the first model. Its topography, horizons and fluids stay.
        parameters: those to invert for. Each is scaled by how much it changes a wave's slowness.
        bands: the corners of a low-pass for the wavelets and the data, in Hz. None stands for the whole band.
        iterations: in each band, or a number for each. A band ends sooner if the misfit falls no further.
        bounds: by parameter, (lowest, highest): numbers, or arrays of the model's shape. By default they lie a little
            beyond the start's range. The grid and the time step are made for them, so wide ones cost time.
        fixed: the cells that stay: "water", None, or an array that is True for them.
        smoothing: of the updates, as a Gaussian's width in metres. By default a tenth of each band's wavelength.
        illumination: precondition with the energy that the sources bring to each point.
        weights: by default, each kind of component is divided by the size of its data in the band, and receivers
            within 2.5 cells of a source are left out.
        estimate_source: by default each band starts by comparing the data with the model's traces. Where the data
            have another gain or polarity, a gain is then fitted to each shot; and where they have another wavelet,
            a filter. True always fits that filter, and False fits nothing.
        output: a folder for the model of each iteration, the misfits and a figure. The same call resumes from it.
        overwrite: start again, whatever inversion that folder holds.
    """
    names = parameter_names(start, parameters)
    interval = checks.positive("sample_interval", sample_interval)
    solver_keywords: dict[str, Any] = dict(keywords)
    _check_arguments(names, solver_keywords, smoothing)
    requests = _band_requests(bands, iterations, interval)
    shot_list = placed_shots(start, shots)
    illumination = checks.flag("illumination", illumination)
    overwrite = checks.flag("overwrite", overwrite)

    # A folder of version 1 goes on as it was begun: on the model's grid, with all its traces and the shots' source.
    first_version = resumes_first_version(output, solver_keywords.get("comm") or SINGLE_PROCESS, overwrite=overwrite)
    if first_version:
        solver_keywords = {"spacing": "model"} | solver_keywords
        if estimate_source is None:
            estimate_source = False
    objective = Objective.of(misfit, False if estimate_source is None else estimate_source)
    find_water = top_layer_at_water_speed if first_version else partial(water_of, shots=shot_list)
    is_fixed = fixed_cells(start, fixed, find_water)
    limits = limits_of(start, names, bounds, is_fixed)

    gathers = CheckedGathers(data, weights, shot_list, interval, start.spacing, zero_non_finite=True)
    duration = (gathers.samples - 1) * interval
    options = replace(Options(duration=duration, **solver_keywords), sample_interval=interval)
    if first_version:
        solver_keywords["surfaces"] = earlier_surfaces(start, options.operator, options.stretch, options.surfaces)
    observed = Observed(gathers, interval, options.max_frequency, None if first_version else constant_or_faint_traces)
    if not (observed.find_dead or first_version):
        raise ValueError("The data are zero, constant or not finite in every trace, so there is nothing to fit.")

    wavelets = list(dict.fromkeys(source.wavelet for shot in shot_list for source in shot.sources))
    spectrum = Spectrum.of((wavelet._series(duration) for wavelet in wavelets), 1e-4, options.max_frequency)
    if start._qualities:  # or each band's wavelet would give the speeds another meaning
        start = start._replace_unchecked(q_frequency=reference_frequency(start, wavelets, duration))
    fitter = BandFitter(
        shots=shot_list,
        gathers=observed,
        samples=gathers.samples,
        interval=interval,
        parameters=names,
        objective=objective,
        checks_source=not first_version and (estimate_source is None or estimate_source),
        default_weights=weights is None,
        first_version=first_version,
        illumination=illumination,
        mute=mute,
        exact=exact,
        budget=Budget.of(memory),
        client=client,
        keywords=solver_keywords | {"plan": FixedPlan(start, limits), "progress": False},
    )

    def unknowns_for(model: Model, corner: float | None) -> Unknowns:
        if smoothing is not None:
            return Unknowns(model, limits, smoothing)
        frequency = min(corner or np.inf, STRONG_UP_TO * spectrum.peak_frequency)
        return Unknowns(model, limits, SMOOTHING_WAVELENGTHS * _slow_speed(start, limits) / frequency)

    choices: dict[str, Any] = {  # these keys are stored in the folder
        "parameters": names,
        "smoothing": smoothing,
        "illumination": illumination,
        "mute": mute,
        "exact": exact,
        "misfit": misfit,
        "estimate_source": estimate_source,
        "default weights": weights is None,
    }
    identity = Identity.of_inversion(start, options, shot_list, gathers, limits, choices) if output else None
    journal = Journal(output, identity, requests, options.comm)
    with journal.open(overwrite=overwrite):
        model = _fit_remaining_bands(start, requests, fitter, unknowns_for, journal, options)
        corners = [request.corner or np.inf for request in requests]
        water = is_fixed & ~frozen_cells(start, "vp") if isinstance(fixed, str) else None
        inversion = Inversion(
            model=model,
            history=np.concatenate(journal.misfits),
            bands=np.repeat(corners, [len(misfits) for misfits in journal.misfits]),
            start=start,
            parameters=names,
            notes=notes.collect(observed.dead_traces(), water, journal.band_sentences),
        )
        if journal.folder:
            inversion.plot(journal.folder / FIGURE_FILE)
    return inversion


def _check_arguments(parameters: Sequence[str], solver_keywords: Mapping[str, Any], smoothing: float | None) -> None:
    if WAVELET in parameters:
        raise ValueError("invert does not take the wavelet as a parameter. Use estimate_source=True.")
    if solver_keywords.get("plan") is not None:
        raise ValueError("invert fixes its own plan, from bounds=. Leave plan= out.")
    check_linearisable("invert", solver_keywords)
    if smoothing is not None and checks.finite("smoothing", smoothing) < 0:
        raise ValueError(f"smoothing={smoothing:g} must not be negative. It is a width in metres.")


def _band_requests(bands: Any, iterations: Any, interval: float) -> list[BandRequest]:
    """Return the checked keywords `bands` and `iterations`. Each may be one value or several."""
    corners = list(bands) if isinstance(bands, Iterable) else [bands]
    counts = list(iterations) if isinstance(iterations, Iterable) else [iterations] * len(corners)
    if not corners or len(counts) != len(corners):
        raise ValueError(f"There are {len(corners)} bands and {len(counts)} numbers of iterations. Give one for each.")
    return [
        BandRequest(_checked_corner(corner, nyquist=0.5 / interval), checks.whole_number("iterations", count))
        for corner, count in zip(corners, counts, strict=True)
    ]


def _checked_corner(corner: Any, nyquist: float) -> float | None:
    """Return a band's corner frequency in Hz, or None for the whole band."""
    if corner is None or corner == np.inf:
        return None
    frequency = checks.positive("A corner in bands", corner)
    if frequency > nyquist:
        raise ValueError(f"bands has {frequency:g} Hz, above the data's Nyquist frequency of {nyquist:g} Hz.")
    return frequency


def _fit_remaining_bands(
    start: Model,
    requests: Sequence[BandRequest],
    fitter: BandFitter,
    unknowns_for: Callable[[Model, float | None], Unknowns],
    journal: Journal,
    options: Options,
) -> Model:
    """Run the bands that the journal has not finished, and return the last model.

    `unknowns_for` returns a band's unknowns, from its first model and its corner.
    """
    model = journal.last_model() or start
    finished = requests[: journal.finished_bands]
    remaining = requests[journal.finished_bands :]
    for request in reversed(remaining):  # before any work, and before the journal replaces what is stored
        fitter.check(model, request.corner)

    total = sum(request.iterations for request in requests)
    before = sum(request.iterations for request in finished)
    with closing(Progress("Inverting", total, options.progress)) as bar:
        for request in remaining:
            report = partial(_show_progress, bar, journal, before, request.corner)
            model = fitter.fit(unknowns_for(model, request.corner), request, journal, report)
            before += request.iterations
            bar.update(before)
    return model


def _show_progress(bar: Progress, journal: Journal, iterations_before: int, corner: float | None) -> None:
    misfits = journal.misfits[-1]
    band = f"Below {corner:g} Hz" if corner else "Whole band"
    bar.label = f"{band}, misfit {misfits[-1]:.3g} from {misfits[0]:.3g}"
    bar.update(iterations_before + len(misfits) - 1)


def _slow_speed(model: Model, limits: Mapping[str, CellLimits]) -> float:
    """Return a speed in m/s that is typical of the slowest waves in the cells that may change."""
    is_free = np.any([of_parameter.is_free for of_parameter in limits.values()], axis=0)
    speeds = model.vp if model.vs is None else np.where(model.vs > 0, model.vs, model.vp)
    return float(np.percentile(speeds[is_free], SLOW_PERCENTILE))
