"""The explorer's guards, against a server of the test's own, and its parts that need no browser."""

import asyncio
import http.client
import json
import re
import signal
import subprocess
import sys
import threading
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
from beyond_odes import HUTCHINSON
from hypothesis import given
from hypothesis import strategies as st
from tornado import httpclient, websocket

import jaxchain as jc
from jaxchain._explore.scheduler import Scheduler
from jaxchain._explore.view import View

DECAY = jc.Model(lambda t, y, p: -p["k"] * y, {"x": 1}, {"k": 1}, positive=True)


@pytest.fixture(scope="module")
def explorer():
    with jc.explore(DECAY, browser=False) as explorer:
        yield explorer


def fetch(url, path=None, headers=(), method="GET", body=None):
    """Return the response to a request to the server of this address, with its `text`."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=60)
    try:
        connection.request(method, parts.path if path is None else path, body, dict(headers))
        response = connection.getresponse()
        response.text = response.read().decode(errors="replace")
        return response
    finally:
        connection.close()


def test_it_listens_on_the_loopback_address_alone(explorer):
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/[0-9a-f]{48}/", explorer.url)
    assert [each.getsockname()[0] for each in explorer._server._sockets] == ["127.0.0.1"]


@pytest.mark.parametrize(
    "rest", ["", "ws", "autoload.js", "metadata", "static/js/bokeh.min.js", "favicon.ico"]
)
def test_every_path_needs_the_token(explorer, rest):
    own = urlsplit(explorer.url).path
    for start in ("/", own[:-2] + "/", own[:-1] + "0/", "/" + "0" * 48 + "/", "//"):
        response = fetch(explorer.url, start + rest)
        assert response.status == 403
        assert own.strip("/") not in response.text


def test_another_host_or_origin_is_refused(explorer):
    port = urlsplit(explorer.url).port
    for host in (f"127.0.0.1:{port}", f"localhost:{port}"):
        assert fetch(explorer.url, headers={"Host": host, "Origin": f"http://{host}"}).status == 200
    for host in (
        "example.org",
        f"example.org:{port}",
        f"127.0.0.1:{port + 1}",
        f"localhost.example.org:{port}",
    ):
        assert fetch(explorer.url, headers={"Host": host}).status == 403
        assert fetch(explorer.url, headers={"Origin": f"http://{host}"}).status == 403
    assert fetch(explorer.url, headers={"Origin": "null"}).status == 403


def test_the_page_may_load_nothing_from_elsewhere(explorer):
    response = fetch(explorer.url)
    assert response.headers["Content-Security-Policy"].startswith("default-src 'self'")
    assert response.headers["Referrer-Policy"] == "no-referrer"
    assert not re.search(r'(src|href)="(https?:)?//', response.text)


def test_a_socket_needs_its_own_origin_and_takes_no_long_message(explorer):
    token = re.search(r'"token":\s*"([^"]+)"', fetch(explorer.url).text)[1]
    origin = f"http://{urlsplit(explorer.url).netloc}"

    async def connect(origin):
        address = explorer.url.replace("http", "ws") + "ws"
        request = httpclient.HTTPRequest(address, headers={"Origin": origin})
        return await websocket.websocket_connect(request, subprotocols=["bokeh", token])

    async def talk():
        with pytest.raises(httpclient.HTTPClientError, match="403"):
            await connect("http://example.org")
        socket = await connect(origin)
        assert json.loads(await socket.read_message())["msgtype"] == "ACK"
        await socket.write_message("0" * 300_000)
        while await socket.read_message() is not None:
            continue
        assert socket.close_code == 1009  # which stands for a message that is too big

    asyncio.run(asyncio.wait_for(talk(), 60))


@pytest.mark.parametrize(
    "request_",
    [{"method": "POST", "body": b"0" * 5000}, {"headers": {"X-Long": "0" * 70_000}}],
    ids=["body", "header"],
)
def test_a_large_request_is_refused(explorer, request_):
    try:
        status = fetch(explorer.url, **request_).status
    except ConnectionError:
        status = 400
    assert status == 400
    assert fetch(explorer.url).status == 200


def test_only_the_listed_files_can_be_saved(explorer):
    fetch(explorer.url)
    key = list(explorer._server.sessions)[-1]
    own = urlsplit(explorer.url).path
    for rest in (
        f"save/{key}/large/mine.toml",
        f"save/{key}/large/../result.nc",
        "save/0/large/result.nc",
    ):
        assert fetch(explorer.url, own + rest).status == 404
    assert fetch(explorer.url, own + "static/../../__init__.py").status in (403, 404)


TEXTS = st.one_of(
    st.text(max_size=8),
    st.floats().map(repr),
    st.tuples(st.floats(), st.floats()).map(lambda ends: f"{ends[0]}:{ends[1]}"),
    st.sampled_from(["diagram", "chart", "basins", "n", "tau", "r", "__import__('os')"]),
)


@given(
    st.dictionaries(
        st.sampled_from(["view", "x", "y", "xs", "ys", "t", "set.n", "set.tau", "set.m"]), TEXTS
    )
)
def test_any_address_gives_a_valid_view_that_a_reload_keeps(entries):
    view = View.from_query(entries).fitted(HUTCHINSON)
    HUTCHINSON.with_values(**view.values)
    for name, ends in view.varied(HUTCHINSON).items():
        HUTCHINSON._checked_range(name, ends)
    assert View.from_query(dict(parse_qsl(view.query()))).fitted(HUTCHINSON) == view


def test_a_new_job_cancels_a_run_that_would_take_hours_and_those_that_wait():
    scheduler = Scheduler()
    has_begun, has_ended = threading.Event(), threading.Event()
    finished = []

    def endless():
        has_begun.set()
        jc.simulate("lorenz", 1e6, vary={"rho": np.linspace(25, 30, 50_000)})
        finished.append("endless")

    scheduler.submit(endless)
    assert has_begun.wait(60)
    scheduler.submit(lambda: (finished.append("last"), has_ended.set()))
    assert has_ended.wait(120)
    scheduler.close()
    scheduler.join()
    assert finished == ["last"]


def test_the_command_prints_its_address_and_serves_until_it_is_stopped():
    line = [sys.executable, "-m", "jaxchain", "explore", "lorenz", "--no-browser", "--set", "rho=2"]
    with subprocess.Popen(
        line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            assert fetch(process.stdout.readline().split()[-1]).status == 200
        finally:
            process.send_signal(signal.SIGTERM)
        assert process.communicate(timeout=120)[1] == ""
    assert process.returncode == 0


def test_python_can_end_while_a_chart_is_being_refined():
    script = (
        "import time, urllib.request, jaxchain as jc;"
        "urllib.request.build_opener(urllib.request.ProxyHandler({}))"
        ".open(jc.explore('lorenz', browser=False).url + '?view=chart'); time.sleep(8)"
    )
    ended = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120, check=True
    )
    assert ended.stderr == ""


def test_the_command_says_what_is_wrong(explorer, command, monkeypatch):
    assert "cannot listen on port" in command(
        f"explore lorenz --port {urlsplit(explorer.url).port}", 2
    )
    assert "65535" in command("explore lorenz --port 70000", 2)
    assert "missing.toml" in command("explore missing.toml", 2)
    monkeypatch.setitem(sys.modules, "bokeh", None)
    assert "install jaxchain with the extra 'explore'" in command("explore lorenz", 2)
