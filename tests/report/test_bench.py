"""The benchmark report, from made-up tables."""

import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from growthbench.cli import main
from growthbench.core.errors import InputError
from growthbench.io.write import for_csv
from growthbench.report import bench_accuracy
from growthbench.report.bench import write_report
from growthbench.report.figures import drawing
from growthbench.report.panels import Palette

MARKUP = "_my<b>$x^$</b>&|.py"
METHODS = ["theirs", "auto", "=1+1", MARKUP]


def write_run(folder, methods, suites=("synthetic",), *, only=None):
    """The first two methods tie for first place, and the last ran on a sample and makes no claims."""
    rng = np.random.default_rng(0)
    entries = [{"suite": suite, "model": "logistic", "method": method} for suite in suites for method in methods]
    places = [place for _ in suites for place in range(len(methods))]
    tables = {
        "answers.csv": [{"job": "Best fit", "method": ", ".join(methods[:2]), "evidence": "Both solved 100% of runs."}],
        "notes.csv": [{"kind": "fault", "subject": methods[-1], "message": "It raised <i>ValueError</i>."}],
        "summary.csv": [entry | _scores(place, len(methods)) for entry, place in zip(entries, places, strict=True)],
        "speed.csv": [row for place, method in enumerate(methods) for row in _speeds(method, place)],
        "profiles.parquet": [entry | row for entry in entries for row in _profiles(rng)],
        "convergence.parquet": [entry | row for entry in entries for row in _convergence(rng)],
        "recovery.csv": [entry | row for entry in entries[: len(methods)] for row in _recovery(rng)],
        "breakdown.csv": [
            entry | {"factor": "points", "level": level, "solved_share": rng.random()}
            for entry in entries[: len(methods)]
            for level in ("8", "32")
        ],
    }
    for name, rows in tables.items():
        frame = pl.DataFrame(rows, infer_schema_length=None)
        frame = frame if only is None or name in only else frame.clear()
        (for_csv(frame).write_csv if name.endswith(".csv") else frame.write_parquet)(folder / name)
    environment = {
        "format_version": 1,
        "command": "growthbench bench",
        "machine": {"processor": "Abacus", "cores": 2},
        "methods": [{"method": method, "kind": "plug-in", "about": method} for method in methods],
        "rules": ["A run is solved if rss <= the reference."],
    }
    (folder / "environment.json").write_text(json.dumps(environment))


def _scores(place, methods):
    share, last, rate = 1 - max(place - 1, 0) / methods, place == methods - 1, 1e6 / 1.5**place
    return {
        **{"kind": "built-in", "rank": 1 if place < 2 else place + 1, "tied_with_best": place < 2, "sampled": last},
        **{"scored": 200, "solved_share": share, "solved_low": 0.9 * share, "solved_high": min(1.1 * share, 1)},
        **{"false_success": None if last else place, "no_optimum": 10, "admitted": 4, "faults": 0, "declined": 0},
        **{"median_lre": 8 * share, "ert": None if last else 30 / share, "timed_batch": 200, "compile_seconds": 1.5},
        **{"fits_per_second": rate, "fits_per_second_low": 0.8 * rate, "fits_per_second_high": 1.1 * rate},
    }


def _speeds(method, place):
    for dtype in ("float64", "float32"):
        for batch in 10 ** np.arange(7 - place // 5):
            seconds = 1e-3 + 1e-6 * 1.5**place * batch
            rate = batch / seconds
            yield {
                **{"model": "logistic", "method": method, "kind": "built-in", "dtype": dtype, "batch": batch},
                **{"points": 32, "seconds": seconds, "solved_share": 0.5, "correct_fits_per_second": rate / 2},
                **{"fits_per_second": rate, "fits_per_second_low": 0.8 * rate, "fits_per_second_high": 1.1 * rate},
                **{"compile_seconds": 1.5, "transfer_seconds": None, "peak_memory_mb": batch / 1000},
            }


def _profiles(rng):
    counted = [(profile, tolerance) for profile in ("performance", "data") for tolerance in (1e-6, 1e-4, 1e-2)]
    for profile, tolerance in [*counted, ("accuracy", None)]:
        x = np.sort(10 ** rng.normal(rng.uniform(1, 3), 0.4, 60)).clip(1) if tolerance else np.logspace(-12, 0, 13)
        for at, share in zip(x, np.sort(rng.random(len(x))) * rng.random(), strict=True):
            yield {"profile": profile, "tolerance": tolerance, "x": at, "share": share}


def _convergence(rng):
    power = rng.uniform(1, 6)
    return [{"evaluations": int(count), "gap": max(count**-power, 1e-12)} for count in 2.0 ** np.arange(14)]


def _recovery(rng):
    for parameter in ("K", "r", "t_mid"):
        for factor, level in (("all", "all"), ("noise", "0.01")):
            yield {
                **{
                    "parameter": parameter,
                    "factor": factor,
                    "level": level,
                    "runs": 100,
                    "answers": 90,
                    "median_error": 0.01,
                },
                **{"bias": rng.normal(0, 0.01), "rmse": rng.lognormal(-3), "coverage": rng.uniform(0.8, 1)},
            }


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    write_run(folder, METHODS, ["007", "<b>suite</b>"])
    write_report(folder)
    return folder


def cells(table):
    return [[cell.strip() for cell in row.locator("td").all_text_contents()] for row in table.locator("tbody tr").all()]


def test_the_page_opens_with_the_answer_and_shows_ties_as_ties(folder, open_page):
    page = open_page(folder / "report.html")
    assert page.locator("main figure, main table, body figure").first.evaluate("first => first.tagName") == "FIGURE"
    assert [row[:2] for row in cells(page.locator("table").first)] == [
        [f"{job} on 007 (logistic)", named]
        for job, named in {"Solves most": "theirs, auto", "Costs least": "theirs", "Is fastest": "theirs"}.items()
    ]
    ranking = page.locator(".ranking").first
    assert [row[:5] for row in cells(ranking)] == [
        ["=1", "theirs", "100% 90.0–100", "200", "0"],
        ["=1", "auto", "100% 90.0–100", "200", "1"],
        ["3", "=1+1", "75.0% 67.5–82.5", "200", "2"],
        ["4", MARKUP, "50.0% 45.0–55.0", "200†", "–"],
    ]
    assert ranking.locator(".best").count() == 2
    assert "007 (logistic)" in page.locator("h3").all_text_contents()


def test_names_stay_text_and_ids_are_unique_in_a_browser(folder, open_page):
    page = open_page(folder / "report.html")
    assert page.locator("td b, h3 b, td i:not(:empty), script").count() == 0
    assert all(MARKUP in text for text in page.locator("svg.plot").all_text_contents())
    ids = page.eval_on_selector_all("[id]", "found => found.map(element => element.id)")
    assert len(ids) == len(set(ids))
    assert set(re.findall(r'(?:href="|url\()#([\w-]+)', page.content())) <= set(ids)
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_every_figure_is_a_valid_file_that_the_page_links(folder):
    linked = set(re.findall(r'href="figures/([^"]+)"', (folder / "report.html").read_text(encoding="utf-8")))
    assert linked == {file.name for file in (folder / "figures").iterdir()}
    assert {name.split("-")[0].removesuffix(".svg") for name in linked} == {
        *("solved", "accuracy", "throughput", "phases", "profiles", "recovery", "runtime")
    }
    for name in linked:
        assert MARKUP in "".join(ElementTree.parse(folder / "figures" / name).getroot().itertext())


def test_the_summaries_hold_the_ranking_with_names_escaped(folder):
    markdown, latex = ((folder / name).read_text(encoding="utf-8") for name in ("summary.md", "summary.tex"))
    assert r"| 4 | \_my\<b\>\$x^\$\</b\>\&\|.py | 50.0% (45.0–55.0) | 200† |" in markdown
    assert r"=1 & theirs & \textbf{100\% (90.0--100)} & 200 & 0 & 8.0 & 30.0 & 1,000,000 \\" in latex
    assert latex.isascii()


@pytest.mark.parametrize("only", [(), ("speed.csv", "notes.csv"), ("summary.csv",)])
def test_a_partial_run_replaces_the_last_report_and_keeps_the_users_files(tmp_path, folder, only):
    (tmp_path / "figures").mkdir()
    for file in [folder / "report.html", *(folder / "figures").iterdir()]:
        (tmp_path / file.relative_to(folder)).write_bytes(file.read_bytes())
    (tmp_path / "figures" / "solved-edited.svg").write_text("mine")
    write_run(tmp_path, ["a"], only=only)
    write_report(tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert ("too few finished results" in page) == ("summary.csv" not in only)
    left = {file.name for file in (tmp_path / "figures").iterdir()}
    assert left == {"solved-edited.svg", *re.findall(r'href="figures/([^"]+)"', page)}
    assert len(left) == (3 if only else 1)


def test_a_released_run_is_drawn_again_with_chosen_lines_as_pdf(tmp_path, capsys):
    folder = shutil.copytree(Path(__file__).parents[1] / "bench" / "format_1", tmp_path / "run")
    assert main(["report", str(folder), "--method", "lm", "--format", "pdf"]) == 0
    figure = folder / "figures" / "profiles-papers-logistic.svg"
    assert len(set(re.findall(r"series (s\d+)", figure.read_text(encoding="utf-8")))) == 1
    assert figure.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
    assert main(["report", str(folder), "--method", "lmm"]) == 2
    assert "Did you mean 'lm'" in capsys.readouterr().err


def test_a_contestant_with_no_figures_at_all_is_still_listed(tmp_path):
    write_run(tmp_path, ["broken"], only=("summary.csv", "speed.csv"))
    for name, kept in (("summary.csv", []), ("speed.csv", ["dtype", "batch"])):
        frame = pl.read_csv(tmp_path / name)
        empty = [pl.lit(None).alias(each) for each in frame.columns if each not in ["suite", "model", "method", *kept]]
        frame.with_columns(empty).write_csv(tmp_path / name)
    write_report(tmp_path)
    assert "| – | broken | – | – | – | – | – |\n" in (tmp_path / "summary.md").read_text(encoding="utf-8")


def test_a_folder_that_is_no_run_of_this_format_is_refused(tmp_path):
    with pytest.raises(InputError, match="Cannot read the benchmark run"):
        write_report(tmp_path)
    (tmp_path / "environment.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match="another format"):
        write_report(tmp_path)


@pytest.mark.parametrize("corners", [3, 1000])
def test_a_drawn_profile_is_the_stored_step_curve(corners):
    x, share = np.geomspace(1, 100, corners), np.linspace(0.25, 0.75, corners)
    curves = pl.DataFrame({"method": "a", "profile": "performance", "tolerance": 1e-6, "x": x, "share": share})
    with drawing(layout=None) as figure:
        bench_accuracy.profiles(figure, Palette(["a"]), curves, None, ["a"])
    across, up = figure.axes[0].lines[0].get_data()
    assert (across[0], up[0], up[-1]) == (1, 0.25, 0.75)
    assert np.interp(5, across, up) == pytest.approx(share[x <= 5][-1], abs=0.012)
    assert (up <= share[np.searchsorted(x, across, side="right") - 1]).all()


def test_with_27_methods_a_figure_has_few_lines_and_the_users_own_is_one(tmp_path, open_page):
    methods = [f"method-{place:02}" for place in range(27)]
    write_run(tmp_path, methods, only=("summary.csv", "speed.csv", "profiles.parquet", "convergence.parquet"))
    for name in ("summary.csv", "speed.csv"):
        kind = pl.col("method").replace_strict({"method-20": "plug-in", "method-09": "peer"}, default="built-in")
        pl.read_csv(tmp_path / name).with_columns(kind=kind).write_csv(tmp_path / name)
    write_report(tmp_path)
    for name in ("profiles-synthetic-logistic", "throughput-logistic", "accuracy-against-throughput"):
        text = (tmp_path / "figures" / f"{name}.svg").read_text(encoding="utf-8")
        assert len(set(re.findall(r"series (s\d+)", text))) == 6
        assert all(method in text for method in ("★ method-20", "method-00", "method-09"))
    ranking = open_page(tmp_path / "report.html").locator(".ranking")
    assert len(cells(ranking)) == 27
    assert ranking.locator("[data-own]").all_text_contents() == ["method-20 plug-in"]


def test_the_methods_of_a_figure_differ_in_colour():
    palette = Palette([str(i) for i in range(27)], own={"3"})
    for first in range(0, 24, 2):
        methods = ["3", *(str(i) for i in range(first + 4, min(first + 9, 27)))]
        palette.choose(methods)
        assert len({palette.style(method)["color"] for method in methods}) == len(methods)


def test_long_names_that_differ_in_the_middle_get_different_labels():
    methods = [f"pso(particles=100, iterations={count}, inertia=0.4, tolerance=0)" for count in (100, 200)]
    assert len(set(map(Palette(methods).label, methods))) == 2
