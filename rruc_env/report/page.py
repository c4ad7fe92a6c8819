"""An HTML page that needs no other file, no script and no network. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Mapping
from html import escape
from importlib.resources import files
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from rruc_env.data.errors import InputError
from rruc_env.report.style import WIDE
from rruc_env.runs.folder import file_name

SIGNATURE = '<meta name="generator" content="rruc report 1">'
DPI = 160


class Page:
    """Built from the top down. Raises `InputError` rather than replace files of another origin."""

    def __init__(self, folder: Path) -> None:
        self.path, self._figures = folder / "report.html", folder / "figures"
        taken = self.path.exists() or any(self._figures.glob("*"))
        if taken and not (self.path.is_file() and SIGNATURE.encode() in self.path.read_bytes()[:400]):
            raise InputError(
                f"{folder} holds a report.html or figures of another origin: choose another --out"
            )
        self._title = self._name = ""
        self._body: list[str] = []
        self._links: list[str] = []
        self._files: dict[str, bytes] = {}

    def title(self, title: str, subtitle: str) -> None:
        self._title = f"<h1>{escape(title)}</h1><p>{escape(subtitle)}</p>"
        self._name = escape(title)

    def section(self, heading: str) -> None:
        anchor = f"section-{len(self._links) + 1}"
        self._links.append(f'<a href="#{anchor}">{escape(heading)}</a>')
        self._body.append(f'<h2 id="{anchor}">{escape(heading)}</h2>')

    def text(self, text: str, *, alert: bool = False, lead: bool = False) -> None:
        """A paragraph: a note, a warning, or the `lead` that sums up a section."""
        kind = "alert" if alert else "lead" if lead else "note"
        self._body.append(f'<p class="{kind}">{escape(text)}</p>')

    def tiles(self, values: Mapping[str, str]) -> None:
        cells = (
            f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in values.items()
        )
        self._body.append(f'<dl class="tiles">{"".join(cells)}</dl>')

    def table(self, texts: pd.DataFrame, *, prose: bool = False) -> None:
        """The index is the first column."""
        head = _cells(
            'th scope="col"',
            [texts.index.name or "", *(str(name).replace(", $", ",\xa0$") for name in texts)],
        )
        rows = (f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in texts.itertuples())
        table = f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
        self._body.append(f'<div class="{"prose" if prose else "numbers"}">{table}</div>')

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        name = file_name(name)
        while f"{name}.png".lower() in map(str.lower, self._files):
            name += "_"
        for kind in ("png", "pdf"):
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=DPI)
            figure.set_layout_engine("none")  # laid out once
            self._files[f"{name}.{kind}"] = buffer.getvalue()
        data = base64.b64encode(self._files[f"{name}.png"]).decode()
        self._body.append(
            f'<figure class="{"wide" if figure.get_figwidth() >= WIDE else "half"}">'
            f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
            f"<figcaption>{escape(caption)} <code>figures/{escape(name)}.pdf</code></figcaption></figure>"
        )

    def write(self) -> Path:
        css = (files(__package__) / "page.css").read_text(encoding="utf-8")
        html = (
            f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{SIGNATURE}'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<link rel="icon" href="data:,"><title>{self._name}</title><style>{css}</style></head>\n'
            f"<body><header>{self._title}<nav>{' '.join(self._links)}</nav></header>\n<main>"
            + "\n".join(self._body)
            + "</main></body></html>\n"
        )
        try:
            self._figures.mkdir(parents=True, exist_ok=True)
            self.path.write_text(html, encoding="utf-8")
            for name, content in self._files.items():
                (self._figures / name).write_bytes(content)
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written ({error.strerror}): choose another --out"
            ) from None
        return self.path


def _cells(tag: str, values: Iterable[object]) -> str:
    return "".join(f"<{tag}>{escape(str(value))}</{tag.split()[0]}>" for value in values)
