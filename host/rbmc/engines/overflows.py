"""Narrows down where in a tailored job a path has left a range.

A lane only counts such paths. Running their whole job again would take the host a hundred times as
long as it took a board, so the job is cut into pieces, and those with a count are cut again.
"""

from rbmc.backends.programs import LaneProgram
from rbmc.backends.tailored.program import TailoredProgram
from rbmc_model.job import Draw, Job
from rbmc_model.lfsr import advanced, stream_for
from rbmc_model.payoff import Sums
from rbmc_model.tailored.job import TailoredSettings

_PIECES = 12  # more would empty a device's queue of longer jobs

# Of each output: for a job, or for each of its pieces in their order.
Answer = dict[Job, tuple[Sums, ...]]


def pieces_of(program: LaneProgram, job: Job, overflows: int) -> list[Job]:
    """Jobs of whole substreams that have its paths between them; none if there is nothing to gain."""
    if not (isinstance(program, TailoredProgram) and 0 < overflows < _PIECES):
        return []
    assert isinstance(job.settings, TailoredSettings)
    samples, stream, fresh_bits = job.draw
    turn = program.description.circuit.interleave
    substream = job.settings.batches * turn
    substreams, pieces = -(-samples // (substream * _PIECES)), []
    for first in range(0, samples, substreams * substream):
        draw = Draw(
            min(substreams * substream, samples - first), stream, stream_for(fresh_bits, first)
        )
        pieces.append(job._replace(draw=draw))
        stream = advanced(stream, substreams * turn)
    return pieces if pieces[1:] else []
