import re
from pathlib import Path

import pytest

from rampwatch.config import load_site
from rampwatch.config.site import SiteFile
from rampwatch.core.errors import ConfigError
from rampwatch.stream.live.pipeline import LivePipeline

ROOT = Path(__file__).parents[2]
SITE = '[site]\nname = "a"\nsensors = "sensors.csv"\nnormalise = "rated"\n'


@pytest.fixture
def load(tmp_path):
    (tmp_path / "sensors.csv").write_text("id,kind,rated_w,east_m,north_m\ninv1,inverter,1000,0,0\n")

    def load(text):
        (tmp_path / "site.toml").write_text(text)
        return load_site(tmp_path / "site.toml")

    return load


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ["[site]", "missing"]),
        (SITE + "perod_s = 1", ["[site] perod_s", "did you mean period_s"]),
        (SITE + "period_s = 0", ["[site] period_s", "0.01"]),
        (SITE + "period_s = nan", ["[site] period_s"]),
        (SITE + "period_s = 1,5", ["not valid TOML", "line 5", "decimal point"]),
        (SITE + 'timezone = "Berlin"', ["[site] timezone", "Europe/Berlin"]),
        (SITE.replace("sensors.csv", "other.csv"), ["[site] sensors", "relative to the site file"]),
        (SITE.replace("rated", "clear_sky"), ["[site] latitude", 'normalise = "rated"']),
        (SITE + "[influx]\n", ["did you mean influxdb"]),
        (SITE + '[influxdb]\nurl = "localhost:8086"', ["[influxdb] url", "http://"]),
        (SITE + '[mqtt]\nusername = "u"\npassword = "${NOT_SET_ANYWHERE}"', ["[mqtt] password", "export it"]),
        (SITE + '[mqtt]\nca_file = "ca.pem"', ["[mqtt] ca_file", "no file"]),
        (SITE + '[alerts]\nname = "x"', ["[[alerts]]", "double brackets"]),
        (SITE + '[[alerts]]\nname = "x"\nthreshold = 10', ["[[alerts]] no. 1 threshold", "0.1 for 10 %"]),
        (SITE + '[[alerts]]\nname = "x"\nsensor = "inv"', ["did you mean 'inv1'"]),
        (SITE + "period_s = 2\n[estimators]\nlags_s = [5]", ["[estimators] lags_s", "use 6"]),
        (SITE + '[dashboard]\nhost = "0.0.0.0"', ["[dashboard] host", "token"]),
    ],
)
def test_a_mistake_is_reported_with_file_key_and_remedy(load, text, words):
    with pytest.raises(ConfigError) as caught:
        load(text)
    assert all(word in str(caught.value) for word in ["site.toml: ", *words]), caught.value


def test_a_wrong_secret_is_not_repeated(load):
    with pytest.raises(ConfigError) as caught:
        load(SITE + '[influxdb]\nurl = "http://me:hunter2@host"\ntoken = "hunter2\\n"')
    assert "hunter2" not in str(caught.value)


def test_defaults(load, tmp_path):
    config = load(SITE + "period_s = 5")
    assert (config.estimators.lags_s, config.control.mode, config.mqtt.embedded) == ([5, 10, 60], "off", True)
    assert config.site.state_dir == tmp_path / "state" / "a"
    assert len({rule.kind for rule in config.alerts}) == 13


@pytest.mark.parametrize("path", sorted((ROOT / "config").glob("*.toml")), ids=lambda path: path.name)
def test_the_example_sites_load_and_listen(path):
    assert LivePipeline(load_site(path)).decoder.subscriptions


def test_the_measured_sites_load(data_dir, monkeypatch):
    monkeypatch.setenv("DATA", str(data_dir))
    counts = {path.stem: len(load_site(path).sensors) for path in (ROOT / "config/measured").glob("*.toml")}
    assert counts == {
        "oahu": 17,
        "oahu-loop": 17,
        "hope": 50,
        "plant": 221,
        "varennes": 17,
        "aemo": 24,
        "turbine": 1,
    }


def keys_of(model):
    for name, field in model.model_fields.items():
        yield name
        for inner in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if hasattr(inner, "model_fields"):
                yield from keys_of(inner)


def test_the_docs_name_every_key():
    words = set(re.findall(r"\w+", " ".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))))
    assert set(keys_of(SiteFile)) - words == set()
