"""What a person may type on the command line, and what they are told if they may not."""

import math
import re
from pathlib import Path

import pytest
import yaml

from stokes_gen._app.arguments import answer, parse
from stokes_gen._common.conf_folder import CONF
from stokes_gen._common.errors import InputError

CASE = "mesh: a.msh\nmu: 0.5\nmethod: direct\nboundaries: {default: wall}\ntime: {end: 8, step: 1}"


def test_the_defaults_are_the_papers_mesh_1(jobs):
    [(_, settings)] = jobs()
    assert (settings.problem, settings.method, settings.element) == ("manufactured", "fast", "P2P1")
    assert (settings.mesh.shape, settings.mesh.size, settings.mesh.refine) == ("square", 1 / 40, 2)
    assert (settings.mu, settings.tau, settings.rtol, settings.ranks) == (1, None, 1e-10, 1)
    assert settings.fields and settings.picture and not settings.notices


@pytest.mark.parametrize(
    "word", ["mu=1e-4", "mu='1e-4'", "mu=1d-4", "MU=1D-4", "+mu=0.0001", "mu=10^-4", "mu=1/10000"]
)
def test_spellings_of_a_number(jobs, word):
    [(_, settings)] = jobs(word)
    assert settings.mu == pytest.approx(1e-4, rel=1e-15)


def test_names_have_any_letter_case(jobs):
    words = [
        "Method=Coupled-Incomplete",
        "PC=c1_LAMBDA_2vc",
        "element=p3p2",
        "mesh=Cube",
        "tau=Inf",
    ]
    [(_, settings)] = jobs(*words)
    assert (settings.method, settings.element) == ("coupled_incomplete", "P3P2")
    assert (settings.mesh.shape, settings.mesh.refine, settings.tau) == ("cube", 0, math.inf)
    assert settings.options["pc"]["name"] == "C1_lambda_2vc"


@pytest.mark.parametrize(
    "name", ["my mesh.msh", "Düse (2), it's=[x].msh", "流れ", "1e3", "${a}.msh"]
)
@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_a_path_needs_no_second_layer_of_quotes(jobs, tmp_path, name, flags):
    (tmp_path / name).touch()
    [(_, settings)] = jobs(f"mesh.file={name}", *flags)
    assert (settings.mesh.file, settings.mesh.refine) == (tmp_path / name, 0)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rtoll=1e-3", "rtoll: unknown key. Did you mean rtol"),
        ("+colour=red", "colour: unknown key"),
        ("mesh.refin=1", "mesh.refin: unknown key. Did you mean refine"),
        ("method=schurr", "Did you mean schur"),
        ("pc=C0_lambda", "pc: 'C0_lambda' is unknown"),
        ("mu=0,001", "mu=0,001: write a decimal point"),
        ("mu=0,001 -m", "mu=0,001: write a decimal point"),
        ("method=fast,direct", "method has several values; add -m"),
        ("mu=1,-1 -m", "mu: expected a positive number"),
        ("mu=nan", "mu: nan is not finite"),
        ("mu=${nothing}", "nothing"),
        ("mu= 1", "mu needs a value"),
        ("mu 1", "expected key=value"),
        ("--mu=1", "--mu=1 is no flag"),
        ("rtol=1", "rtol: expected a number below 1"),
        ("lam=-1", "lam: expected a number of at least 0"),
        ("ranks=1.5", "ranks: expected a whole number"),
        ("mesh.file=absent.msh", "there is no file absent.msh"),
        ("time.end=2", "time.end needs case="),
        ("boundaries.Düse=slip", "write 'boundaries={Düse: slip}'"),
        ("boundaries.Düse.pressure=5", "write 'boundaries={Düse: {pressure: 5}}'"),
        ("restart=.", "holds no flow"),
        ("mu=range(1,100000) -m", "10,000 jobs at most"),
        ("mu=shuffle(range(1,1000000000)) -m", "mu has too many values"),
        ("mu=sort(shuffle(range(1.0,1e18))) -m", "mu has too many values"),
        ("mu=range(1,2,0) -m", "the step of a range must not be 0"),
        pytest.param("mu=" + "[" * 3000 + "]" * 3000, "'mu' is nested more than", id="lists"),
        pytest.param("mu=" + "int(" * 3000 + "1" + ")" * 3000, "'mu' is nested", id="calls"),
        pytest.param("+hydra.job.env_set=" + "{a:" * 3000, "is nested more than", id="mappings"),
        pytest.param("mesh" + ".a" * 3000 + "=1", "is nested more than", id="keys"),
        pytest.param("mu=" + "[" * 60 + "]" * 60, "mu: expected", id="as deep as may be"),
        ("pc.colour=red", "+pc.colour=red adds it"),
        ("petsc=${hydra:runtime.output_dir}", "known only in a single run with folder="),
    ],
)
def test_a_refusal_is_one_line_that_names_the_cause(jobs, words, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        jobs(*words.split())
    assert "\n" not in str(caught.value)


def test_a_key_that_is_set_in_vain_gets_a_notice(jobs):
    (_, fast), (_, schur) = jobs("method=fast,schur", "pc=C0_th", "lam=1", "-m")
    assert fast.notices == ("pc is ignored by method=fast", "lam is ignored by method=fast")
    assert not fast.options
    assert not schur.notices
    assert (schur.options["pc"]["name"], schur.options["lam"]) == ("C0_th", 1)


def test_keys_win_over_a_case_file_only_when_they_are_given(jobs, tmp_path):
    (tmp_path / "a.msh").touch()
    (tmp_path / "flow.yaml").write_text(CASE)
    [(_, plain)] = jobs("case=flow.yaml")
    assert (plain.mu, plain.method, plain.case.time.end, plain.rtol) == (0.5, "direct", 8, None)

    lid = "boundaries.Lid={velocity: [4*x*(1 - x), 0]}"
    [(_, changed)] = jobs(
        "case=flow.yaml", "mu=1", "method=fast", "time.end=2d0", "rtol=1e-10", lid
    )
    assert (changed.case.mu, changed.method, changed.rtol) == (1, "fast", 1e-10)
    assert (changed.case.time.end, changed.case.time.step) == (2, 1)
    assert changed.case.boundaries["Lid"].kind == "velocity"

    [(_, named)] = jobs("case=flow.yaml", "boundaries={Düse: {pressure: 5}}")
    assert named.case.boundaries["Düse"].kind == "pressure"


def test_a_users_own_files_join_the_groups(jobs, tmp_path):
    (tmp_path / "mine/pc").mkdir(parents=True)
    (tmp_path / "mine/pc/jacobi.yaml").write_text("_target_: mine.jacobi\nsweeps: 2\n")
    [(_, settings)] = jobs("--config-dir", "mine", "method=schur", "pc=jacobi", "pc.sweeps=3")
    assert settings.options["pc"] == {"name": "jacobi", "_target_": "mine.jacobi", "sweeps": 3}


@pytest.mark.parametrize("start", ["\ufeff# @package _global_\r\n", "---\n", "# Düse\n"])
def test_an_experiment_may_start_in_any_way(jobs, tmp_path, start):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(start + "matrix: {mu: [1, 2]}", "utf-8")
    found = jobs("--config-dir=.", "+experiment=mine")
    assert [(job.experiment, settings.mu) for job, settings in found] == [("mine", 1), ("mine", 2)]


def test_an_unusable_experiment_is_named(jobs, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text("", "utf-16")
    with pytest.raises(InputError, match="experiment/mine.yaml must be saved as UTF-8"):
        jobs("--config-dir=.", "+experiment=mine")


def nested(refer):
    """Nine lists, each of which has the one before it nine times."""
    levels = (f"a{k}: &a{k} [{', '.join([refer(k - 1)] * 9)}]" for k in range(1, 10))
    return "\n".join(["a0: &a0 [1]", *levels])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nested(lambda k: f"*a{k}"), "mine.yaml, line 6: its aliases repeat more than 20,000"),
        ("a: &a [*a]", "mine.yaml, line 1: its aliases repeat"),
        (nested(lambda k: f"'${{a{k}}}'"), "a9: its interpolations repeat"),
        (nested(lambda k: f"'${{..a{k}}}'"), "a9: its interpolations repeat"),
        ("mu: " + "[" * 3000 + "]" * 3000, "mine.yaml, line 1: it is nested more than 60 levels"),
        (
            "\n".join(f"a{k + 1}: &a{k + 1} [*a{k}]" for k in range(120)).replace("*a0", ""),
            "nested",
        ),
        ("\n".join(f"a{k}: ${{a{k + 1}}}" for k in range(1000)), "nested too deeply"),
    ],
    ids=["aliases", "a circle", "interpolations", "relative ones", "lists", "a chain", "another"],
)
def test_an_experiment_without_end_is_refused_in_one_line(jobs, tmp_path, text, message):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/mine.yaml").write_text(text)
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        jobs("--config-dir=.", "+experiment=mine")
    assert "\n" not in str(caught.value)


def test_an_experiment_may_use_aliases_and_an_unused_file_may_be_anything(jobs, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment/other.yaml").write_text(nested(lambda k: f"*a{k}"))
    (tmp_path / "experiment/mine.yaml").write_text("matrix: {mu: &both [1, 2], tau: *both}")
    assert len(jobs("--config-dir=.", "+experiment=mine")) == 4


def test_the_help_and_the_manual_name_every_key(capsys):
    assert answer(parse(["--help"]))
    text = capsys.readouterr().out
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    config = yaml.safe_load((CONF / "config.yaml").read_text())
    for key in set(config) - {"defaults", "hydra"}:
        assert f"\n{key}:" in text
        nested = [f"{key}.{each}" for each in config[key]] if isinstance(config[key], dict) else []
        for name in nested or [key]:
            assert f"`{name}`" in manual
    assert "C10_lambda_2vc" in text
