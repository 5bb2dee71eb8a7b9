"""The causes of an `AccuracyWarning`. Each is a subclass of it, so that Python's filters can tell them apart.

    warnings.filterwarnings("ignore", category=wg.causes.InterfacesWarning)

A cause's `label` is its name in the rows "misfit" and "left out" of a plan.
"""

from typing import ClassVar


class AccuracyWarning(UserWarning):
    """The run will finish, but its result may be inaccurate. The subclass in `wavegpu.causes` says why."""

    label: ClassVar[str] = "accuracy"


Cause = type[AccuracyWarning]


# The grid and the time step.


class DispersionWarning(AccuracyWarning):
    """The grid has too few points per wavelength for the distance that the waves travel."""

    label = "dispersion"


class TimeStepWarning(AccuracyWarning):
    """The time integrator changes the speed or the amplitude of the waves."""

    label = "time step"


class WaveletBandWarning(AccuracyWarning):
    """The wavelet has frequencies above those that the grid, or a fixed plan, carries."""

    label = "wavelet"


class NearFieldWarning(AccuracyWarning):
    """Receivers lie so near to a source that the grid does not resolve its field there."""

    label = "near field"


class AbsorbersWarning(AccuracyWarning):
    """An absorbing layer is too thin, and reflects."""

    label = "absorbers"


class GrowthWarning(AccuracyWarning):
    """The wavefield grows after the sources have ended."""

    label = "growth"


# The medium.


class InterfacesWarning(AccuracyWarning):
    """The grid does not resolve sharp contrasts in the model."""

    label = "interfaces"


class TextureWarning(AccuracyWarning):
    """The model changes sharply between nearly all of its samples."""

    label = "texture"


class DetailWarning(AccuracyWarning):
    """A grid that is coarser than the model's drops some of its detail."""

    label = "detail"


class AttenuationWarning(AccuracyWarning):
    """Q cannot be held constant over the wavelet's band."""

    label = "attenuation"


class NegativeLossWarning(AccuracyWarning):
    """qp is so high for qs that compression creates energy."""

    label = "negative loss"


class FalseShearWarning(AccuracyWarning):
    """Pseudo-acoustic anisotropy gives off a shear wave that no rock has."""

    label = "false shear"


class SlowerThanPlannedWarning(AccuracyWarning):
    """The model has slower waves than its fixed plan was made for."""

    label = "slower than planned"


# Surfaces that the grid follows.


class SurfacesWarning(AccuracyWarning):
    """The grid is too coarse for the waves that travel along the ground or a horizon."""

    label = "surfaces"


class RoughnessWarning(AccuracyWarning):
    """A surface undulates on a scale that the grid does not resolve."""

    label = "roughness"


class WallsWarning(AccuracyWarning):
    """The grid does not resolve the walls of a cavity or of a cliff."""

    label = "walls"


class StaircaseWarning(AccuracyWarning):
    """The model's samples place a sloping surface or jump only to part of a cell."""

    label = "staircase"


class ShearedSurfaceWarning(AccuracyWarning):
    """A moment tensor lies right at a surface of soft ground."""

    label = "sheared surface"


class StrainAtASurfaceWarning(AccuracyWarning):
    """Vertical strain is recorded right at a surface of soft ground."""

    label = "strain on a surface"


class PeriodicStepWarning(AccuracyWarning):
    """A surface does not end at the level where it starts, although the sides are periodic."""

    label = "periodic step"


# Surfaces that the grid does not follow.


class UnfollowedSurfaceWarning(AccuracyWarning):
    """The grid cannot follow a surface, and averages the materials across it."""

    label = "surfaces that are not followed"


class MirroredSurfaceWarning(AccuracyWarning):
    """The rows under a mirrored free surface are too thick for Rayleigh waves."""

    label = "free surface"


class StrainAtAMirrorWarning(AccuracyWarning):
    """Vertical strain is recorded at a mirrored free surface, which forces it to zero."""

    label = "strain on the surface"


class TiltAtAMirrorWarning(AccuracyWarning):
    """A mirror is no exact free surface for a tilted solid."""

    label = "tilted surface"


class RoughGroundWarning(AccuracyWarning):
    """A rectangular grid makes a staircase of the free surface."""

    label = "rough ground"


class DippingSeaFloorWarning(AccuracyWarning):
    """A source or a receiver lies beside a fluid-solid contact that the grid makes a staircase of."""

    label = "dipping sea floor"


class AirWarning(AccuracyWarning):
    """Air is simulated as a medium, and is not a free surface."""

    label = "air"


# Input that is allowed, and is probably not what was meant.


class UnitsWarning(AccuracyWarning):
    """Speeds, densities or positions look as if they were not in SI units."""

    label = "units"


class SilentSourceWarning(AccuracyWarning):
    """A pressure source lies on the free surface of a fluid, where it radiates nothing."""

    label = "source"


class DeafReceiverWarning(AccuracyWarning):
    """A pressure receiver lies on the free surface of a fluid, where it records nothing."""

    label = "receiver"


class OtherDataWarning(AccuracyWarning):
    """Data were made with other sources, receivers or settings than those that they are used with."""

    label = "other data"


class NoDescentWarning(AccuracyWarning):
    """An inversion found no step that lowers the misfit."""

    label = "no descent"
