"""Lines in a SEG-Y text header that say what its traces were made with."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet

SHOT_RECORDS = "Synthetic shot records."
SURVEY = "Survey "  # then the version of its identity, and a checksum of all that the traces depend on
WAVELET, TRACES, LOW_PASS = "Wavelet: ", "Traces in all: ", "Low-passed to: "


def described(wavelet: Ricker | Wavelet, kind: object = "pressure") -> str:
    fired = "" if kind == "pressure" else f", as {kind if isinstance(kind, str) else 'a tensor'}"
    if isinstance(wavelet, Ricker):
        return f"Ricker of {wavelet.frequency:.6g} Hz at {wavelet.delay:.6g} s{fired}"
    digest = hashlib.sha256(f"{wavelet.sample_interval:.6g} {wavelet.start:.6g}".encode())
    digest.update((wavelet.samples + 0.0).astype("<f8").tobytes())
    return f"{len(wavelet.samples)} samples with the checksum {digest.hexdigest()[:12]}{fired}"


def lines_for(shots: Sequence[Shot], traces: int) -> list[str]:
    kinds = {(source.wavelet, source._mechanism) for shot in shots for source in shot.sources}
    names = {described(*pair) for pair in kinds}
    return [WAVELET + (names.pop() if len(names) == 1 else "a different one from shot to shot"), f"{TRACES}{traces}"]


def stated(text: str, lead: str) -> str | None:
    """What follows `lead` on its line."""
    lines = (re.fullmatch(rf"C ?\d+ {lead}(.*?) *", text[start : start + 80]) for start in range(0, len(text), 80))
    return next((line[1] for line in lines if line), None) if "Written by wavegpu" in text else None


def of_survey(text: str) -> str | None:
    """The whole line by which a survey's file is known, if the text header has one."""
    rest = stated(text, SURVEY)
    return None if rest is None else SURVEY + rest


def max_frequency_of(text: str) -> float | None:
    """The `max_frequency` in Hz that the traces were made with, if the text header names one."""
    with suppress(ValueError):
        return float((stated(text, LOW_PASS) or "").removesuffix(" Hz"))
    return None


def differences(text: str, wavelet: Ricker | Wavelet, traces: int, kind: object) -> Iterator[str]:
    """Each follows the file's name."""
    made, count = stated(text, WAVELET), stated(text, TRACES) or ""
    if made and isinstance(wavelet, Ricker | Wavelet) and made != described(wavelet, kind):
        yield f"was made with another wavelet ({made}) than the one that is used now ({described(wavelet, kind)})."
    if count.isdecimal() and int(count) > traces:
        yield f"is incomplete: it was written with {count} traces, and has {traces}."
