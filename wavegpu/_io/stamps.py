"""Lines in a SEG-Y text header that say what its traces were made with.

`text` is a whole text header: 40 lines of 80 characters, without line ends.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence

from wavegpu._descriptions.acquisition import Shot
from wavegpu._descriptions.wavelets import Ricker, Wavelet

LINE_LENGTH = 80

# How each of the lines starts.
WRITER = "Written by wavegpu"
SHOT_RECORDS = "Synthetic shot records."
SURVEY = "Survey "  # then the version of its identity, and a checksum of all that the traces depend on
WAVELET = "Wavelet: "
TRACES = "Traces in all: "
LOW_PASS = "Low-passed to: "


def describe_wavelet(wavelet: Ricker | Wavelet, kind: object = "pressure") -> str:
    """Return a short text that tells a wavelet from any other, and names the kind of source unless that is pressure."""
    if isinstance(wavelet, Ricker):
        description = f"Ricker of {wavelet.frequency:.6g} Hz at {wavelet.delay:.6g} s"
    else:
        checksum = hashlib.sha256(f"{wavelet.sample_interval:.6g} {wavelet.start:.6g}".encode())
        checksum.update((wavelet.samples + 0.0).astype("<f8").tobytes())  # adding zero turns -0.0 into 0.0
        description = f"{len(wavelet.samples)} samples with the checksum {checksum.hexdigest()[:12]}"
    if kind == "pressure":
        return description
    return f"{description}, as {kind if isinstance(kind, str) else 'a tensor'}"


def lines_for(shots: Sequence[Shot], trace_count: int) -> list[str]:
    """Return the lines that name the shots' wavelet and the number of traces."""
    distinct = {(source.wavelet, source._mechanism) for shot in shots for source in shot.sources}
    descriptions = {describe_wavelet(wavelet, mechanism) for wavelet, mechanism in distinct}
    description = descriptions.pop() if len(descriptions) == 1 else "a different one from shot to shot"
    return [WAVELET + description, f"{TRACES}{trace_count}"]


def text_after(text: str, prefix: str) -> str | None:
    """Return the rest of the line that starts with `prefix`, if there is one and wavegpu wrote the header."""
    if WRITER not in text:
        return None
    for start in range(0, len(text), LINE_LENGTH):
        if match := re.fullmatch(rf"C ?\d+ {prefix}(.*?) *", text[start : start + LINE_LENGTH]):
            return match[1]
    return None


def survey_line(text: str) -> str | None:
    """Return the whole line by which a survey's file is known, if the text header has one."""
    rest = text_after(text, SURVEY)
    return None if rest is None else SURVEY + rest


def max_frequency_of(text: str) -> float | None:
    """Return the `max_frequency` in Hz that the traces were made with, if the text header names one."""
    try:
        return float((text_after(text, LOW_PASS) or "").removesuffix(" Hz"))
    except ValueError:
        return None


def differences(text: str, wavelet: Ricker | Wavelet, trace_count: int, kind: object) -> Iterator[str]:
    """Yield a warning, to follow the file's name, if it was made with another source or has lost traces."""
    stored_wavelet = text_after(text, WAVELET)
    if stored_wavelet and isinstance(wavelet, Ricker | Wavelet):
        current_wavelet = describe_wavelet(wavelet, kind)
        if stored_wavelet != current_wavelet:
            yield f"was made with another wavelet ({stored_wavelet}) than the one that is used now ({current_wavelet})."
    stored_count = text_after(text, TRACES) or ""
    if stored_count.isdecimal() and int(stored_count) > trace_count:
        yield f"is incomplete: it was written with {stored_count} traces, and has {trace_count}."
