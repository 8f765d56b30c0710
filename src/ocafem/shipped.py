"""The files that come with ocafem: inside an installed package, or in the checkout."""

from pathlib import Path

PACKAGE = Path(__file__).parent
WORKFLOW = PACKAGE / "_workflow" if (PACKAGE / "_workflow").is_dir() else PACKAGE.parents[1]
"""The folder with the Snakefile and config/."""
SNAKEFILE = WORKFLOW / "Snakefile"
"""The path of the workflow, for `include:` and `module` in a user's Snakefile."""
STYLE = WORKFLOW / "config" / "style.yaml"


def shipped_files() -> list[Path]:
    return sorted(path for path in (WORKFLOW / "config").glob("*.yaml") if path != STYLE)
