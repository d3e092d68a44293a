"""The kinds of arithmetic for which a scheme may write its graph differently."""

from enum import Enum, auto


class Arithmetic(Enum):
    # The order of operations is fixed, as the stock lanes' tables hang on a pilot's last bits.
    DOUBLE = auto()
    # Those of low precision may rearrange and approximate, as their errors are corrected.
    SINGLE = auto()  # as released, for fixed plans and old checkpoints
    REVISED = auto()  # a faster single precision
    # Fixed point, where any function of one variable is a table, and products are dear.
    TABLES = auto()  # for descriptions of version 1
    REVISED_TABLES = auto()

    @property
    def single(self) -> bool:
        return self in (Arithmetic.SINGLE, Arithmetic.REVISED)

    @property
    def tabular(self) -> bool:
        return self in (Arithmetic.TABLES, Arithmetic.REVISED_TABLES)

    @property
    def revised(self) -> bool:
        return self in (Arithmetic.REVISED, Arithmetic.REVISED_TABLES)
