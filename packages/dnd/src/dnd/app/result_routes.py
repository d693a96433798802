"""The addresses at which the page adds recordings, follows them, and fetches their results."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Route

from dnd.app.incoming import bounded_body, declared_size, read_number, read_settings
from dnd.app.library import Entry, Library, printable, stored_name
from dnd.app.runner import Runner
from dnd_data.errors import InputError

MAX_UPLOAD_BYTES = 4 * 2**30
_SPARE_BYTES = 2**28  # For the results.
_LONGEST_NAME = 200
# A report runs its own scripts, in an origin of its own, which the guard turns away.
_SANDBOXED = {"Content-Security-Policy": "sandbox allow-scripts allow-downloads allow-modals; frame-ancestors 'self'"}


class ResultRoutes:
    def __init__(self, library: Library, runner: Runner) -> None:
        self._library, self._runner = library, runner

    def routes(self) -> list[Route]:
        return [
            Route("/results", self._list),
            Route("/results", self._upload, methods=["POST"]),
            Route("/results/{name}", self._delete, methods=["DELETE"]),
            Route("/results/{name}/cancel", self._cancel, methods=["POST"]),
            Route("/results/{name}/work/{work}", self._submit, methods=["POST"]),
            Route("/results/{name}/{file}", self._file),
            Route("/compare/{name}/{other}/{file}", self._compare),
            Route("/measures.csv", self._measures),
        ]

    def _list(self, _: Request) -> Response:
        results = []
        for entry in self._library.entries():
            with suppress(OSError):  # It has just been deleted.
                results.append(self._describe(entry))
        folder = printable(str(self._library.folder))
        return JSONResponse({"folder": folder, "most_bytes": MAX_UPLOAD_BYTES, "results": results})

    def _describe(self, entry: Entry) -> dict[str, Any]:
        files, progress = sorted(entry.files()), self._runner.progress(entry)
        if entry.work is not None:
            state = "waiting" if progress is None else "running"
        elif "motion.npz" in files:
            state = "done"
        else:
            state = "choose" if entry.people else "failed" if entry.error else "cancelled"
        shown = ("title", "created", "file_name", "work", "error", "description", "people", "person")
        facts = {name: getattr(entry, name) for name in (*shown, "is_video")}
        return facts | {
            "name": _name(entry),
            "state": state,
            "files": files,
            "progress": progress and progress._asdict(),
        }

    async def _upload(self, request: Request) -> Response:
        settings = read_settings(request)
        file_name = printable(request.query_params.get("file", ""))[-_LONGEST_NAME:] or "recording"
        title = printable(request.query_params.get("title", ""))[:_LONGEST_NAME] or file_name
        try:
            staging = self._library.staging()
            try:
                await _receive(request, staging / stored_name(file_name), file_name)
                entry = await run_in_threadpool(self._library.add, staging, title, file_name, settings)
            finally:
                shutil.rmtree(staging, ignore_errors=True)
        except ClientDisconnect:
            return Response(status_code=400)
        except OSError as error:
            cause = f"it could not be saved ({error.strerror})"
            raise HTTPException(507, str(InputError(file_name, cause, "Make room on the disk"))) from None
        await run_in_threadpool(self._runner.wake)
        return JSONResponse({"name": _name(entry)}, 201)

    def _cancel(self, request: Request) -> Response:
        self._runner.cancel(self._uploaded(request))
        return Response(status_code=204)

    def _delete(self, request: Request) -> Response:
        entry = self._uploaded(request)
        with suppress(OSError):  # On a full disk the note cannot be changed, and deleting is the cure.
            self._runner.cancel(entry)
        self._library.delete(entry)
        return Response(status_code=204)

    def _submit(self, request: Request) -> Response:
        entry, work = self._uploaded(request), request.path_params["work"]
        has_result = "motion.npz" in entry.files()
        if entry.work is not None:
            raise HTTPException(409, "This recording is being worked on. Wait, or cancel that.")
        if work == "choose" and (person := f"{read_number(request, 'person'):g}") in entry.people:
            self._runner.submit(entry, work, wanted_person=int(person))
        elif (work == "analyse" and not has_result) or (work == "overlay" and has_result and entry.is_video):
            self._runner.submit(entry, work)
        else:
            raise HTTPException(400, "That cannot be done with this recording.")
        return Response(status_code=204)

    def _file(self, request: Request) -> Response:
        entry = self._entry(request)
        file = entry.files().get(request.path_params["file"])
        if file is None:
            raise HTTPException(404, "This result has no such file.")
        is_shown = file.suffix in (".html", ".jpg") and "download" not in request.query_params
        return FileResponse(file, headers=_SANDBOXED, filename=None if is_shown else f"{_name(entry)}_{file.name}")

    def _compare(self, request: Request) -> Response:
        from dnd.jobs.compare import compare_results
        from dnd.jobs.execute import outcome_of

        first, second = self._finished(request, "name"), self._finished(request, "other")
        names = (first.title, second.title) if first.title != second.title else (_name(first), _name(second))
        with tempfile.TemporaryDirectory() as scratch:
            steps = compare_results(first.folder, second.folder, Path(scratch), names=names)
            if error := outcome_of(steps, first.folder, Path(scratch)).error:
                raise HTTPException(400, error)
            file = next((file for file in Path(scratch).iterdir() if file.name == request.path_params["file"]), None)
            if file is None:
                raise HTTPException(404, "A comparison has no such file.")
            return _from_memory(file, is_shown=file.suffix == ".html" and "download" not in request.query_params)

    def _measures(self, request: Request) -> Response:
        """One row for each result, or for those that `of` names."""
        from dnd.jobs.measures_table import write_measures_table

        wanted = request.query_params.getlist("of")
        entries = (entry for entry in reversed(self._library.entries()) if not wanted or _name(entry) in wanted)
        folders = {_name(entry): entry.folder for entry in entries if "motion.npz" in entry.files()}
        if not folders:
            raise HTTPException(404, "There is no finished result.")
        with tempfile.TemporaryDirectory() as scratch:
            return _from_memory(write_measures_table(folders, Path(scratch)), is_shown=False)

    def _entry(self, request: Request, parameter: str = "name") -> Entry:
        entry = self._library.find(request.path_params[parameter])
        if entry is None:
            raise HTTPException(404, "There is no such result.")
        return entry

    def _finished(self, request: Request, parameter: str) -> Entry:
        entry = self._entry(request, parameter)
        if "motion.npz" not in entry.files():
            raise HTTPException(404, f"{entry.title} has no result yet.")
        return entry

    def _uploaded(self, request: Request) -> Entry:
        entry = self._entry(request)
        if entry.file_name is None:
            raise HTTPException(403, "The page did not make this result, so it leaves it as it is.")
        return entry


async def _receive(request: Request, target: Path, file_name: str) -> None:
    too_large = InputError(file_name, f"it exceeds the limit of {MAX_UPLOAD_BYTES / 2**30:g} GiB", "Trim it")
    if shutil.disk_usage(target.parent).free - _SPARE_BYTES < declared_size(request) <= MAX_UPLOAD_BYTES:
        raise HTTPException(507, str(InputError(file_name, "the disk has no room for it", "Delete something")))
    with target.open("wb") as file:
        async for piece in bounded_body(request, MAX_UPLOAD_BYTES, str(too_large)):
            await run_in_threadpool(file.write, piece)


def _name(entry: Entry) -> str:
    return printable(entry.folder.name)


def _from_memory(file: Path, *, is_shown: bool) -> Response:
    disposition = {} if is_shown else {"Content-Disposition": f'attachment; filename="{file.name}"'}
    media_type = "text/html" if file.suffix == ".html" else "text/csv"
    return Response(file.read_bytes(), headers=_SANDBOXED | disposition, media_type=media_type)
