"""Upper limits on the size of a run. Each is far above real use, and is checked before anything is allocated."""

SOURCES = 1_000_000  # in a shot, a table or a job
RECEIVERS = 10_000_000  # in a shot, and rows in a table of positions
SAMPLES = 100_000_000  # in a trace
STEPS = 1_000_000_000  # in a run


def require(count: float, limit: int, noun: str, advice: str) -> None:
    """Raise a ValueError that ends with `advice` if `count` is above `limit`. `noun` is what is counted, in plural."""
    if count > limit:
        number = f"{count:,.0f}" if count < 1e12 else f"{count:.3g}"
        raise ValueError(f"There are {number} {noun}, and the limit is {limit:,}. {advice}")
