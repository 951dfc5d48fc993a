"""Every tuned number of the selection rule. ``doc/alpha.rst`` explains them."""

import os
def _e(n, v): return float(os.environ.get(n, v))

# Noise
FALSE_ALARM = _e("FA", 0.02)  # the allowed chance that noise alone yields a source
RHYTHMS = 30.0  # Hz: evoked responses lie below; higher bands must show that they matter
STOP_BAND = _e("SB", 0.05)  # of the loudest frequency's power: quieter ones gain no more weight
BURSTINESS = _e("BU", 1.4)  # with no trials: real noise varies as if it had so many fewer samples
UNLIKE_WHITE = 1.45  # dipolar over mean noise power, from which a covariance is doubted

# The head's error
HEAD_ERROR = _e("HE", 0.06)  # of a source's power: the most that a false one takes from its misfit
TEMPLATE_ERROR = _e("TE", 0.1)  # the same, if the head is another person's
WANDER = _e("WA", 0.02)
VOUCHING = _e("VO", 2.3)  # a source that cuts the misfit e to this power times is no misfit
ERROR_DIMENSIONS = _e("ED", 10)  # a wrong head's misfit is smooth: it fills about so many

# Pairs
MIRROR_PRICE = _e("MP", 3.0)  # noise variances that a mirrored partner must explain
MIRROR_SPREAD = _e("MS", 0.009)  # m: how far it usually lies from the mirror image, on each axis
IMBALANCE = _e("IM", 0.5)  # the usual log ratio of the two fields' sizes
NEAR = _e("NE", 0.03)  # m: closer sources may be one
ANY = _e("ANY", 45)
PREVALENCE = _e("PR", 0.3)
CLEAR = _e("CLR", 2.0)
RECURRING = _e("RE", 2.5)
MARGIN = _e("MA", 1.1)
