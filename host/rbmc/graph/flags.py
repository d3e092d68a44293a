"""Logic on flags, which are values that are 0 or 1. A lane gives each a single bit."""

from functools import reduce

from rbmc.graph.nodes import Input, Node, State, Value, apply, is_number


def _joined(operation: str, neutral: int, flags: tuple[Value, ...]) -> Value:
    if any(is_number(flag, 1 - neutral) for flag in flags):
        return 1.0 - neutral
    open_flags = [flag for flag in flags if not is_number(flag, neutral)] or [float(neutral)]
    return reduce(lambda a, b: apply(operation, a, b), open_flags)


def all_of(*flags: Value) -> Value:
    return _joined("minimum", 1, flags)


def any_of(*flags: Value) -> Value:
    return _joined("maximum", 0, flags)


def not_(flag: Value) -> Value:
    return apply("less_equal", flag, 0.0)


def is_flag_state(state: State) -> bool:
    """Returns whether a state starts as a flag, and is only moved by this logic."""
    found: list[Node] = [state]
    for node in found:
        if isinstance(node, State) and node.start in (0, 1) and node.moved is not node:
            sources: tuple[Node, ...] = (node.moved,)
        elif node.operation in ("minimum", "maximum"):
            sources = node.operands
        elif node.operation in ("less", "less_equal") or _is_calendar(node):
            sources = ()
        else:
            return False
        found += (source for source in sources if source not in found)
    return True


def _is_calendar(node: Node) -> bool:
    return isinstance(node, Input) and node.value.ndim > 0 and {*node.value} <= {0, 1}
