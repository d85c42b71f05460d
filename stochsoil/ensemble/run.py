"""Running an ensemble into a folder, from the start or from wherever it was interrupted."""

import tempfile
import warnings
import weakref
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from mpi4py import MPI

from stochsoil.ensemble.job import Job
from stochsoil.ensemble.measure import Measure
from stochsoil.ensemble.measuring import check_measures, identify
from stochsoil.ensemble.peaks import extremes_for
from stochsoil.ensemble.photographs import measure_for_run
from stochsoil.ensemble.plan import Ensemble
from stochsoil.ensemble.questions import check_questions
from stochsoil.ensemble.results import Results
from stochsoil.ensemble.sensitivity import check_sensitivity, cross
from stochsoil.ensemble.stain import Stain
from stochsoil.ensemble.team import check_shared
from stochsoil.errors import InputError, SolveError, StochsoilWarning
from stochsoil.fields.stored import StoredField
from stochsoil.flow.model import Model
from stochsoil.parallel import on_root, together
from stochsoil.photographs.photograph import Photograph
from stochsoil.photographs.stored import store_patterns
from stochsoil.storage import shares
from stochsoil.storage.files import FORMAT_VERSION, wait_for
from stochsoil.storage.identity import describe, fingerprint, versions
from stochsoil.storage.layout import Folder, list_numbers, release_scratch
from stochsoil.storage.levels import LEVELS, uses_levels
from stochsoil.storage.settings import Storage
from stochsoil.uncertainty.unknowns import Unknowns


def run(
    model: Model,
    ensemble: Ensemble | None = None,
    *,
    stain: Stain | None = None,
    storage: Storage | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    progress: bool = True,
    notes: Mapping[str, Any] | None = None,
    comm: MPI.Comm | None = None,
    measures: Sequence[Measure] = (),
    mix_versions: bool = False,
    photographs: Sequence[Photograph] = (),
) -> Results:
    """Solve the realisations of a model on the ranks of `comm`, and give every rank the results.

    Work already in `out` is not repeated, so the same call resumes a run or extends it; `overwrite`
    starts afresh. With no `out`, the files last as long as the results do. `notes` are stored beside the
    model. Realisations that fail are named in a warning and in `Results.failures`; if all do, the first
    one's error is raised, with what was stored as its `results`. `measures` are taken of each realisation,
    as `stain` is. Stored realisations whose scheme a later release has corrected are joined by new ones
    only with `mix_versions`. The report sets `photographs` beside slices of the stain.
    """
    ensemble = Ensemble() if ensemble is None else ensemble
    storage = Storage() if storage is None else storage
    stain, own = _sort_measures(stain, measures)
    check_run(model, ensemble, [stain, *own] if stain else own, storage)
    own += extremes_for(model, ensemble)
    measures = [stain, *own] if stain else own
    if model.initial and model.initial.result:
        model.initial.result.protect(out)
    comm = MPI.COMM_WORLD if comm is None else comm
    patterns = on_root(comm, lambda: measure_for_run(photographs, stain, out))
    unknowns = Unknowns(model)
    case: dict[str, Any] = {"model": unknowns.typical, "ensemble": ensemble, "stain": stain}
    case |= {"storage": storage, "notes": notes or {}}
    if unknowns:
        case["uncertain"] = {
            name: {key: value for key, value in prior.items() if key != "samples"}
            for name, prior in unknowns.describe().items()
        }
    case["measures"] = {m.name: {"settings": m, "statistics": m.statistics, "fields": m.fields} for m in own}
    description = {"format_version": FORMAT_VERSION, "versions": versions()}  # on all ranks: it loads DOLFINx
    description |= on_root(comm, lambda: describe(case))
    folder = Folder(
        Path(on_root(comm, lambda: tempfile.mkdtemp(prefix="stochsoil-")) if out is None else out)
    )
    with ExitStack() as scratch:
        if out is None:
            _share_scratch(folder, comm)
            scratch.callback(release_scratch, folder.path, comm.rank)
        identity = on_root(comm, lambda: _identify(model, ensemble, measures, storage))
        kind = Job
        if uses_levels(description):
            from stochsoil.ensemble.level_job import LevelJob

            kind = LevelJob
        subfolders = (LEVELS,) * uses_levels(description) + (shares.FOLDER,) * bool(ensemble.sensitivity)
        job = kind(model, ensemble, measures, storage, folder, description, identity, subfolders=subfolders)
        failures, solved = job.run(comm, overwrite, mix_versions, progress)
        cross(job, comm, mix_versions, progress)
        on_root(comm, lambda: store_patterns(folder.path, patterns, describe(photographs)))
        with together(comm):
            wait_for(folder.path / "summary.json")
            results = Results(folder.path)
        weakref.finalize(results, scratch.pop_all().close)
    _report_failures(failures, solved, results)
    return results


def _sort_measures(stain: Any, measures: Any) -> tuple[Stain | None, list[Measure]]:
    """The stain, which may be given either way, and the user's own."""
    if not isinstance(stain, Stain | None):
        raise InputError(f"give a stochsoil.Stain, not {type(stain).__name__}.", "stain")
    if not isinstance(measures, Sequence) or not all(isinstance(measure, Measure) for measure in measures):
        raise InputError("give a list of objects of subclasses of stochsoil.Measure.", "measures")
    stains = [measure for measure in (stain, *measures) if isinstance(measure, Stain)]
    if len(stains) > 1:
        raise InputError("a run has one stain. Remove the other.", "measures")
    return next(iter(stains), None), [measure for measure in measures if not isinstance(measure, Stain)]


def check_run(model: Model, ensemble: Ensemble, measures: Sequence[Measure], storage: Storage) -> None:
    """Refuse arguments of `run` that do not fit together, before any work is done."""
    given = {"model": (model, Model), "ensemble": (ensemble, Ensemble), "storage": (storage, Storage)}
    for key, (value, kind) in given.items():
        if not isinstance(value, kind):
            raise InputError(f"give a stochsoil.{kind.__name__}, not {type(value).__name__}.", key)
    check_measures(measures, model)
    if model.initial and model.initial.result:
        model.initial.result.check(ensemble.numbers, ensemble.seed)
    check_questions(model, ensemble, [*measures, *extremes_for(model, ensemble)])
    check_sensitivity(model, ensemble)
    for index, layer in enumerate(model.layers):
        for name, value in layer.parameters().items():
            if isinstance(value, StoredField) and value.realisations <= ensemble.numbers[-1]:
                message = f"layers.{index}.{name} has only {value.realisations} stored realisations."
                raise InputError(f"{message} Ask for no more, or store more.", "ensemble.realisations")


def _identify(
    model: Model, ensemble: Ensemble, measures: Sequence[Measure], storage: Storage
) -> dict[str, Any]:
    """What decides the stored numbers. The size of the ensemble and the limit on steps do not."""
    case = fingerprint(model)
    del case["solver"]["max_steps"]
    kept = {"fields": storage.fields, "every": storage.every}
    stain, own = _sort_measures(None, measures)
    if own:
        case["measures"] = {measure.name: identify(measure) for measure in own}
    if unknowns := Unknowns(model):
        case["uncertain"] = unknowns.places
    plan = {"seed": ensemble.seed} | ({"levels": ensemble.levels} if ensemble.levels > 1 else {})
    return case | fingerprint({"ensemble": plan, "stain": stain, "storage": kept})


def _share_scratch(folder: Folder, comm: MPI.Comm) -> None:
    with together(comm):
        check_shared(folder.path)
        (folder.path / ".users").mkdir(exist_ok=True)
        (folder.path / ".users" / str(comm.rank)).touch()


def _report_failures(failures: list[dict[str, Any]], solved: int, results: Results) -> None:
    if not failures:
        return
    first, numbers = failures[0], list_numbers(failure["realisation"] for failure in failures)
    if solved:
        warnings.warn(
            f"{len(failures)} of {len(failures) + solved} realisations failed ({numbers}). "
            f"The statistics are of the other {solved}, and may be biased. "
            f"Realisation {first['realisation']}: {first['message']}",
            StochsoilWarning,
            stacklevel=3,
        )
        return
    opening = f"all {len(failures)} realisations failed. The first: " if len(failures) > 1 else ""
    error: Any = SolveError(opening + first["message"], first["time"], first["position"])
    if "key" in first:
        error = InputError(first["message"], first["key"])
    error.results = results
    raise error
