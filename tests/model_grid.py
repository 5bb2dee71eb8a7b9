"""The public calls with spacing="model", for tests that choose their points per wavelength through the model.

A test may still pass another spacing.
"""

from functools import partial

import wavegpu as wg

simulate = partial(wg.simulate, spacing="model")
plan = partial(wg.plan, spacing="model")
verify = partial(wg.verify, spacing="model")


def pressure(*arguments, **options):
    """Return the pressure traces of `simulate`."""
    return simulate(*arguments, **options).traces["pressure"]
