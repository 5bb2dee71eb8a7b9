"""The process of one stage. The driver names the stage in the environment."""

import warnings

import wavegpu as wg
from benchmarks.qualify import basics, calls, correctness, kernels, peer, profile
from benchmarks.qualify.device import install_stand_in
from benchmarks.qualify.session import Session


def compile_ahead(session: Session) -> None:
    """Run the stage that puts the kernels of the timed stages in the caches, while nothing is being timed."""
    kernels.compile_ahead(session)
    calls.compile_ahead(session)


WORK = {
    "basics": basics.basics,
    "compile": compile_ahead,
    "tests": correctness.tests,
    "sanitizers": correctness.sanitizers,
    "card": correctness.card,
    "warm_deepwave": peer.warm_up,
    "fill": calls.fill,
    "kernels": kernels.kernels,
    "calls": calls.calls,
    "profile": profile.profile,
    "deepwave": peer.deepwave,
}

if __name__ == "__main__":
    session = Session.inherited()
    warnings.simplefilter("ignore", wg.AccuracyWarning)  # what is compared or timed here need not be accurate
    try:
        install_stand_in(session)
        WORK[session.stage](session)
    except Exception as error:
        session.record("what stopped it", passed=False, error=f"{type(error).__name__}: {error}"[:2000])
        raise
