"""The priors of the dipole model: what is believed before the data are seen."""

from typing import NamedTuple

MAX_COMPONENTS = 10  # a component is one dipole, or a pair with one in each hemisphere
MAX_COURSES = 8  # time courses of the data that are modelled
MAX_PATTERNS = 128  # sensor patterns that are modelled: those that sources reach most
MAX_TIMES = 64  # points at which the shape of a time course is looked at
OWN_PATTERNS = 32  # the same for the own maps of a group's people
OWN_FIELDS = 8  # that span a dipole with any direction, near a site
SLOW_FREQUENCY = 4.0  # Hz: a time course is slow by its share of energy below this


class Share(NamedTuple):
    """A log-normal share of a time course's energy."""

    median: float
    spread: float  # the standard deviation of its logarithm


class Prior(NamedTuple):
    """The model's tuned numbers. The defaults are for the subject's own head.

    The response is reduced to a few time courses, each with a map. A share is a part of
    one such map's energy. ``doc/alpha.rst`` gives the formula.
    """

    n_components: int = MAX_COMPONENTS
    presence: float = 0.15  # the probability that a component exists
    activity: float = 0.4  # the probability that it contributes to a given time course
    share: float = 0.4  # its median share, where it contributes
    share_spread: float = 1.0  # the standard deviation of that share's logarithm

    pair: float = 0.55  # the probability that a component is a pair of dipoles
    # The second dipole of a pair lies near the mirror image of the first.
    pair_offset: float = 0.006  # the standard deviation of its place, in m on each axis
    pair_direction: float = (
        0.88  # the correlation of its direction with the mirrored one
    )
    pair_balance: float = 0.4  # the standard deviation of the log ratio of their sizes
    pair_correlation: float = 0.97  # the correlation of their time courses

    # A source that the user gives lies this far from their place, in m on each axis,
    # beside the head's displacement and the size of their region.
    given_offset: float = 0.006
    # The probability that the members of a given pair have unrelated time courses.
    independence: float = 0.2

    # The part of a dipole's energy whose direction is new in each time course.
    turning: float = 0.0
    # Each person's dipole lies this far from their group's, in m on each axis.
    scatter: float = 0.0
    own_share: Share = Share(0.15, 1.0)  # of a component in the people's own maps

    # Brief waves are preferred. Each sample x of a time course with unit energy has a
    # density in proportion to (quiet + x²) ** -sparsity.
    sparsity: float = 2.5
    quiet: float = 0.005

    # Widespread activity comes from all over the brain. In each time course its share
    # is either slight or dominant.
    slight: Share = Share(0.01, 1.5)
    dominant: Share = Share(0.8, 0.5)
    # The probability that it is dominant in a fast time course, and in a slow one. The
    # slower a wave is, the more cortex can join in it.
    fast_dominance: float = 0.1
    slow_dominance: float = 0.9
    subdued: float = 0.07  # where it is dominant, the dipoles' shares shrink by this
    # The probability that its map is as smooth as the brain's own fields are. Otherwise
    # it has other spatial frequencies, as faults of single sensors do.
    smooth: float = 0.8

    # The usual shares of error. Each sensor has an error of its own, and a wrong head
    # distorts the whole map.
    sensor_error: float = 0.003
    head_error: float = 0.02
    # This is added to the head's error for each modelled sensor pattern, since a denser
    # array shows finer faults.
    pattern_error: float = 0.0007
    # Delays carry one time course's error into the others. Each gets this part of it.
    sensor_leak: float = 0.2
    head_leak: float = 0.06
    # The actual error is the usual one times an unknown factor. Above 1, the factor's
    # logarithm has this standard deviation.
    error_spread: float = 0.5
    # Below 1, its density is in proportion to factor ** (doubt * n_patterns / 2). Extra
    # dipoles can fit a head's error, so a small residual is weak proof of a good head:
    # it counts with only 1 - doubt of its degrees of freedom.
    doubt: float = 0.65
    # The slope of the same log density, where it must not be tempered with the data.
    # Only the ladders that measure a model's evidence use it, in place of the doubt.
    error_slope: float = 0.0
    # Exponent of the likelihood. The head's error is shared by all time courses, so
    # they are not independent.
    power: float = 1.0

    # The standard deviation from a dipole to its generator, in m on each axis. A wrong
    # head moves a source this much without any misfit. On a template it includes the
    # difference between two people's brains.
    displacement: float = 0.0035
    # A wrong head or a wide patch can split one source into two this far apart, in m.
    resolution: float = 0.025
    # Where we estimate the covariance, this part of the response's power is added to
    # each sensor's variance. It keeps the papers' solvers from fitting a head's error.
    load: float = 0.0


OWN_HEAD = Prior()
# Its larger head error holds most of what is wrong at single sensors.
TEMPLATE = Prior(
    sensor_error=0.0008,
    head_error=0.05,
    pattern_error=0.0011,
    doubt=0.8,
    power=0.92,
    displacement=0.0065,
    resolution=0.035,
    load=0.012,
)
# A head from a plain MRI has the right shape, but the template's folds.
MRI_HEAD = Prior(
    sensor_error=0.002,
    head_error=0.03,
    pattern_error=0.0008,
    doubt=0.7,
    displacement=0.0045,
    resolution=0.028,
    load=0.004,
)
# Its sensors may also be misplaced, as the template's are.
MRI_HEAD_BY_NAMES = TEMPLATE._replace(displacement=0.0058)
