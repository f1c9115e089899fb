"""The README and the tutorials run as they are written, and every link in the manual leads somewhere."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import leap_lte
import polars as pl
import pytest
from markdown_it import MarkdownIt

from tests.html_reports import cell_data

ROOT = next(folder for folder in Path(__file__).resolve().parents if (folder / "pyproject.toml").exists())
README = ROOT / "README.md"
TUTORIALS = [*sorted((ROOT / "docs/tutorials").glob("*.md")), ROOT / "docs/report.md"]
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))


def follow(page, leap, demo_flags=()):
    """Runs a page's shell and Python blocks in order. Returns what each `leap` command printed."""
    printed = []
    for block in (token for token in tokens(page) if token.type == "fence"):
        if block.info == "python":
            exec(compile(block.content, str(page), "exec"), {})
            continue
        assert block.info == "sh", "a block in another language would not be run"
        for line in block.content.replace("\\\n", " ").splitlines():
            program, *arguments = command = shlex.split(line, comments=True)
            if program == "leap":
                outcome = leap(*arguments, *(demo_flags if arguments[0] == "demo" else ()))
                assert outcome.code == 0, f"{line}\n{outcome.err}"
                printed.append(outcome.out)
            elif program == "make":  # In earnest, `make test` would start this test again.
                subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
            elif command != ["pip", "install", "."]:  # The package has been installed for these tests to run.
                assert program in {"mkdir", "cp"}, line
                subprocess.run(command, check=True)
    return printed


def settings(path):
    return set(pl.read_csv(path).select("cell_id", pl.col("p0_dbm", "alpha").cast(pl.Float64)).rows())


def check_first_plan(_):
    assert pl.read_csv("plan.csv")["changed"].any()
    assert settings("python-plan.csv") == settings("plan.csv")
    assert Path("report.html").stat().st_size > 0


def check_report(printed):
    *_, in_full, quick = printed
    data = cell_data("report.html")
    assert in_full.splitlines()[1] == quick.splitlines()[1] == data["reasons"][data["ids"].index("M00A")]
    for label in ("Range", "It disturbs", "It is disturbed by"):
        assert (label in in_full, label in quick) == (True, False)


def check_counters_and_equipment(printed):
    (low, high), (stated_low, stated_high) = (
        map(float, re.search(r"([0-9.]+)x to ([0-9.]+)x", text).groups()) for text in printed[-2:]
    )
    assert stated_high - stated_low < (high - low) / 2
    assert stated_low + stated_high > low + high


def check_export_and_roll_back(_):
    changed = pl.read_csv("plan.csv").filter("changed")["cell_id"]
    assert settings("change.csv") <= settings("plan.csv")
    assert settings("change.rollback.csv") <= settings("city/cells.csv")
    named = pl.read_csv("nokia-cells.csv").filter(pl.col("cell_id").is_in(set(changed) - {"M00A"}))["dist_name"]
    assert len(named) == len(changed) - 1
    for name in ("change.xml", "change.rollback.xml"):
        assert set(re.findall(r'distName="(.*?)"', Path(name).read_text())) == set(named)


def check_trial(printed):
    _, _, planned, _, simulated, verified, *_ = printed
    assert re.search(r"lets it show an effect of [0-9.]+%", planned)
    assert "expect no verdict" in planned
    assert "The plan was applied at 2030-01-10T00:00" in simulated
    assert "the trial's control cells" in verified
    assert "inconclusive" in verified.lower()
    figures = re.search(r"throughput: .*interval (\S+)% to (\S+)%\); the plan predicted (\S+)%", verified)
    low, high, predicted = map(float, figures.groups())
    assert low < predicted < high
    study = pl.read_csv("trial.csv").filter(trial_group="study", changed=True)["cell_id"]
    assert set(pl.read_csv("change.csv")["cell_id"]) == set(study)
    assert settings("change.rollback.csv") <= settings("city/cells.csv")
    assert settings("later/cells.csv") == settings("trial.csv")
    assert settings("rollout-change.rollback.csv") <= settings("trial.csv")
    before = pl.read_csv("city/counters.csv")
    assert pl.read_csv("later/counters.csv").head(len(before)).equals(before)


def check_learn(printed):
    assert "The plan was applied at 2030-01-09T00:00" in printed[-2]
    learnt = re.search(r"learnt from .*", printed[-1], re.IGNORECASE)[0]
    assert ("spread" in learnt, "headroom" in learnt) == (True, False)


def check_loop(_):
    first, second = sorted(Path("outbox").glob("plan-*"))
    assert Path("outbox/latest").resolve() == second.resolve()
    assert set() < settings(second / "rollback.csv") <= settings(first / "plan.csv")
    assert json.loads(Path("outbox/status.json").read_text())["state"] == "published"
    assert {path.name for path in Path("inbox/done").rglob("*.csv")} == {"monday.csv", "tuesday.csv"}


@pytest.mark.slow
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_runs_and_ends_as_it_says(page, leap):
    globals()[f"check_{page.stem.replace('-', '_')}"](follow(page, leap))


@pytest.mark.slow
@pytest.mark.parametrize("demo_flags", [("--cells", "12"), ()], ids=["small", "full"])
def test_the_readme_runs(leap, demo_flags):
    follow(README, leap, demo_flags)
    assert Path("demo/report.html").stat().st_size > 0
    models = [leap_lte.Plan.read(name).settings.model for name in ("plan.csv", "iotc-sl.csv", "iotc-ce.csv")]
    assert models == ["throughput", "per-block", "per-block"]


def anchors(page):
    """The ids that GitHub gives to a page's headings."""
    parsed = tokens(page)
    titles = [parsed[at + 1].content for at, token in enumerate(parsed) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def links(page):
    for token in tokens(page):
        for part in token.children or [token]:
            if part.type.startswith("html"):
                yield from re.findall(r'(?:src|href)="(.*?)"', part.content)
            elif target := part.attrGet("href") or part.attrGet("src"):
                yield target


def test_every_link_leads_to_a_file_and_a_heading_and_every_page_is_linked():
    headings, reached, broken = {page: anchors(page) for page in PAGES}, {README}, []
    for page in PAGES:
        for link in (link for link in links(page) if "://" not in link):
            name, _, anchor = link.partition("#")
            target = (page.parent / name).resolve() if name else page
            reached |= {target} - {page}
            if not target.exists() or (anchor and anchor not in headings.get(target, ())):
                broken.append(f"{page.name}: {link}")
    assert broken == []
    assert set(PAGES) <= reached


def test_every_page_that_the_source_names_exists():
    sources = [*(ROOT / "python").rglob("*.py"), *(ROOT / "rust").glob("*/src/**/*.rs"), ROOT / "Makefile"]
    named = {name for path in sources for name in re.findall(r"docs/[\w/-]+\.md", path.read_text(encoding="utf-8"))}
    assert named
    assert {name for name in named if not (ROOT / name).exists()} == set()
