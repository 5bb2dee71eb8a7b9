"""A misfit function is known by its code and by the values that it uses, in any process."""

import functools
import logging
import threading
import types
from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse

import wavegpu as wg
from tests.support import python
from wavegpu._io.fingerprint import fingerprint


def norm(traces, data, power=2):
    return np.sum(abs(traces - data) ** power)


def closure(value):
    return lambda traces, data: norm(traces, data, value)


def misfit_from(text, **names):
    """Return the function `misfit` that a script or a notebook's cell defines, among these globals."""
    names = {"__name__": "__main__", "np": np, **names}
    exec(text, names)
    return names["misfit"]


def module_with(value):
    module = types.ModuleType("settings")
    module.POWER = value
    return module


class Norm:
    power = 2

    def __init__(self, power=None):
        self.lock, self.log = threading.Lock(), logging.getLogger("misfit")
        if power:
            self.power = power

    def __call__(self, traces, data):
        return norm(traces, data, self.power)


@dataclass(slots=True)
class Slotted:
    power: float

    def measure(self, traces, data):
        return norm(traces, data, self.power)


def tensor(value):
    return pytest.importorskip("torch").tensor([float(value)], requires_grad=True)


# Each makes a function from a number.
MAKERS = {
    "closure": closure,
    "array": lambda n: closure(np.r_[np.zeros(5000), n, np.zeros(5000)]),
    "tensor": lambda n: closure(tensor(n)),
    "sparse matrix": lambda n: closure(n * scipy.sparse.eye_array(3, format="csr")),
    "dictionary": lambda n: closure({"norm": {"power": n}}),
    "set": lambda n: closure({"a", "b", n}),
    "function of NumPy": lambda n: closure([np.sin, np.sum, np.mean, np.abs][n]),
    "keyword of a partial": lambda n: functools.partial(norm, power=n),
    "argument of a partial": lambda n: functools.partial(norm, n),
    "object": Norm,
    "method": lambda n: Slotted(n).measure,
    "class attribute": lambda n: misfit_from(
        f"class A:\n power = {n}\n def __call__(s, t, d): return s.power\nmisfit = A()"
    ),
    "inherited method": lambda n: misfit_from(
        f"class A:\n def __call__(s, t, d): return {n}\nclass B(A): ...\nmisfit = B()"
    ),
    "constant": lambda n: misfit_from(f"def misfit(t, d): return np.sum([x ** {n} for x in t - d])"),
    "operation": lambda n: misfit_from(f"def misfit(t, d): return t {'+-*/'[n]} d"),
    "default": lambda n: misfit_from(f"def misfit(t, d, power={n}): return power"),
    "keyword default": lambda n: misfit_from(f"def misfit(t, d, *, power={n}): return power"),
    "global": lambda n: misfit_from("def misfit(t, d): return [POWER for _ in t]", POWER=n),
    "helper": lambda n: misfit_from(f"def power(): return {n} or power()\ndef misfit(t, d): return power()"),
    "module": lambda n: misfit_from("def misfit(t, d): return settings.POWER", settings=module_with(n)),
    "model": lambda n: closure(wg.Model(np.full((2, 2), 1000.0 * n), 10)),
    "decorated": lambda n: functools.lru_cache(closure(n)),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_another_value_is_another_function(kind):
    first, same, other = (fingerprint("misfit", MAKERS[kind](number)) for number in (2, 2, 3))
    assert first == same
    assert any(other.get(name) != checksum for name, checksum in first.items())


def test_an_attribute_that_hides_that_of_the_class_is_noticed():
    first, other = fingerprint("misfit", Norm()), fingerprint("misfit", Norm(3))
    assert any(other.get(name) != checksum for name, checksum in first.items())


def test_comments_and_other_variables_of_the_script_do_not_count():
    first = misfit_from("def misfit(t, d):\n return t.size", size=1)
    second = misfit_from("\n\ndef misfit(t, d):\n # how many\n return t.size", size=2)
    assert fingerprint("misfit", first) == fingerprint("misfit", second)


def test_what_a_model_has_been_used_for_does_not_count():
    model = wg.Model(np.full((20, 30), 2000.0), 10, rho=2000, vs=1000)
    fixed_plan = wg.FixedPlan(model, {"vp": (1900, 2100)})
    fibre = wg.Fibre(x=[150, 250], depth=100, gauge_length=20, channel_spacing=20)
    shot = wg.Shot(wg.Source(x=50, z=100, wavelet=wg.Ricker(10)), fibre)
    misfit = closure((model, fixed_plan, shot))
    before = fingerprint("misfit", misfit)
    wg.plan(model, shot, 0.1)
    wg.plan(model, shot, 0.1, plan=fixed_plan)
    assert model._derived
    assert fingerprint("misfit", misfit) == before


def test_it_is_the_same_in_another_process():
    script = """
from tests.survey.test_fingerprint import MAKERS, fingerprint
print([fingerprint("misfit", make(2)) for kind, make in MAKERS.items() if kind != "tensor"])
"""
    first, second = (python("-c", script, PYTHONHASHSEED=seed) for seed in ("1", "2"))
    assert first.stdout == second.stdout != "", first.stderr
