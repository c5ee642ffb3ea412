"""Sensors and gateways as processes, through brokers of our own on the loopback address."""

import base64
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from common import ROOT
from gateways import command, make_book, packets_by_row, walks

from ewcg.gateway.broker import find_mosquitto, local_broker

paho = pytest.importorskip("paho.mqtt.client")
pytestmark = [
    pytest.mark.skipif(not find_mosquitto(), reason="needs mosquitto"),
    pytest.mark.slow,
]
IDS = {"a": "00000000000012e4", "b": "70b3d57ed00000ab"}


@pytest.fixture
def stack(cli):
    with ExitStack() as own:
        yield own


@pytest.fixture
def start(stack):
    """Start a command whose output goes to NAME.out and NAME.err, and kill it after the test."""

    def call(name, *arguments, **environment):
        with Path(f"{name}.out").open("ab") as out, Path(f"{name}.err").open("ab") as err:
            pipes = {"stdin": subprocess.PIPE, "stdout": out, "stderr": err, "bufsize": 0}
            process = subprocess.Popen(command(*arguments), env=os.environ | environment, **pipes)
        stack.callback(stack.enter_context(process).kill)
        return process

    return call


def listen(stack, address):
    """Return a client of a broker, and the list of all messages on it."""
    client, heard = paho.Client(paho.CallbackAPIVersion.VERSION2), []
    client.on_message = lambda *given: heard.append((given[2].topic, given[2].payload))
    client.connect("127.0.0.1", int(address.partition(":")[2]))
    client.subscribe("#")
    client.loop_start()
    stack.callback(client.loop_stop)
    stack.callback(client.disconnect)
    return client, heard


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, {p.name: p.read_text() for p in Path().glob("*.err")}
        time.sleep(0.02)


def text(name):
    return Path(name).read_text()


def finals():
    lines = (json.loads(line) for line in text("gateway.out").split("\n")[:-1])
    return {line["row"]: line["value"] for line in lines if line["final"]}


def last(heard, topic):
    return dict(list(heard)).get(topic)


def write_log(log):
    rows = [",".join(log), *(",".join(map(str, row)) for row in zip(*log.values(), strict=True))]
    Path("log.csv").write_text("\n".join(rows) + "\n")
    Path("ids.csv").write_text("id,device\n" + "".join(f"{i},{n}\n" for n, i in IDS.items()))


@pytest.mark.parametrize("transport", ["mqtt", "tts", "chirpstack"])
def test_a_replayed_log_gives_its_values_on_another_broker(stack, start, transport):
    log = walks("ab", 40)
    log["time"] = (400_000 + np.arange(40)).astype("datetime64[h]").astype("datetime64[s]")
    make_book("b", names="ab", timed=True, packet_rows=4), write_log(log)
    server, other = (stack.enter_context(local_broker()) for _ in range(2))
    _, heard = listen(stack, other)
    network = ["b", "--broker", server, "--transport", transport, "--devices", "ids.csv"]
    network += ["--application", "app"] * (transport != "mqtt")
    gateway = start("gateway", "gateway", *network, "--publish", other)
    until(lambda: last(heard, "ewcg/status") == b"online")
    replay = ["--replay", "log.csv", "--every", "0.01"]
    sensors = [start(name, "sensor", *network, "--source", name, *replay) for name in "ab"]
    assert [sensor.wait(60) for sensor in sensors] == [0, 0]
    truth = dict(enumerate(map(max, log["a"], log["b"]), 400_000))
    until(lambda: finals() == truth)
    until(lambda: json.loads(last(heard, "ewcg/output/f"))["value"] == truth[400_039])
    assert ("accepted" in text("a.out")) == (transport != "tts")
    gateway.kill()
    until(lambda: last(heard, "ewcg/status") == b"offline")


def test_no_packet_is_lost_when_the_gateway_is_killed_again_and_again(stack, start):
    book, log = make_book("b", packet_rows=1), walks("abc", 600)
    sent = {name: packets_by_row(book, name, log[name]) for name in log}
    client, _ = listen(stack, broker := stack.enter_context(local_broker()))
    for life in range(4):
        gateway = start("gateway", "gateway", "b", "--broker", broker, "--state", "state")
        until(lambda: text("gateway.err").count("connected") > life)  # noqa: B023
        for row in range(200 * life, min(200 * life + 200, 600)):
            for name in log:
                client.publish(f"ewcg/up/{name}", sent[name][row][0], qos=1).wait_for_publish()
            if row % 200 == 50 + 40 * life:
                gateway.kill()
    until(lambda: finals() == dict(enumerate(map(max, *log.values()))))


def test_hung_and_twin_sensors_and_a_late_will(stack, start):
    make_book("b", names="a", live=True)
    client, heard = listen(stack, broker := stack.enter_context(local_broker()))
    network = ["b", "--broker", broker, "--heartbeat", "0.3"]

    def shows(value):
        until(lambda: text("gateway.out").split()[-1:] == [value])

    frozen = start("gateway", "gateway", *network)
    hung = start("hung", "sensor", *network, "--source", "a", "--max-age", "4")
    until(lambda: "connected" in text("gateway.err") and "connected" in text("hung.err"))
    hung.stdin.write(b"20\n")
    shows("20"), shows("null")
    assert hung.poll() is None and "--max-age" in text("hung.err")
    hung.kill()

    twins = [start(f"twin{k}", "sensor", *network, "--source", "a") for k in range(2)]
    twins[0].stdin.write(b"30\n"), twins[1].stdin.write(b"40\n")
    until(lambda: "two sensors send as a" in text("gateway.err"))
    shows("null")
    printed, messages = text("gateway.out"), len(heard)
    time.sleep(2)
    assert text("gateway.out") == printed and len(heard) - messages < 80
    twins[1].kill()
    shows("30")

    frozen.send_signal(signal.SIGSTOP)
    Path("gateway.out").write_text("")
    start("gateway", "gateway", *network)
    shows("30")
    client.publish("ewcg/f", b"null", retain=True)
    until(lambda: last(heard, "ewcg/f") == b"null")
    until(lambda: last(heard, "ewcg/f") == b"30")
    assert {topic for topic, _ in heard} == {"ewcg/f", "ewcg/up/a", "ewcg/down/a"}


def test_a_denied_publish_and_unreadable_lines_are_errors(stack, start):
    make_book("b", names="ab", live=True)
    Path("acl").write_text("topic readwrite ewcg/up/b\ntopic read ewcg/down/#\n")
    settings = f"allow_anonymous true\nacl_file {Path('acl').resolve()}"
    network = ["b", "--broker", stack.enter_context(local_broker(settings))]
    for name, lines in (("a", b"5\n"), ("b", b"hot\ncold\n")):
        sensor = start(name, "sensor", *network, "--source", name)
        until(lambda: "connected" in text(f"{name}.err"))  # noqa: B023
        sensor.communicate(lines, 60)
        assert sensor.returncode == 2 and not text(f"{name}.out")
    assert "the broker denied" in text("a.err")
    assert "line 2" in text("b.err") and "no line held a reading" in text("b.err")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_the_things_stack_with_a_client_certificate_and_a_password_file(stack, start):
    make_book("b", names="ab", live=True), write_log({})
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj"
    rest = "/CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(f"{request} {rest}".split(), check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", "users", "app@ttn", "s3cret"], check=True)
    Path("secret").write_text("s3cret\n")
    files = {"cafile": "cert.pem", "certfile": "cert.pem", "keyfile": "key.pem"}
    settings = [f"{k} {Path(v).resolve()}" for k, v in {**files, "password_file": "users"}.items()]
    broker = stack.enter_context(local_broker("\n".join([*settings, "require_certificate true"])))
    network = ["b", "--broker", broker, "--transport", "tts", "--devices", "ids.csv"]
    network += ["--ca-file", "cert.pem", "--user", "app@ttn", "--password-file", "secret"]
    start("without", "gateway", *network, "--client-id", "other")
    network += ["--cert-file", "cert.pem", "--key-file", "key.pem"]
    start("gateway", "gateway", *network)
    until(lambda: "connected" in text("gateway.err"))
    for name, reading in (("a", b"10\n"), ("b", b"60\n")):
        start(name, "sensor", *network, "--source", name).stdin.write(reading)
    until(lambda: "60" in text("gateway.out"))
    until(lambda: "certificate" in text("without.err"))
    assert not any("s3cret" in path.read_text() for path in Path().glob("*.[oe][ur][tr]"))


def test_hostile_messages_never_stop_the_gateway(stack, start):
    book = make_book("b", names="ab", packet_rows=1)
    write_log({})
    client, heard = listen(stack, broker := stack.enter_context(local_broker()))
    network = ["--transport", "chirpstack", "--application", "app", "--devices", "ids.csv"]
    start("gateway", "gateway", "b", "--broker", broker, *network)
    until(lambda: last(heard, "ewcg/status") == b"online")
    junk = [b"", b"\xff\xfe", b"[" * 60_000, b"{}", b"9" * 9000, bytes(3_000_000)]
    for eui, payload in [*((IDS["a"], payload) for payload in junk), ("%s é", b"{}")]:
        client.publish(f"application/app/device/{eui}/event/up", payload)
    for name, eui in IDS.items():
        data = base64.b64encode(packets_by_row(book, name, [33])[0][0]).decode()
        message = {"deviceInfo": {"devEui": eui}, "fPort": 7, "data": data}
        client.publish(f"application/app/device/{eui}/event/up", json.dumps(message))
    until(lambda: finals() == {0: 33})
    until(lambda: json.loads(last(heard, "ewcg/gateway"))["junk"] == 7)


def test_a_scaffolded_transport_carries_readings(cli, start, tmp_path):
    log = walks("ab", 20)
    make_book("b", names="ab", packet_rows=4), write_log(log), Path("air").mkdir()
    assert cli("plugins", "new", "spool", "--kind", "transport", "-o", "spool").status == 0
    plugin = ["--plugin", next(Path("spool/src").glob("*/__init__.py"))]
    assert cli("plugins", "check", "spool", *plugin).status == 0
    network = ["b", *plugin, "--transport", "spool", "--broker", "air"]
    start("gateway", "gateway", *network)
    for name in log:
        start(name, "sensor", *network, "--source", name, "--replay", "log.csv", "--every", "0")
    until(lambda: finals() == dict(enumerate(map(max, *log.values()))))


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_demonstration_ends_with_no_wrong_value_and_says_what_it_lacks():
    demo = [sys.executable, ROOT / "examples/demo.py", "--days", "3", "--pause", "0"]
    done = subprocess.run(demo, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.endswith("Wrong values: 0.\n"), done.stderr
    bare = subprocess.run(demo, capture_output=True, text=True, env={"PATH": "/nowhere"})
    assert bare.returncode == 1 and "apt install gcc" in bare.stderr
