"""An HTML page that is put together from headings, text, tables and figures."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path

from relsurv.io.writing import atomic
from relsurv.report.export import save
from relsurv.report.figures import style
from relsurv.results import Sheet, render


class Document:
    """Collects a page's parts. With a `folder`, each table and figure is also saved there."""

    def __init__(self, title: str, folder: Path | None, table_format: str) -> None:
        self.title, self.folder, self.table_format = title, folder, table_format
        self._parts: list[tuple[str, object]] = [("title", title)]
        self._tables = self._figures = 0

    def heading(self, text: str) -> None:
        self._parts.append(("heading", text))

    def text(self, text: str, kind: str = "") -> None:
        self._parts.append((kind, text))

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(("items", list(texts)))

    def table(self, sheet: Sheet, numbered: bool = True) -> None:
        if numbered:
            self._tables += 1
            sheet = replace(sheet, title=f"Table {self._tables}. {sheet.title}")
            if self.folder:
                save(sheet, None, (), self.folder / f"table{self._tables}.{self.table_format}")
        self._parts.append(("table", sheet))

    def figures(
        self, *panels: tuple[str, float, Callable[..., object]], lettered: bool = False
    ) -> None:
        """Add figures side by side, each a caption, a height and a function that draws on `ax`."""
        cells, number = [], self._figures
        for k, (caption, height, draw) in enumerate(panels):
            number += not (lettered and k)
            name = f"{number}{chr(65 + k) if lettered else ''}"
            image = base64.b64encode(self._render(name, height, draw)).decode()
            cells.append((name, caption, image))
        self._figures = number
        self._parts.append(("figures", cells))

    def _render(self, name: str, height: float, draw: Callable[..., object]) -> bytes:
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        # Text stays text, so the browser's fonts draw any script; the salt makes runs repeatable.
        with (
            rc_context({"svg.fonttype": "none", "svg.hashsalt": "relsurv"}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure, stream = Figure((style.WIDTH, height), layout="constrained"), io.BytesIO()
            draw(ax=figure.subplots())
            figure.savefig(stream, format="svg", metadata={"Date": None})
            for suffix in ("png", "svg") if self.folder else ():
                with atomic(Path(self.folder or "") / f"figure{name}.{suffix}") as draft:
                    figure.savefig(draft, dpi=300)
        return stream.getvalue()

    def html(self) -> str:
        return render("page.html", title=self.title, parts=self._parts)
