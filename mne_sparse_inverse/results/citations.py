"""The paper behind each method, for reports."""

PAPERS = dict(
    irmxne="Strohmeier, Bekhti, Haueisen and Gramfort (2016), The iterative reweighted "
    "Mixed-Norm Estimate for spatio-temporal MEG/EEG source reconstruction",
    irtf_mxne="Bekhti, Strohmeier, Jas, Badeau and Gramfort (2016), M/EEG source "
    "localization with multi-scale time-frequency dictionaries",
    svb_sccd="Becker, Albera, Comon, Gribonval and Merlet (2014), Fast, "
    "variation-based methods for the analysis of extended brain sources",
    carss="Mannepalli and Routray (2019), Certainty based reduced sparse solution for "
    "dense array EEG source localization",
)
