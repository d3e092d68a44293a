"""What a run that was stopped advises."""

from types import SimpleNamespace
from unittest.mock import Mock

from rbmc.api.notes import QuantityStatus, Stop, convergence_notes
from rbmc.api.options import Options
from rbmc.mlmc.scheduler import Adaptive
from rbmc.schemes.quantities.quantity import Quantity


def advice(count):
    """Output n has reached n times its rmse of 0.01."""
    schedule = Mock(Adaptive, rmse=0.01, obstacles=lambda hierarchy: [])
    statuses = {
        Quantity(f"K{n}"): QuantityStatus(
            SimpleNamespace(std_error=n / 100, bias=0, hierarchy=None), schedule
        )
        for n in range(2, count + 2)
    }
    (note,) = convergence_notes(list(statuses), statuses, Stop.OUT_OF_TIME, Options(max_time=1))
    return note


def test_a_few_outputs_are_named():
    assert advice(2).endswith("or ask for --rmse K2=0.06 --rmse K3=0.09")


def test_many_share_a_factor():
    assert advice(77).endswith(
        "or ask for 300 times the rmse; 77 quantities have not reached theirs, and K78 is the "
        "furthest from it"
    )
