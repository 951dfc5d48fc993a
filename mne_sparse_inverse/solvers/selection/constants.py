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
EXACT_ENOUGH = 1e-3  # of a noise-free map's energy: a smaller gain is chance

# The noise of an average that comes without its trials
BURSTINESS = 1.5  # real noise varies as if it had so many times fewer samples
RECURRING = 3.0  # times the noise: a map this loud at other frequencies is a response
UNLIKE_WHITE = (1.45, 1.1)  # most dipolar over mean noise: full, diagonal covariance
WELL_SAMPLED = 100  # channels for which estimating a full covariance adds 1 to that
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
SAME_FIELD = 0.9  # the correlation from which two fields count as one
CLOSE_CALL = 4.6  # noise variances: odds of ten to one

# Groups
PREVALENCE = 0.3  # the least share of a group that must show a source clearly
OWN_PLACE = 0.4 * NEAR  # how far from the group's place a subject's source may lie
SAME_SOURCE = NEAR * 2 / 3  # closer places stand for one source of the group
TOWERING = 12.0  # times the median subject's energy: beyond this, a subject stands out
