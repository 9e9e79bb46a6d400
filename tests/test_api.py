"""The promise of sbrtf_cli.api. These tables only ever grow: to change or remove an entry breaks users' programs."""

import dataclasses
import inspect

import pytest
from typer.main import get_command

from sbrtf_cli import api
from sbrtf_cli.commands import app

# Arguments in order, with ? after those that may be left out; then the options, which are keyword-only and optional.
CALLS = {
    "demo": ("out?", "progress"),
    "ingest": (
        "paths store",
        "corridors station date date_order decimal encoding interval_min columns keep_details skip_bad force wait_s "
        "progress timezone wide station_from_name live_time combine_lanes replace remove dry_run",
    ),
    "status": ("store", "corridors max_age timezone now"),
    "export": ("table store out", "corridors first_day last_day"),
    "detect": (
        "store out",
        "corridors stations first_day last_day config settings units calibration threads scheduler progress",
    ),
    "evaluate": ("out", "store tolerances filters first_day last_day all_dates progress"),
    "calibrate": ("run out", "store first_day last_day progress corrections"),
    "impact": ("out", "store value_of_time units progress first_day last_day change_on corrections xlsx"),
    "replay": ("store out", "first_day last_day false_alarms_per_week corridors config settings threads progress"),
    "report": (
        "out",
        "store figures week station geojson max_mb units progress first_day last_day change_on corrections brief file",
    ),
    "compare": (
        "store out",
        "methods paper corridors stations one_station two_stations first_day last_day config settings filters "
        "tolerances allowance threads progress",
    ),
    "update": ("store? inbox? out?", "corridors config settings refit threads progress timezone scheduler"),
    "simulate": ("out", "stations weeks seed congestion progress"),
    "score_against_truth": ("truth_dir events cells", ""),
    "Filters": ("", "categories sources min_duration_min where"),
    "Tolerances": (
        "",
        "upstream_mi downstream_mi before_min after_min max_duration_min repeat_min repeat_mi same_crash_min "
        "same_crash_mi drop_mph congested_min",
    ),
}
RESULTS = {
    "IngestSummary": "revision read seen skipped failed layouts left_out observations_added replaced corridors "
    "unplaced removed tables checks",
    "Detection": "events runs failures units",
    "Comparison": "results claims about",
    "Update": "out busy files_read files_left files_bad corridors failures changes",
}
ERRORS = {"SbrtfError", "UsageError", "BadFileError", "StoreBusyError"}


def test_every_public_name_is_pinned():
    public = {name for name in vars(api) if not name.startswith("_")}
    assert public == set(api.__all__) == CALLS.keys() | RESULTS.keys() | ERRORS


def test_every_command_has_its_function():
    assert get_command(app).commands.keys() <= CALLS.keys()


@pytest.mark.parametrize("name", CALLS)
def test_arguments_and_options(name):
    arguments, options = CALLS[name]
    found = {"POSITIONAL_OR_KEYWORD": [], "KEYWORD_ONLY": []}
    for each in inspect.signature(getattr(api, name)).parameters.values():
        found[each.kind.name].append(each.name + "?" * (each.default is not each.empty))
    assert found["POSITIONAL_OR_KEYWORD"] == arguments.split()
    assert set(found["KEYWORD_ONLY"]) == {f"{option}?" for option in options.split()}


@pytest.mark.parametrize("name", RESULTS)
def test_fields_of_results(name):
    assert {field.name for field in dataclasses.fields(getattr(api, name))} == set(RESULTS[name].split())


def test_one_except_clause_catches_every_error():
    assert all(issubclass(getattr(api, name), api.SbrtfError) for name in ERRORS)


def test_a_bad_file_is_raised_with_its_place_and_nothing_is_printed(tmp_path, capsys):
    path = tmp_path / "day.csv"
    path.write_text("timestamp,station,flow\n2024-01-01 00:00,a,10\n2024-01-01 00:05,a,many\n")
    with pytest.raises(api.BadFileError) as raised:
        api.ingest(path, tmp_path / "store")
    assert (raised.value.path, raised.value.line) == (path, 3)
    assert raised.value.name.endswith("day.csv")
    assert "many" in raised.value.cause
    assert capsys.readouterr() == ("", "")
