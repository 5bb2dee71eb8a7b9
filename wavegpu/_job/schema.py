"""The sections and keys that a job file may hold. Values that the library checks itself have the type Any."""

from collections.abc import Collection
from typing import Any

from pydantic import BaseModel, ConfigDict

VERSION = 1


class JobSection(BaseModel):
    """One table of a job file."""

    model_config = ConfigDict(extra="forbid", strict=True)

    def entries(self, without: Collection[str] = ()) -> dict[str, Any]:
        """Return the keys that the file sets, with their values. Keys that only have their default are left out."""
        return {name: getattr(self, name) for name in self.model_fields_set if name not in without}


class ModelSection(JobSection):
    builtin: str | None = None
    vp: str | None = None
    vs: Any = None
    rho: Any = None
    qp: Any = None
    qs: Any = None
    q_frequency: float | None = None
    epsilon: Any = None
    delta: Any = None
    gamma: Any = None
    tilt: Any = None
    azimuth: Any = None
    spacing: Any = None
    origin: Any = None
    shape: list[int] | None = None
    fastest: str | None = None
    units: str | None = None
    density_units: str | None = None
    vs_units: str | None = None
    format: str | None = None
    columns: list[str] | None = None
    key: str | None = None
    dtype: str | None = None
    decimal: str | None = None
    topography: Any = None
    horizons: list[Any] | None = None


class WaveletSection(JobSection):
    frequency: float | None = None
    delay: float | None = None
    file: str | None = None
    sample_interval: float | None = None
    decimal: str | None = None
    trace: int | None = None
    format: str | None = None


class PointsSection(JobSection):
    """The keys that [sources] and [receivers] share."""

    x: Any = None
    y: Any = None
    z: Any = None
    depth: Any = None
    file: str | None = None
    columns: list[str] | None = None
    decimal: str | None = None


class SourcesSection(PointsSection):
    kind: Any = "pressure"
    plane_wave: str | None = None


class ReceiversSection(PointsSection):
    relative: bool = False
    relations: str | None = None
    record: Any = "pressure"
    gauge_length: float | None = None
    channel_spacing: float | None = None


class BoundarySection(JobSection):
    top: str = "pml"
    sides: str = "pml"
    bottom: str = "pml"
    width: int | None = None


class SimulationSection(JobSection):
    duration: float | None = None
    output: str | None = None
    sample_interval: float | None = None
    operator: str | None = None
    integrator: str | None = None
    spacing: Any = None
    max_frequency: float | None = None
    tolerance: float | None = None
    stretch: Any = None
    surfaces: str | None = None
    staggered: bool | None = None
    dt: float | None = None
    dispersion_correction: bool | None = None
    snapshots: Any = None
    snapshot_fields: Any = None
    energy: bool | None = None
    backend: str | None = None
    dtype: str | None = None
    threads: int | None = None
    devices: list[int] | None = None


class ImagingSection(JobSection):
    """The keys that [migration] and [inversion] share."""

    data: str | None = None
    sample_interval: float | None = None
    smooth: float | None = None
    mute: float | None = None
    illumination: bool | None = None
    exact: bool | None = None
    memory: float | str | None = None


class MigrationSection(ImagingSection):
    output: str = "image.h5"
    laplacian: bool | None = None


class InversionSection(ImagingSection):
    output: str = "inversion"
    parameters: list[str] | str | None = None
    bands: list[float] | None = None
    iterations: list[int] | int | None = None
    bounds: dict[str, list[float]] | None = None
    fixed: str | bool | None = None
    smoothing: float | None = None
    misfit: str | None = None
    estimate_source: bool | None = None


class JobSections(JobSection):
    """A whole job file."""

    version: int = VERSION
    model: ModelSection
    wavelet: WaveletSection
    sources: SourcesSection | None = None
    receivers: ReceiversSection | None = None
    boundary: BoundarySection = BoundarySection()
    simulation: SimulationSection = SimulationSection()
    migration: MigrationSection = MigrationSection()
    inversion: InversionSection = InversionSection()
