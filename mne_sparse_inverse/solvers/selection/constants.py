"""Every tuned number of the selection rule. ``doc/alpha.rst`` explains them.

The other files of this folder hold only the sizes of searches and facts of statistics.
"""

# The noise
FALSE_ALARM = 0.02  # the allowed chance that noise alone yields a source
CLEAR = 2.0  # times what noise can reach: beyond this, something is surely no noise
RHYTHMS = (
    30.0  # Hz: responses mostly lie below; a faster octave must show that it counts
)
STOP_BAND = 0.05  # of the loudest frequency's power: quieter ones gain no more weight

# The noise of an average that comes without its trials
BURSTINESS = 1.5  # real noise varies as if it had so many times fewer samples
RECURRING = 3.0  # times the noise: a map this loud at other frequencies is a response
UNLIKE_WHITE = (1.45, 1.1)  # most dipolar over mean noise: full, diagonal covariance
CHANNELS_PER_DIPOLE = 20  # with fewer, dipoles can fit a background until it is white
NARROW_BAND = 8.0  # Hz: noise in a narrower band looks like a few sources

# The head's error
HEAD_ERROR = (
    0.06  # of a source's power: the most that a false one takes from its misfit
)
TEMPLATE_ERROR = 0.1  # the same, if the head is another person's
WANDER = (0.02, 0.2)  # for each: the part of that which strays to other time courses
VOUCHING = 2.3  # the logarithm of the factor by which a true source must cut a misfit
ERROR_DIMENSIONS = 10  # a wrong head's misfit is smooth: it fills about so many

# Where sources lie
NEAR = 0.03  # m: closer sources may be one
MIRROR_SPREAD = 0.009  # m: how far a partner lies from the mirror image, on each axis
IMBALANCE = 0.5  # the usual logarithm of the ratio of the two fields' sizes
PREVALENCE = 0.3  # the least share of a group that must show a source clearly
