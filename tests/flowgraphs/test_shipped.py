import pytest
from jig import assert_matches_reference, sample, untimed_reports

from loopwave.runtime import Flowgraph
from loopwave.runtime.files.flowgraph_file import shipped
from loopwave.runtime.planning.copying import loop_around, refusal

COUNTS = ("frames", "bits", "frame_errors", "bit_errors", "mean_power")
NOISY = {
    "feedback_link": {"feedback_noise_var": 1, "batch": 50},
    "faded_feedback_link": {"k_factor": 1, "batch": 50},
    "file_link": {},
    "ccsds_link": {"frame_bytes": 2, "ebn0_db": 14.0, "sample_rate": 28e3, "batch": 100},
    "harq_link": {"k": 8, "doubt": 0.05, "batch": 50},
    "file_feedback_link": {},
    "list_link": {"snr_db": 0},
    "radio_link": {"ebn0_db": 2.0, "paced": False},
    "radio_feedback_link": {"feedback_noise_var": 1, "batch": 500, "paced": False},
    "two_host_link": {"feedback_noise_var": 1, "batch": 50},
    "blind_receiver": {"listen_bits": 60_000, "n": 64},
}
# These have tests of their own, with what they need around them.
ELSEWHERE = {"gnuradio_loop", "replay_link", "link_test", "channel_emulator"}
ELSEWHERE |= {"sender_station", "receiver_station", "emulated_air", "ccsds_receiver"}
ELSEWHERE |= {"packet_receiver", "packet_sender", "station_link", "packet_station"}


def with_all_possible_copies(graph):
    """Each loop, and each block outside one, in two copies wherever that is allowed."""
    plan, graph = graph.plan(), graph.with_variables()
    loops = {tuple(loop_around(plan, name)) for name in plan.stages}
    allowed = [names for names in sorted(loops) if not refusal(plan, names)]
    for names in allowed:
        graph.group(f"{names[0]}-copies", names, 2)
    return allowed and graph


@pytest.mark.parametrize("name", sorted(shipped().keys() - ELSEWHERE))
def test_the_same_seed_gives_the_same_counts_apart_and_fused(name):
    graph = Flowgraph.load(name, **NOISY.get(name, {"ebn0_db": 1.0}))
    apart, fused = (graph.run(frames=1001, seed=7, fused=fused) for fused in (False, True))
    assert [apart[key] for key in COUNTS] == [fused[key] for key in COUNTS]
    if copied := with_all_possible_copies(graph):
        assert untimed_reports(copied.run(frames=1001, seed=7)) == untimed_reports(fused)
    if not name.startswith("file_"):
        assert apart["frames"] == 1001
        assert 0 < apart["bit_errors"] != graph.run(frames=1001, seed=8, fused=True)["bit_errors"]


# These points, and those below, are AFF3CT 3.0.2's, with 500 frame errors each.
@pytest.mark.parametrize(
    ("name", "settings", "bler"),
    [
        ("polar_link", {"algorithm": "sc", "crc": "none", "ebn0_db": 2.0}, 1.02e-1),
        ("polar_link", {"algorithm": "sc", "crc": "none", "ebn0_db": 3.0}, 1.54e-3),
        ("turbo_link", {"k": 6144, "ebn0_db": 0.5}, 2.21e-1),
        ("turbo_link", {"k": 6144, "ebn0_db": 0.7}, 3.89e-3),
    ],
)
def test_polar_and_turbo_meet_the_reference_points(name, settings, bler):
    summary = Flowgraph.load(name, **settings).run(frames=int(250 / bler), fused=True, seed=1)
    assert_matches_reference(summary["frame_errors"], summary["frames"], bler)


@pytest.mark.parametrize(
    ("matrix", "algorithm", "iterations", "ebn0_db", "bler"),
    [
        ("wimax_576_288.alist", "sum_product", 20, 1.5, 1.38e-1),
        ("wimax_576_288.alist", "sum_product", 20, 2.0, 1.85e-2),
        ("wimax_576_288.alist", "min_sum", 10, 2.0, 5.53e-2),
        ("wimax_576_288.alist", "min_sum", 10, 2.5, 3.32e-3),
        ("wifi_648_324.qc", "sum_product", 20, 1.5, 7.10e-2),
        ("wifi_648_324.qc", "sum_product", 20, 2.0, 5.85e-3),
    ],
)
def test_ldpc_link_meets_the_reference_points(matrix, algorithm, iterations, ebn0_db, bler):
    settings = {"algorithm": algorithm, "iterations": iterations, "ebn0_db": ebn0_db}
    if algorithm == "min_sum":
        settings["scale"] = 0.875  # the reference has this scale, and no offset
    graph = Flowgraph.load("ldpc_link", matrix=sample(matrix), **settings)
    summary = graph.run(frames=int(500 / bler), fused=True, seed=1)
    assert_matches_reference(summary["frame_errors"], summary["frames"], bler)
