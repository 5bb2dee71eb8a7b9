"""What `verify` returns."""

from dataclasses import dataclass

from wavegpu._planning.plan import Plan


@dataclass(frozen=True, repr=False)
class Verification:
    """A run's measured error. Each figure is a relative L2 misfit, the largest over the recorded components."""

    misfit: float
    grid: float  # the part that a finer grid removes
    edges: float  # the part that better absorbers remove
    plan: Plan  # of the run that was checked
    _tolerance: float
    _how: tuple[str, str]  # the grid and the edges were measured
    _advice: tuple[str, str]  # for each of them
    _caveats: tuple[str, ...]  # what cannot be measured

    def __repr__(self) -> str:
        met = self.misfit <= self._tolerance
        verdict = f"{'within' if met else 'above'} the tolerance of {self._tolerance:.2%}"
        rows = [
            ("misfit", self.misfit, "at least; see below" if self._caveats else verdict),
            ("grid", self.grid, self._how[0]),
            ("edges", self.edges, self._how[1]),
        ]
        lines = [f"{name:<7} {value:>7.2%}  {words}" for name, value, words in rows]
        if not met:
            larger = self.edges > self.grid
            lines.append(f"{('The grid matters', 'The edges matter')[larger]} most. {self._advice[larger]}")
        return "\n".join([*lines, *self._caveats])
