"""Programs written against a release keep working: its names, parameters, flags, keys and columns all remain."""

import json
import shutil
import tomllib
from pathlib import Path

import leap_lte
import pytest

from .surface import required_arguments, surface

RELEASED = Path(__file__).parent
FIRST_RELEASE = RELEASED / "0.1.0"
each_release = pytest.mark.parametrize("release", sorted(RELEASED.glob("[0-9]*")), ids=lambda folder: folder.name)


def recorded(path):
    return json.loads(path.read_text(encoding="utf-8"))


def beyond(these, those):
    """The entries of `these` that `those` lacks, by topic."""
    found = {topic: sorted(set(entries) - set(those.get(topic, ()))) for topic, entries in these.items()}
    return {topic: entries for topic, entries in found.items() if entries}


@pytest.mark.slow
@each_release
def test_nothing_released_has_gone(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release, tmp_path / "copy"))
    assert beyond(recorded(release / "surface.json"), surface()) == {}


@each_release
def test_no_call_needs_more_arguments(release):
    then = recorded(release / "required.json")
    assert beyond({name: now for name, now in required_arguments().items() if name in then}, then) == {}


@pytest.mark.slow
@each_release
def test_every_released_toml_key_is_taken(release, leap, tmp_path):
    shutil.copytree(release, tmp_path, dirs_exist_ok=True)
    shutil.copy(RELEASED / f"every-key-{release.name}.toml", "every-key.toml")
    assert leap("export", "plan.csv", "--cells", "cells.csv", "--format", "nokia-raml", "-o", "today.xml").code == 0
    Path("inbox").mkdir()
    shutil.copy("reports.csv", "inbox")
    assert leap("run", "--once", "--config", "every-key.toml", "--json").json["state"] == "published"

    config, store = tomllib.loads(Path("every-key.toml").read_text()), leap_lte.Store("configured.db", create=False)
    assert store.statistics().bin_db == config.pop("bin_db")
    settings = {name: value for name, value in config.items() if not isinstance(value, dict)}
    assert {name: getattr(store.plan().settings, name) for name in settings} == settings
    assert "raml21.xsd" in Path("outbox/latest/change.xml").read_text()
    assert Path("configured.prom").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "names",
    [
        ("nokia-raml", "nokia", "raml", "NOKIA_RAML"),
        ("ericsson-bulkcm", "bulkcm", "bulk-cm", "ericsson-bulk-cm"),
        ("ericsson-cmedit", "cmedit"),
        ("huawei-mml", "huawei", "mml"),
        ("oai", "openairinterface"),
        ("srsran",),
        ("csv",),
    ],
    ids=lambda names: names[0],
)
def test_every_released_name_of_an_export_format_is_taken(names):
    exports = [leap_lte.export(FIRST_RELEASE / "plan.csv", FIRST_RELEASE / "cells.csv", name) for name in names]
    assert {files.summary()["format"] for files in exports} == {names[0]}
