"""Write the golden cases that do not exist yet. A released case is never rewritten or removed."""

import csv
import json
import warnings
from pathlib import Path

import numpy as np

import ewcg

HERE = Path(__file__).parent
SW = {"coder": "slepian-wolf"}
CASES = {
    "huffman": ("sum", {"coder": "huffman"}),
    "ans": ("sum", {"coder": "ans", "n": 2}),
    "context": ("series", {"coder": "context"}),
    "cover": ("sum", {"coder": "cover", "side": ["Y"]}),
    "cover-two-fold": ("sum", {"coder": "cover", "b": 2, "weights": "unit"}),
    "slepian-wolf": ("sum", {**SW, "options": {"slepian-wolf.corners": "X>Y/Y>X"}}),
    "slepian-wolf-top-ups": ("copy", SW),
    "min-entropy": ("copy", {**SW, "options": {"slepian-wolf.method": "min-entropy"}}),
    "max-likelihood": ("copy", {**SW, "options": {"slepian-wolf.method": "max-likelihood"}}),
    "slots": ("sum", {"coder": "huffman", "b": 2, "n": 2, "send": "slot", "weights": "unit"}),
    "lossy": ("sum", {"coder": "ans", "side": ["Y"], "max_error": 0.025}),
    "auto": ("text", {}),
    "linear": ("parity", {"scheme": "linear"}),
    "linear-top-ups": ("ternary", {"scheme": "linear"}),
    "time": ("timed", {"scheme": "coloring", "coder": "huffman"}),
}


def write_case(folder, problem, settings):
    data = HERE / f"{problem}.csv"
    book = ewcg.design(HERE / f"{problem}.toml", **settings)
    folder.mkdir()
    book.save(folder / "code.book")
    messages = {f"0-{k}.msg": book.encode(name, data) for k, name in enumerate(book.sources)}
    for turn in range(1, 9):
        try:
            f = book.decode(messages.values(), data if book.side else None)
            break
        except ewcg.NeedMore as need:
            (folder / f"{turn}.request").write_bytes(need.request)
            for k, name in enumerate(book.sources):
                messages[f"{turn}-{k}.msg"] = book.encode(name, data, request=need.request)
    for name, message in messages.items():
        (folder / name).write_bytes(message)
    with data.open(encoding="utf-8") as file:
        truth = [json.loads(row["f"]) for row in csv.DictReader(file)]
    wrong = np.flatnonzero([a != b for a, b in zip(f.tolist(), truth, strict=True)])
    assert book.lossy or not len(wrong)
    case = {"problem": problem, "wrong": {int(row): f.tolist()[row] for row in wrong}}
    (folder / "case.json").write_text(json.dumps(case) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", ewcg.EwcgWarning)
    for name, (problem, settings) in CASES.items():
        if not (HERE / name).exists():
            write_case(HERE / name, problem, settings)
