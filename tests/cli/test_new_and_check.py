"""``rcbf new`` and ``rcbf check``."""

import re
from pathlib import Path

import pytest
from command import rcbf

import rcbf_env
from rcbf_env.assumptions import assess
from rcbf_env.scenario.loading import BUILT_IN, built_in_names
from rcbf_env.world import World

PAPER = (BUILT_IN / "paper.toml").read_text()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warnings(scenario):
    world = World(scenario)
    world.reset(world.all, [0])
    return " ".join(f"{topic}: {text}" for topic, holds, text, _ in assess(world) if not holds)


def test_the_template_passes_its_check_and_is_never_overwritten(capsys):
    assert rcbf("new", "yard") == rcbf("check", "yard.toml", "--strict") == 0
    assert Path("runs/yard-check/scene.png").read_bytes().startswith(b"\x89PNG")
    Path("yard.toml").write_text("mine")
    assert (rcbf("new", "yard.toml"), Path("yard.toml").read_text()) == (2, "mine")
    assert "--overwrite" in capsys.readouterr().err
    assert (rcbf("new", "yard.toml", "--like", "paper", "--overwrite"), Path("yard.toml").read_text()) == (0, PAPER)


def test_every_option_in_the_template_works():
    rcbf("new")
    text = Path("scenario.toml").read_text().replace("\n#:", "\n")
    for without in (" links = ", " sensing_radius = "):
        edited = text.replace(without, "#")
        Path("all.toml").write_text(edited if "links" in without else edited.partition(" [[crowds]]")[0])
        infos = rcbf_env.parallel_env("all.toml").reset(seed=0)[1]
        assert len(rcbf_env.load_scenario("all.toml").barriers) == 1
        assert infos["scout"]["min_barrier"] > 0


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_scenarios_meet_the_assumptions(name):
    if name == "square":  # too dense for the paper's smooth minimum
        assert re.fullmatch(r"Safe start for the paper's filter: .* accepts any start\.", warnings(name))
    else:
        assert warnings(name) == ""


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        (' ["robot_2", "robot_3"],', "", "Connected graph: No chain of controllable robots links robot_1 to robot_3."),
        ('["robot_2", "robot_3"]', '["robot_2", "robot_4"]', "Connected graph"),
        (', ["robot_3", "robot_4"]]', "]", "Nobody who could pass it on is linked to robot_4."),
        ("links = ", "sensing_radius = 0.8 #", "links robot_1 to robot_2."),
        ("links = ", "sensing_radius = 0.4 #", "is linked to robot_4."),
        ("[3.5, 0.6,", "[3.9, 0.5,", "The least slack is -0.1 m: robot_3, collision:robot_4."),
        ("speed = 0.1", "speed = 0.15", "can do in every direction (0.102 m/s)."),
        ("speed = 0.1", "speed = 0.22", "That outruns robot_1, robot_2, robot_3 (0.22 m/s)."),
        ("[1.0, 0.5]", "[0.8, 2.5]", "keeps robot_1, robot_2 out of the goal region."),
        (
            "[[obstacles]]",
            '[[barriers]]\nname="b"\nrobots=["robot_1"]\nvalue="x1/100"\n[[obstacles]]',
            "0.01 per metre",
        ),
    ],
)
def test_a_broken_assumption_is_named(old, new, warning):
    Path("edited.toml").write_text(PAPER.replace(old, new, 1 if "barriers" in new else -1))
    assert warning in warnings("edited.toml")


def test_exit_statuses(capsys):
    Path("fast.toml").write_text(PAPER.replace("speed = 0.1", "speed = 0.2"))
    assert (rcbf("check", "fast.toml"), rcbf("check", "fast.toml", "--strict")) == (0, 1)
    Path("typo.toml").write_text(PAPER + "[filter.rcbf]\nalfa = 1")
    assert rcbf("check", "typo.toml") == 2
    assert "typo.toml: filter.rcbf: unknown key 'alfa'" in capsys.readouterr().err
    assert not Path("runs/typo-check").exists()


@pytest.mark.parametrize(("apart", "warned"), [(2.3, False), (2.5, True)])
@pytest.mark.parametrize(
    "entry",
    [
        '[[constraints]]\nkind = "connected"\nrange = 2.0',
        '[[barriers]]\nvalue = "2 - hypot(x1 - x2, y1 - y2)"',
    ],
    ids=["kind", "formula"],
)
def test_check_warns_of_goals_that_break_a_shared_constraint(entry, apart, warned, tmp_path, capsys):
    robots = "".join(
        f'[[robots]]\nname = "{name}"\nstart = [{x}, 0, 0]\ngoal = {{ center = [{x * apart}, 3], radius = 0.2 }}\n'
        for x, name in enumerate("ab")
    )
    (tmp_path / "two.toml").write_text(f'{robots}{entry}\nname = "near"\nrobots = ["a", "b"]\n')
    assert rcbf("check", tmp_path / "two.toml", "--out", tmp_path / "out") == 0
    assert ("The goals of a, b break 'near'." in capsys.readouterr().out) == warned
