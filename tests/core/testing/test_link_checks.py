"""The conformance suite catches wrong links. Each is the scaffold's link with one fault."""

import runpy
from importlib import resources
from string import Template

import firmware
import pytest

import ewcg
from ewcg.plugins.links.packets import Packets
from ewcg.testing import checks

SOURCE = Template(resources.files("ewcg.scaffold").joinpath("link.py.tmpl").read_text("utf-8"))
FAULTS = [
    ("right_on_any_readings", "np.array(reading)", "np.array(min(reading, 3))"),
    ("sound_with_gaps", "(-1, -1) if label < 0", "(0, 0) if label < 0"),
    ("sound_on_a_bad_channel", "heard.get(row, ())", "heard.get(row, heard.get(row - 64, ()))"),
    ("sound_after_restarts", "self.first = row\n", "pass\n"),
    ("several_sources_and_outputs", "rows[-1].append(", "rows[-1].insert(0, "),
    ("refuses_stray_bytes", " or packet[:CHECK_BYTES] != self.check(body)", ""),
    ("refuses_stray_bytes", " + setup.identity(device)", ""),
    ("refuses_stray_bytes", 'ValueError("its check fails")', "KeyError"),
]


def run(name, plugin):
    (named,) = (each for each in checks(plugin) if each.name == name)
    named()


@pytest.mark.parametrize(("name", "right", "wrong"), FAULTS)
def test_a_wrong_link_fails_the_check_for_its_fault(name, right, wrong, tmp_path):
    text = SOURCE.substitute(name="wrong", Class="Wrong")
    assert right in text
    (tmp_path / "wrong.py").write_text(text.replace(right, wrong))
    module = runpy.run_path(str(tmp_path / "wrong.py"))
    with pytest.raises(AssertionError):
        run(name, module["Wrong"])


@pytest.mark.skipif(firmware.lacking("cc"), reason="needs cc")
def test_c_that_differs_from_python_fails():
    class Wrong(Packets):
        def export(self, device) -> ewcg.CSource:
            return super().export(1 - device)

    with pytest.raises(AssertionError, match="different packets"):
        run("same_packets_in_c", Wrong)


@pytest.mark.parametrize("declared", ['model["rows"]', "1"])
def test_a_link_that_collects_rows_faces_hand_rules_that_do_too(declared, tmp_path):
    text = SOURCE.substitute(name="batch", Class="Batch")
    assert 'silent_rows = model["rows"]' in text
    file = tmp_path / "batch.py"
    file.write_text(text.replace('silent_rows = model["rows"]', f"silent_rows = {declared}"))
    problem = ewcg.Problem({"t": [0, 1, 2]}, "t", samples={"t": [0, 1, 2, 1] * 320})
    result = ewcg.run(problem, link="batch", registry=ewcg.Registry([file]), scheme="formula")
    assert result.packets_up == 1 / 64
    assert max(rival.packets for rival in result.rivals) <= 1.1 / 64
