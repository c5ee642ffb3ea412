"""Three weather stations, a radio that loses packets, and a gateway that knows the warmest.

Run it with `make demo`. The stations are the exported C, and the network is a mosquitto on this
machine, which is started and stopped here.
"""

import argparse
import csv
import json
import random
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from threading import Thread

import ewcg
from ewcg.gateway.broker import local_broker
from ewcg.solvers.links.radios import LORAWAN_OVERHEAD, RADIOS

HERE = Path(__file__).parent
RADIO, TOLERANCE = "eu868-sf9", 1
EWCG = [sys.executable, "-m", "ewcg"]


def station_packets(book, folder, name, readings):
    """Return the packets that a station's C sends in each hour."""
    export = ["export", folder / "book", "--source", name, "-o", folder / name]
    subprocess.run([*EWCG, *export], check=True, stdout=subprocess.DEVNULL)
    program = folder / name / "station"
    subprocess.run(["cc", "-o", program, *(folder / name).glob("*.c")], check=True)
    lines = "".join(f"{reading}\n" for reading in readings)
    printed = subprocess.run([program], input=lines, capture_output=True, text=True, check=True)
    packets = (bytes.fromhex(line.split()[1]) for line in printed.stdout.splitlines())
    # The C does not print when each packet leaves, so the same sender in Python tells that.
    sender, hours = book.sender(name), []
    for reading in readings:
        sender.push(reading)
        hours.append([next(packets) for _ in sender.outbox()])
    hours[-1] += packets
    return hours


def watch(gateway, truth, finals):
    """Show the gateway's values as they come, and collect the final ones."""
    shown, latest = None, -1
    for line in map(json.loads, gateway.stdout):
        row, value = line["row"], line["value"]
        if line["final"]:
            finals[row] = value
        if row > latest and value is not None:
            latest = row
            if value != shown:
                kind = "final" if line["final"] else "provisional"
                when = f"day {row // 24 + 1:2}, hour {row % 24:2}"
                print(f"{when}: {value:5g} °C, {kind:11} (in truth {truth[row]:g})", flush=True)
            shown = value


def replay(stack, broker, sent, args):
    """Publish each hour's packets, less those that the radio loses. Return how many those are."""
    transport = ewcg.Registry().get("transport", "mqtt")()
    transport.open(ewcg.TransportSetup(broker, tuple(sent), is_gateway=False))
    stack.callback(transport.close)
    while not any(event.kind == "up" for event in transport.poll(0.1)):
        pass
    rng, lost = random.Random(0), 0
    for hour in zip(*sent.values(), strict=True):
        for name, packets in zip(sent, hour, strict=True):
            for packet in packets:
                if rng.random() < args.loss:
                    lost += 1
                else:
                    transport.send(ewcg.TransportEvent("packet", name, packet))
        transport.poll(0)
        time.sleep(args.pause)
    return lost


def demonstrate(stack, args):
    broker = stack.enter_context(local_broker())
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    print("Designing: the warmest of three stations, to within a degree and three hours.")
    with (HERE / "data/airports.csv").open() as file:
        rows = list(csv.DictReader(file))
    log = {name: [int(row[name]) for row in rows] for name in ("EWR", "JFK", "LGA")}
    sources = {"station": {"columns": list(log), "min": -30, "max": 45}}
    past = {name: readings[:4000] for name, readings in log.items()}
    log = {name: readings[4000 : 4000 + 24 * args.days] for name, readings in log.items()}
    problem = ewcg.Problem(sources, "max(station)", samples=past, tolerance=TOLERANCE)
    book = ewcg.design(problem, deadline=3, heartbeat=24, copies=2, radio=RADIO)
    book.save(folder / "book")
    print("Compiling each station's C, and replaying days that the design has not seen.")
    print("A provisional value can be off while a packet is due or lost. A final one cannot.")
    sent = {name: station_packets(book, folder, name, log[name]) for name in log}

    command = [*EWCG, "gateway", folder / "book", "--broker", broker]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    gateway = stack.enter_context(subprocess.Popen(command, **pipes))
    stack.callback(gateway.kill)
    if "connected" not in (line := gateway.stderr.readline()):
        sys.exit(f"The gateway did not start: {line}")
    truth, finals = list(map(max, *log.values())), {}
    (watcher := Thread(target=watch, args=(gateway, truth, finals), daemon=True)).start()
    lost, count = replay(stack, broker, sent, args), -1
    while count < len(finals):
        count = len(finals)
        time.sleep(1.5)
    gateway.kill()
    watcher.join()

    airtime, hours = RADIOS[RADIO].airtime, len(truth)
    sizes = [len(packet) for each in sent.values() for hour in each for packet in hour]
    ours = sum(airtime(size + LORAWAN_OVERHEAD) for size in sizes) / len(log) / args.days
    plain = 8 * airtime(LORAWAN_OVERHEAD + 4)
    wrong = sum(abs(value - truth[row]) > TOLERANCE for row, value in finals.items())
    print(f"\nPackets: {len(sizes)} in {hours} hours, of which the radio lost {lost}.")
    print(
        f"Airtime: {ours:.2f} s a day for each station on {RADIO}. Three plain readings in a "
        f"packet every three hours take {plain:.2f} s, with no second copy."
    )
    print(f"Final values: {len(finals)} of {hours} hours. Wrong values: {wrong}.")
    return int(wrong > 0 or not finals)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=10, choices=range(1, 191), metavar="N")
    parser.add_argument("--loss", type=float, default=0.1, help="the share of packets to lose")
    parser.add_argument("--pause", type=float, default=0.06, help="the seconds for each hour")
    args = parser.parse_args()
    if not shutil.which("cc"):
        sys.exit("This needs a C compiler: `apt install gcc`, or `xcode-select --install` on a Mac")
    try:
        with ExitStack() as stack:
            return demonstrate(stack, args)
    except ewcg.Error as error:
        sys.exit(f"The demonstration cannot run: {error}")
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
