import subprocess
import sys


def test_the_drift_detector_is_rivers_without_the_rest_of_its_package():
    code = (
        "import sys; from rampwatch.core.submodule import import_alone\n"
        "print(import_alone('river.drift.page_hinkley').PageHinkley, *sys.modules)"
    )
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "river.drift.page_hinkley.PageHinkley" in words and "scipy.stats" not in words
