"""Lowers the step graphs of several levels to one dataflow graph."""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from rbmc.backends.tailored.dataflow import Dataflow, Payoff, Signal, StateUpdate, needed_by
from rbmc.backends.tailored.forms import Form, Forms, steady
from rbmc.backends.tailored.functions import ARGUMENT
from rbmc.errors import DoesNotFit
from rbmc.graph.flags import is_flag_state
from rbmc.graph.nodes import OPERATIONS, Input, Node, State, Table, Variate
from rbmc.graph.noise import Law
from rbmc.graph.step_graph import StepGraph
from rbmc_model.formats import FloatArray

# A comparison or an extreme of these may go into a table, with whatever else hangs on them.
_TABULATED = ("state", "select", "variate")


def _exponential(form: Form) -> tuple[Signal, FloatArray] | None:
    """Returns the x and the positive w of a form that is w exp(x), or None for any other."""
    if len(form.terms) != 1 or form.base is None or form.constant.any():
        return None
    (((_, function), weight),) = form.terms.items()
    is_exponential = (function.operation, function.operands) == ("exp", (ARGUMENT,))
    return (form.base, weight) if is_exponential and (weight > 0).all() else None


class _Lowering:
    """This turns each node of the step graphs into a form, with a row of numbers for each level."""

    def __init__(self, graphs: Sequence[StepGraph], revised: bool) -> None:
        graph, self._revised = graphs[0], revised
        self.forms, self._steps = Forms(len(graphs)), max(level.steps for level in graphs)
        self.variates: dict[Hashable, tuple[Signal, Variate]] = {}
        self.states: dict[Signal, Sequence[Any]] = {}
        self._uses = Counter(operand for node in graph.nodes for operand in node.operands)
        self._uses.update([*graph.outputs.values(), *(state.moved for state in graph.states)])
        self.lowered: dict[Node, Form] = {}
        for nodes in zip(*(level.nodes for level in graphs), strict=True):
            if not isinstance(node := nodes[0], Table):
                form = self._operation(node) if node.operands else self._leaf(nodes)
                shared = self._uses[node] > 1 and form.terms and form.base is None
                self.lowered[node] = self.forms.closed(form) if shared else form

    def _leaf(self, nodes: Sequence[Any]) -> Form:
        if isinstance(node := nodes[0], Input):
            steps = self._steps if node.value.ndim else 1
            rows = [np.pad(n.value.ravel(), (0, steps - n.value.size), "edge") for n in nodes]
            return Form(steady(np.array(rows)), {})
        if isinstance(node, Variate):
            kind = "uniform" if node.noise.law is Law.UNIFORM else "variate"
            fresh = Signal(kind, (), len(self.variates)), node
            key = node.noise.stream.number, node.first
            return self.forms.of(self.variates.setdefault(key, fresh)[0])
        self.states[state := Signal("state")] = nodes
        state.is_flag_state = all(map(is_flag_state, nodes))
        return self.forms.of(state)

    def _operation(self, node: Node) -> Form:
        forms, name = self.forms, node.operation
        if isinstance(table := node.operands[0], Table):
            return self._applied(name, self.lowered[node.operands[1]], table=table)
        operands = [self.lowered[operand] for operand in node.operands]
        if not any(form.terms for form in operands):
            return forms.number(OPERATIONS[name](*(form.constant for form in operands)))
        pattern: Any = (name, *operands)
        match pattern:
            case "add", a, b:
                return a.plus(b)
            case "subtract", a, b:
                return a.plus(b.times(-1))
            case "negative", a:
                return a.times(-1)
            case "multiply", a, b:
                return forms.product(a, b)
            case "multiply_add", a, b, c:
                return c.plus(forms.product(a, b))
            case "divide", a, b:
                return forms.product(a, self._applied(name, forms.number(1), b))
            case "apart", a:
                return forms.of(forms.signal(a))
            case "less" | "less_equal", a, b:
                return self._negative(a.plus(b.times(-1)), name == "less_equal")
            case "heaviside", a, b if b.is_number and np.isin(b.constant, (0, 1)).all():
                return self._negative(a.times(-1), bool(b.constant.all()))
            case "minimum" | "maximum", a, b if not self._tabulates(a, b):
                return self._in_logarithms(name, a, b) or self._chosen(name, (), a, b)
            case "absolute", a if not self._tabulates(a):
                return self._chosen("maximum", (), a, a.times(-1))
            case "where", condition, a, b:
                return self._where(condition, a, b)
            case "isfinite", a if a.base is None:
                return forms.number(1)
            case "power" | "heaviside", a, b if not (a.is_number or b.is_number):
                if name == "heaviside":
                    return self._negative(a.times(-1), False)
                return self._applied("exp", forms.product(b, self._applied("log", a)))
        return self._applied(name, *operands)

    def _common_base(self, *operands: Form) -> Signal | None:
        base, *others = {form.base for form in operands if not form.is_number}
        return None if others else base

    def _tabulates(self, *operands: Form) -> bool:
        """Returns whether a choice goes into a table. A comparator is sharper and smaller, but
        parts what follows from it."""
        base = self._common_base(*operands)
        if base and base.is_flag_state:
            return False
        return bool(base and (base.kind in _TABULATED or not all(f.is_linear for f in operands)))

    def _applied(self, name: str, *operands: Form, table: Table | None = None) -> Form:
        """Applies an operation by a table.

        All operands are numbers or have one base, or all but one are numbers.
        """
        forms, tables = self.forms, [] if table is None else [table]
        if not any(form.terms for form in operands):
            values = [*(lookup.entries for lookup in tables), *(form.constant for form in operands)]
            return forms.number(OPERATIONS[name](*values))
        if self._common_base(*operands) is None:
            operands = tuple(form if form.is_number else forms.closed(form) for form in operands)
        functions = (*map(forms.functions.table, tables), *map(forms.function, operands))
        base = self._common_base(*operands)
        assert base is not None, name
        return forms.of(base, forms.functions.applied(name, *functions))

    def _negative(self, form: Form, or_zero: bool) -> Form:
        forms = self.forms
        if not form.terms or self._tabulates(form):
            return self._applied("less_equal" if or_zero else "less", form, forms.number(0))
        scaled = forms.signal(form.times(1 / abs(forms.leading(form))))
        return forms.of(forms.made("negative", scaled, detail=or_zero))

    def _chosen(self, kind: str, flags: Sequence[Signal], a: Form, b: Form) -> Form:
        forms = self.forms
        weight = abs(forms.common(a, b))
        branches = (forms.signal(form.times(1 / weight)) for form in (a, b))
        return forms.of(forms.made(kind, *flags, *branches)).times(weight)

    def _in_logarithms(self, extreme: str, a: Form, b: Form) -> Form | None:
        """Returns the extreme of two exponentials as one exponential, which saves a table."""
        first, second = map(_exponential, (a, b))
        if not (self._revised and first and second):
            return None
        (x, weight), (y, other_weight), forms = first, second, self.forms
        offset = Signal("number", (), np.log(other_weight / weight))  # a register even for a zero
        chosen = forms.made(extreme, x, forms.made("sum", y, offset, detail=(1.0, 1.0)))
        return self._applied("exp", forms.of(chosen)).times(weight)

    def _where(self, condition: Form, a: Form, b: Form) -> Form:
        if condition.is_number and (condition.constant.all() or not condition.constant.any()):
            return a if condition.constant.all() else b
        if not (a.terms or b.terms) and np.array_equal(a.constant, b.constant):
            return a
        if self._common_base(condition, a, b):
            return self._applied("where", condition, a, b)
        if not condition.terms:
            flag = self.forms.made("curve", detail=(condition.constant != 0) * 1.0)
        elif not (flag := self.forms.signal(condition)).is_flag:
            above_half = self.forms.number(0.5).plus(self.forms.of(flag).times(-1))
            flag = self.forms.signal(self._negative(above_half, False))
        return self._chosen("select", [flag], a, b)

    def payoff(self, nodes: Sequence[Node]) -> Payoff:
        forms, halves = self.forms, [self.lowered[node] for node in nodes]
        weight = forms.common(*halves)
        varying = (Form(0 * forms.one, half.terms) for half in halves)
        signals = (forms.signal(form.times(1 / weight)) for form in varying)
        return Payoff(tuple(signals), tuple(half.constant[:, 0] for half in halves), weight[:, 0])

    def updates(self, roots: Sequence[Signal]) -> list[StateUpdate]:
        """Returns the updates of the states that `roots` need."""
        updates: dict[Signal, StateUpdate] = {}
        waiting = list(roots)
        for root in waiting:
            for state in needed_by([root]):
                if state.kind == "state" and state not in updates:
                    nodes, state.detail = self.states[state], len(updates)
                    waiting.append(moved := self.forms.signal(self.lowered[nodes[0].moved]))
                    starts = np.array([node.start for node in nodes])
                    updates[state] = StateUpdate(state, starts, moved)
        return list(updates.values())


def _streams(graph: StepGraph) -> dict[Node, frozenset[int]]:
    """Returns the random streams on which each node depends."""
    streams = dict.fromkeys(graph.nodes, frozenset[int]())
    while True:
        before = dict(streams)
        for node in graph.nodes:
            sources = [node.moved] if isinstance(node, State) else node.operands
            direct = [node.noise.stream.number] if isinstance(node, Variate) else []
            streams[node] = frozenset(direct).union(*map(streams.__getitem__, sources))
        if streams == before:
            return streams


@np.errstate(all="ignore")
def dataflow_of(
    graphs: Sequence[StepGraph], payoffs: Sequence[Hashable], halves: int, revised: bool
) -> Dataflow:
    """Returns the dataflow graph for step graphs of one structure, one for each level."""
    lowering, graph = _Lowering(graphs, revised), graphs[0]
    lowered = [lowering.payoff([graph.outputs[n, name] for n in range(halves)]) for name in payoffs]
    updates = lowering.updates([half for payoff in lowered for half in payoff.halves])
    if not updates:
        raise DoesNotFit("its payoff does not depend on the path")
    streams = _streams(graph)
    sources = {state: nodes[0] for state, nodes in lowering.states.items()}
    sources |= dict(lowering.variates.values())
    return Dataflow(
        [level.steps for level in graphs],
        [variate for _, variate in lowering.variates.values()],
        updates,
        lowered,
        {signal: streams[node] for signal, node in sources.items()},
        revised,
    )
