"""How the full density answers the part of the potential that the spherical wells leave out."""
