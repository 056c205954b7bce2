import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from emtokit.cli.convert import convert

DEFAULTS = {"AFM": "P", "IBZ": 3, "IEX": 4, "SOFC": "Y", "ZMSH": "C", "MMOM": 0, "NSWS": 1, "FUNC": "SCA"}
TITANIUM = """Ti
Iz=  22 Norb=  9 Ion=  0 Config= 3d2_4s2
n      1  2  2  2  3  3  3  3  4
Kappa -1 -1  1 -2 -1  1 -2  2 -1
Occup  2  2  2  4  2  2  4  2  2
Valen  0  0  0  0  0  1  1  1  1
"""
LYNGBY = """KGRN
JOBNAM...=steel
MSGL.=0 FUNC.=SCA GPM.=Y FSM.=N
FOR001=smx/missing.tfh
FOR098=atoms.cfg
A test alloy
AFM..=  F SOFC.=  Y KMSH...= S IBZ..=  3 NKX..= 20 NKY..= 20 NKZ..= 20
SWS....=   2.80
Symb  IQ  IT ITA NRM  CONC      a_scr b_scr |Teta    Phi    FXM  m(split)
Fe     1   1   1   1  0.250000  0.800 1.050  0.0000  0.0000  Y   2.0000
Ti     1   1   2   1  0.750000  0.600 1.050  0.0000  0.0000  N  -0.5000
Mo     1   1   3   1  0.000000  0.100 1.050  0.0000  0.0000  N   0.0000
****
qx....= 0.100000 qy....= 0.000000 qz....= 0.000000
IEX...=  7
"""


def row(symbol, charge, share=1, site=1, moment=0, fix="N", size=1):
    start = f"{symbol:6}{site:3}{site:3}  1{charge:4}{share:7.3f}"
    return f"{start}  1.000  1.000{size:7.3f}  0.0{moment:5.1f}  {fix}"


def kgrn(*rows, atoms="", **settings):
    return """KGRN
JOBNAM=alloy
FUNC..= {FUNC} MODE..= 3D
FOR001=../kstr/smx/cell.tfh
SWS=9 is only this title
NITER.=150 AFM..=  {AFM} SOFC.=  {SOFC}
KMSH...= G IBZ..= {IBZ} NKX..=  0 NKY..= 17 NKZ..=  0
ZMSH...= {ZMSH} DEPTH..=  1.2 MMOM..={MMOM}
TOLE...= 1.d-07TFERMI=  800.0 (K)
SWS......=27.5d-1NSWS.=  {NSWS} DSWS..=   0.02 ALPCPA= 0.9
Symb   IQ IT ITA NZ  CONC   Sm(s)  S(ws) WS(wst) QTR SPLT Fix
{rows}
Atom:
IEX...=  {IEX} NITER=999
{atoms}""".format(rows="\n".join(rows), atoms=atoms, **DEFAULTS | settings)


def kstr(code=3, sites=((0, 0, 0),), b=1, c=1, angles=(90, 90, 90), orbitals=3):
    lines = ["KSTR", "JOBNAM...=cell", "DIR001=smx/", "A test lattice", f"NL.....= {orbitals}"]
    lines.append(f"NQ3...={len(sites):3} LAT...={code:2} IPRIM.= 1")
    lines.append(f"A........=2.00000000B.......={2 * b:.8f}C.......={2 * c:.8f}")
    lines.append("ALPHA....= {}.d0 BETA....= {}.d0 GAMMA...= {}.d0".format(*angles))
    lines += ["QX(IQ)...={:10.7f} QY......={:10.7f} QZ......={:10.7f}".format(*site) for site in sites]
    return "\n".join([*lines, "a/w......= 0.70 0.70 0.70 0.70", ""])


CUBE = kstr(1, [(0, 0, 0), (0.5, 0.5, 0.5)])
IRON = row("Fe", 26, moment=2)


@pytest.mark.parametrize(
    ("code", "group"), list(enumerate([221, 225, 229, 191, 123, 139, 166, 47, 65, 71, 69, 10, 12, 2], 1))
)
def test_the_fourteen_lattices(folder, code, group):
    angles = {12: (90, 90, 101), 13: (90, 90, 101), 14: (83, 97, 101)}.get(code, (90, 90, 90))
    summary = folder.load("a.dat", kgrn(IRON, IBZ=code), kstr(code, b=1.13, c=1.29, angles=angles)).summary
    assert (summary["spacegroup"], summary["radius_bohr"]) == (group, 2.75)


def test_sites_are_cartesian_and_may_be_rounded(folder):
    lattice = kstr(4, [(0, 0, 0), (0, 0.5774, 0.7935)], c=1.587)
    resolved = folder.load("a.dat", kgrn(row("Ti", 22), row("Ti", 22, site=2), IBZ=4), lattice)
    assert (resolved.summary["spacegroup"], resolved.structure.site_count) == (194, 2)


def test_vectors_may_be_labelled_or_bare(folder):
    head = kstr(2).split("ALPHA")[0].replace("IPRIM.= 1", "IPRIM.= 0")
    bare = head + "0.5\t0.5 0\n0,0.5,0.5\n0.5 0 0.5\n 0 0 0\n"
    labelled = (
        head
        + "BSX=.5 BSY=.5 BSZ=0\nBSX..=0BSY.=-.5BSZ.=-.5\nBSX..=.5 BSY.=0 BSZ.=.5\nQX(.1)..=0 QY( 1)=0 QZ=0"
    )
    for lattice in (bare, labelled):
        assert folder.load("a.dat", kgrn(IRON, IBZ=2), lattice).input["structure"]["lattice"] == "fcc"


def test_a_deck_keeps_the_fortran_energy_in_every_workflow(folder):
    model = folder.load("a.dat", kgrn(IRON), kstr(), overrides=[("workflow", "eos")]).input["model"]
    assert model["full_potential"] is False


def test_settings_are_honoured(folder):
    deck = kgrn(row("Ti", 22, 75), row("Al", 13, 25), atoms=TITANIUM, IEX=7, SOFC="N", ZMSH="F")
    resolved = folder.load("a.dat", deck, kstr())
    model, numerics = resolved.input["model"], resolved.input["numerics"]
    assert resolved.input["structure"] == {
        "lattice": "bcc",
        "composition": {"Al": 0.25, "Ti": 0.75},
        "radius_bohr": 2.75,
    }
    assert [model[key] for key in ("xc", "scf_xc", "core", "semicore")] == [
        "pbe",
        "pbe",
        "frozen",
        {"Ti": ["3p"]},
    ]
    assert (model["screening_alpha"], model["electronic_temperature_k"], resolved.label) == (
        0.9,
        800,
        "alloy",
    )
    # 16 steps from the centre to H make 2 * 16**3 points, and 20**3 is the nearest cube.
    assert (numerics["lmax"], numerics["kmesh"], numerics["max_iterations"]) == (2, [20, 20, 20], 150)


@pytest.mark.parametrize("empty", ["E", "Em", "Va"])
def test_empty_sites_and_fused_columns(folder, empty):
    resolved = folder.load(
        "a.dat", kgrn(row("Mn", 25, 100, moment=-10.5), row(empty, 0, 100, site=2), AFM="F", IBZ=1), CUBE
    )
    assert [(s.composition, s.added) for s in resolved.structure.sites] == [
        ((("Mn", 1),), False),
        ((("Va", 1),), False),
    ]
    assert resolved.input["model"]["moments_mub"] == {"Mn": -10.5}


@pytest.mark.parametrize(
    ("rows", "settings", "expected"),
    [
        ([IRON], {}, {"magnetism": "none"}),
        ([IRON], {"AFM": "F"}, {"magnetism": "fm", "moments_mub": {"Fe": 2}}),
        ([IRON], {"AFM": "M", "MMOM": 1.5}, {"fixed_moment_mub": 1.5}),
        ([row("Fe", 26, moment=2, fix="Y")], {"AFM": "m"},
         {"fixed_moments_mub": {"Fe": 2}, "fixed_moment_mub": None}),
        ([row("Fe", 26, 50, moment=-2), row("Fe", 26, 50, moment=2)], {"AFM": "M"},
         {"magnetism": "dlm", "reversed_fraction": 0.5, "moments_mub": {"Fe": 2}, "fixed_moment_mub": None}),
        ([row("Fe", 26, 0.2, moment=-2), row("Fe", 26, 0.8, moment=2)], {"AFM": "F"},
         {"magnetism": "dlm", "reversed_fraction": 0.2}),
        ([row("Fe", 26, 0.9, moment=2), row("Cr", 24, 0.1, moment=-1)], {"AFM": "F"},
         {"magnetism": "fm", "moments_mub": {"Cr": -1, "Fe": 2}}),
    ],
)  # fmt: skip
def test_magnetism(folder, rows, settings, expected):
    model = folder.load("a.dat", kgrn(*rows, **settings), kstr()).input["model"]
    assert {key: model[key] for key in expected} == expected


def test_opposite_sites_are_an_antiferromagnet(folder):
    resolved = folder.load("a.dat", kgrn(IRON, row("Fe", 26, site=2, moment=-2), AFM="F", IBZ=1), CUBE)
    assert resolved.input["model"]["magnetism"] == "fm"
    assert [site.moments_mub for site in resolved.structure.sites] == [(("Fe", 2),), (("Fe", -2),)]


def test_a_volume_series_is_a_sweep(folder):
    points = folder.load("a.dat", kgrn(IRON, NSWS=3), kstr()).sweep
    assert [point.values["structure.radius_bohr"] for point in points] == [2.75, 2.77, 2.79]


def test_the_lyngby_dialect(folder):
    folder.write("atoms.cfg", TITANIUM)
    resolved = folder.load("a.dat", LYNGBY)
    model = resolved.input["model"]
    assert resolved.input["structure"]["composition"] == {"Fe": 0.25, "Ti": 0.75}
    assert (model["screening_alpha"], model["screening_beta"]) == approx((0.65, 1.05))
    assert (model["fixed_moments_mub"], model["semicore"]) == ({"Fe": 2}, {"Ti": ["3p"]})
    assert resolved.input["numerics"]["kmesh"] == [20, 20, 20]
    for word in ("Mo has CONC = 0", "a_scr", "QX", "GPM", "IBZ = 3", "configuration of Fe"):
        assert any(word in warning for warning in resolved.warnings), word


@pytest.mark.parametrize(
    ("deck", "lattice", "word"),
    [
        (kgrn(IRON, FUNC="ASA"), kstr(), "FUNC = ASA"),
        (kgrn(IRON, IEX=0), kstr(), "IEX = 0"),
        (kgrn(IRON, MMOM=2, AFM="F"), kstr(), "MMOM"),
        (kgrn(IRON), kstr(), "DEPTH=1.2"),
        (kgrn(IRON).replace("DEPTH", "NOVEL"), kstr(), "NOVEL"),
        (kgrn(IRON), kstr(), "SPLT is not used"),
        (kgrn(IRON + " 0 0 2.5 0 0 0 0.9 0"), kstr(), "projector"),
        (kgrn(IRON + " 0 4 0 0 0 0 0 0"), kstr(), "U on the p shell of Fe"),
        (kgrn(IRON + " 2.5 0.9").replace("Fix", "Fix U(f) J(f)"), kstr(), "U on the f shell of Fe"),
        (kgrn(IRON + " 2 0", IRON + " 3 0"), kstr(), "U = 2.5"),
        (kgrn(IRON + " 0.3").replace("Fix", "Fix SOC"), kstr(), "column SOC"),
        (kgrn(IRON).replace("MODE..=", "DMFT..= Y MODE..="), kstr(), "DMFT = Y"),
        (kgrn(IRON, row("Fe", 26, moment=0.5), AFM="F"), kstr(), "different sizes of SPLT"),
        (kgrn(IRON), kstr().replace("IPRIM.= 1", "IPRIM.= 1 NQR2..= 2"), "NQR2 = 2"),
        (kgrn(IRON), kstr().replace("IPRIM.= 1", "IPRIM.= 1 NOVEL= 2"), "NOVEL=2"),
        (kgrn(IRON), kstr(orbitals=2), "NL = 2"),
        (kgrn(IRON), kstr(2), "IBZ is 3"),
        (kgrn(IRON), kstr().replace("0.70", "0.65"), "a/w"),
        (kgrn(row("Fe", 26, 0.8)), kstr(), "sums to 0.8"),
        (kgrn(row("Fe", 26, size=1.1)), kstr(), "WS(wst)"),
        (kgrn(row("Fe", 26, fix="Y"), AFM="F"), kstr(), "Fix"),
        (
            kgrn(row("Ti", 22), atoms=TITANIUM.replace("1  1  1  1", "0  0  0  1")),
            kstr(),
            "Ti 3d in the core",
        ),
        (kgrn(row("Ti", 22), atoms=TITANIUM.replace("4  2  2\n", "4  3  1\n"), SOFC="N"), kstr(), "Occup"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_what_is_not_honoured_is_named(folder, deck, lattice, word):
    assert any(word in warning for warning in folder.load("a.dat", deck, lattice).warnings)


@pytest.mark.parametrize(
    ("deck", "table"),
    [
        (kgrn(IRON + " 0 0 2.5 0 0 0 0.9 0", row("Ni", 28) + " 0" * 8), {"Fe": {"u": 2.5, "j": 0.9}}),
        (kgrn(IRON + " 0 0 2.5 0 0 0.9"), {"Fe": {"u": 2.5, "j": 0.9}}),
        (kgrn(IRON + " 2.5 0.9").replace("Fix", "Fix U(d) J(d)"), {"Fe": {"u": 2.5, "j": 0.9}}),
        (kgrn(row("Mn", 25, 100, moment=-10.5) + " 3.0 0.9"), {"Mn": {"u": 3, "j": 0.9}}),
        (kgrn(row("Gd", 64) + " 0 0 0 6.7 0 0 0 0.7"), {"Gd": {"u": 6.7, "j": 0.7}}),
        (kgrn(row("Gd", 64) + " 0" * 8), None),
    ],
    ids=lambda value: "",
)
def test_a_deck_has_its_own_u_and_j_and_no_open_core(folder, deck, table):
    model = folder.load("a.dat", deck, kstr(orbitals=4)).input["model"]
    assert (model.get("hubbard_ev"), model["open_core"]) == (table, False)


@pytest.mark.parametrize("place", ["kstr/cell.dat", "kgrn/cell.kstr", "kstr/renamed.dat"])
def test_the_lattice_is_found_from_for001(folder, place):
    folder.write(place, kstr(6, c=1.2))
    assert folder.load("kgrn/a.dat", kgrn(IRON, IBZ=6)).summary["spacegroup"] == 139


@pytest.mark.parametrize(
    ("deck", "lattice", "words"),
    [
        (kgrn(IRON, IBZ=6), None, ["a.dat, line 7", "--kstr"]),
        (kstr(), None, ["a.dat, line 1", "--kstr"]),
        (kgrn(IRON), CUBE, ["fills 1 sites", "has 2"]),
        (kgrn(IRON), kgrn(IRON), ["not a KSTR deck"]),
        (kgrn(IRON), kstr(15), ["lattice.kstr, line 6", "1 to 14"]),
        (kgrn(IRON), kstr(5, c=0), ["lattice.kstr, line 7", "singular"]),
        (
            kgrn(IRON, row("Al", 13, site=2)),
            kstr(3, [(0, 0, 0), (0.5, 0.5, 0.5)]),
            ["kstr, line 10", "coincide"],
        ),
        (kgrn(IRON).replace("27.5d-1", "NaN "), kstr(), ["a.dat, line 10", "SWS"]),
        (kgrn(row("Fe", 27)), kstr(), ["a.dat, line 12", "NZ"]),
        (kgrn("Fe 1 1 1 26"), kstr(), ["a.dat, line 12", "heading"]),
        (kgrn(IRON, AFM="X"), kstr(), ["a.dat, line 6", "AFM"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_a_bad_deck_is_refused_with_its_line(folder, deck, lattice, words):
    message = folder.refusal("a.dat", deck, lattice)
    assert all(word in message for word in words), message


def test_convert_writes_the_same_input(folder):
    deck = kgrn(IRON, row("Fe", 26, 3, 2, -2, size=1.1), row("Ti", 22, 1, 2), atoms=TITANIUM, AFM="F", IBZ=1)
    original = folder.load("a.dat", deck, CUBE)
    convert(str(folder.path / "a.dat"), folder.path / "lattice.kstr", folder.path / "a.toml")
    assert folder.load("a.toml").input == original.input
    assert re.search(r"# .*DEPTH", (folder.path / "a.toml").read_text())


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(st.data(), st.sampled_from([LYNGBY, kgrn(row("Ti", 22, 50, moment=1), IRON, atoms=TITANIUM, AFM="M")]))
def test_damage_to_kgrn(shared_folder, damage, data, text):
    shared_folder.check_damaged("a.kgrn", damage(data, text))


@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(st.data())
def test_damage_to_kstr(shared_folder, damage, data):
    shared_folder.check_damaged("a.kgrn", kgrn(IRON), damage(data, kstr(14, c=1.2).replace("=", "= ")))
