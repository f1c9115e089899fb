import gc
import json
import os
import secrets
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import hypothesis
import leap_lte
import psycopg
import pytest
from leap_lte.cli import main
from sqlalchemy import Engine, event

from .old_sqlite import is_run_by_the_package, too_new

SHARED = Path(__file__).resolve().parents[2] / "shared"

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
hypothesis.settings.load_profile("seeded")


def pytest_collection_finish():
    """The loop collects garbage in each cycle. That need not walk through all that the tests have imported."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the real data sets (../shared) are not beside this checkout")
    return SHARED


@pytest.fixture(scope="session")
def score(shared):
    """The independent scorer, as a function of its arguments."""

    def run(*arguments):
        command = [sys.executable, shared / "tools/score.py", *arguments]
        return json.loads(subprocess.run(command, capture_output=True, check=True).stdout)

    return run


@pytest.fixture(scope="session")
def city():
    return leap_lte.simulate()


@pytest.fixture(scope="session")
def city_statistics(city):
    return leap_lte.ingest(city.reports, city.cells)


@pytest.fixture(scope="session")
def town():
    return leap_lte.simulate(20, reports_per_cell=150, seed=3)


@pytest.fixture(scope="session")
def town_statistics(town):
    return leap_lte.ingest(town.reports, town.cells)


@pytest.fixture(scope="session")
def town_files(town, tmp_path_factory):
    return town.write(tmp_path_factory.mktemp("town"))


@pytest.fixture(autouse=True)
def sql_too_new():
    """Fails any test in which the store runs SQL that the oldest SQLite lacks. The loop would swallow an exception."""
    found = []

    def check(connection, _cursor, statement, parameters, _context, many):
        if connection.dialect.name == "sqlite":
            lacking = too_new(statement, len(parameters[0] if many else parameters))
            if lacking and is_run_by_the_package():
                found.append(f"{', '.join(lacking)} in {statement}")

    event.listen(Engine, "before_cursor_execute", check)
    yield found
    event.remove(Engine, "before_cursor_execute", check)
    assert found == [], "SQLite 3.7.17 cannot run this"


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request, tmp_path):
    """The address of an empty database. PostgreSQL is used where LEAP_TEST_POSTGRES has the URL of a server."""
    if request.param == "sqlite":
        yield f"sqlite:///{tmp_path}/leap.db"
        return
    if not (server := os.environ.get("LEAP_TEST_POSTGRES")):
        pytest.skip("LEAP_TEST_POSTGRES names no server")
    name = f"leap_{secrets.token_hex(6)}"
    with psycopg.connect(server, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        yield f"{server.rpartition('/')[0]}/{name}"
        admin.execute("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s", [name])
        admin.execute(f"DROP DATABASE {name}")


@pytest.fixture(scope="session")
def drops(town, tmp_path_factory):
    """Six files, each of other UEs in the town."""
    folder = tmp_path_factory.mktemp("drops")
    for drop in range(6):
        town.redrop(drop).write_csv(folder / f"drop-{drop}.csv")
    return sorted(folder.iterdir())


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def leap(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run
