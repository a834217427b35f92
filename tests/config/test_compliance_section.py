import pytest

from rampwatch.core.errors import ConfigError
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


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"windows": [{"window_s": 600}]}, "either limit"),
        ({"windows": [{"window_s": 600, "limit": 0.3, "limit_w": 5}]}, "either limit"),
        ({"windows": [{"window_s": 1.5, "limit": 0.3}]}, "window_s: 1.5 is no multiple"),
        ({"windows": [{"window_s": 600, "limit_per_min": 0.3}]}, "unknown key"),
        ({"excused": [{"start": "2026-06-09T10:00", "end": "2026-06-09T09:00", "reason": "x"}]}, "not after"),
        ({"excused": [{"start": "2026-06-09T10:00", "end": "2026-06-09T11:00Z", "reason": "x"}]}, "offset"),
        ({"excused": [{"start": "2026-06-09T10:00", "end": "2026-06-09T11:00"}]}, "reason: it is missing"),
    ],
)
def test_a_wrong_window_or_excuse_is_refused_with_its_cause(keys, words):
    with pytest.raises(ConfigError, match=words):
        site_with(compliance=keys)
