"""The canonical text of descriptions, from which the identities of surveys and inversions are made.

Stored work is recognised by this text and by checksums of it, so the text of a value must never change. A field that
is added to a description is therefore listed here, and is left out at the value that does what was done without it.
"""

import json
from typing import Any

from wavegpu._descriptions.acquisition import Source
from wavegpu._descriptions.boundary import Absorber
from wavegpu._descriptions.wavelets import Wavelet
from wavegpu._io import codec

# By class, the fields that are left out, and the value at which they are. These never change, even if a default does.
NEUTRAL_FIELDS: dict[type, dict[str, object]] = {
    Wavelet: {"start": 0.0},
    Source: {"depth": None, "amplitude": 1.0, "delay": 0.0},
    Absorber: {"width": None},
}


def dumps(value: Any) -> str:
    """Return the canonical JSON text of anything that a file can store."""
    return json.dumps(value, default=_encode)


def _encode(value: Any) -> Any:
    encoded = codec.encode(value)
    for cls, neutral_values in NEUTRAL_FIELDS.items():
        if isinstance(value, cls):
            for name, neutral in neutral_values.items():
                if encoded[name] == neutral:
                    del encoded[name]
    return encoded
