"""Gives the levels and samples that the paper fixes in advance for an error eps (its Theorem 5).

They bound the error by a multiple of eps for every functional with Lipschitz constant one.
"""

import math

from rbmc.problem.gaussian.eigensystem import Decay

LARGEST_EPS = math.exp(-2)


def finest_level(eps: float, decay: Decay) -> int:
    z = 1 + math.log(1 / eps) ** (-decay.alpha / 2) / eps
    return math.ceil(2 / (decay.beta - 1) * math.log2(z))


def samples(eps: float, decay: Decay) -> list[int]:
    """Returns the number of samples for each of the levels 1 ... finest_level."""
    (beta, alpha), log = decay, math.log(1 / eps)
    if beta > 2:
        factor = 1.0
    elif beta < 2:
        factor = log ** (alpha / (2 * (1 - beta)))
    else:
        factor = math.log(log) if alpha == 2 else log ** max(0, 1 - alpha / 2)
    total = eps ** -max(2, beta / (beta - 1)) * factor
    return [
        math.ceil(2 ** (-level * beta / 2) * level ** (-alpha / 2) * total)
        for level in range(1, finest_level(eps, decay) + 1)
    ]
