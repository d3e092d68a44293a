"""Makes random fixed-point graphs, and tables of noise for them."""

import numpy as np

from rbmc_model.job import Draw, Job
from rbmc_model.lfsr import stream_for
from rbmc_model.tailored import golden
from rbmc_model.tailored.circuit import StateRegister, TableShape
from rbmc_model.tailored.drafting import Draft, circuit_of
from rbmc_model.tailored.job import TailoredSettings

KINDS = (
    *("add", "subtract", "multiply", "minimum", "maximum", "select"),
    *("shift", "round", "read", "float", "register", "clip"),
)


class _Writer:
    """This grows a random list of operations."""

    def __init__(self, rng, tables):
        self.rng, self.tables, self.draft, self.pool = rng, tables, Draft(), []

    def number(self, low, high):
        return int(self.rng.integers(low, high + 1))

    def any(self):
        """Picks a slot, mostly a recent one, so that the graph is deep."""
        return self.pool[-min(self.rng.geometric(0.25), len(self.pool))]

    def within(self, slot, bits, signed=True):
        """Returns a slot's leading bits, which vary, and now and then clips them."""
        down = max(self.draft.ops[slot].bits - bits - self.number(0, 1), 0)
        limits = (-(1 << bits - 1), (1 << bits - 1) - 1) if signed else (0, (1 << bits) - 1)
        return self.draft.add("clip", self.draft.add("shift", slot, fixed=[down]), fixed=limits)

    def field(self, row):
        bits = self.number(2, min(self.draft.ops[row].bits, 16))
        first = self.number(0, self.draft.ops[row].bits - bits)
        return self.draft.add("field", row, fixed=(first, bits, self.number(0, 1)))

    def register(self, bits):
        self.tables.append(TableShape(0, bits))
        return self.draft.add("register", fixed=(len(self.tables) - 1, bits))

    def flag(self):
        slot = self.any()
        bits = max(self.draft.ops[slot].bits - 3, 1)
        name, limit = [("below", 0), ("below", -1 << bits), ("above", (1 << bits) - 1)][
            self.number(0, 2)
        ]
        return self.draft.add(name, slot, fixed=[limit])

    def read(self):
        old = [n for n, table in enumerate(self.tables) if table.index_bits]
        if not old or self.number(0, 2) == 0:
            self.tables.append(TableShape(self.number(2, 6), self.number(4, 36)))
            old = [len(self.tables) - 1]
        table = self.tables[number := old[self.number(0, len(old) - 1)]]
        index = self.draft.add("field", self.any(), fixed=(0, table.index_bits, 0))
        return self.field(self.draft.add("read", index, fixed=(number, table.width)))

    def grow(self, kind):
        add = self.draft.add
        match kind:
            case "multiply":
                slot = add(kind, *(self.within(self.any(), self.number(2, 18)) for _ in "ab"))
            case "select":
                slot = add(kind, self.flag(), self.any(), self.any())
            case "shift" | "round":
                slot = add(kind, self.any(), fixed=[self.number(-3 * (kind == "shift"), 3) or 1])
            case "read":
                slot = self.read()
            case "float":
                slot = add(kind, self.within(self.any(), 14, False), fixed=[self.number(2, 6)])
            case "register":
                slot = self.field(self.register(18))
            case "clip":
                slot = self.within(self.any(), self.number(4, 20), self.number(0, 1))
            case _:
                slot = add(kind, self.any(), self.any())
        self.pool.append(slot if self.draft.ops[slot].bits < 28 else self.within(slot, 20))

    def mixed(self, bits):
        """Mixes the low bits of many slots, so that any wrong one shows."""
        terms = [slot for slot in self.pool if self.number(0, 3)] + self.pool[:1]
        while len(terms) > 1:
            terms = [*terms[2:], self.draft.add("add", *terms[:2])]
        total = self.draft.add("add", *terms, self.draft.add("shift", *terms, fixed=[bits // 2]))
        return self.draft.add("field", total, fixed=(0, bits, 1))


def random_circuit(seed, size=30, outputs=2):
    rng, tables = np.random.default_rng(seed), []
    step, payoff = _Writer(rng, tables), _Writer(rng, tables)
    widths = rng.integers(8, 24, step.number(1, 3)).tolist()
    for writer in (step, payoff):
        limits = [(n, -(1 << bits - 1), (1 << bits - 1) - 1) for n, bits in enumerate(widths)]
        writer.pool += [writer.draft.add("state", fixed=bounds) for bounds in limits]
    step.pool.append(step.draft.add("step", fixed=[4]))
    step.pool += [step.field(step.draft.add("word", fixed=[n])) for n in range(step.number(1, 2))]
    for writer, count in ((step, size), (payoff, size // 2)):
        for kind in rng.permutation(np.resize(KINDS, count)):
            writer.grow(str(kind))
    starts = [step.draft.add("field", step.register(n), fixed=(0, n, 1)) for n in widths]
    states = [
        StateRegister(start, step.mixed(bits)) for start, bits in zip(starts, widths, strict=True)
    ]
    ends = [payoff.mixed(payoff.number(8, 18)) for _ in range(outputs)]
    return circuit_of(step.draft, states, payoff.draft, ends, payoff.flag(), tables)


def noise_memory(circuit, seed=0):
    rng, memory = np.random.default_rng(seed), np.zeros(circuit.memory_size, np.int64)
    for table, address in zip(circuit.tables, circuit.addresses, strict=True):
        size = 1 << table.index_bits
        memory[address : address + size] = rng.integers(1 << table.width, size=size)
    return memory


def tailored_job(steps, batches, samples):
    return Job(TailoredSettings(steps - 1, batches - 1), Draw(samples, stream_for(samples), 0))


def golden_sums(circuit, memory, job):
    return tuple(output.sums() for output in golden.run(circuit, memory, *job))
