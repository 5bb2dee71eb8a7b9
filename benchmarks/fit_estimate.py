"""Fit the constants of the error estimates again: `python -m benchmarks.fit_estimate [CAUSE...] [--cases N]`.

For each cause, it runs seeded cases in which that cause dominates (benchmarks/estimate_cases.py), and measures their
true misfits. It then fits the constants of wavegpu/_accuracy/constants.py in two steps:

1. All of a family's constants are fitted by least squares, in the logarithm of the predicted over the true misfit.
2. Those that the prediction is proportional to are multiplied by the least factor that covers 90% of the misfits.

A misfit is covered if its prediction is at least as large. The script only prints, and changes no file.
"""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import NamedTuple
from unittest import mock

import numpy as np
from scipy.optimize import least_squares

from benchmarks.estimate_cases import FAMILIES, Case, Family
from benchmarks.harness import header, row
from wavegpu._accuracy import constants

COVERAGE = 0.9
FIRST_SEED = 1000  # the seeds below it make the stacks on which the estimates are tested
LARGEST_MISFIT = 0.5  # larger ones saturate, and follow no formula
SEARCH_RANGE = 1000  # the factor by which a constant may move, either way

# A constant bears on a misfit if a change of 1% in it changes the prediction by this many percent, or more.
LEAST_ELASTICITY = 0.1


class Constant(NamedTuple):
    """A number in the module `constants`: its name there, and its key if that name is a table."""

    name: str
    key: str | None = None

    @property
    def value(self) -> float:
        entry = getattr(constants, self.name)
        return entry if self.key is None else entry[self.key]

    def __str__(self) -> str:
        return self.name if self.key is None else f"{self.name}[{self.key!r}]"


def constants_named(names: Sequence[str]) -> list[Constant]:
    """Return the constants of these names, with one for each entry of a table."""
    listed = []
    for name in names:
        entry = getattr(constants, name)
        listed += [Constant(name, key) for key in entry] if isinstance(entry, dict) else [Constant(name)]
    return listed


@contextmanager
def trying(values: dict[Constant, float]) -> Iterator[None]:
    """Give some constants other values, for the time of a `with` block."""
    with ExitStack() as patches:
        for constant, value in values.items():
            if constant.key is None:
                patches.enter_context(mock.patch.object(constants, constant.name, value))
            else:
                patches.enter_context(mock.patch.dict(getattr(constants, constant.name), {constant.key: value}))
        yield


@dataclass(frozen=True)
class Fit:
    """A family's fitted constants, and how its predictions compare with the true misfits before and after."""

    values: dict[Constant, float]
    support: dict[Constant, int]  # the number of misfits that each constant bears on, at its fitted value
    present_ratios: np.ndarray  # of the predicted over the true misfits
    fitted_ratios: np.ndarray


def covered(ratios: np.ndarray) -> int:
    """Return how many of the ratios of predicted to true misfit are at least 1, but for rounding."""
    return int(np.sum(ratios >= 1 - 1e-9))


def run_cases(family: Family, count: int) -> list[Case]:
    """Make the runs of a family's first cases."""
    return [family.run_case(seed) for seed in range(FIRST_SEED, FIRST_SEED + count)]


def fit(family: Family, cases: Sequence[Case]) -> Fit:
    """Return the constants that fit the cases, by the rule at the top of this module. The present ones start it."""
    amplitudes = constants_named(family.amplitudes)
    unknowns = amplitudes + constants_named(family.others)
    true_misfits = np.hstack([case.misfit for case in cases])
    is_usable = (true_misfits > family.noise) & (true_misfits < LARGEST_MISFIT)
    if not is_usable.any():
        raise ValueError(f"None of the {len(cases)} cases has a misfit that can be fitted. Ask for more cases.")

    def log_ratios(log_values: np.ndarray) -> np.ndarray:
        with trying(dict(zip(unknowns, np.exp(log_values), strict=True))):
            predictions = np.hstack([case.predict() for case in cases])
        return np.log(np.maximum(predictions, 1e-12)[is_usable] / true_misfits[is_usable])

    start = np.log([constant.value for constant in unknowns])
    bounds = (start - np.log(SEARCH_RANGE), start + np.log(SEARCH_RANGE))
    solution = least_squares(log_ratios, start, bounds=bounds, ftol=1e-3, max_nfev=40)

    log_values = solution.x.copy()
    log_values[: len(amplitudes)] += np.quantile(-solution.fun, COVERAGE, method="inverted_cdf")
    support = np.sum(np.abs(solution.jac) >= LEAST_ELASTICITY, axis=0)
    return Fit(
        values=dict(zip(unknowns, np.exp(log_values).tolist(), strict=True)),
        support=dict(zip(unknowns, support.tolist(), strict=True)),
        present_ratios=np.exp(log_ratios(start)),
        fitted_ratios=np.exp(log_ratios(log_values)),
    )


def report(family: Family, count: int, fitted: Fit) -> None:
    usable = len(fitted.fitted_ratios)
    print(f"\n{family.cause}: {family.description}. {count} cases gave {usable} misfits that can be fitted.\n")
    header("Constant", "Present", "Fitted", "Misfits that it bears on")
    for constant, value in fitted.values.items():
        remark = "" if fitted.support[constant] else " (not determined)"
        row([constant, f"{constant.value:.3g}", f"{value:.3g}{remark}", fitted.support[constant]])
    both = (fitted.present_ratios, fitted.fitted_ratios)
    row(["Misfits covered", *(f"{covered(ratios)} of {usable}" for ratios in both), ""])
    row(["Median of predicted over true", *(f"{np.median(ratios):.2g}" for ratios in both), ""])


def main(arguments: Sequence[str] | None = None) -> None:
    causes = list(dict.fromkeys(family.cause for family in FAMILIES))
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("causes", nargs="*", metavar="CAUSE", help=f"any of {', '.join(causes)}; by default all")
    parser.add_argument("--cases", type=int, metavar="N", help="in each family; by default a few for each constant")
    chosen = parser.parse_args(arguments)
    unknown = [cause for cause in chosen.causes if cause not in causes]
    if unknown:
        parser.error(f"{unknown[0]!r} is no cause with fitted constants. Choose from {', '.join(causes)}.")
    if chosen.cases is not None and chosen.cases < 1:
        parser.error("--cases must be at least 1.")
    for family in FAMILIES:
        if family.cause in (chosen.causes or causes):
            count = chosen.cases or family.default_cases
            report(family, count, fit(family, run_cases(family, count)))


if __name__ == "__main__":
    main()
