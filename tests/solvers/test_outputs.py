"""What a solver printed is read whole and rightly, or the run has failed."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from alsys_dask.solvers import streams
from alsys_dask.solvers.outputs import Output
from alsys_dask.solvers.templates import Template

HISTORY = "Time\tM\n(s)\t(kN-m)\n0.10\t1.00000E-01\n0.20\t2.00000E-01\n0.30\t3.00000E-01\n"
DIGITS = r"\t *(-?\d\.\d+E[-+]\d\d)$"
GAPS = ["NaN", "-nan", "-nan(ind)", "Inf", "+Infinity", "***********", "1.#QNAN"]


def read(folder, text, **settings):
    (folder / "out").write_text(text)
    return Output.read_settings({"file": "out", **settings}, "y").read(folder)


def test_a_number_is_not_cut_by_the_line_before_it(tmp_path):
    text = "1\n1\n2.5\n1E-03\n7\n"
    assert read(tmp_path, text, pattern=r"(\S+)", match="all") == [1, 1, 2.5, 1e-3, 7]


@pytest.mark.parametrize(
    "foot", ["", "End of analysis\n", "Max\t3.0E-01\n", "**********\n", "norm: inf\n"]
)
def test_a_whole_history_is_read_whatever_follows_it(tmp_path, foot):
    assert read(tmp_path, HISTORY + foot, column="M") == [0.1, 0.2, 0.3]
    if "Max" not in foot:
        assert read(tmp_path, HISTORY + foot, pattern=DIGITS, match="max") == 0.3
    assert read(tmp_path, HISTORY.rstrip(), column="M") == [0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    "tail", [*(f"0.40\t{gap}\n" for gap in GAPS), "0.40\tdiverged\n", "0.40\t4.00", "0.4"]
)
def test_a_column_that_ends_badly_is_no_shorter_history(tmp_path, tail):
    with pytest.raises(ValueError, match=r"row 6|middle of a row"):
        read(tmp_path, HISTORY + tail, column="M")


def test_a_first_row_without_a_number_is_no_row_of_units(tmp_path):
    with pytest.raises(ValueError, match="NaN in row 2"):
        read(tmp_path, HISTORY.replace("(s)\t(kN-m)", "0.00\tNaN"), column="M")


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("match", ["last", "max", "min", "all"])
def test_a_pattern_for_digits_does_not_pass_over_a_gap(tmp_path, gap, match):
    text = f"{HISTORY}0.40\t{gap}\n"
    with pytest.raises(ValueError, match="where the pattern expects a number"):
        read(tmp_path, text, pattern=DIGITS, match=match)
    assert read(tmp_path, text, pattern=DIGITS, match="first") == 0.1
    assert read(tmp_path, text + "0.50\t5.00000E-01\n", pattern=DIGITS, match="last") == 0.5


def test_a_file_that_ends_in_mid_number_has_failed(tmp_path):
    with pytest.raises(ValueError, match="mid-number"):
        read(tmp_path, HISTORY + "0.40\t4.00", pattern=r"^0\S+\t(\S+)", match="max")


@pytest.mark.parametrize(
    ("text", "pattern", "part"),
    [
        (" 2.00000E-03-1.00000E+00", r".*(\d\.\d+E[-+]\d\d)$", "sign"),
        ("SXX-1.5", r"(\d\.\d)", "sign"),
        ("u \u22121.5", r"([\d.]+)", "sign"),
        ("u 1.5E+10", r"u (\d\.\dE[-+]\d)", "exponent's last digit"),
        ("u 1.5E+100", r"u (\d\.\dE[-+]\d\d)", "exponent's last digit"),
        ("u 1.5+100", r"u ([\d.]+)", "exponent"),
        ("u 1.5e10", r"u ([\d.]+)", "exponent"),
        ("u 1.2345E+03", r"u (\d\.\d\d)", "exponent"),
        ("u 12.5", r".*(\d\.\d)", "first digits"),
        ("u 1.5E+03", r".*[-+ ](\d+)", "first digits"),
        ("u 12.5", r"u (\d+)", "last digits"),
    ],
)
def test_a_pattern_that_cuts_a_number_fails_the_run(tmp_path, text, pattern, part):
    with pytest.raises(ValueError, match=f"cuts off .*its {part}"):
        read(tmp_path, text + "\n", pattern=pattern)


@pytest.mark.parametrize(
    ("text", "pattern", "value"),
    [
        (" 2.00000E-03-1.00000E+00", r"^ (\d\.\d+E[-+]\d\d)", 2e-3),
        (" 2.00000E-03-1.00000E+00", r"(-?\d\.\d+E[-+]\d\d)$", -1),
        ("1.00E-022.00E+003.00E+00", r"^.{8}(\d\.\d\dE[-+]\d\d)", 2),
        ("12.3456712.3456812.34569", r"^.{8}(.{8})", 12.34568),
        ("1.500-200.000", r"^(\d\.\d+)", 1.5),
        ("case-12 is done.", r"case-(\d+)", 12),
        ("It took 12.", r"took (\d+)", 12),
    ],
)
def test_fields_that_touch_are_read(tmp_path, text, pattern, value):
    assert read(tmp_path, text + "\n", pattern=pattern) == value


@given(
    st.lists(st.sampled_from(["u 1.5\n", "u 22.25\r\n", "é\n", "next\n", "  "]), max_size=80),
    st.sampled_from([r"^u (\S+)$", r"next\nu (\S+)", r"\Au (\S+)", r"u (\S+)\s*\Z"]),
)
def test_windows_find_what_the_whole_text_has(tmp_path_factory, lines, text):
    folder, pattern = tmp_path_factory.mktemp("windows"), re.compile(text, re.M)
    (folder / "out").write_bytes("".join([*lines, "u 3"]).encode())
    whole = pattern.findall((folder / "out").read_text())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(streams, "WINDOW", 70)
        patch.setattr(streams, "OVERLAP", 30)
        found = streams.matches_in(pattern, streams.windows(folder, "out"))
        assert [match[1] for match in found] == whole


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (2.0734e11, "8.3e", "2.073e11"),
        (1.2345678e-5, "8.5E", "1.235E-5"),
        (2.0734e11, "8.1f", "2.073e11"),
        (-7.8501e3, "8.4e", "-7.850e3"),
    ],
)
def test_an_exponent_is_shortened_before_any_digit_goes(value, form, text):
    assert Template(f"{{{{ x : {form} }}}}".encode(), "deck").render({"x": value}) == text.encode()
