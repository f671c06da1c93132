import http.client
import json
import re
import shutil
import socket
import subprocess
import time

import pytest
from jig import COMMAND, ROOT, loopwave, need

TITLE = "<img src=x onerror=alert(1)> & link"


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    path = tmp_path_factory.mktemp("page") / "link.toml"
    text = (ROOT / "flowgraphs/feedback_link.toml").read_text()
    path.write_text(re.sub("title = .*", f'title = "{TITLE}"', text))
    command = [*COMMAND, "run", path, "--dashboard", "--fused", "--set=code=chance_love"]
    command.append("--set=power=frozen")
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield next(line.split()[-1] for line in process.stderr if "dashboard is at" in line)
        finally:
            process.terminate()
        assert "Traceback" not in process.stderr.read()


def ask(url, path, body=None, **headers):
    connection = http.client.HTTPConnection(url.split("/")[2], timeout=60)
    connection.request("POST" if body else "GET", path, body, headers)
    response = connection.getresponse()
    return response.status, json.loads(response.read())


def test_in_chromium_the_counts_rise_and_the_error_rate_follows_the_noise(url):
    browser = need(shutil.which("chromium") or shutil.which("chromium-browser"), "Chromium")
    from playwright.sync_api import expect, sync_playwright

    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser, args=quiet).new_page()
        problems, requests = [], []
        page.on("pageerror", lambda error: problems.append(error))
        page.on("console", lambda message: problems.append(message.text))
        page.on("request", lambda request: requests.append(request.url))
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
        before, after = map(
            float, re.findall(r"segment \d\sBLER (\S+),", page.inner_text("#figures"))
        )
        assert after > 20 * before > 0
        expect(page.locator("#power-warning")).to_contain_text("NOT 1, so the true SNR is -0.")
        assert not problems and all(each.startswith(url.partition("#")[0]) for each in requests)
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
        seen = ask(url, f"/look?edge={index}")[1]
        assert (set(seen["constellation"][0]) == {0, 1}) == (edge["kind"] == "bits")
        assert len(seen["spectrum"][1]) == 256


def test_browsers_that_hang_do_not_hold_the_link_up(url):
    host, port = url.split("/")[2].split(":")
    stuck = [socket.create_connection((host, int(port))) for _ in range(10)]
    for each in stuck[:5]:
        each.sendall(b"GET /uPlot.iife.js HTTP/1.0\r\nHost: localhost\r\n\r\n")
    first = ask(url, "/state")[1]["counts"]["frames"]
    time.sleep(1)
    assert ask(url, "/state")[1]["counts"]["frames"] > first
    for each in stuck:
        each.close()


def test_a_port_that_is_taken_is_bad_input(url):
    done = loopwave("run", "turbo_link", "--dashboard", "--port", url.split("/")[2].split(":")[1])
    assert done.returncode == 2 and "already in use" in done.stderr
