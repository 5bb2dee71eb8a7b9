"""A table or a model that is written in any accepted way reads back equal."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import wavegpu as wg
from tests.io.files import FOOT, RICKER

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
FORMATS = {
    "plain": "{:.5f}".format,
    "exponent": "{:.9e}".format,
    "fortran": lambda value: f"{value:.9E}".replace("E", "D"),
    "signed": lambda value: f"{value:+.5f}".replace("-", "\u2212"),
}


@dataclass
class Style:
    """One of the ways in which people and programs write a table."""

    marks: str  # the delimiter and the decimal mark
    encoding: str
    newline: str
    title: str
    comment: str
    number: str
    quoted: bool
    padded: bool
    trailing: bool
    counted: bool
    units: str  # where they stand

    def write(self, path, names, units, rows):
        between = f"{self.marks[0]} " if self.padded else self.marks[0]
        end = self.marks[0] if self.trailing else ""

        def line(cells):
            return between.join(f'"{cell}"' if self.quoted else cell for cell in cells) + end

        lines = [self.title]
        if self.counted:
            lines.append(str(len(rows)))
        if self.units == "title" or not names:
            lines.append("# " + ", ".join(f"{n} in {u}" for n, u in zip(names or ["values"], units, strict=True)))
        if names:
            beside = {"brackets": "{} ({})", "suffix": "{}_{}"}.get(self.units, "{}")
            lines.append(line(map(beside.format, names, units)))
            if self.units == "row":
                lines.append(line(units))
        body = [line(FORMATS[self.number](value).replace(".", self.marks[1]) for value in row) for row in rows]
        lines += [body[0], self.comment, *body[1:], self.comment]
        path.write_bytes(self.newline.join(lines).encode(self.encoding))
        return path


styles = st.builds(
    Style,
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", " ,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Línea Nº 7, März", '"An open quote', "% exported 2024-03-01", "sep=;"]),
    comment=st.sampled_from(["", '# see "the log', "// 1, 2; 3", "! x z"]),
    number=st.sampled_from(list(FORMATS)),
    units=st.sampled_from(["brackets", "suffix", "row", "title"]),
)
lengths = st.sampled_from([("m", 1), ("km", 1e3), ("feet", FOOT), ("Metres", 1)])
speeds = st.sampled_from([("m/s", 1), ("km/s", 1e3), ("ft/sec", FOOT)])
seeds, sizes = st.integers(0, 1000), st.integers(2, 5)


def new_path(factory):
    return factory.mktemp("spelled") / "a.txt"


def speeds_of(seed, shape):
    return np.random.default_rng(seed).integers(6000, 24000, shape) / 4


@settings(max_examples=150)
@given(styles, lengths, lengths, seeds, st.integers(1, 5), st.booleans())
def test_positions(tmp_path_factory, style, across, down, seed, count, turned):
    x, z = np.random.default_rng(seed).integers(-40000, 40000, (2, count)) / 4
    step = -1 if turned else 1
    path = new_path(tmp_path_factory)
    style.write(
        path, ["x", "depth"][::step], [across[0], down[0]][::step], np.c_[x / across[1], z / down[1]][:, ::step]
    )
    receivers = wg.read_shots(path, path, wavelet=RICKER)[0].receivers
    np.testing.assert_allclose([receivers.x, receivers.z], [x, z], atol=1e-4)


@settings(max_examples=150)
@given(styles, speeds, seeds, sizes, sizes, st.sampled_from("zx"))
def test_grids(tmp_path_factory, style, speed, seed, rows, columns, fastest):
    vp = speeds_of(seed, (rows, columns))
    path = style.write(new_path(tmp_path_factory), [], [speed[0]], (vp if fastest == "x" else vp.T) / speed[1])
    np.testing.assert_allclose(wg.read_model(path, spacing=5, fastest=fastest).vp, vp, rtol=1e-7)


@settings(max_examples=100)
@given(styles, lengths, speeds, seeds, sizes, sizes)
def test_nodes(tmp_path_factory, style, length, speed, seed, rows, columns):
    vp, (z, x) = speeds_of(seed, (rows, columns)), np.indices((rows, columns)).reshape(2, -1)
    table = np.c_[(100 + 12.5 * x) / length[1], 5 * z / length[1], vp.ravel() / speed[1]]
    table = np.random.default_rng(seed).permutation(table)
    model = wg.read_model(
        style.write(new_path(tmp_path_factory), ["x", "z", "vp"], [length[0], length[0], speed[0]], table)
    )
    np.testing.assert_allclose(model.vp, vp, rtol=1e-7)
    np.testing.assert_allclose([*model.spacing, *model.origin], [5, 12.5, 0, 100], atol=1e-4)


@settings(max_examples=100)
@given(styles, seeds, st.integers(-9, 0))
def test_wavelets(tmp_path_factory, style, seed, first):
    samples = np.random.default_rng(seed).integers(-99, 99, 8) / 16
    path = style.write(
        new_path(tmp_path_factory), ["time", "amplitude"], ["ms", "Pa"], np.c_[first + np.arange(8), samples]
    )
    wavelet = wg.read_wavelet(path)
    np.testing.assert_allclose(
        [*wavelet.samples, wavelet.sample_interval, wavelet.start], [*samples, 1e-3, first / 1e3]
    )
