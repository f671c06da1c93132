import http.client
import json
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

import pytest
from jig import COMMAND, loopwave, need, paced_feedback_link
from playwright.sync_api import expect, sync_playwright

from loopwave.runtime import Flowgraph
from loopwave.tools.dashboard import scope

TITLE = "<img src=x onerror=alert(1)> & link"


STATION = """
import numpy as np
from loopwave.runtime import COMPLEX, Block, Port, Signal

class Station(Block):
    outputs = (Port("out", COMPLEX),)

    def configure(self):
        return Signal(COMPLEX, 1, 2048, facts={"sample_rate": 1e6})

    def work(self, batch):
        return batch.rng.choice([1, 1j, -1, -1j], (batch.frames, 1))

    def report(self):
        figures = {"goodput_bps": 1.25e6, "air_efficiency": 0.7, "modulation": "qam64"}
        mishaps = ("lost", "unreadable", "damaged", "late", "repeated", "foreign")
        figures |= dict.fromkeys(["restarts", *(f"{each}_bursts" for each in mishaps)], 0)
        return figures | {"forward_snr_db": 18, "return_snr_db": 9.5, "resends": 3, "delay_ms": 42}
"""
STREAM = """
format = 1
connect = ["station -> pace -> channel -> end"]
vars = { tone_hz = 250e3 }
[blocks]
station = { type = "station:Station" }
pace = { type = "throttle", frame_rate = 20e3 }
channel = { type = "channel", profile = "EVA", snr_db = 20, tone_db = 15, tone_hz = "$tone_hz" }
end = { type = "null_sink" }
"""


@contextmanager
def dashboard_of(*arguments):
    command = [*COMMAND, "run", *arguments, "--dashboard", "--fused"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield next(line.split()[-1] for line in process.stderr if "dashboard is at" in line)
        finally:
            process.terminate()
        assert "Traceback" not in process.stderr.read()


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    path = paced_feedback_link(tmp_path_factory.mktemp("page"), 3e5)
    path.write_text(re.sub("title = .*", f'title = "{TITLE}"', path.read_text()))
    with dashboard_of(path, "--set=code=chance_love", "--set=power=frozen") as address:
        yield address


@pytest.fixture(scope="module")
def chromium():
    browser = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    expect.set_options(timeout=60_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=browser, args=quiet)


@pytest.fixture
def page(chromium):
    with chromium.new_page() as opened:
        opened.problems, opened.asked = [], []
        opened.on("pageerror", lambda error: opened.problems.append(error))
        opened.on("console", lambda message: opened.problems.append(message.text))
        opened.on("request", lambda request: opened.asked.append(request.url))
        yield opened


def ask(url, path, body=None, **headers):
    connection = http.client.HTTPConnection(url.split("/")[2], timeout=60)
    connection.request("POST" if body else "GET", path, body, headers)
    response = connection.getresponse()
    return response.status, json.loads(response.read())


def looked_at(url, edge):
    """A sender that is busy does not answer the first time."""
    return next(filter(None, (ask(url, f"/look?edge={edge}")[1] for _ in range(100))))


# Where the waterfall's newest row is brightest, from 0 at the left of its axis to 1 at the right.
BRIGHTEST = """() => {
  const canvas = document.querySelector("#waterfall canvas");
  const { offsetLeft, offsetTop, offsetWidth } = document.querySelector("#waterfall .u-over");
  const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
  copy.drawImage(canvas, 0, 0);
  const row = copy.getImageData(offsetLeft, offsetTop, offsetWidth, 1).data;
  const greens = [...row].filter((_, index) => index % 4 == 1);
  return greens.indexOf(Math.max(...greens)) / offsetWidth;
}"""


def test_in_chromium_a_slider_moves_a_tone_in_the_waterfall_beside_a_stations_figures(
    page, tmp_path
):
    (tmp_path / "station.py").write_text(STATION)
    (tmp_path / "stream.toml").write_text(STREAM)
    with dashboard_of(tmp_path / "stream.toml") as url:
        page.goto(url)
        expect(page.locator("#tiles")).to_have_text(
            "goodput1.25 Mb/sthe air's efficiency70%forward SNR18.0 dBreturn SNR9.5 dB"
            "modulationqam64delay42 msresends3dropped0"
        )
        for chart in ("response", "goodput", "snr", "modulation", "efficiency", "delay", "mishaps"):
            expect(page.locator(f"#{chart} canvas")).to_be_visible()
        expect(page.locator("#errors")).to_be_hidden()
        for tone_hz in (-100e3, 400e3):
            page.get_by_role("slider", name="tone_hz").fill(f"{tone_hz:.0f}")
            expect(page.locator("#changes")).to_contain_text(f"tone_hz = {tone_hz:.0f}")
            for _ in range(600):
                if abs(page.evaluate(BRIGHTEST) - 0.5 - tone_hz / 1e6) < 0.02:
                    break
                page.wait_for_timeout(100)
            else:
                pytest.fail("the waterfall does not show the tone")
        seen = looked_at(url, 2)
        frequencies, levels = seen["spectrum"]
        assert frequencies[levels.index(max(levels))] == pytest.approx(400e3, abs=4e3)
        assert seen["time"][0][:3] == [0, 1e-6, 2e-6] and not page.problems


@pytest.mark.parametrize(
    ("name", "symbols", "samples"),
    [
        ("radio_link", "receiver.out -> demodulator.in", "radio.out -> receiver.in"),
        ("feedback_link", "forward.out -> decoder.in", "forward.out -> decoder.in"),
        ("ccsds_receiver", "receiver.symbols -> ", " -> receiver.in"),
    ],
)
def test_the_first_view_is_of_the_received_symbols_and_their_samples(name, symbols, samples):
    plan = Flowgraph.load(name, **({"code": "chance_love"} if "feedback" in name else {})).plan()
    first, second = (str(plan.edges[index]) for index in scope.first_views(plan))
    assert symbols in first and samples in second


def test_in_chromium_the_counts_rise_and_the_error_rate_follows_the_noise(url, page):
    page.goto(url)
    expect(page.locator("#status")).to_have_text("running")
    expect(page.locator("#title")).to_have_text(TITLE)
    assert page.locator("img").count() == 0 and page.locator(".bottleneck").count() == 1
    first = page.inner_text("#frames")
    expect(page.locator("#frames")).not_to_have_text(first)
    assert int(page.inner_text("#frames").replace(",", "")) > int(first.replace(",", ""))

    page.fill("input[name=snr_db]", "-4")
    page.press("input[name=snr_db]", "Enter")
    expect(page.locator("#changes")).to_contain_text("snr_db = -4")
    expect(page.locator("#figures")).to_contain_text("segment 1")
    before, after = map(float, re.findall(r"segment \d\sBLER (\S+),", page.inner_text("#figures")))
    assert after > 20 * before > 0
    expect(page.locator("#power-warning")).to_contain_text("NOT 1, so the true SNR is -0.")
    assert not page.problems
    assert all(each.startswith(url.partition("#")[0]) for each in page.asked)
    page.fill("input[name=feedback_noise_var]", "-1")
    page.press("input[name=feedback_noise_var]", "Enter")
    expect(page.locator("#refusal")).to_contain_text("greater than or equal to 0")


def test_a_change_needs_the_token_and_our_own_host_and_origin(url):
    token = {"Authorization": f"Bearer {url.partition('#')[2]}"}
    changes, change = ask(url, "/state")[1]["changes"], '{"snr_db": 9}'
    assert url.startswith("http://127.0.0.1:")
    for headers in (
        {},
        {"Authorization": "Bearer é"},
        token | {"Origin": "null"},
        token | {"Host": "example.test"},
    ):
        assert ask(url, "/change", change, **headers)[0] == 403
    assert ask(url, "/state", Host="localhost.example.test")[0] == 403
    for body in ("[]", "[" * 4000, '{"self": 1}', '{"snr_db": NaN}', '{"snr_db": [1]}', " " * 5000):
        assert ask(url, "/change", body, **token)[0] == 400
    assert [ask(url, path)[0] for path in ("/../server.py", "/look?edge=99", "/state?since=x")] == [
        404,
        400,
        400,
    ]
    assert ask(url, "/state")[1]["changes"] == changes


def test_any_edge_can_be_looked_at(url):
    for index, edge in enumerate(ask(url, "/graph")[1]["edges"]):
        seen = looked_at(url, index)
        assert (set(seen["constellation"][0]) == {0, 1}) == (edge["kind"] == "bits")
        assert len(seen["spectrum"][1]) == 256


def test_browsers_that_hang_do_not_hold_the_link_up(url):
    host, port = url.split("/")[2].split(":")
    stuck = [socket.create_connection((host, int(port))) for _ in range(10)]
    for each in stuck[:5]:
        each.sendall(b"GET /uPlot.iife.js HTTP/1.0\r\nHost: localhost\r\n\r\n")
    first = ask(url, "/state")[1]["counts"]["frames"]
    later = (time.sleep(0.1) or ask(url, "/state")[1]["counts"]["frames"] for _ in range(600))
    assert any(frames > first for frames in later)
    for each in stuck:
        each.close()


def test_a_port_that_is_taken_is_bad_input(url):
    done = loopwave(
        "run", "convolutional_link", "--dashboard", "--port", url.split("/")[2].split(":")[1]
    )
    assert done.returncode == 2 and "already in use" in done.stderr
