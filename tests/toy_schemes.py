"""Small schemes for testing the core, written against the public API."""

import numpy as np

import ewcg


def with_scheme(*schemes):
    registry = ewcg.Registry()
    for scheme in schemes:
        registry.add(scheme)
    return registry


class Plain(ewcg.Scheme):
    """Every reading, through the chosen coder."""

    name = "plain"

    def design(self, task):
        return ewcg.Design({"coders": [task.fit(task.stream(k)) for k in task.senders]})

    def load(self, setup, model):
        self.function = setup.function
        self.codes = dict(zip(setup.senders, map(setup.code, model["coders"]), strict=True))

    def encode(self, source, readings):
        return self.codes[source].encode(readings)

    def decode(self, received):
        sent = {k: self.codes[k].decode(p.data, p.count) for k, p in received.parts.items()}
        return self.function.enclose(*received.box({k: (v, v) for k, v in sent.items()}))


class Planes(ewcg.Scheme):
    """Three-bit readings, a bit a round, from the sources that still matter."""

    name = "planes"
    needs = ("feedback",)

    def design(self, task):
        return ewcg.Design({}, feedback=True)

    def load(self, setup, model):
        self.function = setup.function

    def encode(self, source, readings):
        return self.answer(source, readings, [])

    def answer(self, source, readings, requests):
        return np.packbits(readings >> 2 - len(requests) & 1).tobytes()

    def decode(self, received):
        parts = received.parts
        data = {k: part.data for k, part in parts.items()}
        low, width = dict.fromkeys(parts, 0), dict.fromkeys(parts, 8)
        while True:
            for k, bits in data.items():
                width[k] //= 2
                low[k] += width[k] * np.unpackbits(np.frombuffer(bits, np.uint8))[: parts[k].count]
            box = received.box({k: (low[k], low[k] + width[k] - 1) for k in parts})
            known, matters = self.function.enclose(*box), self.function.matters(*box)
            asked = {k: bytes([matters[k].sum() % 256]) for k in parts if width[k] > 1}
            asked = {k: request for k, request in asked.items() if matters[k].any()}
            if not asked:
                return known
            data = received.ask(asked, known)
