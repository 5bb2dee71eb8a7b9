"""The result of `verify`, and the table that it prints as."""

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
    _grid_origin: str  # which run that part was measured with
    _edges_origin: str
    _grid_advice: str  # how to reduce that part
    _edges_advice: str
    _caveats: tuple[str, ...]  # the warnings of errors that cannot be measured

    def __repr__(self) -> str:
        is_within = self.misfit <= self._tolerance
        if self._caveats:
            verdict = "at least; see below"
        else:
            verdict = f"{'within' if is_within else 'above'} the tolerance of {self._tolerance:.2%}"
        rows = [
            ("misfit", self.misfit, verdict),
            ("grid", self.grid, self._grid_origin),
            ("edges", self.edges, self._edges_origin),
        ]
        lines = [f"{name:<7} {misfit:>7.2%}  {remark}" for name, misfit, remark in rows]
        if not is_within:
            if self.edges > self.grid:
                lines.append(f"The edges matter most. {self._edges_advice}")
            else:
                lines.append(f"The grid matters most. {self._grid_advice}")
        return "\n".join([*lines, *self._caveats])
