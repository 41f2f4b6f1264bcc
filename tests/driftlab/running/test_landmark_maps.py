"""Maps of landmarks and beacons: from a table or a world, and out of a run."""

from pathlib import Path

import numpy as np
import pytest

import driftlab
from tests.support import tum_files
from worlds.landmark_file import load_landmarks, save_landmarks

SHORT = {"duration_s": 8, "limits": []}


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y\n7,1.5,-2\n3,0,4\n",
        "7 1.5 -2\n3 0 4\n",
        "Our hall\nY [mm];Anchor ID;X [mm];z;remark\n-2000;7;1500;2,5;door\n4000;3;0;2,5;\n",
        "# beacon, x_m, y_m, sigma\n7, 1.5, -2,\n3, 0, 4, 0.01\n",
    ],
)
def test_a_table_is_a_survey_good_to_a_centimetre(write, text):
    marks = driftlab.load_map(write("map.csv", text)).landmarks
    assert (marks.ids.tolist(), marks.positions.tolist()) == ([7, 3], [[1.5, -2], [0, 4]])
    assert marks.covariances == pytest.approx(np.tile(1e-4 * np.eye(2), (2, 1, 1)))


def test_stated_sigmas_and_listed_landmarks_come_first(write):
    write("map.csv", "id,x,y,sigma_x,sigma_y\n1,0,0,0.2,0.3\n2,1,1,,\n3,2,2,,\n")
    keys = {"map": "map.csv", "landmark_sigma_m": 0.5, "landmarks": [{"id": 3, "x_m": 9, "y_m": 9}]}
    marks = driftlab.simulate("slam-loop", overrides={"prior": keys}).prior.landmarks
    rows = np.c_[marks.ids, marks.positions, np.sqrt(marks.covariances.diagonal(0, 1, 2))]
    assert sorted(rows.tolist()) == [[1, 0, 0, 0.2, 0.3], [2, 1, 1, 0.5, 0.5], [3, 9, 9, 0.5, 0.5]]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no landmarks"),
        ("id,x,y\n", "no landmarks"),
        ("t,x,y\n1,2,3\n", "no column id"),
        ("id,latitude,longitude\n1,48.1,11.2\n", "x and y in metres"),
        ("1,2,3,4\n", "no header"),
        ("id,x,x,y\n1,2,3,4\n", "two columns for x"),
        ("id,x,y\n1,2,3\n1,4,5\n", "line 3: the id 1 is there twice"),
        ("id,x,y\n1.5,2,3\n", "line 2: the id should be a whole"),
        ("id,x,y\n1,2,3\nA2,4,5\n3,6,7\n", "line 3"),
        ("id,x,y\nA1,2,3\nA2,4,5\n", "line 2"),
        ("id,x,y\n1,2,3\n2,nan,5\n", "line 3: x and y should be numbers"),
        ("id,x,y\n1,2,3\n2,4\n3,4,5\n", "line 3"),
        ("id,x,y,sigma\n1,2,3,-1\n", "line 2: a sigma"),
        ("id,x,y,correlation\n1,2,3,2\n", "line 2: the correlation"),
    ],
)
def test_a_bad_map_is_refused_in_one_line(cli, write, text, words):
    write("map.csv", text)
    assert cli("slam-loop", "--map", "map.csv").is_refusal("map.csv", words)


def test_a_world_gives_its_landmarks_and_beacons(write):
    world = "landmarks = [{ id = 1, x_m = 2, y_m = 3 }]\nbeacons = [{ id = 4, x_m = 5, y_m = 6 }]"
    marks = driftlab.load_map(write("world.toml", world)).landmarks
    assert np.c_[marks.ids, marks.positions].tolist() == [[1, 2, 3], [4, 5, 6]]
    robot = driftlab.simulate("slam-loop", overrides={"prior.map": "world"})
    marks = robot.prior.landmarks
    surveyed = dict(zip(marks.ids.tolist(), map(tuple, marks.positions), strict=True))
    assert (surveyed, marks.covariances.max() <= 1e-6) == (robot.truth().landmarks, True)


def test_a_saved_map_is_read_back_with_its_unnamed_landmarks():
    spreads = np.array([[[0.04, 0.03], [0.03, 0.09]], np.eye(2), np.zeros((2, 2))])
    places = np.array([[5e6 + 0.125, 2], [3, 4], [5, 6]])
    ids = np.array([driftlab.UNNAMED, 2**40, driftlab.UNNAMED])
    save_landmarks(Path("map.csv"), driftlab.Landmarks(ids, places, spreads))
    marks = load_landmarks(Path("map.csv"), 1.0)
    assert (marks.ids.tolist(), marks.positions.tolist()) == (ids.tolist(), places.tolist())
    assert marks.covariances == pytest.approx(spreads, abs=1e-6)
    assert np.linalg.eigvalsh(marks.covariances).min() > 0


@pytest.mark.parametrize("scenario", ["slam-loop", "slam-anonymous"])
def test_a_runs_map_serves_the_next_which_repeats_from_its_folder_and_recording(scenario):
    first = driftlab.run(scenario, estimators="ekf-slam", overrides=SHORT, out="first")
    mapped = first.tracks["ekf-slam"].final.landmarks
    keys = SHORT | {"prior.map": "first/ekf-slam-landmarks.csv"}
    second = driftlab.run(scenario, estimators="ekf-slam", overrides=keys, out="a", record=True)
    kept = second.tracks["ekf-slam"].final.landmarks
    assert kept.positions[: len(mapped.ids)] == pytest.approx(mapped.positions, abs=0.3)
    assert len(kept.ids) == len(mapped.ids) > 0
    driftlab.run("a", out="b")
    Path(keys["prior.map"]).unlink()
    driftlab.replay("a/recording.mcap", out="c")
    assert tum_files("a") == tum_files("b") == tum_files("c")
