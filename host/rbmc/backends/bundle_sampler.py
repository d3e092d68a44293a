"""Samples a bundle: in one kernel where its members fit one graph, and else one after the other."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from rbmc.backends.native.words import Source
from rbmc.backends.sampler import Chunk, Sampler, arithmetic_of, defined
from rbmc.graph.arithmetic import Arithmetic
from rbmc.schemes.quantities.bundle import Bundle, Part
from rbmc.schemes.scheme import Outcome, Scheme
from rbmc_model.job import Draw


class BundleSampler(Sampler):
    """Samples several outputs and sensitivities on the same random words."""

    def __init__(self, bundle: Bundle) -> None:
        super().__init__(bundle)
        self._bundle, self._fuses, self._sampler = bundle, cache(bundle.fuses), cache(Sampler)

    def _in_one_kernel(self, level: int, coupled: bool, source: Source) -> bool:
        return self._fuses(level, coupled, arithmetic_of(source))

    def chunks(
        self, level: int, coupled: bool, draw: Draw, source: Source
    ) -> Iterator[list[Chunk]]:
        bundle, arithmetic = self._bundle, arithmetic_of(source)
        if self._fuses(level, coupled, arithmetic):
            yield from super().chunks(level, coupled, draw, source)
            return

        @cache
        def halves(part: Part) -> list[Outcome]:
            sampler = self._sampler(bundle.scheme_of(part))
            return sampler.outcomes_from(part.level, part.coupled, draw, source)

        fine, *coarse = bundle.combined(level, coupled, arithmetic, halves)
        chunks = []
        for quantity in bundle.quantities:
            with np.errstate(all="ignore"):
                values = fine[quantity] + np.zeros(draw.samples)
                difference = values - coarse[0][quantity] if coupled else values
            chunks.append(
                Chunk(
                    difference if arithmetic is Arithmetic.DOUBLE else defined(difference), values
                )
            )
        yield chunks


def sampler_for(scheme: Scheme) -> Sampler:
    return BundleSampler(scheme) if isinstance(scheme, Bundle) else Sampler(scheme)
