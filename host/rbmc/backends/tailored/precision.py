"""On which levels a lane is precise enough to be worth its correction."""

import numpy as np

from rbmc.backends.sampler import Sampler
from rbmc.backends.tailored.program import TailoredProgram
from rbmc.schemes.probing.trials import affordable_paths, trial_draw
from rbmc_model.job import Job
from rbmc_model.tailored.job import TailoredSettings

_MOST_SHARE = 0.5  # of a level's variance; the correction then takes as long as double precision
_MOST_COARSEST_SHARE = 4  # where a lane sees nothing of a rare payoff, the share is 1
_STEPS, _MOST_PATHS = 1 << 15, 2048
_SECOND_TRIAL = 16  # times the paths, as one or two that diverge can carry the first one's variance


@np.errstate(all="ignore")
def _is_precise(
    program: TailoredProgram, sampler: Sampler, settings: TailoredSettings, effort: int
) -> bool:
    paths = effort * affordable_paths(settings.steps, _STEPS, _MOST_PATHS)
    is_first = settings is next(iter(program.settings.values()))
    most_share = _MOST_COARSEST_SHARE if is_first and not settings.coupled else _MOST_SHARE
    job = Job(settings, trial_draw(paths, "precision", settings.level, streams=((0,), (1,))))
    exact = program.exact(sampler, job).differences
    errors = np.var(exact - program.values(job), axis=1)  # NaN if a path has left a range
    return bool((errors <= most_share * np.var(exact, axis=1)).all())


def on_precise_levels(program: TailoredProgram, sampler: Sampler) -> TailoredProgram:
    """The program without its first imprecise level and all finer ones. None may be left."""
    for (level, _), settings in program.settings.items():
        if not any(_is_precise(program, sampler, settings, n) for n in (1, _SECOND_TRIAL)):
            return program.before(level)
    return program
