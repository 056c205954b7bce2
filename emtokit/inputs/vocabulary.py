"""The field's words, and the names here that they stand for. They serve as hints, and are never input."""

from __future__ import annotations

_MEANINGS = {
    # Magnetic states
    "afm": "af antiferro antiferromagnet antiferromagnetic antiferromagnetism neel",
    "fm": "ferro ferromagnet ferromagnetic ferromagnetism spin-polarised spin-polarized collinear",
    "none": "nm non-magnetic non-spin-polarised non-spin-polarized unpolarised unpolarized off false",
    "dlm": "disordered-local-moments disordered-local-moment",
    "spiral": "spin-spiral helix helical helimagnet cycloid conical",
    "noncollinear": "non-collinear ncl canted",
    "dlm none": "pm para paramagnet paramagnetic",
    # Functionals
    "pbe": "gga gga-pbe pbe96",
    "lda": "lsda pw92",
    "pz81": "pz ca perdew-zunger",
    "vwn": "vwn5",
    # Workflows
    "scf": "static energy single-point total-energy",
    "eos": "ev volume equation-of-state bulk-modulus lattice-constant lattice-parameter birch murnaghan",
    "elastic": "cij c11 c12 c44 elasticity elastic-constants moduli",
    "stacking-fault": "sfe gsf gsfe isf usf twin gamma-surface stacking-fault-energy",
    "formation": "mixing enthalpy formation-energy mixing-energy heat-of-formation",
    "surface": "slab surface-energy work-function",
    "exchange": "jij tc curie magnon magnons heisenberg",
    "bands": "bsf band-structure spectral-function bloch",
    "dos": "pdos ldos density-of-states",
    "gpm": "eci epi sgpm",
    "magnetic-state": "afm magnetism magnetic-order magnetic-ground-state",
    "spirals": "spin-spirals frozen-magnon stiffness spin-wave-stiffness",
    # Keys
    "xc": "functional exchange-correlation iex",
    "kmesh": "kpts kpoints kgrid mesh nk",
    "radius_bohr": "sws rws w wsr",
    "a_angstrom a_bohr": "a a0 alat lattice-constant lattice-parameter",
    "c_over_a": "c ca c/a coa covera c-angstrom c-bohr",
    "b_over_a": "b ba b/a boa b-angstrom b-bohr",
    "composition": "formula alloy elements",
    "moments_mub": "magmom magmoms splt",
    "magnetism": "spin ispin nspin",
    "max_iterations": "niter nelm maxiter",
    # Lattices
    "bct L10": "fct",
    "bct": "martensite",
    "C14 C15 C36": "laves friauf",
    "L12": "gamma-prime",
    "fcc bcc sc": "cubic",
    "hcp": "hex hexagonal",
}

MEANINGS = [(word, names.split()) for names, words in _MEANINGS.items() for word in words.split()]
"""Pairs of a word and the names that it may mean."""

OTHER_PHYSICS = """
    afm ferri ferrimagnet ferrimagnetic noncollinear spiral vca ata asa sca soc
    rpbe revpbe scan rscan blyp hse relax phonon phonons interface alpha beta gamma
"""
"""Words that are no misspellings, however like a name here they look."""
