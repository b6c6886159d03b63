"""Components, their coupling and their exchange, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import ellipj, ellipk

from physics import codes
from problems import mixture, problem
from psiserve_numerics import SimulationError, SpecError, simulate

EXACT = {"name": "auto", "tolerance": 1e-10}
RABI, SPIN_ORBIT = [[0.5, 1], [1, -0.5]], [["kx", 1], [1, "-kx"]]
MOVING = "sech(x)*exp(i*x)"


def run(spec, method=EXACT, **more):
    return simulate({**spec, "method": method}, **more)


def test_a_manakov_soliton_keeps_its_polarisation():
    result = run(mixture([512], 64, [f"0.6*{MOVING}", f"0.8*{MOVING}"], 5, contact=-1))
    x = result.coordinates["x"]
    expected = np.outer([0.6, 0.8], np.exp(1j * x) / np.cosh(x - 5))
    assert_allclose(result.psi[-1], expected, atol=1e-10)
    assert_allclose(result.diagnostics["component_mass"][-1], [0.72, 1.28])
    assert result.summary.final["max_density"] == pytest.approx(1)
    assert (result.dataset().psi.dims, codes(result)) == (("time", "component", "x"), [])


@pytest.mark.parametrize("method", [EXACT, {"name": "ifc"}, {"name": "rkn6", "step": 0.02}])
def test_rabi_oscillation(method):
    result = run(mixture([512], 64, [MOVING, 0], 1, contact=-1, coupling=RABI), method)
    share = result.diagnostics["component_mass"][-1, 1] / 2
    assert share == pytest.approx(0.8 * np.sin(np.sqrt(5) / 2) ** 2, abs=1e-10)
    assert result.diagnostics["coupling_energy"][0] == pytest.approx(1)
    assert result.summary.energy_error < 1e-9


def test_a_plane_wave_beats_between_the_spin_orbit_bands():
    result = run(mixture([512], 64, ["exp(i*pi*x/4)", 0], 1, coupling=SPIN_ORBIT))
    gap = np.hypot(np.pi / 4, 1)
    share = result.diagnostics["component_mass"][-1, 1] / 64
    assert share == pytest.approx(np.sin(gap) ** 2 / gap**2, abs=1e-12)
    assert share == pytest.approx(0.564737079959, abs=1e-11)


def test_spin_mixing_has_its_elliptic_period():
    zeeman, period = np.diag([0.5, 0, 0.5]).tolist(), 2 * ellipk(0.25)
    spec = mixture([8], 4, [0.5, "sqrt(0.5)", 0.5], period, exchange=-1, coupling=zeeman)
    result = run(spec)
    share = result.diagnostics["component_mass"][:, 1] / 4
    sn = ellipj(result.diagnostics["sample_time"], 0.25)[0]
    assert_allclose(share, 0.5 + 0.25 * sn**2, atol=1e-9)
    assert_allclose(abs(result.psi[[2, 4], 1, 0]) ** 2, [0.75, 0.5], atol=1e-9)


def test_unequal_masses_under_gravity_keep_the_weighted_energy():
    terms = {"gravity": {"g": 2, "boundary": "open", "masses": [1, 3]}}
    terms["dispersion"] = ["k**2/2", "k**2/6"]
    spec = mixture([256], 40, ["exp(-(x - 1)**2)", "exp(-(x + 1)**2)"], 1, **terms)
    result = run(spec)
    assert result.summary.energy_error < 1e-9
    linked = {**spec, "equation": {**terms, "contact": 1}}
    assert run(linked, "auto").summary.energy_error is None


@pytest.mark.parametrize(
    ("local", "energy"),
    [
        (["density_a**1.5", "log(density_b)"], 4**2.5 / 2.5 + 9 * np.log(9) - 9),
        (["(density_a + 2*density_b)**1.5", "2*(density_a + 2*density_b)**1.5"], 22**2.5 / 2.5),
        ("density/(1 + density)", 13 - np.log(14)),
        (["density_b", 0], None),
    ],
)
def test_local_terms_have_an_energy_if_they_are_a_gradient(local, energy):
    result = run(mixture([8], 1, [2, 3], 0.01, local=local), "auto")
    assert (result.summary.energy_error is None) == (energy is None)
    if energy:
        assert result.diagnostics["local_energy"][0] == pytest.approx(energy, rel=1e-9)


def test_components_that_do_not_interact_evolve_as_single_fields():
    starts, losses = ["exp(-r**2/2 + x)", "x*exp(-r**2)"], [0.3, "exp(-r**2)"]
    terms = {"contact": [[2, 0], [0, -1]], "loss": losses, "absorber": {"width": 2}}
    method = {"name": "ss6", "step": 0.05}
    both = run(mixture([32, 27], 12, starts, 0.5, **terms), method, threads=2)
    for n, contact in enumerate((2, -1)):
        own = terms | {"contact": contact, "loss": f"{losses[n]} + 0*x"}
        alone = run(problem([32, 27], 12, starts[n], 0.5, **own), method)
        assert_allclose(both.psi[:, n], alone.psi, atol=1e-13)


def test_masses_scale_each_component_or_the_total():
    def masses(mass):
        spec = mixture([64], 20, {"psi": ["exp(-x**2)", "2*exp(-x**2)"], "mass": mass}, 0)
        return simulate(spec).diagnostics["component_mass"][0]

    assert_allclose([masses(10), masses([3, 0])], [[2, 8], [3, 0]])


def test_a_mixture_starts_from_arrays_and_from_earlier_results():
    first = simulate(mixture([32], 12, ["exp(-x**2)", "i*x*exp(-x**2)"], 0.5, contact=1))
    single, last = simulate(problem([32], 12, "exp(-x**2)", 0.5)), first.psi[-1]

    def start(initial, **fields):
        return simulate(mixture([32], 12, initial, 0.5), fields=fields).psi[0]

    assert_array_equal(start({"kind": "job", "id": "p"}, p=first), last)
    assert_array_equal(start({"kind": "field", "id": "p"}, p=last), last)
    assert_array_equal(start({"kind": "field", "id": "p"}, p=first.dataset().psi[-1].T), last)
    assert_array_equal(start({"kind": "field", "id": ["q", "p"]}, p=last[0], q=last[1]), last[::-1])
    shared_out = start({"kind": "job", "id": "p", "imprint": [1, 0]}, p=single)
    assert_array_equal(shared_out, [single.psi[-1], np.zeros(32)])
    with pytest.raises(SpecError, match=r'components: the earlier job\'s are \["a", "b"\]'):
        simulate(problem([32], 12, {"kind": "job", "id": "p"}, 1), fields={"p": first})
    with pytest.raises(SpecError, match=r"initial.id: .*\[component, x, y, z\]"):
        start({"kind": "field", "id": "p"}, p=np.ones((3, 32), complex))


def test_each_component_may_have_a_potential_array():
    x = (np.arange(32) - 16) * 12 / 32
    given = mixture([32], 12, ["exp(-x**2)"] * 2, 0.5, potential=[0, {"field": "v"}])
    result = run(given, fields={"v": np.cos(np.pi * x / 6)})
    written = run(mixture([32], 12, ["exp(-x**2)"] * 2, 0.5, potential=[0, "cos(pi*x/6)"]))
    assert_allclose(result.psi, written.psi, atol=1e-9)
    assert_array_equal(result.dataset().potential.sel(component="b"), np.cos(np.pi * x / 6))


def test_measures_name_the_components():
    spec = mixture([64, 32], 16, ["exp(-r**2/2)", "2*exp(-r**2/2 + i*x)"], 0, potential=[0, "x**2"])
    measures = {
        "total": ("integral(density)", 5 * np.pi),
        "overlap": ("abs(integral(conj(psi0_a)*psi_b))", 2 * np.pi * np.exp(-0.25)),
        "push": ("integral(kx*abs(fourier(psi_b))**2)", 4 * np.pi),
        "trap": ("integral(potential_b*density_b)", 2 * np.pi),
        "turn": ("at(at(phase_b - phase_a, y, 0), x, 0.5)", 0.5),
    }
    spec["output"] = {"measure": {name: formula for name, (formula, _) in measures.items()}}
    final = simulate(spec).summary.final
    assert [final[name] for name in measures] == pytest.approx([v for _, v in measures.values()])


def test_the_checks_cover_every_component():
    spec = mixture([96], 24, ["exp(-x**2/2)", 0], 0.5, contact=[[1, 2], [2, 0]], coupling=RABI)
    checks = ["reversal", "reference", "refinement"]
    rough = run({**spec, "checks": checks}, {"name": "ss2", "step": 0.1})
    error = abs(rough.psi[-1] - run(spec).psi[-1]).max()
    assert rough.summary.reference_error == pytest.approx(error, rel=1e-5)
    assert max(rough.summary.reversal_error, rough.summary.refinement_error) < 1e-6


@pytest.mark.parametrize(
    ("second", "terms", "code"),
    [
        ("0.1*exp(-x**2/2 + 8*i*x)", {}, "boundary_reached"),
        ("0.1*exp(-(9*x)**2)", {}, "under_resolved"),
        ("0.1*exp(0.4*i*x)", {}, "not_periodic"),
        ("exp(-x**2/2)", {"potential": [0, "5*exp(-(40*x - 4)**2)"]}, "under_resolved"),
        ("exp(-x**2/2)", {"contact": "5*exp(-(40*x - 4)**2)"}, "under_resolved"),
        (
            0,
            {"coupling": [[0, "5*exp(-(40*x - 4)**2)"], ["5*exp(-(40*x - 4)**2)", 0]]},
            "under_resolved",
        ),
        ("exp(-x**2/2)", {"dispersion": ["k**2/2", "k**2/2 + 30*kx"]}, "boundary_reached"),
        ("exp(-x**2/2)", {}, None),
    ],
)
def test_a_fault_in_one_component_is_named(second, terms, code):
    spec = mixture([128], 30, ["exp(-x**2/2)", second], 2, snapshots=2, **terms)
    found = codes(run(spec, {"name": "ss2", "step": 2 if "dispersion" in terms else 0.002}))
    assert code in found if code else not found


@pytest.mark.parametrize(
    ("change", "path", "words"),
    [
        ({"components": ["a", "a"]}, "components.1", "an earlier component"),
        ({"components": ["+1", "0"]}, "components.0", "letters, digits"),
        ({"components": list("abcdefghi")}, "components", "1 to 8"),
        ({"components": None}, "initial.psi", "needs components"),
        ({"initial": {"psi": [1, 2, 3]}}, "initial.psi", "a list of 2"),
        ({"initial": {"psi": [1, "q"]}}, "initial.psi.1", "unknown name 'q'"),
        ({"initial": {"psi": 1, "mass": [0, 0]}}, "initial.mass", "some mass"),
        ({"initial": {"psi": 1, "mass": [1, -1]}}, "initial.mass.1", "greater than or equal"),
        ({"output": {"measure": {"m": "mean(psi)"}}}, "output.measure.m", "as in psi_a"),
        ({"contact": [1, 2]}, "equation.contact", "a row for each component"),
        ({"contact": [[1, 2], [2]]}, "equation.contact", "2 rows of 2"),
        ({"contact": [[1, 2], [3, 1]]}, "equation.contact.1.0", "symmetric"),
        ({"contact": [[1, "t > 0.7"], ["t > 0.71", 1]]}, "equation.contact.1.0", "symmetric"),
        ({"coupling": 1}, "equation.coupling", "expected a matrix"),
        ({"coupling": [[0, "i"], ["i", 0]]}, "equation.coupling.1.0", "Hermitian"),
        ({"coupling": [[0, "exp(i*x)"], ["exp(i*x)", 0]]}, "equation.coupling.1.0", "conjugate"),
        ({"coupling": [["i", 0], [0, 0]]}, "equation.coupling.0.0", "equation.loss"),
        ({"coupling": [["x*kx", 0], [0, 0]]}, "equation.coupling.0.0", "not in both"),
        ({"exchange": 1}, "equation.exchange", "three components"),
        ({"potential": ["x"]}, "equation.potential", "a list of 2"),
        ({"potential": ["x", {"field": "v"}]}, "equation.potential.0", "an array or 0"),
        ({"loss": [0, -1]}, "equation.loss.1", "negative"),
        ({"local": ["density_c", 0]}, "equation.local.0", "density_a, density_b"),
        (
            {"gravity": {"g": 1, "boundary": "open", "masses": [1]}},
            "equation.gravity.masses",
            "of 2",
        ),
    ],
)
def test_a_bad_mixture_is_refused_at_its_place(change, path, words):
    spec = mixture([32], 10, [1, 1], 1)
    spec |= {"equation": change} if path.startswith("equation") else change
    with pytest.raises(SpecError) as refusal:
        simulate(spec)
    (problem,) = refusal.value.problems
    assert problem.path == path and words in problem.message


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"contact": [["1/x", 0], [0, 1]]}, "equation.contact is inf at x = 0"),
        ({"coupling": [[0, "1/x"], ["1/x", 0]]}, "equation.coupling is .* at x = 0"),
        ({"dispersion": [0, "1/k"]}, "equation.dispersion is not finite at kx = 0"),
        ({"local": [0, "sqrt(0.5 - density_a)"]}, "equation.local is not finite"),
    ],
)
def test_a_term_that_is_not_finite_is_named(terms, words):
    with pytest.raises(SimulationError, match=words):
        simulate(mixture([32], 10, [1, 1], 1, **terms))
