"""A device's own part of the rule, in C."""

from ewcg.hooks.firmware import CSource
from ewcg.model.rule import Device, Rule

_MEMORY = """\
/* The fields are private. */
typedef struct {
    uint8_t unused;
} @_memory;
"""
_AS_THEY_ARE = """\
static inline int indices_of(@_memory *memory, uint32_t skipped, const @_steps steps,
                             int32_t *indices)
{
    (void)memory;
    (void)skipped;
    return reading_indices(steps, indices);
}
"""


def own_part(rule: Rule, device: Device) -> CSource:
    """Return the type `@_memory` and the function `indices_of`, which `CSource` describes.

    The body can call `reading_indices(steps, indices)`, which gives the value index of each of the
    device's readings, with -1 for none, and returns -1 if one of them is refused.
    """
    return CSource(_MEMORY, _AS_THEY_ARE, "", {}, {}, ram=0, code_bytes=0)
