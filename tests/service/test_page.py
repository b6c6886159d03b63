"""The web page, in headless Chromium."""

import os
import re
import shutil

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


def plotted(page, label, part):
    plot = page.get_by_role("img", name=label, exact=True)
    expect(plot.locator(".main-svg").first).to_be_visible()
    rows = "p => Array.from(p.data[0].%s, v => (v.length ? Array.from(v) : v))"
    return np.array(plot.evaluate(rows % part))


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
    expect(page.locator("output")).to_have_text("t = 10 (snapshot 100)")
    expect(page.get_by_role("img", name="energy against time")).to_be_visible()
    for source in ("steps", "grid"):
        expect(page.get_by_text(f"Estimated error from the {source}")).to_be_visible()

    page.get_by_role("slider").fill("49")
    page.get_by_role("slider").press("ArrowRight")
    expect(page.locator("output")).to_have_text("t = 5 (snapshot 50)")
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
