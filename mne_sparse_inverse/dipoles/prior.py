"""The priors of the dipole model: what is believed before the data are seen."""

from typing import NamedTuple

MAX_COMPONENTS = 10  # a component is one dipole, or a pair with one in each hemisphere
MAX_COURSES = 8  # time courses of the data that are modelled
MAX_PATTERNS = 128  # sensor patterns that are modelled: those that sources reach most
MAX_TIMES = 64  # points at which the shape of a time course is looked at


class Share(NamedTuple):
    """A share of a time course's energy: log-normal, of a usual or a rare kind."""

    usual: float  # the median
    usual_spread: float  # the standard deviation of the logarithm
    rare: float
    rare_spread: float
    rare_probability: float


class Prior(NamedTuple):
    """The model's tuned numbers. The defaults are for the subject's own head."""

    n_components: int = MAX_COMPONENTS
    presence: float = 0.2  # the probability that a component is there
    activity: float = 0.5  # that it takes part in any one time course
    share: float = 0.4  # its median share of that course's energy
    share_spread: float = 1.0  # the standard deviation of the share's logarithm

    pair: float = 0.55  # the probability that a component is a pair
    pair_offset: float = 0.008  # m on each axis, from the partner to the mirror image
    pair_direction: float = 0.8  # the correlation of the two mirrored directions
    pair_balance: float = 0.4  # the spread of the logarithm of the ratio of their sizes
    pair_correlation: float = 0.95  # of their time courses

    # A wave is brief: its samples have the density (quiet + sample²) ** -sparsity.
    sparsity: float = 2.5
    quiet: float = 0.005  # of its energy
    # Activity from all over the brain, which is mostly slight and sometimes all.
    widespread: Share = Share(0.01, 1.5, 0.8, 0.5, 0.15)

    # The head's error. It distorts the sources' fields; rarely, the head is exact.
    head_error: Share = Share(0.02, 1.0, 1e-4, 3.0, 0.2)
    # The least that it is in each sensor pattern, or else further dipoles would fit it.
    least_error: float = 0.0007
    # It moves a source without a trace in the fields, by so many metres on each axis.
    displacement: float = 0.003
    # A template's anatomy is another person's, by so much more. It widens the radius.
    registration: float = 0.0
    # It, or a patch's extent, makes one source look like two up to so far apart.
    resolution: float = 0.025
    # It adds this share of the response's power to each sensor, as the noise does.
    sensor_error: float = 0.0
    # And it is the same in all time courses, which thus count for less than their
    # number.
    power: float = 1.0


# The least error, once a solver's residual has shown the head to be right.
EXACT_HEAD = 3e-6
OWN_HEAD = Prior()
TEMPLATE = Prior(
    head_error=Share(0.05, 0.8, 1e-4, 3.0, 0.02),
    displacement=0.006,
    registration=0.005,
    resolution=0.035,
    sensor_error=0.012,
    power=0.9,
)
