"""Varied problems on which `auto` must keep its promise. Several are built to fool it."""

from psiserve_service.examples import example_specs, example_studies


def problem(points, length, psi, end, snapshots=5, **equation):
    return {
        "grid": {"points": points, "length": length},
        "equation": equation,
        "initial": psi if isinstance(psi, dict) else {"psi": psi},
        "time": {"end": end},
        "output": {"snapshots": snapshots},
    }


def mixture(points, length, psi, end, count=2, **more):
    names = list("abcdefgh"[: len(psi) if isinstance(psi, list) else count])
    return {"components": names, **problem(points, length, psi, end, **more)}


def paper(case, **change):
    return {**example_studies()[f"paper-{case}"]["spec"], "checks": [], **change}


def gravity(g, boundary):
    return {"g": g, "boundary": boundary}


TAU = 6.283185307179586
PACKET = "exp(-(x + 8)**2/2 + 4j*x)"

PROBLEMS = {
    "soliton": problem([1024], 60, "sech(x)*exp(0.3j*x)", 20, contact=-1),
    "backwards, odd grid": problem([1001], 50, "1.3*sech(x - 1)", -3, contact=-1),
    "focusing breather": problem([2048], 50, "3*sech(x)", 1.6, contact=-1),
    "semiclassical focusing": problem([2048], 16, "exp(-x**2)", 0.12, contact=-150),
    "dispersive shock": problem([2048], 30, "sqrt(1 + 2*exp(-x**2))", 0.5, contact=60),
    "rogue wave": problem([512], 3 * TAU, "1 + 1e-3*cos(4*x/3)", 12, contact=-1),
    "faint ripple": problem([2048], 40, "sech(x) + 3e-8*exp(-x**2 + 60j*x)", 1, contact=-1),
    "faint spike": problem([2048], 40, "1 + 1e-5*exp(-(20*x)**2)", 0.5, contact=1),
    "faint unstable seed": problem([256], TAU, "1 + 1e-11*cos(14*x)", 0.15, contact=-100),
    "parametric seed": problem([128], TAU, "1 + 1e-9*cos(6*x)", 2, contact="10 + 9*cos(52.3*t)"),
    "lines that alias": problem([256], TAU, "1 + 0.5*cos(8*x)", 0.5, contact=2),
    "crossing beams": problem([512], TAU, "cos(14*x) + 0.3*exp(14j*x)", 0.2, contact=5),
    "lattice": problem([256], TAU, "1", 1, potential="30*cos(8*x)"),
    "thin barrier": problem([1024], 48, PACKET, 3, potential="30*exp(-((x - 1.37)/0.08)**2)"),
    "square barrier": problem([256], 40, PACKET, 3, contact=1, potential="8*(abs(x - 1) < 0.5)"),
    "cusp": problem([256], 24, "exp(-(x - 1)**2)", 1, potential="5*abs(x)"),
    "stiff trap": problem([512], 16, "exp(-(x - 1)**2)", 2, contact=20, potential="x**4/4"),
    "quench": problem([512], 40, "sech(x)", 2, contact="-1 - 2*(t > 1.003)"),
    "kink in time": problem([256], 24, "exp(-x**2/2)", 3, potential="x**2/2 + x*max(t - 1.1, 0)"),
    "brief pulse": problem([128], TAU, "1", 10, potential="90*cos(2*x)*exp(-((t - 7.3)/0.004)**2)"),
    "brief local pulse": problem(
        [256], 30, "1", 4, potential="200*exp(-(4*(x - 3.3))**2)*(2.7 < t < 2.702)"
    ),
    "weak fast drive": problem([256], 30, "sech(x)", 3, contact=-1, potential="1e-4*cos(x - 90*t)"),
    "many snapshots": problem([512], 40, "1.5*sech(x)", 1, snapshots=301, contact=-1),
    "expanding universe": example_specs()["expanding-universe"],
    "paper: Newton 500": paper("newton-1d-500"),
    "paper: periodic 1D": paper("periodic-1d"),
    "paper: periodic 2D": paper("periodic-2d-quick", grid={"points": [64, 64], "length": 1}),
    "open gravity 1D": problem([1024], 24, "exp(-x**2/2)", 0.7, gravity=gravity(60, "open")),
    "open gravity 2D": problem(
        [128, 96], [20, 16], "exp(-r**2/2)", 0.5, gravity=gravity(5, "open")
    ),
    "open gravity, off centre": problem(
        [512],
        30,
        "exp(-(x - 2)**2) + 0.7*exp(-(x + 3)**2 + 1.4j*x)",
        2.3,
        11,
        gravity=gravity(3.6, "open"),
    ),
    "tilt that wraps round": problem([512], 20, "exp(-(x - 1)**2)", 1.3, 2, potential="1.5*x"),
    "driven, with a kink at the edge": problem(
        [256], 24, "1.5*sech(x)", 3, contact="-1 + 0.28*sin(4.3*t)"
    ),
    "quintic": problem([1024], 40, "1.2*sech(x)", 2, contact=-2, local="0.3*density**2"),
    "saturable lines": problem(
        [256], TAU, "1 + 0.5*cos(5*x)", 0.5, local="-9*density/(1 + density)"
    ),
    "droplet with a node": problem(
        [512], 30, "x*exp(-x**2/2)", 1, contact=-3, local="2*density**1.5"
    ),
    "absorbed radiation": problem([384], 40, "1.6*sech(x)", 6, contact=-1, absorber={"width": 6}),
    "absorbed packet": problem([256], 40, PACKET, 6, absorber={"width": 6}),
    "switched loss": problem([256], 30, "2*sech(x)", 2, contact=-1, loss="0.7 < t < 1.23"),
    "narrow drain": problem([512], 20, "1", 1, contact=2, loss="4*exp(-(3*x)**2)"),
    "near collapse 2D": problem([128, 128], 14, {"psi": "exp(-r**2/2)", "mass": 1}, 1, contact=-6),
    "snaking stripe": problem([128, 64], [30, TAU], "sech(x)*(1 + 1e-7*cos(y))", 9, contact=-1),
    "halo 3D": problem(
        [24, 20, 27],
        1,
        "1 + 0.1*cos(2*pi*x) + 0.05*cos(2*pi*(y - z) + 1)",
        0.03,
        gravity=gravity(3000, "periodic"),
    ),
}
