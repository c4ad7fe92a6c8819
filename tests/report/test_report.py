import os
import shutil
import subprocess
import threading
from dataclasses import replace
from html.parser import HTMLParser

import gymnasium as gym
import numpy as np
import pytest
from full_market import SCRIPT, full_task
from matplotlib.backends.backend_agg import FigureCanvasAgg

from rruc_agents import HoldAgent, RRUCAgent
from rruc_env import InputError, read_case
from rruc_env.cli import main
from rruc_env.evaluation import benchmark
from rruc_env.report import agent_figures, collection, comparison, grid_figures, write_report
from rruc_env.report.page import Page
from rruc_env.runs import RecordRun, find_runs, read_run
from rruc_env.runs.record import play

HOSTILE = '<script>"$^{$'


class Parsed(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def record(folder, agent=HoldAgent, **keywords):
    env = gym.make("rruc_env/Paper-v0", **keywords)
    with RecordRun(env, folder, single=True, tensorboard=False) as wrapper:
        return list(play(wrapper, agent(env), 0))


@pytest.mark.filterwarnings("ignore:.*(cannot be pickled|failed on seed)")
def test_a_benchmarks_page_is_self_contained_and_keeps_names_as_text(tmp_path):
    case, lock = read_case("ornl100"), threading.Lock()  # the lock keeps the agents in this process
    case = replace(
        case, name=HOSTILE, buses=replace(case.buses, area=np.where(case.bus_area, "rest", HOSTILE))
    )
    agents = {HOSTILE: lambda obs: lock and obs["on"], "off": lambda obs: lock and 0 * obs["on"]}
    table = benchmark(
        agents | {"broken": lambda obs: lock.fly()}, case=case, periods=1, out=tmp_path, progress=False
    )
    assert main(["report", str(tmp_path)]) == 0
    page = Parsed((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags
    assert all(link.startswith(("data:", "#")) for link in page.links)
    for text in (HOSTILE, f"{table.loc['off', 'total_cost']:,.0f}", "1 of 3 episodes failed", "'fly'"):
        assert text in page.text
    for text in ("Paper-v0; episodes of", f"off against {HOSTILE}"):
        assert text in page.text
    figures = {path.stem for path in tmp_path.glob("figures/*.pdf")}
    assert figures >= {"system", "area-rest", "corridors", "commitment", "prices", "cost", "agents-cost"}
    assert len(figures) == page.tags.count("img")


def test_the_figures_show_what_was_played(tmp_path):
    infos = record(tmp_path, periods=2)
    run = read_run(tmp_path)
    north = run.case.areas.index("North")
    lines = {line.get_label(): line.get_ydata()[:-1] for line in grid_figures.power(run, north).axes[0].lines}
    inside = run.case.buses.area == "North"
    assert lines["load"] == pytest.approx([info["load_p_mw"][inside].sum() for info in infos])
    assert lines["production"] == pytest.approx(
        [info["p_mw"][inside[run.case.unit_bus]].sum() for info in infos]
    )
    areas = grid_figures.area_table(run)
    losses = areas["production_mw"] - areas["load_mw"] - areas["export_mw"]
    assert losses.between(0, 0.1 * areas["load_mw"]).all()
    ties = {"15-37", "19-34", "30-38", "23-24", "47-69", "49-69", "65-68"}
    assert set(grid_figures.corridor_table(run)["line"]) == ties


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    """Two agents on one episode, and one of them on another split."""
    root = tmp_path_factory.mktemp("several")
    plays = {"a": ("rruc", "test", np.tile([1, 1, 1, 1, 0, 0], (8, 1))), "b": ("_mine", "test", SCRIPT)}
    for folder, (name, split, actions) in (plays | {"c": ("_mine", "validation", SCRIPT)}).items():
        with RecordRun(
            full_task(split=split), root / folder, name=name, single=True, tensorboard=False
        ) as env:
            env.reset(seed=0)
            for action in actions:
                env.step(action)
    return root


def test_runs_of_other_tasks_or_agents_are_listed_and_compared_but_never_averaged(several, tmp_path):
    page, runs = Page(tmp_path), [read_run(folder) for folder in find_runs(several)]
    collection.overview(page, several, collection.loops(find_runs(several)))
    text = Parsed(page.write().read_text(encoding="utf-8")).text
    costs = [run.periods["total_cost"] for run in runs]
    assert all(f"{cost.sum():,.0f}" in text for cost in costs)
    assert "Operations-v0, test split" in text
    assert "Operations-v0, validation split" in text
    assert text.count("_mine costs") == 1
    extra = costs[1] - costs[0]
    assert f"_mine costs ${extra.sum():,.0f} more than rruc" in text
    assert f"{extra.idxmax()}{runs[0].times[extra.argmax()]:%d}" in text
    for cause in ("storage ($", "store · battery", "insecure by", "cannot lose", "also runs"):
        assert cause in text


def test_the_costs_of_units_and_batteries_add_up_to_the_operating_cost(several):
    run = read_run(several / "b")
    table = comparison.asset_costs(run)
    assert table["cost"].sum() == pytest.approx(run.periods["operating_cost"].sum())
    assert table["cost"].iloc[-1] == pytest.approx(run.periods["storage_cost"].sum())
    assert table["starts"].sum() == run.periods["starts"].sum()


def test_curves_that_coincide_stay_visible_whatever_their_names(several):
    figure = agent_figures.courses(dict.fromkeys(["rruc", "_mine", "third"], read_run(several / "a")))
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["rruc", "_mine", "third"]
    figure.legends.clear()
    figure.set_layout_engine("none")

    def pixels():
        (canvas := FigureCanvasAgg(figure)).draw()
        return np.array(canvas.buffer_rgba(), int)

    whole = pixels()
    for line in figure.axes[1].lines:
        line.set_visible(False)
        assert (abs(pixels() - whole).max(axis=2) > 40).sum() > 200
        line.set_visible(True)


@pytest.mark.slow
def test_a_folder_of_runs_gets_a_page_with_batteries_and_outages(several, tmp_path):
    text = Parsed(write_report(several, tmp_path).read_text(encoding="utf-8")).text
    for part in ("3 runs in", "The last run: _mine", "1 battery", "one loss would leave a shortfall"):
        assert part in text
    figures = {path.stem for path in tmp_path.glob("figures/*.pdf")}
    assert {"batteries", "why-_mine"} <= figures
    assert "episodes" not in figures


def test_nothing_of_another_origin_is_overwritten(tmp_path):
    with pytest.raises(InputError, match=r"holds no run\.json"):
        write_report(tmp_path)
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="another origin"):
        write_report(tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"


@pytest.mark.slow
def test_the_papers_statements_hold_on_its_week(tmp_path):
    record(tmp_path, RRUCAgent)
    run = read_run(tmp_path)
    exporting = grid_figures.area_table(run).set_index("area")["exporting_share"]
    assert exporting.to_dict() == {"West": 1, "South": 1, "North": 0}
    peak = grid_figures.corridor_table(run).set_index("line")["peak_loading"]
    assert peak["23-24"] > 0.99
    assert peak[["30-38", "65-68"]].max() < 0.3


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_a_large_grids_page_loads_in_a_browser(tmp_path):
    record(tmp_path / "run", buses=1000, periods=2)
    path = write_report(tmp_path / "run")
    assert path.stat().st_size < 3e6
    probe = """<script>onload = () => document.title = [
        [...document.images].every(image => image.naturalWidth > 500),
        document.documentElement.scrollWidth <= innerWidth]</script>"""
    path.write_text(path.read_text(encoding="utf-8") + probe, encoding="utf-8")
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=500,800 --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    offline = "--host-resolver-rules=MAP * ~NOTFOUND"
    command = ["chromium", *flags.split(), offline, f"--user-data-dir={tmp_path / 'profile'}", path.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<title>true,true</title>" in dom
    assert "the 64 of 540 units" in dom
