"""Where the shipped networks, catalogue and scenarios are."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped_folder(name: Literal["networks", "equipment", "scenarios"]) -> Path:
    """Inside the package when installed from a wheel; beside it in a checkout."""
    installed = _PACKAGE / "_shipped" / name
    return installed if installed.is_dir() else _PACKAGE.parent / name


def scenario_names() -> list[str]:
    return sorted(path.parent.name for path in shipped_folder("scenarios").glob("*/study.toml"))
