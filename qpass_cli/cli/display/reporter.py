"""The figures of a run, as JSON lines, a table or a report file."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from qpass_cli.cli.batch.outputs import Output
from qpass_cli.cli.batch.settings import Reporting
from qpass_cli.cli.display.table import print_table
from qpass_cli.cli.display.terminal import amount, say
from qpass_cli.cli.streams import silence
from qpass_cli.errors import QpassError
from qpass_cli.imaging.formats import suffix_of
from qpass_cli.output.tabular import to_csv, to_json
from qpass_cli.records import Record

# A table with more columns than this is turned on its side.
_COLUMNS_THAT_FIT = 11
_INPUTS_THAT_FIT = 3
# For each key that is not shown as it is: its heading and its format.
_COLUMNS = {
    "psnr_db": ("PSNR dB", ".2f"),
    "psnr_y_db": ("PSNR-Y", ".2f"),
    "bicubic_psnr_db": ("bicubic dB", ".2f"),
    "bicubic_psnr_y_db": ("bicubic Y", ".2f"),
    "noisy_psnr_db": ("before dB", ".2f"),
    "quality": ("quality", ".1f"),
    "blur_size": ("pixels", "d"),
    "blurred_psnr_db": ("before dB", ".2f"),
    "sigma": ("sigma", ".1f"),
    "ssim": ("SSIM", ".4f"),
    "bytes": ("bytes", ","),
    "input_bytes": ("bytes in", ","),
    "output_bytes": ("written", ","),
    "ratio": ("ratio", ".0%"),
    "bytes_read": ("bytes read", ","),
    "bpp": ("bpp", ".3f"),
    "seconds": ("seconds", ".2f"),
    "missing_fraction": ("missing", ".2%"),
    "relative_error": ("relative error", ".3g"),
}


def _cell(value: object, form: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return " ".join(value) or "none"
    return "" if value is None else format(value, form)


@dataclass
class Reporter:
    columns: Sequence[str]
    options: Reporting
    gathered: tuple[str, ...] = ()  # The starts of the notices that are printed once, at the end.
    stdout_is_taken: bool = False
    writes_containers: bool = False
    lost_figures: bool = False

    def planned(self) -> list[tuple[str, Output]]:
        """Check that the report can be written, and return it as a planned output."""
        if self.options.as_json and self.stdout_is_taken:
            raise QpassError("--json and the result cannot share standard output; name a file with -o")
        if (report := self.options.report) is None:
            return []
        if suffix_of(report) not in ("csv", "json"):
            raise QpassError(f"--report {report}: unknown format; end the name in .csv or .json")
        if os.path.lexists(report) and not self.options.force:
            raise QpassError(f"{report} exists; add --force to replace it, or name another report")
        return [("--report", Output(report, suffix_of(report)))]

    def announce(self, record: Record) -> None:
        for notice in () if self.options.quiet else record.get("notices", ()):
            if not notice.startswith(self.gathered):
                say("notice", f"{record['input']}: {notice}")
        if "error" in record:
            say("error", f"{record['input']}: {record['error']}")
        if self.options.as_json:
            with self._printing():
                print(to_json(record), flush=True)

    @contextmanager
    def _printing(self) -> Iterator[None]:
        """Report a failure to print, and carry on, since the output files matter more than the figures."""
        try:
            yield
        except OSError as error:
            self.lost_figures = True
            silence(sys.stdout.fileno())
            say("error", f"standard output: {str(error.strerror).lower()}; the work goes on, without its figures")

    def _say_gathered(self, records: Sequence[Record]) -> None:
        inputs = dict[str, list[str]]()
        for record in records:
            for notice in record.get("notices", ()):
                if notice.startswith(self.gathered) and "outputs" in record:
                    inputs.setdefault(notice, []).append(record["input"])
        for notice, names in inputs.items():
            more = f" and {len(names) - _INPUTS_THAT_FIT} more" * (len(names) > _INPUTS_THAT_FIT)
            say("notice", f"{', '.join(names[:_INPUTS_THAT_FIT])}{more}: {notice}")

    def finish(self, records: Sequence[Record]) -> None:
        if not self.options.quiet:
            self._say_gathered(records)
        if not self.options.as_json and not self.options.quiet:
            done = [record for record in records if "skipped" not in record]
            with self._printing():
                self._print_table([record for record in done if any(key in record for key in self.columns)])
        if report := self.options.report:
            suffix = suffix_of(report)
            data = to_csv(records) if suffix == "csv" else f"{to_json(records, indent=1)}\n".encode()
            Output(report, suffix).write(data, replace=self.options.force)

    def summarise(self, records: Sequence[Record], passed_over: int, own_outputs: int) -> None:
        failed, skipped = (sum(key in record for record in records) for key in ("error", "skipped"))
        larger = sum("skipped" in record and "outputs" not in record for record in records)
        if (len(records) > 1 or skipped or passed_over or own_outputs) and not self.options.quiet:
            counts = {
                "done": len(records) - failed - skipped,
                "failed": failed,
                "skipped as done before": skipped - larger,
                "skipped as larger": larger,
                "other files skipped": passed_over + own_outputs,
            }
            line = ", ".join(f"{count} {what}" for what, count in counts.items() if count or what == "done")
            own = f" ({own_outputs} of them qpass's own outputs; name those to use them)" if own_outputs else ""
            say("summary", line + own)
            self._say_totals([record for record in records if "output_bytes" in record and "input_bytes" in record])

    def _say_totals(self, records: Sequence[Record]) -> None:
        read = sum(record["input_bytes"] for record in records)
        written = sum(record["output_bytes"] for record in records)
        if not read:
            return
        line = f"{amount(read)} in, {amount(written)} out ({written / read:.0%})"
        if self.writes_containers and (previews := written - sum(map(self._result_bytes, records))):
            line += (
                f"; {amount(previews)} of that ({previews / written:.0%}) is previews, which --no-preview leaves out"
            )
        say("total", line)

    def _result_bytes(self, record: Record) -> int:
        """What was written, less any preview."""
        return record["bytes"] if self.writes_containers and len(record["outputs"]) > 1 else record["output_bytes"]

    def _shown(self, record: Record) -> dict[str, object]:
        shown: dict[str, object] = {**record}
        if record.get("passes") == 0:  # Nothing was factored.
            shown = {key: value for key, value in shown.items() if key not in ("algorithm", "rank", "passes")}
        if "ratio" in self.columns and "output_bytes" in record:
            shown["ratio"] = self._result_bytes(record) / record["input_bytes"]
            if len(record["outputs"]) == 1:  # With only one output, both columns have its size.
                del shown["bytes"]
        return shown

    def _print_table(self, records: Sequence[Record]) -> None:
        shown = list(map(self._shown, records))
        counted = ("frames",) * any(record.get("frames", 1) > 1 for record in records)
        keys = [key for key in ("input", *counted, *self.columns) if any(key in record for record in shown)]
        forms = [_COLUMNS.get(key, (key, "")) for key in keys]
        rows = [[_cell(record.get(key), form) for key, (_, form) in zip(keys, forms, strict=True)] for record in shown]
        if len(keys) - len(counted) > _COLUMNS_THAT_FIT:
            for start in range(0, len(rows), _INPUTS_THAT_FIT):
                turned = list(
                    zip((heading for heading, _ in forms), *rows[start : start + _INPUTS_THAT_FIT], strict=True)
                )
                print_table(turned[0], turned[1:])
        elif rows:
            print_table([heading for heading, _ in forms], rows, stderr=self.stdout_is_taken)
        if len(records) == 1 and records[0].get("outputs") and not self.stdout_is_taken:
            first, *others = records[0]["outputs"]
            say("wrote", " and ".join([first, *others]) if len(others) < 3 else f"{first} and {len(others)} more")
