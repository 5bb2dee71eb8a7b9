"""From the shots' images to a gradient on the model's grid. Those of one scheme are summed first."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from wavegpu._basics.communicator import Communicator
from wavegpu._basics.types import Array
from wavegpu._descriptions.model import Model
from wavegpu._descriptions.wavelets import Ricker, Wavelet
from wavegpu._imaging.illumination import illumination, inner_cells
from wavegpu._imaging.sensitivity import Sensitivity
from wavegpu._imaging.shot import Images
from wavegpu._imaging.terms import WAVELET, Terms
from wavegpu._planning.job import Job


@dataclass(frozen=True)
class SurveyGradient:
    misfit: float
    by_parameter: dict[str, Array]  # by the model's arrays
    wavelets: dict[Ricker | Wavelet, Array]
    illumination: Array | None

    def by_wavelets(self, carriers: Mapping[Ricker | Wavelet, Wavelet]) -> list[Array]:
        """In the order of their carriers. One that excites nothing has zeros."""
        return [self.wavelets.get(own, 0 * carrier.samples) for own, carrier in carriers.items()]


class GradientSum:
    """The model's edge continues through the absorbers, so its nodes take their share, unless that is `cropped`."""

    def __init__(self, model: Model, parameters: Collection[str], cropped: bool, communicator: Communicator) -> None:
        """Each rank of the team takes its own share to the model, and those are summed at the end."""
        self.model, self.parameters, self.cropped, self.communicator = model, parameters, cropped, communicator
        self.misfit = 0.0
        self.energy: Array | None = None
        self.slopes: dict[str, Array] = {}
        self.wavelets: dict[Ricker | Wavelet, Array] = {}
        self.waiting: list[tuple[Job, list[Array]]] = []  # shots of one scheme, and the derivatives by their sources
        self.images: Images | None = None  # and their sum
        self.sensitivity: Sensitivity | None = None

    def add(self, job: Job, misfit: float, images: Images) -> None:
        self.misfit += misfit
        for number, slope in images.fired.wavelets.items():
            wavelet = job.shot.sources[number].wavelet
            self.wavelets[wavelet] = self.wavelets.get(wavelet, 0) + slope
        if self.waiting and self.waiting[0][0].scheme is not job.scheme:
            self._take_to_medium()
        self.waiting.append((job, images.fired.variables))
        self.images = self.images + images if self.images else images

    def outcome(self) -> SurveyGradient:
        self._take_to_medium()
        self._take_to_model()
        slopes = {
            name: self.communicator.allreduce_sum("the gradient", self.slopes.pop(name)) for name in [*self.slopes]
        }
        return SurveyGradient(self.misfit, slopes, self.wavelets, self.energy)

    def _take_to_medium(self) -> None:
        first, images, waiting = self.waiting[0][0], self.images, self.waiting
        scheme, self.images, self.waiting = first.scheme, None, []
        assert images
        if images.energy is not None:
            energy = illumination(self.model, scheme, images.energy)
            self.energy = energy if self.energy is None else self.energy + energy
        if not {*self.parameters} - {WAVELET}:
            return
        if not self.sensitivity or self.sensitivity.medium_of is not scheme.discretisation.resampler:
            self._take_to_model()
            self.sensitivity = Sensitivity(first.model, self.parameters, scheme.discretisation.resampler)
        arrays = [own.cropped(inner_cells(scheme)) for own in images.arrays] if self.cropped else images.arrays
        self.sensitivity.add_images(scheme, first.cells, Terms(scheme, self.parameters).terms, arrays, images.scale)
        for job, slopes in waiting:
            self.sensitivity.add_sources(scheme, job.shot, slopes)

    def _take_to_model(self) -> None:
        for name, slope in self.sensitivity.gradient().items() if self.sensitivity else ():
            self.slopes[name] = self.slopes.get(name, 0) + slope
        self.sensitivity = None
