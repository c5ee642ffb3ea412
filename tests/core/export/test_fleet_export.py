"""One firmware for a group, devices with several sensors, and the folder as a library."""

import json
import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import firmware
import numpy as np
import pytest
from common import ROOT

import ewcg

pytestmark = pytest.mark.skipif(firmware.lacking("cc"), reason="needs cc")
CROSS = firmware.lacking("avr-gcc", "simavr", "arm-none-eabi-gcc")
RNG = np.random.default_rng(0)
LINKS = {"packets": {"packet_bytes": 20}, "live": {"live": True, "time_limit": 0}}
SOURCES = {
    "temp": {"columns": ["T0", "T1", "T 2"], "min": -10, "max": 40, "step": 0.5},
    "rh": {"columns": ["H0", "H1", "H2"], "min": 0, "max": 100},
}
OUTPUTS = {"warmest": {"function": "max(temp)", "tolerance": 1}, "damp": "count(rh > 60)"}


def walk(middle, stride, low, high):
    return np.clip(middle + np.cumsum(RNG.integers(-stride, stride + 1, 300)), low, high).tolist()


LOG = {name: walk(10 * k, k + 1, -10, 40) for k, name in enumerate(SOURCES["temp"]["columns"])}
LOG |= {name: walk(60, 3, 0, 100) for name in SOURCES["rh"]["columns"]}
LOG["H1"][7:9] = None, None


def settings_of(link):
    return LINKS.get(link, {"link": link})


@cache
def rooms(link):
    keys = {"outputs": OUTPUTS, "devices": {"room": ["temp", "rh"]}, "gaps": ["rh"]}
    return ewcg.design(ewcg.Problem(SOURCES, samples=LOG, **keys), **settings_of(link))


def exported(cli, book, source, folder="c"):
    book.save("b")
    return cli("export", "b", "--source", source, "-o", folder, "--json").json


def python_lines(book, columns):
    sender = book.sender(columns[0])
    for row in zip(*map(LOG.get, columns), strict=True):
        sender.push(dict(zip(columns, row, strict=True)))
    sender.flush()
    return "".join(f"{columns[0].replace(' ', '%20')} {p.hex()}\n" for p in sender.outbox())


def csv_text(columns):
    rows = [columns, *zip(*map(LOG.get, columns), strict=True)]
    return "".join(",".join("" if v is None else str(v) for v in row) + "\n" for row in rows)


@pytest.mark.parametrize("link", LINKS)
def test_one_firmware_gives_each_devices_packets(cli, link):
    book = rooms(link)
    made = exported(cli, book, "room")
    assert made["members"] == ["T0", "T1", "T 2"] == exported(cli, book, "rh", "d")["members"]
    program = firmware.example(Path("c").resolve())
    for number, columns in enumerate(
        zip(*(own["columns"] for own in SOURCES.values()), strict=True)
    ):
        for member in (number, columns[0]):
            printed = firmware.call(program, member, text=csv_text(columns)).stdout
            assert printed == python_lines(book, columns)
    for arguments, line in [
        ([], ""),
        (["3"], ""),
        (["0"], "1\n"),
        (["0"], "1,2,3\n"),
        (["0"], "x,2"),
    ]:
        done = subprocess.run([program, *arguments], input=line, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (2, "") and done.stderr


UNSELECTED = """
#include "ewcg_temp.h"
int main(void) {
    static ewcg_temp_encoder encoder;
    uint8_t packet[ewcg_temp_PACKET_BYTES];
    return !(ewcg_temp_push(&encoder, 0, 5, packet) == ewcg_temp_BAD_READING
             && ewcg_temp_select(ewcg_temp_MEMBERS) == -1
             && ewcg_temp_push(&encoder, 0, ewcg_temp_NO_READING, packet) < 0
             && ewcg_temp_select(2) == 0 && ewcg_temp_push(&encoder, 0, 5, packet) == 0);
}
"""


def test_a_groups_firmware_takes_no_reading_until_it_is_told_its_member(cli):
    problem = ewcg.Problem({"temp": SOURCES["temp"]}, "max(temp)", samples=LOG, gaps="temp")
    exported(cli, ewcg.design(problem, scheme="formula", packet_bytes=11), "temp")
    Path("c/example.c").write_text(UNSELECTED)
    firmware.call(firmware.example(Path("c").resolve()))


def test_members_that_differ_in_more_than_numbers_are_refused(cli):
    problem = ewcg.Problem({"temp": SOURCES["temp"]}, "max(temp)", samples=LOG, gaps="T1")
    ewcg.design(problem, scheme="formula", packet_bytes=11).save("b")
    done = cli("export", "b", "--source", "temp", "-o", "c")
    assert done.status == 2 and "T0 and T1 cannot share a firmware" in done.err
    assert not Path("c").exists()


@pytest.mark.slow
@pytest.mark.skipif(CROSS, reason=f"needs {', '.join(CROSS)}")
@pytest.mark.parametrize("link", LINKS)
def test_a_groups_firmware_on_an_atmega_in_the_stated_memory(cli, link):
    book = rooms(link)
    made, folder = exported(cli, book, "room"), Path("c")
    steps = [(2 * t, h) for t, h in zip(LOG["T1"], LOG["H1"], strict=True)]
    chip = firmware.simulate(folder, made["prefix"], steps, live=link == "live")
    assert "".join(f"T1 {p.hex()}\n" for p in chip.packets) == python_lines(book, ("T1", "H1"))
    assert chip.ram <= made["ram_bytes"]
    assert firmware.flash(firmware.AVR, folder, made["prefix"]) <= made["flash_bytes"]


def test_a_stored_codebooks_c_gives_the_stored_packets(cli):
    golden = ROOT / "tests/golden"
    for case in ("packets", "packets-keyed"):
        book = ewcg.Codebook.load(golden / case / "code.book")
        exported(cli, book, name := book.sources[0], case)
        header, *rows = (line.split(",") for line in (golden / "series.csv").read_text().split())
        text = "".join(f"{row[header.index(name)]}\n" for row in rows)
        printed = firmware.call(firmware.example(Path(case).resolve()), text=text).stdout
        assert printed == (golden / case / "0-0.msg").read_text()


def test_a_stored_live_codebooks_c_gives_the_stored_report(cli):
    golden = ROOT / "tests/golden/live"
    exported(cli, ewcg.Codebook.load(golden / "code.book"), "Z")
    reading, report = (
        re.search(rf"^{kind} Z (.*)", (golden / "link.txt").read_text(), re.MULTILINE)[1]
        for kind in ("push", "up")
    )
    printed = firmware.call(firmware.example(Path("c").resolve()), text=reading).stdout
    assert printed == f"Z {report}\n"


class Runs(ewcg.Scheme):
    """Three classes in as many runs as X has values, with no pattern."""

    name = "runs"

    def design(self, task):
        labels = np.cumsum(np.random.default_rng(0).integers(1, 3, task.sizes[0])) % 3
        return ewcg.Design({}, {0: ewcg.Classes.of_labels(labels)})

    def load(self, setup, model): ...
    def encode(self, source, readings): ...
    def decode(self, received): ...


@pytest.mark.slow
@pytest.mark.skipif(CROSS, reason=f"needs {', '.join(CROSS)}")
@pytest.mark.parametrize("runs", [17_000, 26_000])
def test_large_tables_build_for_an_avr_or_the_export_says_why_not(cli, runs):
    Path("runs.py").write_text(
        "import ewcg\nfrom test_fleet_export import Runs\n"
        "@ewcg.hookimpl\ndef ewcg_plugins(): return [Runs]\n"
    )
    registry = ewcg.Registry(["runs.py"])
    problem = ewcg.Problem({"X": {"min": 0, "max": runs - 1}}, "0 * X", samples={"X": [1, 2]})
    book = ewcg.design(problem, scheme="runs", live=True, time_limit=0, registry=registry)
    book.save("b")
    said = cli("export", "b", "--source", "X", "-o", ".", "--plugin", "runs.py").out
    build = ["avr-gcc", "-mmcu=atmega2560", "-Os", *firmware.STRICT, "-std=c99", "-c", "ewcg_X.c"]
    builds = subprocess.run(build, capture_output=True).returncode == 0
    assert builds == (runs == 17_000) == ("does not build for an 8-bit AVR" not in said)
    sender, readings = book.sender("X"), [*range(16_370, 16_400), runs - 1, 0]
    for reading in readings:
        sender.push(reading)
    printed = firmware.call(firmware.example(Path.cwd()), text="\n".join(map(str, readings))).stdout
    assert printed.split()[1::2] == [packet.hex() for packet in sender.outbox()]


def small(threshold, **settings):
    problem = ewcg.Problem({"X": {"min": 0, "max": 9}}, f"X > {threshold}", counts=[1] * 10)
    return ewcg.design(problem, **(settings or {"packet_bytes": 11}))


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path("c").rglob("*")}


@pytest.mark.parametrize("failing", [pytest.param("fsync", marks=pytest.mark.slow), "replace"])
def test_an_export_that_fails_changes_nothing(cli, monkeypatch, failing):
    exported(cli, small(3), "X")
    shutil.rmtree("c/zephyr")
    before, real = snapshot(), getattr(os, failing)
    small(5).save("b")
    for fatal in range(8):
        calls = iter(range(99))

        def fail(*arguments, calls=calls, fatal=fatal):
            if next(calls) == fatal * (1 + (failing == "replace")):
                raise OSError(28, "No space left on device")
            return real(*arguments)

        monkeypatch.setattr(os, failing, fail)
        done = cli("export", "b", "--source", "X", "-o", "c")
        assert done.status == 2 and "No space left" in done.err and snapshot() == before


def test_files_of_two_exports_do_not_build_together(cli):
    exported(cli, small(3), "X")
    exported(cli, small(5), "X", "d")
    shutil.copy("d/ewcg_X.h", "c")
    done = subprocess.run(["cc", "-c", "c/ewcg_X.c"], capture_output=True, text=True)
    assert "come from different exports" in done.stderr


def test_a_projects_own_manifest_is_left_alone(cli):
    Path("CMakeLists.txt").write_text("project(mine)\n")
    small(3).save("b")
    for _ in range(2):
        done = cli("export", "b", "--source", "X", "-o", ".")
        assert done.status == 0 and re.search(r"warning: CMakeLists.txt in \. did not", done.err)
    assert Path("CMakeLists.txt").read_text() == "project(mine)\n"
    assert json.loads(Path("library.json").read_text())["name"] == "ewcg_X"


@pytest.mark.parametrize("flag", ["ARDUINO", "ESP_PLATFORM", "__ZEPHYR__", "EWCG_NO_EXAMPLE"])
def test_the_example_has_no_main_in_a_firmware(cli, flag):
    exported(cli, small(3), "X")
    assert "main" not in firmware.call("cc", "-E", f"-D{flag}", "c/example.c").stdout


# These stand in for the two SDKs, and show only that the file calls what their manuals name.
SDKS = {
    "plain": "",
    "ESP-IDF": """
set(ESP_PLATFORM 1)
function(idf_component_register)
  cmake_parse_arguments(ARG "" "" "SRCS;INCLUDE_DIRS" ${ARGN})
  add_library(ewcg_X ${ARG_SRCS})
  target_include_directories(ewcg_X PUBLIC ${ARG_INCLUDE_DIRS})
endfunction()""",
    "Zephyr": """
function(zephyr_library_named name)
  add_library(${name} "")
endfunction()
function(zephyr_library_sources)
  target_sources(ewcg_X PRIVATE ${ARGN})
endfunction()
function(zephyr_include_directories)
  target_include_directories(ewcg_X PUBLIC ${ARGN})
endfunction()""",
}


@pytest.mark.slow
@pytest.mark.skipif(firmware.lacking("cmake", "make"), reason="needs cmake and make")
@pytest.mark.parametrize("sdk", SDKS)
def test_the_folder_builds_with_cmake(cli, sdk):
    exported(cli, small(3), "X")
    Path("main.c").write_text('#include "ewcg_X.h"\nint main(void) { ewcg_X_init(0); }\n')
    Path("CMakeLists.txt").write_text(
        f"cmake_minimum_required(VERSION 3.13)\nproject(app C)\n{SDKS[sdk]}\nadd_subdirectory(c)\n"
        "add_executable(app main.c)\ntarget_link_libraries(app ewcg_X)\n"
    )
    firmware.call("cmake", "-B", "build", ".")
    firmware.call("cmake", "--build", "build")


@pytest.mark.slow
@pytest.mark.skipif(firmware.lacking("arduino-builder"), reason="needs arduino-builder")
@pytest.mark.parametrize("link", ewcg.Registry().names("link"))
def test_the_sketch_builds_as_an_arduino_library(cli, link):
    made = exported(cli, rooms(link), "room", "libraries/encoder")
    (sketch,) = (name for name in made["library_files"] if name.endswith(".ino"))
    said = firmware.arduino(Path("libraries/encoder", sketch), "-libraries", "libraries")
    assert "Sketch uses" in said and not re.search(r"(encoder|\.ino).*warning", said)


@pytest.mark.slow
@pytest.mark.skipif(firmware.lacking("arduino-builder"), reason="needs arduino-builder")
def test_a_timed_sender_builds_inside_a_sketchs_own_folder(cli):
    exported(
        cli, ewcg.design(ROOT / "examples/problems/frost.toml", packet_bytes=11), "temp_f", "mine"
    )
    text = next(Path("mine/examples").rglob("*.ino")).read_text()
    Path("mine/mine.ino").write_text(text.replace("<ewcg_temp_f.h>", '"ewcg_temp_f.h"'))
    assert "Sketch uses" in firmware.arduino(Path("mine/mine.ino"))
