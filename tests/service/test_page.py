"""The web page, in headless Chromium."""

import os
import re
import shutil
from datetime import date

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from physics import exact_soliton, soliton
from psiserve import Client
from serving import Service, endless

MARKUP = '<img src=x onerror="console.error(1)"><b>bold</b>'
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if path is None and not os.environ.get("REQUIRE_BROWSER"):
        pytest.skip("the web page is not tested, since there is no chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def page(browser):
    """It fails the test on any console error, and on any request to another origin."""
    errors, origins = [], set()
    with browser.new_context() as context:
        page = context.new_page()
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(error.stack))
        page.on("request", lambda sent: origins.update(re.findall(r"^\w+://[^/]+", sent.url)))
        yield page
    assert (errors, len(origins)) == ([], 1)


def plotted(page, label, part, trace=0):
    plot = page.get_by_role("img", name=label, exact=True)
    expect(plot.locator(".main-svg").first).to_be_visible()
    rows = "p => Array.from(p.data[%d].%s, v => (v.length ? Array.from(v) : v))"
    return np.array(plot.evaluate(rows % (trace, part)))


def test_an_example_is_corrected_submitted_watched_and_run_again(page, service):
    page.goto(service.url)
    page.get_by_role("navigation").get_by_text("New job").click()
    page.get_by_label("Example").select_option("shaken-trap")
    page.get_by_label("Example").select_option("soliton-collision")
    page.get_by_label("Name").fill(MARKUP)
    page.get_by_label("Contact").fill("2x")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_label("Contact")).to_have_accessible_description(re.compile("as in 2\\*x"))
    expect(page.get_by_label("Contact")).to_be_focused()

    page.get_by_label("Contact").fill("-1")
    expect(page.get_by_text("1.74 MB")).to_be_visible()
    assert plotted(page, "density |ψ|² against x", "y").max() == pytest.approx(1)
    page.keyboard.press("Enter")
    expect(page.locator(".status")).to_have_text("succeeded")
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.locator("output").first).to_have_text("t = 10 (snapshot 100)")
    expect(page.get_by_role("img", name="energy against time")).to_be_visible()
    for source in ("steps", "grid"):
        expect(page.get_by_text(f"Estimated error from the {source}")).to_be_visible()

    page.get_by_role("slider").fill("49")
    page.get_by_role("slider").press("ArrowRight")
    expect(page.locator("output").first).to_have_text("t = 5 (snapshot 50)")
    assert plotted(page, "density |ψ|² against x", "y").max() > 3.5  # the two overlap

    page.get_by_text("Edit and run again").click()
    expect(page.get_by_label("Name")).to_have_value(MARKUP)
    page.get_by_label("Method").select_option("ss4")
    page.get_by_label("Step").fill("1/50")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("definition").filter(has_text="ss4")).to_be_visible()


def test_a_running_job_is_found_and_cancelled(page, service):
    path = service.submit(endless(name=MARKUP, tags=["to cancel"]))
    page.goto(service.url)
    page.get_by_label("Tag").fill("to cancel")
    expect(page.locator("tbody .status")).to_have_text(["running"])
    page.get_by_role("link", name=MARKUP).press("Enter")
    expect(page.get_by_text(re.compile(r"%, t = .* left"))).to_be_visible()
    page.get_by_role("button", name="Cancel").press("Enter")
    expect(page.locator(".status")).to_have_text("cancelled")
    assert service.job(path)["status"] == "cancelled"


@pytest.mark.slow
def test_text_an_upload_and_a_study(page, service, tmp_path):
    x, y = np.meshgrid(np.arange(-8, 8) / 2, np.arange(-6, 6) / 2, indexing="ij")
    np.save(tmp_path / "beam.npy", beam := np.exp(-((x - 1) ** 2) - y**2))
    page.goto(f"{service.url}/#/new")
    page.get_by_text("The whole spec").click()
    text = (
        "spec: {grid: {points: [16, 12], length: [8, 6]}, initial: {kind: field}, time: {end: 1}}"
    )
    page.get_by_label("The spec as text").fill(f"{text}\nvary: {{equation.contact: [1, 2]}}")
    expect(page.get_by_label("Points")).to_have_value("[16, 12]")
    expect(page.get_by_label("Contact")).to_be_disabled()
    page.get_by_label("Upload a file for initial.id").set_input_files(tmp_path / "beam.npy")
    assert plotted(page, "density |ψ|²", "z") == pytest.approx(beam**2)
    expect(page.get_by_text("The grid is too coarse")).to_be_visible()
    page.get_by_role("button", name="Submit study").click()
    expect(page.locator("tbody .status")).to_have_text(["succeeded"] * 2)
    expect(page.get_by_alt_text("Each member's time step")).to_be_visible()


@pytest.mark.slow
def test_editing_changes_only_what_was_edited(page, service, tmp_path):
    first = service.finish(soliton(end=2))
    spec = soliton(end=3, initial={"kind": "job", "id": first["id"]})
    spec["equation"]["absorber"] = {"width": 2}
    spec["method"] = {"name": "ifc", "tableau": "dop853", "tolerance": 1e-7}
    page.goto(f"{service.url}/#/new?from={service.finish(spec)['id']}")
    page.get_by_label("Snapshot", exact=True).fill("5")
    page.get_by_label("Absorber width").fill("5")
    for label, there, back in (("Kind", "random", "job"), ("Method", "ss2", "ifc")):
        page.get_by_label(label).select_option(there)
        page.get_by_label(label).select_option(back)
    page.get_by_label("Parameters").fill("a = 2, b: pi")
    page.reload()
    page.get_by_role("button", name="Submit").click(delay=150)
    expect(page.locator(".status")).to_have_text("succeeded")
    edited = service.job(f"/v1/jobs/{page.url.split('/')[-1]}")["spec"]
    assert (edited["time"]["start"], edited["equation"]["absorber"]["strength"]) == (1, 10)
    assert (edited["method"]["tableau"], edited["method"]["tolerance"]) == ("dop853", 1e-7)
    assert edited["parameters"] == {"a": 2, "b": np.pi}

    page.go_back()
    for end in ("7", "8"):
        (tmp_path / "spec.yaml").write_text(f"time: {{end: {end}}}")
        page.get_by_label("or a spec file").set_input_files(tmp_path / "spec.yaml")
        expect(page.get_by_label("End time")).to_have_value(end)


@pytest.mark.slow
def test_a_term_of_ones_own_is_corrected_and_run(page, service):
    page.goto(service.url)
    page.get_by_role("navigation").get_by_text("New job").click()
    page.get_by_label("Example").select_option("second-harmonic")
    own = page.get_by_label("Your own term")
    expect(own).to_have_value(re.compile(r"conj\(psi_\w+\)"))
    page.get_by_label("Example").select_option("soliton")
    page.get_by_label("Contact").fill("")
    own.fill("k*psi")
    page.get_by_role("button", name="Submit").click()
    expect(own).to_have_accessible_description(re.compile("only in a multiplier"))
    own.fill("-density*psi")
    expect(page.get_by_role("math")).to_contain_text("-density*psi")
    page.get_by_role("button", name="Submit").click()
    expect(page.locator(".status").first).to_have_text("succeeded")


def test_a_sweep_is_started_listed_and_overlaid(page, service):
    page.set_viewport_size({"width": 390, "height": 800})
    page.goto(f"{service.url}/#/studies")
    page.get_by_text("New sweep").click()
    page.get_by_label("Example").select_option("soliton")
    for label, text in {
        "Name": MARKUP,
        "Parameters": "h = 3, half: max(h, 0)/2",
        "Potential": "half*x**2",
        "Absorber width": "5",
        "End time": "0.1",
        "Measures": "level = integral(potential*density)/integral(x**2*density), now: t",
        "Varied field 1": "parameters.h",
        "Its values 1": "1 to 2 in 3",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    expect(page.get_by_role("math")).to_contain_text("(half*x**2) − i·Γ] ψ")
    expect(page.get_by_role("math")).to_contain_text("h = 1,")
    expect(page.locator("aside .legendtext")).to_have_text(["density", "potential", "loss"])
    page.get_by_role("button", name="Submit study").click()
    expect(page.locator("tbody .status")).to_have_text(["succeeded"] * 3)
    expect(page.locator("tbody tr").last).to_contain_text("Member 2210.1succeeded")
    expect(page.get_by_alt_text("Each member's time step")).to_be_visible()
    outcome = page.get_by_role("img", name="level against parameters.h")
    expect(outcome.locator(".point")).to_have_count(3)
    assert plotted(page, "level against parameters.h", "y") == pytest.approx([0.5, 0.75, 1])
    page.get_by_label("Overlay member 1").uncheck()
    legend = page.get_by_role("img", name="level against time").locator(".legendtext")
    expect(legend).to_have_text(["h = 1", "h = 2"])
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    page.get_by_role("link", name="Studies").click()
    page.get_by_role("link", name=MARKUP).first.click()
    page.get_by_role("link", name="Member 1").click()
    expect(page.get_by_text("parameters.h = 1.5")).to_be_visible()
    assert plotted(page, "density |ψ|² against x and time", "y")[-1] == pytest.approx(0.1)


@pytest.mark.slow
def test_jobs_are_found_by_name_and_date_and_overlaid(page, service):
    names = [f"Found {MARKUP}", "Found too"]
    ids = [service.finish(soliton(name=name))["id"] for name in names]
    page.goto(service.url)
    page.get_by_label("Name").fill("found")
    page.get_by_label("To", exact=True).fill("2001-01-01")
    expect(page.get_by_text("No job matches")).to_be_visible()
    for label in ("From", "To"):
        page.get_by_label(label, exact=True).fill(date.today().isoformat())
    expect(page.locator("tbody tr")).to_have_count(2)
    for job_id in ids:
        page.get_by_label(f"Overlay {job_id[:8]}").check()
    page.get_by_role("link", name="Overlay 2").click()
    legend = page.get_by_role("img", name="energy against time").locator(".legendtext")
    expect(legend).to_have_text(names)


@pytest.mark.slow
def test_a_ground_state_in_3d_has_full_digits_slices_and_a_film(page, service):
    spec = {
        "grid": {"points": [32] * 3, "length": 12},
        "equation": {"potential": "r**2/2"},
        "initial": {"kind": "ground_state", "mass": 1},
        "time": {"end": 0.1},
        "output": {"snapshots": 2, "samples": 3, "measure": {"column": "integral(density, z)"}},
    }
    page.goto(f"{service.url}/#/jobs/{service.finish(spec)['id']}")
    expect(
        page.get_by_role("definition").filter(has_text=re.compile(r"0\.70710678\d{3}"))
    ).to_be_visible()
    page.get_by_label("Slice in z").fill("20")
    cut = plotted(page, "density |ψ|², z = 1.5", "z")
    assert cut.max() == pytest.approx(np.exp(-2.25) / np.pi**1.5, rel=1e-5)
    page.get_by_role("slider", name="Sample").fill("1")
    expect(page.get_by_text("t = 0.05 (sample 1)")).to_be_visible()
    assert plotted(page, "column", "z").max() == pytest.approx(1 / np.pi, rel=1e-5)


@pytest.mark.slow
def test_the_openapi_browser(page, service):
    page.goto(f"{service.url}/docs")
    page.get_by_text("Create Job").click()
    expect(page.get_by_role("button", name="Try it out")).to_be_visible()


@pytest.mark.slow
def test_a_token_opens_the_page_and_its_downloads(page, tmp_path):
    with Service(tmp_path / "data", tokens="s3cret", slots=1, small_job_points=0) as service:
        with Client(service.url, token="s3cret") as client:
            job = client.submit(soliton()).wait()
        page.goto(f"{service.url}/#/jobs/{job.id}")
        for token, sight in (("guess", "That token was not accepted"), ("s3cret", "succeeded")):
            page.get_by_label("Token", exact=True).fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text(sight)).to_be_visible()
        with page.expect_download() as download:
            page.get_by_text("NumPy").click()
        x = (np.arange(512) - 256) * 40 / 512
        assert np.load(download.value.path()) == pytest.approx(exact_soliton(x, 1), abs=1e-7)
        page.close()


@pytest.mark.slow
def test_a_mixture_is_typed_in_and_each_component_is_drawn(page, service):
    page.goto(f"{service.url}/#/new")
    page.get_by_label("Example").select_option("soliton")
    for label, text in {
        "Components": "a, b",
        "Coupling": "[[0, pi/4], [pi/4, 0]]",
        "ψ": "[sqrt(2)*sech(sqrt(2)*x), 0]",
        "End time": "2",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    assert plotted(page, "density |ψ|² of b against x", "y").max() == 0
    page.get_by_role("button", name="Submit").click()
    expect(page.locator("output").first).to_contain_text("t = 2 ")
    assert plotted(page, "density |ψ|² of a against x", "y").max() < 1e-9
    assert plotted(page, "density |ψ|² of b against x", "y").max() == pytest.approx(2, rel=1e-4)


@pytest.mark.slow
def test_an_ensemble_in_units(page, service):
    page.goto(f"{service.url}/#/new")
    page.get_by_label("Example").select_option("quantum-carpet")
    for label, text in {
        "Unit of distance": "um",
        "Unit of duration": "ms",
        "Particle": "87 amu",
        "End time": "10 us",
        "Noise in the field": "0.01",
        "Measures": "left = integral(density*(x < 0))",
        "Snapshots": "3",
        "Varied field 1": "seed",
        "Its values 1": "1 to 3",
    }.items():
        page.get_by_label(label, exact=True).fill(text)
    expect(page.get_by_text("A study of 3 jobs")).to_be_visible()
    expect(page.get_by_text("x (µm)").first).to_be_visible()
    page.get_by_role("button", name="Submit study").click()
    expect(page.locator("tbody .status")).to_have_text(["succeeded"] * 3)
    expect(page.get_by_text("time (ms)").first).to_be_visible()
    assert plotted(page, "left, final mean against number of paths", "error_y.array").size > 0
