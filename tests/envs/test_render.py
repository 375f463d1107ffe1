import pickle

import gymnasium
import matplotlib
import numpy as np
import pytest
from generators import random_scenario
from view_cases import awkwardly_named, taipower

from psu_env import make_env
from psu_env.envs import ENV_IDS


def test_ansi_shows_the_state_and_why_a_request_was_adjusted():
    env = make_env(awkwardly_named(taipower()), render_mode="ansi")
    env.reset()
    assert "head 386.60 m, range 1/3, 3.40 m below range 2" in env.render()
    env.step_mw([200, 20] + [0] * 8)
    text = env.render()
    assert "hour 1 of 48" in text
    assert "6.649 Mm³" in text
    assert "! generation_range at <script>_2" in text


@pytest.mark.parametrize("seed", range(9))
def test_every_hour_has_its_own_frame_of_one_size(seed):
    env = make_env(random_scenario(seed, hours=4), render_mode="rgb_array")
    env.reset(seed=0)
    env.action_space.seed(0)
    start, frames = env.get_state(), [env.render()]
    for _ in range(4):
        env.step(env.action_space.sample())
        frames.append(env.render())
    assert {(frame.shape, frame.dtype.name) for frame in frames} == {((528, 880, 3), "uint8")}
    assert len({frame[70:].tobytes() for frame in frames}) == 5
    env.set_state(start)
    assert np.array_equal(env.render(), frames[0])


@pytest.mark.parametrize("env_id", ENV_IDS.values())
def test_record_video_writes_a_film(env_id, tmp_path):
    moviepy = pytest.importorskip("moviepy", reason="RecordVideo needs the video extra")
    env = gymnasium.make(env_id, render_mode="rgb_array", hours=3)
    env = gymnasium.wrappers.RecordVideo(env, str(tmp_path / "films"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(env.action_space.sample())
    env.close()
    (film,) = (tmp_path / "films").glob("*.mp4")
    with moviepy.VideoFileClip(film) as clip:
        assert (list(clip.size), clip.n_frames) == ([880, 528], 4)
        assert clip.get_frame(0).std() > 10


def test_human_without_a_screen_says_so_once_and_goes_on(caplog):
    matplotlib.use("agg")
    env = make_env(taipower(), render_mode="human")
    env.reset()
    env.step(np.zeros(10))
    assert env.render() is None
    assert caplog.text.count("found no screen") == 1
    assert pickle.loads(pickle.dumps(env)).hour == 1
    env.close()
