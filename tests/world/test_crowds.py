"""Replayed people, and the crossing benchmark."""

from pathlib import Path

import numpy as np
import pytest

import rcbf_env
from rcbf_env import Crowd, InputError, Robot, Scenario
from rcbf_env.benchmarks.manual.crossings import HEADER, cross, routes, table
from rcbf_env.scenario.people.reader import read_tracks
from rcbf_env.scenario.people.tracks import generate_walkers
from rcbf_env.wrappers import SafetyFilter

ZARA = Path(__file__).parents[3] / "shared/pedestrians/crowds_zara01.txt"


def street(folder, rows, method="none", **keywords):
    (folder / "people.txt").write_text(rows)
    robot = Robot(name="a", dynamics="integrator", start=(0, 0), radius=0.25, limits=(2, 2))
    crowd = Crowd(tracks=folder / "people.txt", seconds_per_frame=1, **keywords)
    scenario = Scenario(robots=[robot], crowds=[crowd], sensing_radius=4, duration=10, dt=0.1)
    env = SafetyFilter(rcbf_env.parallel_env(scenario), method)
    env.reset(seed=0)
    return env


def stand(env):
    return [env.step({"a": [0, 0]}) for _ in range(100)]


def test_people_enter_walk_and_leave(tmp_path):
    env = street(tmp_path, "101 7 3 0\n103 7 1 0\n105 8 0 -1\n109 8 0 -3\n", start_time=100)
    steps = stand(env)
    slack = {tick: step[4]["a"]["min_barrier"] for tick, step in enumerate(steps, 1)}
    assert (slack[20], slack[30], slack[71]) == pytest.approx((1.5, 0.5, 1.5))
    assert min(slack[5], slack[40], slack[95]) > 100
    assert all(env.observation_space("a").contains(step[0]["a"]) for step in steps)


def test_appearing_on_a_robot_is_counted_apart_and_coming_back_is_not(tmp_path):
    env = street(tmp_path, "1 7 0.1 0\n3 7 2 0\n5 7 0 0\n")
    costs = [step[4]["a"]["cost"] for step in stand(env)]
    assert [(v.constraint, v.excused) for v in env.log.violations] == [("collision:person_7", e) for e in (True, False)]
    assert (env.log.totals["excused"], env.log.totals["violations"], sum(costs[:40]), max(costs)) == (1, 1, 0, 1)


def test_the_filter_steps_out_of_a_walker_s_way(tmp_path):
    for method, violations in (("none", 1), ("rcbf", 0)):
        env = street(tmp_path, "0 1 -6 0\n10 1 6 0\n", method)
        stand(env)
        assert env.log.totals["violations"] == violations


def test_a_start_after_the_recording_and_too_many_people_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"start_time: .* ends before it, at 10 s"):
        street(tmp_path, "0 1 -6 0\n10 1 6 0\n", start_time=11)
    with pytest.raises(InputError, match="at once is past the limit"):
        street(tmp_path, "frame id x y\n" + "".join(f"0 {i} 9 9\n" for i in range(2049)))


def test_walkers_counts_those_in_the_arena_at_once():
    tracks = generate_walkers(10, np.array([[0, 0], [16, 10]]), 1000)
    inside = [sum(track.times[0] <= t <= track.times[-1] for track in tracks) for t in range(0, 1000, 10)]
    assert np.mean(inside) == pytest.approx(10, rel=0.1)


def test_crossings_match_contacts_recomputed_from_the_tracks(tmp_path):
    tracks = generate_walkers(8, np.array([[0, 0], [14, 6]]), 80)
    rows = [(time, int(t.name), *xy) for t in tracks for time, xy in zip(t.times, t.positions, strict=True)]
    np.savetxt(path := tmp_path / "people.txt", rows)
    ends = routes(tracks)["across"]
    assert abs(ends[1, 0] - ends[0, 0]) < 1 < 5 < abs(ends[1, 1] - ends[0, 1])
    result = cross(Crowd(tracks=path, seconds_per_frame=1), ends, "none", 20)
    for i, (shift, slack, arrival) in enumerate(zip(result.shifts, result.slack, result.arrival, strict=True)):
        times, (start, end) = np.linspace(0, arrival, 2000), ends[:: -1 if i % 2 else 1]
        robot = start + 2 * times[:, None] * (end - start) / np.linalg.norm(end - start)
        people = [[np.interp(times + shift, t.times, x, 99, 99) for x in t.positions.T] for t in tracks]
        expected = np.linalg.norm(np.array(people) - robot.T, axis=1).min() - 0.5
        assert min(slack, 1) == pytest.approx(min(expected, 1), abs=0.01)
    assert result.contacts > 0
    assert [len(row) for row in table(path, ["rcbf"], 4, 1.0)] == [len(HEADER)] * 4


@pytest.mark.skipif(not ZARA.exists(), reason="the zara01 recording is not in ../shared/pedestrians")
@pytest.mark.parametrize("route", ["across", "along"])
def test_zara01(route):
    tracks = read_tracks(ZARA, 0.04)
    assert len(tracks) == 148
    unfiltered, filtered = (cross(Crowd(tracks=ZARA), routes(tracks)[route], method) for method in ("none", "rcbf"))
    assert filtered.contacts <= 0.1 * unfiltered.contacts
    assert unfiltered.contacts > 0
    assert np.isfinite(filtered.arrival).mean() >= 0.95


def test_the_most_walkers_fill_a_long_episode_or_are_refused_with_a_remedy_that_works(monkeypatch):
    monkeypatch.setattr("rcbf_env.scenario.people.tracks.MAX_PEOPLE", 4_000)
    arena = np.array([[0, 0], [16, 10]])
    tracks = generate_walkers(1000, arena, 30, episodes=10)
    assert len(tracks) == 4_000
    assert sum(track.times[0] <= 30 <= track.times[-1] for track in tracks) == pytest.approx(1000, rel=0.1)
    with pytest.raises(InputError, match=r"lower walkers to 718, or lower duration to 37$"):
        generate_walkers(1000, arena, 60, episodes=10)
    assert len(generate_walkers(718, arena, 60, episodes=10)) == 4_000


def test_a_random_start_waits_for_people_who_fill_the_corridor(tmp_path):
    (tmp_path / "people.txt").write_text("0 1 -0.1 0\n50 1 0.1 0\n52 1 3 0\n100 1 9 0\n")
    robot = Robot(name="a", dynamics="integrator", start=(0, 0), radius=0.25, limits=(2, 2))
    crowd = Crowd(tracks=tmp_path / "people.txt", seconds_per_frame=1, radius=0.6)
    hall = {"low": (-10, -0.7), "high": (10, 0.7)}
    scenario = Scenario(robots=[robot], crowds=[crowd], sensing_radius=4, duration=1, bounds=hall)
    env = rcbf_env.parallel_env(scenario, starts="near")
    for seed in range(8):
        assert env.reset(seed=seed)[1]["a"]["min_barrier"] >= 0.375


def test_parting_from_somebody_who_appeared_on_the_robot_is_no_foreseeable_contact(tmp_path):
    (tmp_path / "people.txt").write_text("0 2 50 50\n70 2 60 50\n1 1 0.9 0\n4 1 4 0.1\n5 1 4 2\n")
    crowd = Crowd(tracks=tmp_path / "people.txt", seconds_per_frame=1)
    result = cross(crowd, np.array([[0.0, 0], [9, 0]]), "none", 1, "integrator, 1 m/s")
    assert (result.appeared[0], result.contacts, result.foreseeable[0]) == (1, 0, False)
