"""The call that inverts."""

from collections.abc import Iterable, Mapping, Sequence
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
from wavegpu._inversion.journal import Journal, Stage, has_earlier_defaults
from wavegpu._inversion.limits import Bounds, fixed_cells, limits_of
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

SMOOTHING = 0.1  # of the shortest wavelength that a band's data hold in earnest, in the start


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
    """Full-waveform inversion by bounded L-BFGS, band after band. The plan stays fixed within each.

    Dead traces are left out: those that are constant, not finite, or far weaker than their neighbours. The result's
    `notes` say which, what was fitted of the source, and where no step was found. The arguments that are not listed
    here are those of `gradient`.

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
    names, interval = parameter_names(start, parameters), checks.positive("sample_interval", sample_interval)
    if WAVELET in names:
        raise ValueError("invert does not take the wavelet as a parameter. Use estimate_source=True.")
    options: dict[str, Any] = dict(keywords)
    if options.get("plan") is not None:
        raise ValueError("invert fixes its own plan, from bounds=. Leave plan= out.")
    check_linearisable("invert", options)
    if smoothing is not None and checks.finite("smoothing", smoothing) < 0:
        raise ValueError(f"smoothing={smoothing:g} must not be negative. It is a width in metres.")
    stages, placed = _stages(bands, iterations, interval), placed_shots(start, shots)
    illumination, overwrite = checks.flag("illumination", illumination), checks.flag("overwrite", overwrite)

    # A folder of version 1 goes on as it was begun: on the model's grid, with all its traces and the shots' source.
    if first_version := has_earlier_defaults(output, overwrite, options.get("comm") or SINGLE_PROCESS):
        options = {"spacing": "model"} | options
        estimate_source = False if estimate_source is None else estimate_source
    objective = Objective.of(misfit, False if estimate_source is None else estimate_source)
    held = fixed_cells(start, fixed, top_layer_at_water_speed if first_version else partial(water_of, shots=placed))
    limits = limits_of(start, names, bounds, held)
    gathers = CheckedGathers(data, weights, placed, interval, start.spacing, zero_non_finite=True)
    duration = (gathers.samples - 1) * interval
    settings = replace(Options(duration=duration, **options), sample_interval=interval)
    if first_version:
        options["surfaces"] = earlier_surfaces(start, settings.operator, settings.stretch, settings.surfaces)
    observed = Observed(gathers, interval, settings.max_frequency, None if first_version else constant_or_faint_traces)
    if not (observed.find_dead or first_version):
        raise ValueError("The data are zero, constant or not finite in every trace, so there is nothing to fit.")

    wavelets = list(dict.fromkeys(source.wavelet for shot in placed for source in shot.sources))
    spectrum = Spectrum.of((wavelet._series(duration) for wavelet in wavelets), 1e-4, settings.max_frequency)
    if start._qualities:  # or each band's wavelet would give the speeds another meaning
        start = start._replace_unchecked(q_frequency=reference_frequency(start, wavelets, duration))
    fitter = BandFitter(
        shots=placed,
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
        options=options | {"plan": FixedPlan(start, limits), "progress": False},
    )
    choices: dict[str, Any] = {"parameters": names, "smoothing": smoothing, "illumination": illumination, "mute": mute}
    choices |= {
        "exact": exact,
        "misfit": misfit,
        "estimate_source": estimate_source,
        "default weights": weights is None,
    }
    identity = Identity.of_inversion(start, settings, placed, gathers, limits, choices) if output else None
    journal = Journal(output, identity, stages, settings.comm)
    with journal.opened(overwrite):
        model, remaining = journal.last_model() or start, list(enumerate(stages))[journal.finished :]
        for _, (corner, _) in reversed(remaining):  # before any work, and before the journal replaces what is stored
            fitter.check(model, corner)
        with closing(Progress("Inverting", sum(count for _, count in stages), settings.progress)) as bar:
            for number, (corner, count) in remaining:
                frequency = min(corner or np.inf, 1.5 * spectrum.peak_frequency)
                width = SMOOTHING * _slowest(start, limits) / frequency if smoothing is None else smoothing
                before = sum(count for _, count in stages[:number])
                report = partial(_report, bar, journal, before, corner)
                model = fitter.fit(Unknowns(model, limits, width), (corner, count), journal, report)
                bar.update(before + count)
        corners = np.repeat([corner or np.inf for corner, _ in stages], list(map(len, journal.bands)))
        water = held & ~frozen_cells(start, "vp") if isinstance(fixed, str) else None
        said = notes.collected(observed.dead_traces(), water, journal.notes.get("said", {}))
        inversion = Inversion(model, np.concatenate(journal.bands), corners, start, names, said)
        if journal.folder:
            inversion.plot(journal.folder / "inversion.png")
    return inversion


def _report(bar: Progress, journal: Journal, before: int, corner: float | None) -> None:
    misfits = journal.bands[-1]
    bar.label = f"{f'Below {corner:g} Hz' if corner else 'Whole band'}, misfit {misfits[-1]:.3g} from {misfits[0]:.3g}"
    bar.update(before + len(misfits) - 1)


def _stages(bands: Any, iterations: Any, interval: float) -> list[Stage]:
    corners = [None] if bands is None else list(bands) if isinstance(bands, Iterable) else [bands]
    counts = list(iterations) if isinstance(iterations, Iterable) else [iterations] * len(corners)
    if not corners or len(counts) != len(corners):
        raise ValueError(f"There are {len(corners)} bands and {len(counts)} numbers of iterations. Give one for each.")
    found = [None if own is None or own == np.inf else checks.positive("A corner in bands", own) for own in corners]
    if high := next((own for own in found if own and own > 0.5 / interval), None):
        raise ValueError(f"bands has {high:g} Hz, above the data's Nyquist frequency of {0.5 / interval:g} Hz.")
    return [(corner, checks.whole_number("iterations", count)) for corner, count in zip(found, counts, strict=True)]


def _slowest(model: Model, limits: Bounds) -> float:
    """A speed that is typical of the slow parts that change."""
    free = np.any([low < high for low, high in limits.values()], axis=0)
    speeds = model.vp if model.vs is None else np.where(model.vs > 0, model.vs, model.vp)
    return float(np.percentile(speeds[free], 10))
