"""Lines joined by arrays are those that NumPy's formatting and `str.join` give."""

import numpy as np
import pytest

from ewcg.formats.tables import writing


@pytest.mark.parametrize("unit", ["s", "ms", "us"])
@pytest.mark.parametrize("span", [10**5, 6 * 10**10])
def test_lines_with_times(monkeypatch, unit, span):
    monkeypatch.setattr(writing, "_BLOCK_BYTES", 1000)
    rng, texts = np.random.default_rng(0), ["\n", "ÿ\0\n", "a long one\n"]
    ticks = span * (np.timedelta64(1, "s") // np.timedelta64(1, unit))
    times = np.sort(rng.integers(-ticks, ticks, 500)).astype(f"datetime64[{unit}]")
    codes = rng.integers(3, size=500)
    parts = [*writing.coded_times(times, "Z,"), writing.coded(texts, codes)]
    rows = zip(np.datetime_as_string(times, timezone="UTC"), codes, strict=True)
    assert b"".join(writing.joined_lines(parts)).decode() == "".join(
        f"{t},{texts[k]}" for t, k in rows
    )
