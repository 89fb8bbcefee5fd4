"""What an editor, a terminal and a notebook show."""

import inspect
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import cbla

# It would take an hour, and is interrupted as soon as it shows its progress.
LONG_CALL = """
import contextlib
import cbla
from cbla._progress import Line

def draw_and_interrupt(line, text, draw=Line._draw):
    draw(line, text)
    if "/1,000,000,000" in text:
        raise KeyboardInterrupt

model = cbla.fit("case14", 100, quantities="vm_14")
Line._draw = draw_and_interrupt
with contextlib.suppress(KeyboardInterrupt):
    cbla.check(model, "case14", 10**9, threads=1)
"""


@pytest.mark.parametrize("function", [cbla.fit, cbla.sample, cbla.check])
def test_options_are_named_and_typed(function):
    parameters = inspect.signature(function).parameters.values()
    assert all(own.kind != own.VAR_KEYWORD and own.annotation != own.empty for own in parameters)
    for error in (cbla.InputError, TypeError):
        with pytest.raises(error, match="unknown option `sprad`"):
            function("case14", sprad=0.1)


def test_a_models_region_serves_as_options():
    model = cbla.fit("case14", 200, spread=0.1, vary="loads", ranges={14: (-20, -10)})
    again = cbla.fit("case14", 200, **model.info["region"])
    assert model.info["region"]["spread"] == 0.1
    assert (again.coefficients == model.coefficients).all()


def test_results_say_what_they_are(tmp_path):
    model = cbla.fit("case14", 200)
    study = cbla.commit_many({"a": cbla.Instance("case14", load=[200])}, tmp_path, method="dc")
    schedule = study.schedules["a"]
    results = [model, model.constraints("case14"), cbla.check(model, "case14", 100), study]
    results += [schedule, schedule.report(), cbla.sample("case14", 10), cbla.opf("case14")]
    for result in results:
        assert repr(result).startswith(f"<cbla.{type(result).__name__}") and len(repr(result)) < 200


def test_progress_shows_on_a_terminal_and_is_cleared():
    screen, terminal = pytest.importorskip("pty").openpty()
    subprocess.run([sys.executable, "-c", LONG_CALL], stderr=terminal, check=True, timeout=120)
    shown = os.read(screen, 1 << 16).decode()
    assert "sampling" in shown and shown.endswith(" \r")


def test_progress_shows_in_a_notebook_and_is_cleared():
    manager = pytest.importorskip("jupyter_client.manager")
    pytest.importorskip("ipykernel")
    shown = []

    def note(message):
        shown.extend(filter(None, [message["content"].get("data")]))

    kernel, client = manager.start_new_kernel()
    try:
        reply = client.execute_interactive(LONG_CALL, output_hook=note, timeout=120)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok"
    assert any("sampling" in own["text/plain"] for own in shown) and shown[-1]["text/plain"] == ""


def test_progress_counts_an_executors_tasks(capsys, monkeypatch):
    monkeypatch.setattr(cbla._progress, "DELAY_S", 0)
    monkeypatch.setattr(cbla._progress, "_is_wanted", None)
    with ThreadPoolExecutor(2) as pool:
        cbla.sample("case14", 100, executor=pool)
        assert capsys.readouterr().err == ""
        cbla.show_progress()
        cbla.sample("case14", 100, executor=pool)
    assert "tasks done" in capsys.readouterr().err


def test_fuels_leave_a_finished_day_as_it_is(tmp_path):
    case = tmp_path / "case.m"
    cbla.load_case("case14").save(case)
    case.write_text(case.read_text() + "mpc.genfuel = {'a'; 'b'; 'c'; 'd'; 'e'};\n")
    cbla.commit_many({"a": cbla.Instance(case, load=[200])}, tmp_path, method="dc")
    case.write_text(case.read_text().replace("'a';", "'coal';"))
    days = {"a": cbla.Instance(case, load=[200])}
    assert cbla.commit_many(days, tmp_path, method="dc").reused == ["a"]
