"""Validates flakerec's JSON files against the published schemas."""

import json
from pathlib import Path
from typing import Any

import jsonschema  # type: ignore[import]

ROOT = Path(__file__).resolve().parents[2]


def _closed(schema: Any) -> Any:
    """The schemas let later releases add keys, but today's output must have none that they lack."""
    if isinstance(schema, list):
        return [_closed(element) for element in schema]
    if not isinstance(schema, dict):
        return schema
    closed = {key: _closed(value) for key, value in schema.items()}
    return {**closed, "additionalProperties": False} if schema.get("type") == "object" else closed


def load_valid(path: Path) -> dict[str, Any]:
    """Reads a manifest.json or an index.json, which must be strict UTF-8."""
    schema = json.loads((ROOT / "traces_schema" / f"{path.stem}.schema.json").read_text())
    document: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
    jsonschema.validate(document, _closed(schema))
    return document
