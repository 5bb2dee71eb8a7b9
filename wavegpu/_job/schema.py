"""What a job file may hold. Values that the library checks itself are passed on as they are."""

import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from wavegpu._basics import checks
from wavegpu._descriptions.anisotropy import THOMSEN
from wavegpu._io.text import read_text

VERSION = 1


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self, *apart: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.model_fields_set if name not in apart}


class ModelSection(Section):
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


class WaveletSection(Section):
    frequency: float | None = None
    delay: float | None = None
    file: str | None = None
    sample_interval: float | None = None
    decimal: str | None = None
    trace: int | None = None
    format: str | None = None


class PointsSection(Section):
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


class BoundarySection(Section):
    top: str = "pml"
    sides: str = "pml"
    bottom: str = "pml"
    width: int | None = None


class SimulationSection(Section):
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


class ImagingSection(Section):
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
    memory_limit: float | None = None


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


class Schema(Section):
    version: int = VERSION
    model: ModelSection
    wavelet: WaveletSection
    sources: SourcesSection | None = None
    receivers: ReceiversSection | None = None
    boundary: BoundarySection = BoundarySection()
    simulation: SimulationSection = SimulationSection()
    migration: MigrationSection = MigrationSection()
    inversion: InversionSection = InversionSection()


SECTIONS: dict[str, Any] = {
    name: (*get_args(field.annotation), field.annotation)[0]
    for name, field in Schema.model_fields.items()
    if name != "version"
}

_FREE_TEXT = (
    "vp",
    "vs",
    "rho",
    "qp",
    "qs",
    *THOMSEN,
    "topography",
    "horizons",
    "file",
    "relations",
    "output",
    "data",
    "fixed",
    "key",
    "columns",
    "dtype",
)

# What a line that is not TOML probably meant.
_HINTS = {
    r"^[^=\[]*$": "Start a title or a comment with #.",
    r"[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    r"\\": "Write paths with / or in single quotes.",
    r"=\s*-?\d+,\d": "Use a decimal point.",
    r"=\s*[A-Za-z]": "Put text in quotes, and write true and false in lower case.",
}


def parse(path: Path) -> Schema:
    text = re.sub(r"(?m)^```\w*$", "", read_text(path).replace("\xa0", " "))
    try:
        table = _tidied(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].partition("#")[0].strip() if place else "="
        hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, line)), "")
        raise ValueError(f"It is not valid TOML: {error}. {hint}".strip()) from None
    if isinstance(table.get("version"), int) and table["version"] > VERSION:
        raise ValueError(f"It has version {table['version']}, and this wavegpu reads up to {VERSION}. Upgrade.")
    try:
        return Schema.model_validate(table)
    except ValidationError as error:
        raise ValueError(_explained(min(error.errors(), key=lambda e: e["type"] != "extra_forbidden"))) from None


def _tidied(table: Any, key: str = "") -> Any:
    """Keys and the names of choices in lower case, and numbers without any quotes around them."""
    if isinstance(table, list):
        return [_tidied(item, key) for item in table]
    if isinstance(table, str) and key not in _FREE_TEXT:
        if re.fullmatch(r"[-+]?\d{1,18}(\.\d+)?([eE][-+]?\d+)?|true|false", table, re.ASCII):
            with suppress(tomllib.TOMLDecodeError):
                return tomllib.loads(f"value = {table}")["value"]
        return unicodedata.normalize("NFKC", table).strip().lower()
    if not isinstance(table, dict):
        return table
    lowered = {key.lower(): _tidied(value, key.lower()) for key, value in table.items()}
    if len(lowered) < len(table):
        raise ValueError(f"Two of the keys {', '.join(table)} differ only in case. Keep one.")
    return lowered


def _explained(error: Any) -> str:
    *sections, key = (part for part in error["loc"] if isinstance(part, str))
    where = f"[{sections[0]}]" if sections else "The job"
    if error["type"] == "missing":
        return f"{where} needs a section [{key}]."
    if error["type"] == "extra_forbidden":
        known = (SECTIONS[sections[0]] if sections else Schema).model_fields
        homes = " or ".join(f"[{name}]" for name, section in SECTIONS.items() if key in section.model_fields)
        advice = (
            f" It belongs in {homes}." if homes else checks.suggestion(key, known) or f" It takes {', '.join(known)}."
        )
        return f"{where} has no key {key!r}.{advice}"
    reason = "Input should be a section" if error["type"] == "model_type" else error["msg"]
    return f"{where} has {key} = {checks.brief(error['input'])}: {reason.replace('Input', 'it')}."
