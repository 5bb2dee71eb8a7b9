"""Reads a job file's TOML into its sections, and explains what is wrong with one that cannot be read."""

import re
import tomllib
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from wavegpu._basics import checks
from wavegpu._descriptions.anisotropy import THOMSEN
from wavegpu._io.text import read_text
from wavegpu._job.schema import VERSION, JobSection, JobSections

# The keys of [model], beside vp and horizons, whose value may be the name of a file.
MODEL_FILE_KEYS = ("vs", "rho", "qp", "qs", *THOMSEN, "topography")

# The keys whose text is kept exactly as it is written: paths, and names from the user's files.
_VERBATIM_KEYS = {"vp", *MODEL_FILE_KEYS, "horizons", "file", "relations", "output", "data", "fixed"}
_VERBATIM_KEYS |= {"key", "columns", "dtype"}

_NUMBER_OR_FLAG = re.compile(r"[-+]?\d{1,18}(\.\d+)?([eE][-+]?\d+)?|true|false", re.ASCII)

# Advice for a line that is not TOML, by the first pattern that it matches.
_SYNTAX_ADVICE = {
    r"^[^=\[]*$": "Start a title or a comment with #.",
    r"[\u201c\u201d\u2018\u2019]": "Use straight quotes.",
    r"\\": "Write paths with / or in single quotes.",
    r"=\s*-?\d+,\d": "Use a decimal point.",
    r"=\s*[A-Za-z]": "Put text in quotes, and write true and false in lower case.",
}


def parse_job(path: Path) -> JobSections:
    """Return a job file's sections. Raises ValueError with one line that names the first mistake."""
    # Text that was copied from a web page may have no-break spaces, and the fences of a Markdown code block.
    text = read_text(path).replace("\xa0", " ")
    text = re.sub(r"(?m)^```\w*$", "", text)
    try:
        table = _normalise(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"It is not valid TOML: {error}. {_syntax_advice(text, error)}".strip()) from None
    if isinstance(table.get("version"), int) and table["version"] > VERSION:
        raise ValueError(f"It has version {table['version']}, and this wavegpu reads up to {VERSION}. Upgrade.")
    _drop_retired_keys(table, path)
    try:
        return JobSections.model_validate(table)
    except ValidationError as error:
        # An unknown key comes first, since a misspelt one is also reported as missing.
        mistakes = error.errors()
        unknown_keys = [mistake for mistake in mistakes if mistake["type"] == "extra_forbidden"]
        raise ValueError(_explain((unknown_keys or mistakes)[0])) from None


def _drop_retired_keys(table: dict[str, Any], path: Path) -> None:
    """Remove from a job the keys that an earlier release took, with a warning. None of them changed a result."""
    migration = table.get("migration")
    if isinstance(migration, dict) and "memory_limit" in migration:
        del migration["memory_limit"]
        checks.warn(
            f"{path} [migration]: memory_limit is no longer used, and is ignored. Replace it with memory, which bounds "
            'all that a shot holds, such as memory = "4 GB".',
            UserWarning,
        )


def _normalise(value: Any, key: str = "") -> Any:
    """Return a TOML value with its keys and the names of choices in lower case, and no quotes around numbers."""
    if isinstance(value, list):
        return [_normalise(element, key) for element in value]
    if isinstance(value, dict):
        lowered = {name.lower(): _normalise(entry, name.lower()) for name, entry in value.items()}
        if len(lowered) < len(value):
            raise ValueError(f"Two of the keys {', '.join(value)} differ only in case. Keep one.")
        return lowered
    if not isinstance(value, str) or key in _VERBATIM_KEYS:
        return value
    if _NUMBER_OR_FLAG.fullmatch(value):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {value}")["value"]
    return unicodedata.normalize("NFKC", value).strip().lower()


def _syntax_advice(text: str, error: tomllib.TOMLDecodeError) -> str:
    """Return advice for the line that the error names, or "" if there is none."""
    place = re.search(r"line (\d+)", str(error))
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0].strip()
    return next((advice for pattern, advice in _SYNTAX_ADVICE.items() if re.search(pattern, line)), "")


def _explain(mistake: Any) -> str:
    """Return a sentence for one of the errors that pydantic reports."""
    *sections, key = (part for part in mistake["loc"] if isinstance(part, str))
    where = f"[{sections[0]}]" if sections else "The job"
    if mistake["type"] == "missing":
        return f"{where} needs a section [{key}]."
    if mistake["type"] == "extra_forbidden":
        section = _section_types()[sections[0]] if sections else JobSections
        return f"{where} has no key {key!r}.{_advice_for_unknown_key(key, section)}"
    reason = "Input should be a section" if mistake["type"] == "model_type" else mistake["msg"]
    return f"{where} has {key} = {checks.brief(mistake['input'])}: {reason.replace('Input', 'it')}."


def _advice_for_unknown_key(key: str, section: type[JobSection]) -> str:
    homes = [f"[{name}]" for name, other in _section_types().items() if key in other.model_fields]
    if homes:
        return f" It belongs in {' or '.join(homes)}."
    return checks.suggestion(key, section.model_fields) or f" It takes {', '.join(section.model_fields)}."


def _section_types() -> dict[str, Any]:
    """Return the class of each section, by the section's name."""
    types = {}
    for name, field in JobSections.model_fields.items():
        if name != "version":
            alternatives = get_args(field.annotation)  # an optional section is `Class | None`
            types[name] = alternatives[0] if alternatives else field.annotation
    return types
