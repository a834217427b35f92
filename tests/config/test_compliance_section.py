import pytest

from rampwatch.errors import ConfigError
from tests.support.devices import site_with


@pytest.mark.parametrize(
    ("period_s", "keys", "scan_s"), [(5, {}, 5), (1, {"scan_s": 2}, 2), (0.1, {"scan_s": 0.3}, 0.3)]
)
def test_scans_are_whole_periods_apart(period_s, keys, scan_s):
    assert site_with(site={"period_s": period_s}, compliance=keys).compliance.scan_s == scan_s


@pytest.mark.parametrize(("scan_s", "nearest_s"), [(2, 5), (12, 10)])
def test_a_scan_between_ticks_is_refused(scan_s, nearest_s):
    with pytest.raises(ConfigError, match=rf"\[compliance\] scan_s: .* no multiple .* use {nearest_s},"):
        site_with(site={"period_s": 5}, compliance={"scan_s": scan_s})
