"""Samples a bundle: in one kernel where its members fit one graph, and else one after the other."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any, Self

import numpy as np

from rbmc.backends.gradient_sampler import GradientSampler
from rbmc.backends.native.words import Source
from rbmc.backends.sampler import Chunk, Sampler, arithmetic_of, defined
from rbmc.graph.arithmetic import Arithmetic
from rbmc.schemes.quantities.bundle import Bundle, Part
from rbmc.schemes.quantities.gradients import Gradients
from rbmc.schemes.scheme import Outcome, Scheme
from rbmc_model.job import Draw


class BundleSampler(Sampler):
    """Samples several outputs and sensitivities on the same random words."""

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._bundle, self._fuses, self._sampler = bundle, cache(bundle.fuses), cache(Sampler)

    def _in_one_kernel(self, level: int, coupled: bool, source: Source) -> bool:
        return self._fuses(level, coupled, arithmetic_of(source))

    def chunks(self, level: int, coupled: bool, draw: Draw, source: Source) -> Iterator[Chunk]:
        bundle, arithmetic = self._bundle, arithmetic_of(source)
        if self._fuses(level, coupled, arithmetic):
            yield from super().chunks(level, coupled, draw, source)
            return

        @cache
        def halves(part: Part) -> list[Outcome]:
            sampler = self._sampler(bundle.scheme_of(part))
            return sampler.outcomes_from(part.level, part.coupled, draw, source)

        combined = bundle.combined(level, coupled, arithmetic, halves)
        zeros = np.zeros(draw.samples)
        with np.errstate(all="ignore"):
            values, *coarse = (
                np.array([h[q] + zeros for q in bundle.quantities]) for h in combined
            )
            difference = values - coarse[0] if coupled else values
        yield Chunk(difference if arithmetic is Arithmetic.DOUBLE else defined(difference), values)


class JointSampler(Sampler):
    """Holds a sampler for each part of a scheme. All draw the same random words."""

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        self._parts = [sampler_for(part) for part in scheme.joint]

    @property
    def parts(self) -> Sequence[Sampler]:
        return self._parts

    def replayed(self, slots: Sequence[Any]) -> Self:
        other = super().replayed(slots)
        other._parts = [part.replayed(slots) for part in self._parts]
        return other


def sampler_for(scheme: Scheme) -> Sampler:
    if scheme.joint:
        return JointSampler(scheme)
    if isinstance(scheme, Gradients):
        return GradientSampler(scheme)
    return BundleSampler(scheme) if isinstance(scheme, Bundle) else Sampler(scheme)
