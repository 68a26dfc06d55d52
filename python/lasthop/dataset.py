"""A dataset's folder, as Polars frames."""

import html
from pathlib import Path

import polars as pl

from .command import LasthopError, Text


class Dataset:
    """Each table is an attribute, such as `.runs` or `.verdicts`. A frame's `.to_pandas()` converts it."""

    def __init__(self, folder: Text) -> None:
        self.folder = Path(folder).absolute()
        if not (self.folder / "manifest.json").is_file():
            raise LasthopError(f"{folder} holds no manifest.json; give the output folder of a lasthop command")

    @property
    def tables(self) -> list[str]:
        return sorted({file.parent.name for file in self.folder.glob("[!.]*/*.parquet")})

    def scan(self, table: str) -> pl.LazyFrame:
        """The table, read only as far as a query needs."""
        if table not in self.tables:
            raise LasthopError(f"{self.folder} has no table {table!r}; it has {', '.join(self.tables)}")
        return pl.scan_parquet(sorted((self.folder / table).glob("*.parquet")), glob=False)

    def __getattr__(self, table: str) -> pl.DataFrame:
        if table.startswith("_") or table in ("folder", "tables") or table not in self.tables:
            raise AttributeError(f"the dataset has no table {table!r}")
        return self.scan(table).collect()

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.tables]

    def __repr__(self) -> str:
        return f"Dataset({str(self.folder)!r}, tables={self.tables})"

    def _repr_html_(self) -> str | None:
        report = self.folder / "report.html"
        if not report.is_file():
            return None
        # A frame of its own keeps the report's styles out of the notebook.
        page = html.escape(report.read_text(encoding="utf-8"))
        return f'<iframe sandbox srcdoc="{page}" style="width:100%;height:36em;border:0"></iframe>'
