"""What the gateway costs with a large fleet, beside a bare MQTT subscriber on the same messages.

It starts mosquitto and `ewcg gateway --state`, publishes a fleet's packets at a steady rate, and
checks every final value. It needs Linux, for the processor time of a running process.
"""

import argparse
import base64
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from paho.mqtt import client as paho

import ewcg
from ewcg.gateway.broker import local_broker

LINKS = {"packets": {"packet_rows": 1}, "deadline": {"deadline": 1, "heartbeat": 24}}
TOLERANCE = 0.25
SUBSCRIBER = """
import sys
from paho.mqtt import subscribe
subscribe.callback(lambda *_: None, sys.argv[2], 1, hostname="127.0.0.1", port=int(sys.argv[1]))
"""


def readings(devices, rows, seed):
    """Return temperatures that move so fast that nearly every row needs a packet."""
    rng = np.random.default_rng(seed)
    return (20 + rng.normal(0, 3, (devices, rows))).clip(-10, 50).round(1)


def usage(process):
    """Return a process's seconds of processor time so far, and its peak memory in MB."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    status = Path(f"/proc/{process.pid}/status").read_text()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(status.partition("VmHWM:")[2].split()[0]) / 1024


def messages(book, log, transport):
    """Return the topic and the payload of every packet, in the order of the rows."""
    senders, found = [book.sender(name) for name in book.sources], []
    for row, column in enumerate(log.T.tolist()):
        for name, sender, reading in zip(book.sources, senders, column, strict=True):
            sender.push(reading)
            if row == log.shape[1] - 1:
                sender.flush()
            for packet in sender.outbox():
                if transport == "mqtt":
                    found.append((f"ewcg/up/{name}", packet))
                    continue
                event = {"deviceInfo": {"devEui": name}, "fPort": 1, "fCnt": row}
                event |= {"data": base64.b64encode(packet).decode(), "rxInfo": [{"rssi": -90}] * 9}
                found.append((f"application/app/device/{name}/event/up", json.dumps(event)))
    return found


def measure(args, link, transport, folder, broker):
    """Send a fleet's packets through a broker to a gateway, and print its throughput and memory."""
    names = [f"a{number:015x}" for number in range(args.devices)]
    samples = dict(zip(names, readings(args.devices, 200, 0), strict=True))
    sources = {"t": {"columns": names, "min": -10, "max": 50, "step": 0.1}}
    problem = ewcg.Problem(sources, "mean(t)", samples=samples, tolerance=TOLERANCE)
    book = ewcg.design(problem, scheme="formula", **LINKS[link])
    book.save(folder / "book")
    log = readings(args.devices, round(args.seconds * args.rate / args.devices), 1)
    sent, port = messages(book, log, transport), broker.partition(":")[2]

    flags = ["--broker", broker, "--state", folder / "state", "--transport", transport]
    flags += ["--every", str(args.devices / args.rate)]
    flags += ["--application", "app"] * (transport != "mqtt")
    with (folder / "out").open("w") as out:
        command = [sys.executable, "-m", "ewcg", "gateway", folder / "book", *flags]
        gateway = subprocess.Popen(command, stdout=out, stderr=subprocess.PIPE, text=True)
    topic = "ewcg/up/+" if transport == "mqtt" else "application/#"
    peer = subprocess.Popen([sys.executable, "-c", SUBSCRIBER, port, topic])
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    try:
        if "connected" not in (line := gateway.stderr.readline()):
            sys.exit(line)
        client.max_inflight_messages_set(0)
        client.connect("127.0.0.1", int(port))
        client.loop_start()
        time.sleep(2)
        before, started = [usage(gateway)[0], usage(peer)[0]], time.monotonic()
        for number, message in enumerate(sent):
            client.publish(*message, qos=1)
            if (ahead := started + number / args.rate - time.monotonic()) > 0.005:
                time.sleep(ahead)
        ended, finals = time.monotonic(), {}
        while len(finals) < log.shape[1] and time.monotonic() < ended + 120:
            time.sleep(0.1)
            lines = map(json.loads, (folder / "out").read_text().split("\n")[:-1])
            finals = {line["row"]: line["value"] for line in lines if line["final"]}
        lag = time.monotonic() - ended
        (ours, memory), theirs = usage(gateway), usage(peer)[0] - before[1]
    finally:
        client.disconnect()
        for process in (gateway, peer):
            process.kill()
            process.wait()
    truth, ours = log.mean(axis=0), ours - before[0]
    wrong = sum(abs(value - truth[row]) > TOLERANCE + 1e-9 for row, value in finals.items())
    print(
        f"{link} over {transport}: {len(sent):,} packets at {len(sent) / (ended - started):,.0f} a "
        f"second, {len(sent) / ours:,.0f} a second of processor time, {ours / theirs:.1f} times a "
        f"bare subscriber's, {memory:.0f} MB. {len(finals)} of {log.shape[1]} rows were final "
        f"{lag:.1f} s after the last packet, {wrong} of them wrong"
    )
    assert len(finals) == log.shape[1] and not wrong


def main():
    """Measure the gateway with each of the chosen links and transports."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devices", type=int, default=1000)
    parser.add_argument("--rate", type=float, default=2000, help="packets a second")
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--link", choices=LINKS, action="append")
    parser.add_argument("--transport", choices=("mqtt", "chirpstack"), action="append")
    args = parser.parse_args()
    for link in args.link or LINKS:
        for transport in args.transport or ("mqtt", "chirpstack"):
            with tempfile.TemporaryDirectory() as folder, local_broker() as broker:
                measure(args, link, transport, Path(folder), broker)


if __name__ == "__main__":
    main()
