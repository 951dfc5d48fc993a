"""The works that a paragraph cites."""

# By the words that cite each one in a sentence.
REFERENCES = {
    "Becker et al.": "Becker, Albera, Comon, Gribonval and Merlet. Fast, "
    "variation-based methods for the analysis of extended brain sources.",
    "Bekhti et al., 2016": "Bekhti, Strohmeier, Jas, Badeau and Gramfort (2016). M/EEG "
    "source localization with multi-scale time-frequency dictionaries.",
    "Besag and Clifford, 1991": "Besag and Clifford (1991). Sequential Monte Carlo "
    "p-values. Biometrika 78.",
    "Davidson and Flachaire, 2008": "Davidson and Flachaire (2008). The wild "
    "bootstrap, tamed at last. Journal of Econometrics 146.",
    "Fischl et al., 1999": "Fischl, Sereno, Tootell and Dale (1999). High-resolution "
    "intersubject averaging and a coordinate system for the cortical surface. Human "
    "Brain Mapping 8.",
    "Gorodnitsky and Rao, 1997": "Gorodnitsky and Rao (1997). Sparse signal "
    "reconstruction from limited data using FOCUSS: a re-weighted minimum norm "
    "algorithm. IEEE Transactions on Signal Processing 45.",
    "Gramfort, Kowalski and Hämäläinen, 2012": "Gramfort, Kowalski and Hämäläinen "
    "(2012). Mixed-norm estimates for the M/EEG inverse problem using accelerated "
    "gradient methods. Physics in Medicine and Biology 57.",
    "Gramfort, Luessi et al., 2013": "Gramfort, Luessi, Larson and others (2013). MEG "
    "and EEG data analysis with MNE-Python. Frontiers in Neuroscience 7.",
    "Gramfort, Strohmeier et al., 2013": "Gramfort, Strohmeier, Haueisen, Hämäläinen "
    "and Kowalski (2013). Time-frequency mixed-norm estimates: sparse M/EEG imaging "
    "with non-stationary source activations. NeuroImage 70.",
    "Lowekamp et al., 2013": "Lowekamp, Chen, Ibáñez and Blezek (2013). The design of "
    "SimpleITK. Frontiers in Neuroinformatics 7.",
    "Mannepalli and Routray": "Mannepalli and Routray. Certainty based reduced sparse "
    "solution for dense array EEG source localization.",
    "Maris and Oostenveld, 2007": "Maris and Oostenveld (2007). Nonparametric "
    "statistical testing of EEG- and MEG-data. Journal of Neuroscience Methods 164.",
    "Pascual-Marqui, 2002": "Pascual-Marqui (2002). Standardized low-resolution brain "
    "electromagnetic tomography (sLORETA): technical details. Methods and Findings in "
    "Experimental and Clinical Pharmacology 24.",
    "Strohmeier et al., 2016": "Strohmeier, Bekhti, Haueisen and Gramfort (2016). The "
    "iterative reweighted Mixed-Norm Estimate for spatio-temporal MEG/EEG source "
    "reconstruction.",
}
