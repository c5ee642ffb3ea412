"""Read a problem's `[table]` and `time`, which say how to read logs and match their rows."""

from collections.abc import Mapping
from dataclasses import fields, replace

from ewcg.errors import InputError, unknown
from ewcg.formats.tables import TableFormat, Timing
from ewcg.formats.tables.form import time_zone
from ewcg.formats.tables.timing import EARLIEST, LATEST, duration

_OF_LOGS = ("zone", "dates", "duplicates", "time_unit")  # Keys of `[table]` that `time` takes too.
_LENGTHS = ("every", "offset", "hold")
_TIME_KEYS = ("column", *_LENGTHS, *_OF_LOGS)
_EXAMPLE = 'time = { column = "time", every = "1h" }'


def table_format(table: object) -> TableFormat:
    """Return the format that a `[table]` section or a `table=` argument describes."""
    keys = [field.name for field in fields(TableFormat)]
    if not isinstance(table, Mapping | None):
        raise InputError(f"`table` must be a table with keys such as {', '.join(keys[:4])}")
    for key in table or {}:
        if key not in keys:
            raise unknown("key of `table`:", key, keys)
    return TableFormat(**(table or {}))


def with_time(form: TableFormat, time: object) -> tuple[TableFormat, Timing | None]:
    """Return the format with the keys of `time` added, and the time slots if `time` is given."""
    if time is None:
        return form, None
    if not isinstance(time, Mapping):
        raise InputError(f"`time` must be a table, as in {_EXAMPLE}")
    for key in time:
        if key not in _TIME_KEYS:
            raise unknown("key of `time`:", key, _TIME_KEYS)
    given = {key: time[key] for key in _OF_LOGS if key in time}
    form = replace(form, **given, time_column=time.get("column", form.time_column))
    if not form.time_column or "every" not in time:
        raise InputError(f"`time` needs both `column` and `every`, as in {_EXAMPLE}")
    every, offset, hold = (duration(key, time.get(key, "0s")) for key in _LENGTHS)
    if 0 < 2 * hold < every:
        raise InputError("`hold` of `time` is under half of `every`, so it would fill no slot")
    timing = Timing(every, offset, hold=min(hold, LATEST - EARLIEST))
    return form, timing.in_zone(time_zone(form.zone)) if form.zone else timing
