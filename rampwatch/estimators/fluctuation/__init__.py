"""How one series fluctuates: increments, potentials, spectra, wavelets and types of day."""
