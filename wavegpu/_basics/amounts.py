"""Durations and sizes as text for people to read."""


def format_duration(seconds: float) -> str:
    """Return a duration to two digits in a unit that suits it, such as "45 s" or "3.5 hours"."""
    for unit, seconds_per_unit, next_unit_from in (("s", 1, 99.5), ("minutes", 60, 99.5), ("hours", 3600, 72)):
        if seconds < next_unit_from * seconds_per_unit:
            return f"{seconds / seconds_per_unit:.2g} {unit}"
    return f"{seconds / 86400:,.0f} days"


def format_bytes(count: float) -> str:
    """Return a number of bytes to three digits in a decimal unit, such as "61.9 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
