"""How a sampler fails during a run. What can be known before the run is an InputError."""

from ranloop.base.errors import RunError


class SamplerError(RunError):
    """This problem got no answer, and the next may. A controller counts it as a fallback."""


class LateAnswerError(SamplerError):
    """The time budget ran out first."""


class BudgetSpentError(SamplerError):
    """The problem was not submitted, as it could have cost more than is left of the run's budget."""
