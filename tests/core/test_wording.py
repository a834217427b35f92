import numpy as np
import pytest

from rampwatch.core.iso_time import iso_time, iso_times, parse_iso
from rampwatch.core.wording import duration, duration_text, exact_duration, quote, watts, with_prefix


@pytest.mark.parametrize(
    ("power_w", "text"),
    [(0, "0 W"), (999, "999 W"), (-1250, "1.25 kW"), (999_900, "1 MW"), (2.5e9, "2.5 GW")],
)
def test_a_power_gets_the_prefix_of_its_rounded_size(power_w, text):
    assert watts(power_w) == text


def test_more_digits_keep_the_smaller_prefix_longer():
    assert with_prefix(999_900, "Wh", 4) == "999.9 kWh"


@pytest.mark.parametrize(
    ("seconds", "texts"),
    [
        (0.25, ("0 s", "0.25 s", "0.25 s")),
        (90, ("90 s", "1.5 min", "90 s")),
        (7500, ("2 h", "2.08 h", "2 h 5 min")),
    ],
)
def test_a_duration_reads_rounded_to_three_digits_or_in_full(seconds, texts):
    assert (duration(seconds), duration_text(seconds), exact_duration(seconds)) == texts


def test_quoted_text_is_short_and_has_no_control_character():
    assert quote("a\n\x1b[0m") == r"'a\n\x1b[0m'"
    assert quote("x" * 1000) == quote(b"x" * 1000) == repr("x" * 57 + "...")


def test_a_typed_time_is_local_unless_it_has_an_offset():
    time_s = parse_iso("2026-06-09T12:00", "Europe/Berlin").timestamp()
    assert parse_iso("2026-06-09T10:00Z", "Europe/Berlin").timestamp() == time_s
    assert [iso_time(time_s)] == iso_times(np.array([time_s])) == ["2026-06-09T10:00:00Z"]
