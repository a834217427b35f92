"""Exports that were once misread, each against its clean form."""

import numpy as np
import pytest

from rampwatch.config import load_site
from rampwatch.core.errors import ConfigError, DataError
from rampwatch.stream.recording import file_samples
from tests.support.files import warnings_of
from tests.support.shared import SHARED

CASES = SHARED / "cases" / "files"
pytestmark = pytest.mark.skipif(
    not CASES.is_dir(), reason=f"{CASES} is not part of the repository, and absent"
)


def samples(case, pattern, as_clean=False, **flags):
    config = load_site(CASES / case / "site.toml")
    config.files = (type(config.files)() if as_clean else config.files).override(flags)
    parts = file_samples(config, sorted((CASES / case).glob(pattern)))
    return np.concatenate([np.column_stack(part) for part in parts])


@pytest.mark.parametrize(
    ("case", "pattern", "flags", "said"),
    [
        ("sma-kw-row-ignored", "data.csv", {}, "Unit: kW × 1,000 for 'inv1'"),
        ("sma-kw-row-ignored", "second-row.csv", {}, "Unit: kW × 1,000 for 'inv1'"),
        ("unit-in-name-missed", "data.csv", {}, "kW × 1,000"),
        ("unit-in-name-missed", "pvdaq.csv", {}, "kW × 1,000"),
        ("unit-in-name-missed", "slash.csv", {}, "kW × 1,000"),
        ("unit-column-other-name", "data.csv", {}, "Time zone: Europe/Berlin (the site's) for 'data.csv'"),
        ("energy-read-as-power", "data.csv", {"scale": 12}, "Wh × 12 (the scale given)"),
        ("zone-in-name-missed", "data.csv", {}, "Time zone: UTC (from 'TimestampUTC')"),
        ("bad-quality-rows", "data.csv", {}, "1 reading(s) left out for their quality"),
        ("huawei-dst-suffix", "data.csv", {}, "as stated with each time"),
        ("midc-short-header", "data.csv", {}, "its header names 5 columns and its rows have 7"),
        ("headerless-below-title", "data.csv", {}, "W (none stated)"),
        ("headerless-below-title", "no-title.csv", {}, "W (none stated)"),
        ("dated-file-per-sensor", "2026*.csv", {"value_column": "P"}, "W for 'inv1', 'inv2'"),
        ("dated-file-per-sensor", "2026*.csv", {}, "W for 'inv1', 'inv2'"),
    ],
)
def test_an_export_reads_as_its_clean_form(caplog, case, pattern, flags, said):
    clean = samples(case, "clean.csv", as_clean=True)
    caplog.set_level("INFO")
    np.testing.assert_allclose(samples(case, pattern, **flags), clean, rtol=0, atol=1e-5)
    assert said in caplog.text
    assert "no readable time" not in warnings_of(caplog)


@pytest.mark.parametrize(
    ("case", "name", "message"),
    [
        ("energy-read-as-power", "data.csv", "in Wh, a unit of energy.* 300 s, give --scale 12 "),
        ("energy-read-as-power", "counter.csv", "in kWh, a unit of energy.*a counter can't be used"),
        ("values-only", "data.csv", "it has no times.*add a column"),
    ],
)
def test_a_refusal_names_the_cause(case, name, message):
    with pytest.raises(DataError, match=message):
        samples(case, name)


def test_a_no_break_space_in_the_sites_name_is_named():
    with pytest.raises(ConfigError, match=r"\[site\] name: .*no-break space \(U\+00A0\)"):
        load_site(CASES / "site-name-nbsp" / "site.toml")
