"""result.h5: its promised layout, and what happens to it when things go wrong."""

import dataclasses
import math
import os
import random
import resource
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from stokes_gen import InputError, StokesGenError, load_results
from stokes_gen._results.machine import describe_machine, library_versions
from stokes_gen._results.record import Block, History, RunRecord
from stokes_gen._results.store import FORMAT_VERSION, read_result, write_result
from stokes_gen._results.summary import read_summary, write_summary

STORED = Path(__file__).parent / "stored"


def flow(*names):
    rng = np.random.default_rng(0)
    history = History(
        time=np.array([0.1, 0.2, 0.3]),
        forces={name: rng.random((3, 2)) for name in names},
        probe_velocities={name: rng.random((3, 2)) for name in names},
        probe_pressures={name: rng.random(3) for name in names},
        flow_rates={name: rng.random(3) for name in names},
        scalars={"cfl": rng.random(3), "iterations": np.array([4, 2, 2])},
    )
    return RunRecord(status="converged", problem="flow", steps=3, history=history)


def test_a_record_comes_back_whole(study, tmp_path):
    record = dataclasses.replace(
        study[0],
        tau=math.inf,
        volume=1.0,
        peak_memory=2**40,
        message="größer",
        notices=("one", "two"),
        inner_iterations={"velocity": 7},
        phases={"set-up/amg": 0.5},
        config="mu: 1\n" * 20_000,
        machine=describe_machine(),
        versions=library_versions(),
    )
    assert read_result(write_result(tmp_path, record)) == record
    assert record.machine["cpu"] and record.versions["numpy"] == np.__version__


def test_quantities_with_their_bars_doubts_and_rounds_reach_files_and_table(tmp_path):
    name, record = "drag/2", flow("wall")
    values, bars = {name: np.array([1.0, 2, 3])}, {name: np.array([np.nan, np.nan, 0.5])}
    history = dataclasses.replace(record.history, quantities=values, error_bars=bars)
    rounds = {"dofs": np.array([10, 20]), f"quantities/{name}": np.array([2.5, 3])}
    record = dataclasses.replace(record, history=history, rounds=rounds, doubts={name: "why"})
    path, summary = write_result(tmp_path / "run", record), tmp_path / "runs.jsonl"
    np.testing.assert_equal(read_result(path).history.error_bars, bars)
    write_summary(summary, {path.parent: record}, tmp_path)
    for source, read in ((path, read_result(path)), (summary, read_summary(summary)[path.parent])):
        np.testing.assert_equal(read.rounds, rounds)
        row = load_results(source).iloc[0]
        groups = ("quantities", "error_bars", "doubts")
        assert [row[f"{group}.{name}"] for group in groups] == [3, 0.5, "why"]


def test_a_solver_s_arguments_blocks_and_repeats_reach_files_and_table(tmp_path):
    record = RunRecord(
        status="converged",
        label="ILU(2)",
        arguments={"pc.fill": 2, "pc.kind": "ilu", "petsc": "-ksp_type minres"},
        blocks={"outer": Block(1, 0.25), "a/b": Block(40, 0.5)},
        repeat_seconds=(0.8, 0.75),
    )
    path = write_result(tmp_path / "0", record)
    write_summary(tmp_path / "kept.jsonl", {path.parent: record}, tmp_path)
    assert read_result(path) == read_summary(tmp_path / "kept.jsonl")[path.parent] == record
    with h5py.File(path) as file:
        assert (file["blocks/outer/calls"][()], file["blocks/outer/seconds"][()]) == (1, 0.25)
    [run] = load_results(path).to_dict("records")
    assert (run["label"], run["pc.fill"], run["petsc"]) == ("ILU(2)", 2, "-ksp_type minres")
    assert (run["blocks.a/b.calls"], list(run["repeat_seconds"])) == (40, [0.8, 0.75])


def test_plain_h5py_finds_the_promised_names(tmp_path):
    record = dataclasses.replace(
        flow("cylinder"), method="fast", dofs=1000, ranks=2, solve_seconds=0.25, steps=None
    )
    record.errors = {"velocity_error": 1e-3, "pressure_error": 1e-2}
    with h5py.File(write_result(tmp_path, record)) as file:
        assert file.attrs["method"] == "fast"
        assert file.attrs["throughput"] == 2000
        assert file.attrs["pressure_error"] == 1e-2
        assert file["history/time"].shape == (3,)
        assert file["history/forces/cylinder"].shape == (3, 2)
        assert file["history/probes/cylinder/velocity"].shape == (3, 2)
        assert file["history/probes/cylinder/pressure"].shape == (3,)


def test_a_run_that_failed_at_once_has_every_promised_attribute(tmp_path):
    promised = (
        "format_version method amg dofs cells volume ranks converged iterations residual "
        "setup_seconds solve_seconds throughput config"
    )
    record = RunRecord(status="failed", message="out of memory")
    with h5py.File(write_result(tmp_path, record)) as file:
        assert set(promised.split()) <= set(file.attrs)
        assert not file.attrs["converged"]
    assert read_result(tmp_path) == record


@given(st.lists(st.text(st.characters(exclude_categories=["C"])), max_size=4, unique=True))
@example(["a/b", "a%2Fb", "/", "../time"])
@example([".", "..", "", "%"])
def test_any_name_is_one_step_of_a_path(tmp_path_factory, names):
    record = flow(*names)
    path = write_result(tmp_path_factory.getbasetemp() / "names", record)
    history = read_result(path).history
    np.testing.assert_equal(dataclasses.asdict(history), dataclasses.asdict(record.history))
    assert list(history.forces) == names


def test_text_that_hdf5_cannot_hold_is_spelt_out(tmp_path):
    write_result(tmp_path, RunRecord(status="failed", message=os.fsdecode(b"caf\xe9\0")))
    assert read_result(tmp_path).message == r"caf\udce9\x00"


def test_the_table_has_a_row_for_each_run_and_marks_the_failures(study, store, tmp_path):
    study[1].status = "unconverged"
    store(tmp_path / "sweep", [*study[:11], RunRecord(status="timeout")])
    (tmp_path / "sweep" / "loop").symlink_to(tmp_path)
    table = load_results(tmp_path)
    assert [Path(folder).name for folder in table.folder] == [str(n) for n in range(12)]
    assert list(table.status[~table.converged]) == ["unconverged", "timeout"]
    assert list(table.throughput.isna()) == list(~table.converged)
    assert table.throughput[0] == pytest.approx(7000)
    assert table.velocity_interpolant_error[0] == 2e-5
    assert table.residual_history[0][0] == 1


def test_an_empty_folder_gives_an_empty_table_and_a_missing_one_an_error(tmp_path):
    assert load_results(tmp_path).query("converged and method == 'fast'").empty
    with pytest.raises(InputError, match="nowhere"):
        load_results(tmp_path / "nowhere")


def test_damaged_and_newer_files_are_named_and_the_rest_is_read(study, store, tmp_path):
    store(tmp_path, study[:6])
    paths = [tmp_path / str(n) / "result.h5" for n in range(5)]
    paths[0].write_bytes(paths[0].read_bytes()[:3000])
    paths[1].write_bytes(b"")
    paths[2].write_text("not HDF5")
    h5py.File(paths[3], "w").close()
    with h5py.File(paths[4], "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.warns(UserWarning) as caught:
        table = load_results(tmp_path)
    assert list(table.folder) == [str(tmp_path / "5")]
    for path, warning, message in zip(paths, caught, table.attrs["skipped"], strict=True):
        assert str(path) in message and message in str(warning.message)
    assert f"format version {FORMAT_VERSION + 1}" in table.attrs["skipped"][4]


@pytest.mark.timeout(120, method="thread")  # a signal cannot stop a loop inside HDF5
def test_damage_never_hangs_and_never_changes_a_number(study, tmp_path):
    def numbers(record):
        scalars = [value for value in vars(record).values() if isinstance(value, int | float)]
        return scalars, record.errors, record.residual_history, record.blocks

    study[0].blocks = {"outer": Block(1, 0.25), "velocity": Block(40, 0.5)}
    path = write_result(tmp_path, study[0])
    whole, rng, refused = path.read_bytes(), random.Random(1), 0
    for attempt in range(200):
        damaged = bytearray(whole)
        at = rng.randrange(len(whole) - 64 if attempt % 2 else 1000)  # the strings come early
        if attempt % 3:
            damaged[at] ^= 1 << rng.randrange(8)
        else:
            damaged[at : at + 64] = bytes(64)
        path.write_bytes(damaged)
        try:
            assert numbers(read_result(path)) == numbers(study[0])
        except InputError:
            refused += 1
    assert refused > 50


def test_a_file_held_open_blocks_neither_reading_nor_writing(study, tmp_path):
    with h5py.File(write_result(tmp_path, study[0]), "r+") as held:
        write_result(tmp_path, study[1])
        assert list(load_results(tmp_path).velocity_pc) == [study[1].velocity_pc]
        assert held.attrs["velocity_pc"] == study[0].velocity_pc


def test_a_write_that_runs_out_of_room_leaves_the_earlier_result(study, tmp_path):
    write_result(tmp_path, study[0])
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    study[1].config = "#" * 4_000_000
    resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))
    try:
        with pytest.raises(StokesGenError, match=r"cannot write .*result\.h5: File too large"):
            write_result(tmp_path, study[1])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.name for path in tmp_path.iterdir()] == ["result.h5"]
    assert read_result(tmp_path) == study[0]


def test_loading_needs_no_dolfinx(study_folder, study, without_dolfinx):
    done = without_dolfinx(
        "import stokes_gen; print(len(stokes_gen.load_results(sys.argv[1])))", study_folder
    )
    assert done.stdout.split() == [str(len(study))], done.stderr


def test_every_format_version_has_its_stored_files():
    """Raising the version needs new files beside the old ones, which must never be rewritten."""
    for version in range(1, FORMAT_VERSION + 1):
        table = load_results(STORED / f"format_{version}")
        assert sorted(table.problem) == ["flow", "manufactured"]
        for folder in table.folder:
            with h5py.File(Path(folder, "result.h5"), locking=False) as file:
                assert file.attrs["format_version"] == version


def test_a_solve_of_format_1_still_opens():
    [run] = load_results(STORED / "format_1/solve").to_dict("records")
    assert (run["method"], run["pc"], run["amg"]) == ("schur", "C0_lambda_2vc", "boomeramg")
    assert (run["converged"], run["dofs"], run["ranks"], run["tau"]) == (True, 4631, 2, 0.5)
    assert run["velocity_error"] == 3.75615741673703e-05
    assert len(run["residual_history"]) == run["iterations"] + 1 == 16
    assert (run["inner_iterations.velocity"], run["versions.hypre"]) == (466, "2.26.0")
    assert run["notices"] == ("scale is ignored by a run without +experiment",)
    assert "wave_number: 3.14159" in run["config"]


def test_a_flow_of_format_1_still_opens():
    # Poiseuille flow through [0, 2] × [0, 1] at μ = 0.1, with a probe in the middle.
    history = read_result(STORED / "format_1/flow").history
    np.testing.assert_allclose(history.time, [0.1, 0.2, 0.3])
    np.testing.assert_allclose(history.forces["in"], 3 * [[-1.6, 0]], atol=1e-6)
    np.testing.assert_allclose(history.flow_rates["out"], 2 / 3, atol=1e-6)
    np.testing.assert_allclose(history.probe_velocities["a/b"], 3 * [[1, 0]], atol=1e-6)
    np.testing.assert_allclose(history.probe_pressures["a/b"], 0.8, atol=1e-6)
    np.testing.assert_allclose(history.scalars["kinetic_energy"], 8 / 15, atol=1e-6)
