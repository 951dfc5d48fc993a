"""The priors of the dipole model: what is believed before the data are seen."""

from typing import NamedTuple

MAX_COMPONENTS = 10  # a component is one dipole, or a pair with one in each hemisphere
MAX_COURSES = 8  # time courses of the data that are modelled
MAX_PATTERNS = 128  # sensor patterns that are modelled: those that sources reach most
MAX_TIMES = 64  # points at which the shape of a time course is looked at
SLOW_FREQUENCY = 4.0  # Hz: a time course is slow by its share of energy below this


class Share(NamedTuple):
    """A log-normal share of a time course's energy."""

    median: float
    spread: float  # the standard deviation of its logarithm


class Prior(NamedTuple):
    """The model's tuned numbers. The defaults are for the subject's own head."""

    n_components: int = MAX_COMPONENTS
    presence: float = 0.15  # the probability that a component is there
    activity: float = 0.4  # that it takes part in any one time course
    share: float = 0.4  # its median share of that course's energy
    share_spread: float = 1.0  # the standard deviation of the share's logarithm

    pair: float = 0.55  # the probability that a component is a pair
    pair_offset: float = 0.006  # m on each axis, from the partner to the mirror image
    pair_direction: float = 0.88  # the correlation of the two mirrored directions
    pair_balance: float = 0.4  # the spread of the logarithm of the ratio of their sizes
    pair_correlation: float = 0.97  # of their time courses

    # Waves are brief. The samples of a time course of unit energy have the density
    # (quiet + sample²) ** -sparsity.
    sparsity: float = 2.5
    quiet: float = 0.005
    # Activity from all over the brain is slight in a time course, or dominates it.
    slight: Share = Share(0.01, 1.5)
    dominant: Share = Share(0.8, 0.5)
    # The probability that it dominates a fast course, and a slow one. The slower a wave
    # is, the more cortex can join in it.
    fast_dominance: float = 0.1
    slow_dominance: float = 0.9
    subdued: float = 0.07  # the factor on the dipoles' shares in a dominated course
    smooth: float = 0.8  # the probability of the spectrum of the sites' own fields

    # The usual errors, as shares of a time course's energy. Each sensor is off by
    # itself, and the head distorts the whole map. That distortion has a further share
    # for each sensor pattern, since more patterns show finer faults.
    sensor_error: float = 0.003
    head_error: float = 0.02
    pattern_error: float = 0.0007
    # The part of those errors that reaches each other course, as delays make it do.
    sensor_leak: float = 0.2
    head_leak: float = 0.06
    # Each course has a factor on that usual error. Its logarithm has this standard
    # deviation above 0. Below, the density falls as factor ** (doubt * n_patterns / 2):
    # a head's error has a structure that further dipoles can fit, so a small residual
    # counts as if it had only 1 - doubt of its degrees of freedom.
    error_spread: float = 0.5
    doubt: float = 0.65
    # Exponent of the likelihood. The head's error is shared by all time courses, so
    # they are not independent.
    power: float = 1.0

    # m on each axis, from a dipole to its generator. The fields cannot show this part
    # of the head's error. On a template it includes the other person's anatomy.
    displacement: float = 0.0035
    # m: a wrong head or a wide patch makes one source look like two up to so far apart.
    resolution: float = 0.025
    # The share of the response's power that is added to each sensor's variance where we
    # estimate the covariance. It keeps the papers' solvers from fitting a head's error.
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
