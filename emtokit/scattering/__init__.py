"""Multiple scattering: the atoms as scatterers, and the lattice as their environment."""
