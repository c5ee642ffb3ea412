"""Sensors and a gateway as processes, through a broker of our own on a loopback port."""

import getpass
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

import ewcg

pytestmark = pytest.mark.slow
PASSWORD = "EWCG_MQTT_PASSWORD"
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH')}{os.pathsep}/usr/sbin")
NAMES = ["hall/+", "#", "café 1"]
needs_broker = pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("openssl")), reason="needs mosquitto and openssl"
)


@pytest.fixture
def book(cli, monkeypatch):
    monkeypatch.delenv(PASSWORD, raising=False)
    sources = {"room": {"columns": NAMES, "min": 0, "max": 99}, "bias": [0, 100]}
    samples = {name: [10 * k + t % 5 for t in range(8)] for k, name in enumerate(NAMES)}
    problem = ewcg.Problem(sources, "max(room) + bias", samples=samples | {"bias": [0] * 8})
    ewcg.design(problem, live=True, side=["bias"]).save("b.book")


@pytest.fixture
def start(cli):
    """Start a process whose output goes to NAME.out and NAME.err, and kill it after the test."""
    with ExitStack() as stack:

        def call(name, *command, **environment):
            out, err = (stack.enter_context(Path(f"{name}.{e}").open("wb")) for e in ("out", "err"))
            pipes = {"stdin": subprocess.PIPE, "stdout": out, "stderr": err, "bufsize": 0}
            process = subprocess.Popen(command, env=os.environ | environment, **pipes)
            stack.callback(stack.enter_context(process).kill)
            return process

        yield call


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline, {p.name: p.read_text() for p in Path().glob("*.[oe]??")}
        time.sleep(0.02)


def free_ports():
    with socket.socket() as one, socket.socket() as other:
        one.bind(("127.0.0.1", 0))
        other.bind(("127.0.0.1", 0))
        return one.getsockname()[1], other.getsockname()[1]


def configure():
    """Return a plain port for anyone, and one with TLS and a password."""
    plain, secure = free_ports()
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj"
    rest = "/CN=test -addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out cert.pem"
    subprocess.run(f"{request} {rest}".split(), check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-c", "-b", "users", "ann", "s3cret"], check=True)
    Path("broker.conf").write_text(
        f"user {getpass.getuser()}\nper_listener_settings true\n"
        f"listener {plain} 127.0.0.1\nallow_anonymous true\n"
        f"listener {secure} 127.0.0.1\ncertfile cert.pem\nkeyfile key.pem\npassword_file users\n"
    )
    return plain, secure


def run_broker(start):
    broker = start("broker", MOSQUITTO, "-c", "broker.conf")
    until(lambda: "running" in Path("broker.err").read_text())
    return broker


@needs_broker
def test_f_is_right_again_after_the_broker_and_a_sensor_restart(book, start):
    publish, subscribe = (pytest.importorskip(f"paho.mqtt.{m}") for m in ("publish", "subscribe"))
    plain, secure = configure()
    broker, address = run_broker(start), {"hostname": "127.0.0.1", "port": plain}

    def node(name, command, *more, **environment):
        link = ["--broker", f"127.0.0.1:{plain}", "--heartbeat", "0.5", "--max-age", "inf", *more]
        return start(name, sys.executable, "-m", "ewcg", command, "b.book", *link, **environment)

    def shows(text):
        until(lambda: Path("gateway.out").read_text().splitlines()[-1:] == [text])

    gateway = node("gateway", "gateway")
    sensors = [node(f"sensor{k}", "sensor", "--source", NAMES[k]) for k in (0, 1)]
    tls = ["--broker", f"mqtts://127.0.0.1:{secure}", "--ca-file", "cert.pem", "--user", "ann"]
    sensors.append(node("sensor2", "sensor", "--source", NAMES[2], *tls, **{PASSWORD: "s3cret"}))
    gateway.stdin.write(b"bias 100\n")
    for sensor, reading in zip(sensors, (b"10\n", b"20\n", b"30\n"), strict=True):
        sensor.stdin.write(reading)
    shows("130")

    topics = ["up/%23", "down/%23", "up/hall%2F%2B", "up/nobody"]
    junk = [b"", b"\xff" * 5, b"\0" * 7, bytes(100_000)]
    publish.multiple([(f"ewcg/{t}", data, 1, True) for t in topics for data in junk], **address)
    sensors[2].stdin.write(b"5\n")
    shows("120")
    until(lambda: subscribe.simple("ewcg/f", **address).payload == b"120")
    until(lambda: "ewcg/up/%23 that are damaged" in Path("gateway.err").read_text())

    broker.kill()
    shows("null")
    sensors[0].stdin.write(b"40\n")
    run_broker(start)
    shows("140")

    sensors[1].stdin.write(b"hot\n")
    shows("null")
    sensors[1].stdin.write(b"50\n")
    shows("150")

    sensors[1].kill()
    shows("null")
    Path("log.csv").write_text('x,"#"\n0,60\n0,70\n')
    again = node("again", "sensor", "--source", "#", "--replay", "log.csv", "--every", "0.1")
    until(lambda: "170" in Path("gateway.out").read_text())
    assert again.wait(30) == 0
    shows("null")
    lines = Path("gateway.out").read_text().split()
    assert {"130", "120", "140", "150", "170", "null"} >= set(lines) - {"160"}
    gateway.kill()
    until(lambda: subscribe.simple("ewcg/f", **address).payload == b"null")


@needs_broker
def test_a_wrong_password_or_an_unknown_certificate_ends_the_command(book, start, monkeypatch):
    pytest.importorskip("paho.mqtt")
    _, secure = configure()
    run_broker(start)
    command = [sys.executable, "-m", "ewcg", "gateway", "b.book", "--user", "ann", "--broker"]
    command.append(f"mqtts://127.0.0.1:{secure}")
    tries = {
        "certificate": start("certificate", *command, **{PASSWORD: "s3cret"}),
        "authorized": start("authorized", *command, "--ca-file", "cert.pem", **{PASSWORD: "guess"}),
    }
    for cause, process in tries.items():
        assert process.wait(60) == 2 and cause in Path(f"{cause}.err").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "required: --broker"),
        (["--broker", "127.0.0.1:port"], "HOST:PORT"),
        (["--broker", "http://127.0.0.1"], "HOST:PORT"),
        (["--broker", "ann:s3cret@127.0.0.1:0"], PASSWORD),
        (["--broker", "127.0.0.1:0"], "HOST:PORT"),
        (["--broker", "127.0.0.1:0", "--topic", "a/#"], "without +, # or $"),
    ],
)
def test_a_bad_address_is_refused_before_any_connection(cli, arguments, cause):
    done = cli("gateway", "no.book", *arguments)
    assert done.status == 2 and cause in done.err and "s3cret" not in done.err
