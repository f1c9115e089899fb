"""The commands of docs/walkthrough.md, exactly as they stand there."""

import re
import shlex
from pathlib import Path

import polars as pl

PAGE = Path(__file__).resolve().parents[1] / "docs/walkthrough.md"


def settings(path):
    return set(pl.read_csv(path).select("cell_id", pl.col("p0_dbm", "alpha").cast(pl.Float64)).rows())


def test_the_whole_job_runs(leap):
    said = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE.read_text(), re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line)
        outcome = leap(*arguments)
        assert (program, outcome.code) == ("leap", 0), f"{line}\n{outcome.err}"
        said["trial" if "--trial" in arguments else arguments[0]] = outcome.out

    assert re.search(r"lets it show an effect of [0-9.]+%", said["trial"])
    assert "The plan was applied at 2030-01-10T00:00" in said["simulate"]
    assert "expect no verdict" in said["trial"]
    assert "the trial's control cells" in said["verify"]
    figures = re.search(r"throughput: .*interval (\S+)% to (\S+)%\); the plan predicted (\S+)%", said["verify"])
    low, high, predicted = map(float, figures.groups())
    assert low < predicted < high
    study = pl.read_csv("trial.csv").filter(trial_group="study", changed=True)["cell_id"]
    assert set(pl.read_csv("change.csv")["cell_id"]) == set(study)
    assert settings("change.rollback.csv") <= settings("city/cells.csv")
    assert settings("later/cells.csv") == settings("trial.csv")
    assert settings("rollout-change.rollback.csv") <= settings("trial.csv")
    before = pl.read_csv("city/counters.csv")
    assert pl.read_csv("later/counters.csv").head(len(before)).equals(before)
