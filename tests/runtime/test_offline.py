import numpy as np
import pytest

from loopwave.runtime import Flowgraph, InputError, Offline


@pytest.mark.parametrize("name", ["convolutional_link", "feedback_link"])
def test_batches_in_any_order_add_up_to_the_live_run(name):
    noise = {"feedback_noise_var": 1} if name == "feedback_link" else {"ebn0_db": 1}
    graph = Flowgraph.load(name, batch=64, **noise)
    with Offline(graph, seed=5) as link:
        for number in (2, 0, 1):
            link.run(number)
        report = link.report()
    live = graph.run(frames=192, seed=5)
    assert (report["frames"], report["bit_errors"]) == (192, live["bit_errors"])
    assert report["bit_errors"] > 0


def test_a_part_runs_alone_and_a_purpose_gives_other_noise():
    graph, heard = Flowgraph.load("faded_polar_link"), []
    for purpose in ("", "", "search"):
        with Offline(graph, before="decoder", purpose=purpose) as link:
            link.run(0, frames=5)
            heard.append(link.output("channel"))
            assert link.output("channel.gain").min() > 0 > heard[-1].min()
            with pytest.raises(InputError, match='no output "decoder"'):
                link.output("decoder")
    assert np.array_equal(heard[0], heard[1]) and not np.array_equal(heard[0], heard[2])


def test_a_block_that_waits_for_the_world_is_refused():
    with pytest.raises(InputError, match="set paced = false"):
        Offline(Flowgraph.load("radio_link"))
