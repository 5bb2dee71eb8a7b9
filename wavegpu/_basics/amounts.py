"""Times and sizes in words."""


def format_duration(seconds: float) -> str:
    for unit, size, most in (("s", 1, 99.5), ("minutes", 60, 99.5), ("hours", 3600, 72)):
        if seconds < most * size:
            return f"{seconds / size:.2g} {unit}"
    return f"{seconds / 86400:,.0f} days"


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"
