"""The report, in a real headless Chromium."""

import base64
import io
import json
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from recordings import TICK, cloud, clouds, parse_records, surface, write_mcap
from scipy.spatial.transform import Rotation
from test_labels_and_memory import CENTERS, LABELLED, write_hiding, write_labelled

from ellipsoid_fitter_ros import Config, Pipeline
from ellipsoid_fitter_ros.cli import main
from ellipsoid_fitter_ros.frame import Frame, Status
from ellipsoid_fitter_ros.geometry.shapes import Ellipsoids, Slabs
from ellipsoid_fitter_ros.geometry.slab import Slab
from ellipsoid_fitter_ros.offline.job import Job, run_job
from ellipsoid_fitter_ros.offline.recording import Selection
from ellipsoid_fitter_ros.offline.report.page import Report
from ellipsoid_fitter_ros.offline.report.preview import MOST_POINTS, preview_of
from ellipsoid_fitter_ros.tools.raycast import cast, lidar_rays

ATTACK = "</script><script>document.title='run'</script><img src=x onerror=\"document.title='run'\">/*script*/"
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    chromium, driver = shutil.which("chromium") or shutil.which("chromium-browser"), shutil.which("chromedriver")
    if not chromium or not driver:
        pytest.skip("chromium and chromedriver are not on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = [*FLAGS.split(), "--disable-component-update", "--window-size=1400,1000"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        chrome.set_network_conditions(offline=True, latency=0, throughput=0)
        yield chrome


@pytest.fixture
def show(browser, tmp_path):
    """Opens the report of a run, and returns the run's records. No script may fail, and nothing be fetched."""

    def of(*arguments):
        outputs = ["--report", tmp_path / "a.html", "--jsonl", tmp_path / "a.jsonl"]
        main(["fit", "-q", *map(str, [*arguments, *outputs])])
        browser.get((tmp_path / "a.html").as_uri())
        return parse_records((tmp_path / "a.jsonl").read_text())

    yield of
    assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def find(browser, selector):
    return browser.find_element("css selector", selector)


def picture(browser, selector="#scene"):
    return browser.execute_script("return arguments[0].toDataURL()", find(browser, selector))


def coloured_pixels(browser, selector="#scene"):
    """The (n, 2) places that have the first object's blue."""
    script = """const c = arguments[0], p = c.getContext("2d").getImageData(0, 0, c.width, c.height).data, found = [];
        for (let i = 0; i < p.length; i += 4)
          if (p[i + 3] > 200 && Math.abs(p[i] - 61) + Math.abs(p[i + 1] - 155) + Math.abs(p[i + 2] - 240) < 12)
            found.push([(i / 4) % c.width, Math.floor(i / 4 / c.width)]);
        return found;"""
    return np.reshape(browser.execute_script(script, find(browser, selector)), (-1, 2))


def colours_at(browser, places):
    """The (n, 4) colours of the pixels that show the places."""
    script = """const context = scene.canvas.getContext("2d"), pixels = arguments[0].map((p) => scene.position(p));
        return pixels.map(([x, y]) => [...context.getImageData(Math.round(x), Math.round(y), 1, 1).data]);"""
    return np.array(browser.execute_script(script, places.tolist()))


class Page(io.StringIO):
    def close(self):
        pass


@pytest.fixture
def entry(tmp_path):
    path = write_mcap(tmp_path / "one.mcap", clouds(1, points=MOST_POINTS))
    return next(run_job(Job(str(path), Config(), Selection(), previews=1)))


def frame_of(bounds, slabs, points):
    (found,) = Pipeline(Config()).process(surface()).objects
    return Frame(Status.OK, objects=(replace(found, bounds=bounds),), planes=slabs, points=points)


def random_shapes(kind, count, rng):
    turns = Rotation.from_quat(rng.normal(size=(count, 4))).as_matrix()
    return kind(rng.uniform(-2, 2, (count, 3)), rng.uniform(0.05, 0.6, (count, 3)), turns)


def test_the_slider_moves_the_view_and_the_list_through_the_clouds(browser, show, tmp_path):
    blind = [cloud(k * TICK, np.zeros((k, 3))) for k in (6, 7)]
    records = show(write_mcap(tmp_path / "a.mcap", clouds(6) + blind), "-p", "bounds.margin:=0.05")
    first = picture(browser)
    find(browser, "#slider").send_keys("\ue014" * 5)  # the right arrow
    assert find(browser, "#position").text == "0.50 s · 6 of 8"
    assert picture(browser) != first
    (found,) = records[5]["ellipsoids"]
    cells = find(browser, "#objects tr:nth-child(2)").text.replace(",", "").split()
    assert list(map(float, cells[:7])) == pytest.approx([1, *found["center"], *found["semi_axes"]], abs=0.006)
    find(browser, "#show-bounds").click()
    assert len(coloured_pixels(browser)) > 0
    find(browser, "#slider").send_keys("\ue014")
    assert (find(browser, "#status").text, find(browser, "#detail").text) == ("FAILED", records[6]["detail"])
    assert len(coloured_pixels(browser)) == 0
    assert find(browser, "#failures tr:nth-child(2)").text == f"2 {records[6]['detail']} 0.60 s"
    assert "decode" in find(browser, "#stages").text
    assert find(browser, "#settings tr.changed").text.startswith("bounds.margin 0.05")


def test_the_drawn_fit_outlines_the_drawn_points_from_any_side(browser, show, tmp_path):
    from selenium.webdriver import ActionChains

    show(write_mcap(tmp_path / "a.mcap", clouds(1, points=5000)))

    def extent(layer):
        for name in "points", "fits", "bounds":
            if (box := find(browser, f"#show-{name}")).is_selected() != (name == layer):
                box.click()
        pixels = coloured_pixels(browser)
        return np.r_[-pixels.min(axis=0), pixels.max(axis=0)]

    before = extent("fits")
    assert extent("points") == pytest.approx(before, abs=6)
    ActionChains(browser).drag_and_drop_by_offset(find(browser, "#scene"), 170, 60).perform()
    after = extent("fits")
    assert abs(after - before).max() > 15
    assert extent("points") == pytest.approx(after, abs=6)


@pytest.mark.parametrize("pitch", [0.5, np.pi / 2])
def test_the_cut_is_bright_exactly_where_a_bound_or_slab_blocks_it(browser, entry, tmp_path, pitch):
    rng = np.random.default_rng(0)
    bounds, slabs = random_shapes(Ellipsoids, 120, rng), random_shapes(Slabs, 40, rng)
    report = Report((tmp_path / "a.html").open("w", encoding="utf-8"), Config(), Selection())
    report.add(replace(entry, preview=preview_of(frame_of(bounds, slabs, rng.uniform(-2, 2, (100, 3))))))
    report.close()
    browser.get((tmp_path / "a.html").as_uri())
    for name in "points", "fits":
        find(browser, f"#show-{name}").click()
    find(browser, "#plan").click()
    aim = "Object.assign(scene, {radius: 2.2, centre: [0, 0, 0], pitch: arguments[0]}).draw();"
    up, height = browser.execute_script(f"{aim} return [scene.up, scene.cuts[byId('cut').value]]", pitch)
    places = rng.uniform(-1.2, 1.2, (2000, 3))
    places += np.outer(height - places @ up, up)

    colours = colours_at(browser, places)[:, None, :3]

    in_bound, in_slab = bounds.hold(places), slabs.hold(places)
    as_bound = (colours == (61, 155, 240)).all(axis=2).any(axis=1)
    as_slab = (colours == [(195, 206, 219), (104, 122, 141)]).all(axis=2).any(axis=1)
    assert min(in_bound.mean(), in_slab.mean()) > 0.03
    assert np.mean(as_bound[~in_slab] != in_bound[~in_slab]) < 0.01  # all but the pixels of the edges
    assert np.mean(as_slab[~in_bound] != in_slab[~in_bound]) < 0.01


def test_a_room_opens_upright_and_cut_so_that_its_doorway_shows(browser, show, tmp_path):
    walls = [((3, side * 2.45, 0.7), (0.05, 2, 1.3)) for side in (-1, 1)] + [((3, 0, 1.7), (0.05, 0.45, 0.3))]
    others = [((0, 0, z), (9, 9, 0.05)) for z in (-0.65, 2)] + [((x, 0, 0.7), (0.1, 5, 1.3)) for x in (-3, 7)]
    rays = lidar_rays(64, 1024, 1.2)
    ranges, met = cast(rays, [Slab(np.array(center), np.array(size), np.eye(3)) for center, size in walls + others])
    np.save(tmp_path / "room.npy", rays[met >= 0] * ranges[met >= 0, None])
    show(tmp_path / "room.npy", "--preset", "lidar", "--viewpoint", 0, 0, 0)
    find(browser, "#show-points").click()
    find(browser, "#plan").click()
    brightness = colours_at(browser, np.array([(2.95, y, 0.0) for y in (-1.0, -0.2, 0.2, 1.0)]))[:, :3].max(axis=1)
    assert (brightness > 150).tolist() == [True, False, False, True]


def test_labelled_things_open_on_their_points_and_lead_the_list(browser, show, tmp_path):
    show(write_labelled(str(tmp_path / "a.npz")), *LABELLED)
    assert not find(browser, "#show-bounds").is_selected()
    assert [find(browser, f"#objects tr:nth-child({k}) td:nth-child(2)").text for k in (2, 3)] == ["7", "14"]
    assert len(coloured_pixels(browser)) > 100


def test_a_remembered_object_is_drawn_although_the_cloud_has_no_point(browser, show, tmp_path):
    show(write_hiding(tmp_path / "a.mcap"), "--preset", "tabletop", "-p", "crop.min_z:=0.5", "-p", "crop.max_z:=0.7")
    find(browser, "#slider").send_keys("\ue010")  # End
    find(browser, "#show-fits").click()
    assert "hidden" in find(browser, "#objects").text
    red, _, blue, _ = colours_at(browser, CENTERS[:1])[0]
    assert blue > red + 40


def test_the_view_stays_from_file_to_file_unless_the_scene_is_elsewhere(browser, show, tmp_path):
    for name, x in {"a": 0.0, "b": 0.01, "c": 5.0}.items():
        np.save(tmp_path / f"{name}.npy", surface((x, 0, 2)))
    show(*sorted(tmp_path.glob("*.npy")))
    centres = []
    for _ in range(3):
        centres.append(browser.execute_script("return scene.centre"))
        find(browser, "#slider").send_keys("\ue014")
    assert centres[0] == centres[1]
    assert centres[2][0] == pytest.approx(5.0, abs=0.1)


def test_charts_show_each_object_over_time_and_lead_to_a_cloud(browser, show, tmp_path):
    show(write_mcap(tmp_path / "a.mcap", clouds(11)))
    x, y = coloured_pixels(browser, "figure canvas").T
    assert np.corrcoef(x, -y)[0, 1] > 0.99  # the centre's x rises steadily
    find(browser, "figure canvas").click()
    assert find(browser, "#position").text == "0.50 s · 6 of 11"
    find(browser, "#objects tr.link").click()
    assert find(browser, "#chosen").get_property("value") == "1"


def test_names_stay_text(browser, show, tmp_path):
    messages = clouds(2, topic=f"/{ATTACK}", frame_id=ATTACK)
    path = write_mcap(tmp_path / "<script>&amp;<b>.mcap", [*messages, cloud(TICK, frame_id="<i>")])
    show(path, tmp_path / "<u>absent.pcd", "-p", f"target_frame:={json.dumps(ATTACK)}")
    assert browser.title == f"Ellipsoid fits: {path}"
    assert browser.find_elements("css selector", "img, i, u") == []
    assert len(browser.find_elements("css selector", "script")) == 2
    for selector, text in {"#about": ATTACK, "#inputs": ATTACK, "#failures": "<i>", "#problems": "<u>"}.items():
        assert text in find(browser, selector).text


@pytest.mark.parametrize(("bounds", "slabs"), [(4999, 1), (1, 4999)])
def test_a_long_drive_loses_clouds_from_the_slider_and_no_shapes_from_a_cloud(entry, bounds, slabs):
    rng = np.random.default_rng(0)
    frame = frame_of(random_shapes(Ellipsoids, bounds, rng), random_shapes(Slabs, slabs, rng), rng.random((20_000, 3)))
    entry = replace(entry, preview=preview_of(frame))
    report = Report(page := Page(), Config(), Selection())
    for _ in range(100):
        report.add(entry)
    report.close()
    assert len(page.getvalue()) < 7_000_000
    views = json.loads(re.search(r'id="data">(.*?)</script>', page.getvalue())[1])["views"]
    assert len(views) >= 15
    assert {len(base64.b64decode(view["shapes"])) for view in views} == {22 * 5000}


def test_the_report_stays_small_for_a_long_bag_and_its_totals_stay_exact(entry):
    report = Report(page := Page(), Config(), Selection())
    for k in range(20_000):
        record = {**entry.record, "record_ns": k * TICK, "source": "ab"[k % 2]}
        if k % 1000 == 999:
            record.update(status="FAILED", detail=f"no transform at {k / 10} s", ellipsoids=[])
        report.add(replace(entry, record=record, preview=entry.preview if k % 10 < 2 else None))
    report.close()
    assert len(page.getvalue()) < 3_500_000
    data = json.loads(re.search(r'id="data">(.*?)</script>', page.getvalue())[1])
    assert data["statuses"] == {"OK": 19_980, "EMPTY": 0, "FAILED": 20}
    assert [failure["count"] for failure in data["failures"]] == [20]
    assert {view["stream"] for view in data["views"]} == {moment[0] for moment in data["history"]} == {0, 1}
    assert min(data["views"][-1]["time"], data["history"][-1][1]) > 1900
    assert len(base64.b64decode(data["views"][0]["points"])) > 8 * 1000
