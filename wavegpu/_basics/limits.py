"""The most of each thing that is accepted. Each is far above real use, and is checked before anything is built."""

SOURCES = 1_000_000  # in a shot, a table or a job
RECEIVERS = 10_000_000  # in a shot, and rows in a table of positions
SAMPLES = 100_000_000  # in a trace
STEPS = 1_000_000_000  # in a run


def require(count: float, most: int, what: str, advice: str) -> None:
    if count > most:
        found = f"{count:,.0f}" if count < 1e12 else f"{count:.3g}"
        raise ValueError(f"There are {found} {what}, and the limit is {most:,}. {advice}")
