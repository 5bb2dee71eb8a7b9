"""From the shots' images on the solver's grid to a gradient on the model's grid."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from operator import add

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.illumination import illumination_on, inner_cells
from wavegpu._imaging.parameters import SampledWavelets
from wavegpu._imaging.sensitivity import ChainRule
from wavegpu._imaging.terms import WAVELET, BornTerms
from wavegpu._imaging.tier_images import TierImages
from wavegpu._planning.job import Job


@dataclass(frozen=True)
class SurveyGradient:
    """A survey's misfit and its derivatives. For a migration the misfit is 0, and the derivatives are the images."""

    misfit: float
    by_parameter: dict[str, Array]  # by the name of each of the model's arrays, in the model's shape
    by_wavelet: dict[Ricker | Wavelet, Array]  # the derivatives by each wavelet's samples
    illumination: Array | None  # in the model's shape

    def by_wavelets_in(self, wavelets: SampledWavelets) -> list[Array]:
        """Return the derivatives by some wavelets' samples, in their order. One that excites nothing has zeros."""
        return [self.by_wavelet.get(wavelet, 0 * sampled.samples) for wavelet, sampled in wavelets.items()]


class GradientSum:
    """The sum of a survey's gradient over its shots, as they finish.

    The chain rule is costly, so it is applied late. The images of successive shots that share a scheme are summed
    before they go back to the resampled medium, and those that share that medium before they go back to the model.

    Args:
        model: on whose grid the gradient is.
        parameters: the names of those that it is by.
        crops_absorbers: whether the images in the absorbers are left out. Otherwise they go to the nodes of the model's
            edge, which continues through the absorbers.
        communicator: of the ranks. Each takes its own share to the model, and those are summed at the end.
    """

    def __init__(
        self, model: Model, parameters: Collection[str], crops_absorbers: bool, communicator: Communicator
    ) -> None:
        self.model = model
        self.parameters = parameters
        self.crops_absorbers = crops_absorbers
        self.communicator = communicator
        self._misfit = 0.0
        self._illumination: Array | None = None
        self._by_parameter: dict[str, Array] = {}
        self._by_wavelet: dict[Ricker | Wavelet, Array] = {}
        # The latest shots, which share their schemes, each with the derivatives by its source variables in each tier.
        self._pending_shots: list[tuple[Job, list[list[Array]]]] = []
        self._pending_images: list[TierImages] = []  # their sum
        self._chain_rules: list[ChainRule] = []  # they hold the gradient by the latest resampled medium of each tier

    def add(self, job: Job, misfit: float, images: Sequence[TierImages]) -> None:
        """Add one shot."""
        self._misfit += misfit
        for of_tier in images:
            for number, gradient in of_tier.sources.by_wavelet.items():
                wavelet = job.shot.sources[number].wavelet
                self._by_wavelet[wavelet] = self._by_wavelet.get(wavelet, 0) + gradient
        if self._pending_shots and self._pending_job.scheme is not job.scheme:
            self._take_to_medium()
        self._pending_shots.append((job, [of_tier.sources.by_variable for of_tier in images]))
        self._pending_images = list(map(add, self._pending_images, images) if self._pending_images else images)

    def total(self) -> SurveyGradient:
        """Return the sum over all shots and ranks. Call it once, after the last shot."""
        self._take_to_medium()
        self._take_to_model()
        by_parameter = {
            name: self.communicator.allreduce_sum("the gradient", self._by_parameter.pop(name))
            for name in list(self._by_parameter)
        }
        return SurveyGradient(self._misfit, by_parameter, self._by_wavelet, self._illumination)

    @property
    def _pending_job(self) -> Job:
        """The job of the first pending shot, whose scheme is that of them all."""
        job, _ = self._pending_shots[0]
        return job

    def _take_to_medium(self) -> None:
        """Take the pending images back to the resampled medium, and forget them."""
        job = self._pending_job
        shots, self._pending_shots = self._pending_shots, []
        images, self._pending_images = self._pending_images, []
        if squares := [of_tier.squares for of_tier in images if of_tier.squares is not None]:
            illumination = illumination_on(self.model, job.tiers, squares)
            self._illumination = illumination if self._illumination is None else self._illumination + illumination
        if {*self.parameters} <= {WAVELET}:
            return

        if not self._chain_rules or self._chain_rules[0].resampler is not job.scheme.discretisation.resampler:
            self._take_to_model()
            resamplers = (scheme.discretisation.resampler for scheme in job.tiers)
            self._chain_rules = [ChainRule(job.model, self.parameters, resampler) for resampler in resamplers]
        terms = BornTerms(job.tiers, self.parameters).terms
        for scheme, chain_rule, of_tier in zip(job.tiers, self._chain_rules, images, strict=True):
            by_term = of_tier.by_term
            if self.crops_absorbers:
                by_term = [image.cropped(inner_cells(scheme)) for image in by_term]
            chain_rule.add_images(scheme, job.cells_of(scheme), terms, by_term, of_tier.scale)
            for shot_job, by_variable in shots:
                chain_rule.add_sources(scheme, shot_job.shot, by_variable[scheme.tier])

    def _take_to_model(self) -> None:
        """Take the gradient by the resampled medium back to the model's arrays, and forget it."""
        while self._chain_rules:
            for name, gradient in self._chain_rules.pop().gradient().items():
                self._by_parameter[name] = self._by_parameter.get(name, 0) + gradient
