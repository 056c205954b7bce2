"""The full charge density in the true cells, and its kinetic, electrostatic and exchange-correlation energies."""
