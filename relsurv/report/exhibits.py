"""The numbered tables and figures of a report."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from relsurv.io.writing import atomic
from relsurv.report.export import save
from relsurv.report.figures import style
from relsurv.results import Sheet


class Exhibits:
    """Tables and figures, numbered as they come. With a `folder`, each is also saved there."""

    def __init__(self, folder: Path | None, table_format: str) -> None:
        self.folder, self.table_format = folder, table_format
        self.tables: dict[str, Sheet] = {}
        self.figures: dict[object, tuple[str, str]] = {}  # each one's number, and its SVG in base64
        self._figures = 0

    def table(self, key: str, sheet: Sheet) -> None:
        number = len(self.tables) + 1
        self.tables[key] = sheet = replace(sheet, title=f"Table {number}. {sheet.title}")
        if self.folder:
            save(sheet, None, (), self.folder / f"table{number}.{self.table_format}")

    def figure(
        self, key: object, draw: Callable[..., object], height: float = 3.4, panel: str = ""
    ) -> None:
        """Add what `draw` puts on `ax`. Panels after A share its number."""
        self._figures += panel <= "A"
        name = f"{self._figures}{panel}"
        paths = (
            [self.folder / f"figure{name}.{end}" for end in ("png", "svg")] if self.folder else []
        )
        self.figures[key] = name, base64.b64encode(drawn(draw, height, paths)).decode()


def drawn(draw: Callable[..., object], height: float, paths: Sequence[Path]) -> bytes:
    """Give what `draw` puts on `ax` as SVG, and save it to `paths`."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # Text stays text, so the browser's fonts draw any script; the salt makes runs repeatable.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "relsurv"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, stream = Figure((style.WIDTH, height), layout="constrained"), io.BytesIO()
        draw(ax=figure.subplots())
        figure.savefig(stream, format="svg", metadata={"Date": None})
        for path in paths:
            with atomic(path) as draft:
                figure.savefig(draft, dpi=300)
    return stream.getvalue()
