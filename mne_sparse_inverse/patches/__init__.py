"""Our model of a source's extent, for SVB-SCCD and for spikes. It sees arrays only."""
