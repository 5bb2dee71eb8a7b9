"""What a stage knows of the qualification that it is part of, and how it records results."""

import json
import os
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, TypeVar

ROOT = Path(__file__).resolve().parents[2]
RESULTS = "results.jsonl"
VARIABLE = "WAVEGPU_QUALIFY_SESSION"
T = TypeVar("T")


@dataclass(frozen=True)
class Session:
    """One stage's view of the qualification. `deadline` is the `time.time()` at which the stage is killed."""

    folder: Path
    stage: str
    deadline: float
    rehearsal: bool

    def environment(self) -> dict[str, str]:
        """Return the variables that hand this session on to another process."""
        return {
            VARIABLE: json.dumps(asdict(self), default=str),
            "CUDA_CACHE_MAXSIZE": str(4 << 30),  # room for what the driver compiles of Deepwave
        }

    @classmethod
    def inherited(cls) -> "Session":
        """Return the session that the parent process has put in the environment."""
        values = json.loads(os.environ[VARIABLE])
        return cls(**values | {"folder": Path(values["folder"])})

    def seconds_left(self) -> float:
        return self.deadline - time.time()

    def sized(self, on_a_gpu: T, in_a_rehearsal: T) -> T:
        """Return the full-sized choice, or in a rehearsal the tiny one."""
        return in_a_rehearsal if self.rehearsal else on_a_gpu

    def record(self, name: str, **values: Any) -> None:
        """Append a result at once, in a single write, so that it outlives a crash and other stages can write too.

        A check has `passed`, and what could not be tried has `skipped`, with the reason.
        """
        line = json.dumps({"stage": self.stage, "name": name, "rehearsal": self.rehearsal, **values}, default=float)
        with (self.folder / RESULTS).open("ab", buffering=0) as file:
            file.write(f"{line}\n".encode())

    def attempt(self, name: str, work: Callable[[], Mapping[str, Any]]) -> None:
        """Record the values that `work` returns, or its error. Either way the stage goes on."""
        try:
            self.record(name, **work())
        except Exception as error:
            traceback.print_exc()
            self.record(name, passed=False, error=f"{type(error).__name__}: {error}"[:2000])
