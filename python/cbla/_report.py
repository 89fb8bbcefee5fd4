"""HTML reports."""

import html
from dataclasses import dataclass, field
from pathlib import Path

from ._support import PathLike, write_atomically


@dataclass(frozen=True)
class Report:
    """A self-contained HTML page. As the last line of a notebook cell, it shows itself."""

    html: str = field(repr=False)

    def save(self, path: PathLike) -> None:
        """Write the page to a file."""
        write_atomically(Path(path), self.html)

    def __repr__(self) -> str:
        return f"<cbla.Report: {len(self.html) / 1e3:,.0f} kB of HTML; save(path) writes it>"

    def _repr_html_(self) -> str:
        # In a frame, so that the page's style stays out of the notebook.
        sandbox, style = 'sandbox="allow-scripts"', "width:100%;height:46rem;border:0"
        return f'<iframe {sandbox} style="{style}" srcdoc="{html.escape(self.html)}"></iframe>'
