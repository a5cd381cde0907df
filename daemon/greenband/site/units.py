"""Feet and mph in a site's files. Any key in metres or km/h may be given in those instead."""

from typing import Any

METRES_A_FOOT, KMH_A_MPH = 0.3048, 1.609344
_METRIC = {"ft": ("m", METRES_A_FOOT), "mph": ("kmh", KMH_A_MPH)}
_KEYED_BY_NAME = ("patterns", "volumes_vph", "speeds_kmh", "pedestrian_calls_ph")  # their keys are the user's own ids


def in_metric(data: Any) -> Any:
    """The tables of a file with every such key converted. Whatever is not a number is left for validation to name."""
    if isinstance(data, list):
        return [in_metric(each) for each in data]
    if not isinstance(data, dict):
        return data
    converted = {}
    for key, value in data.items():
        stem, _, unit = str(key).rpartition("_")
        if stem and unit in _METRIC:
            metric_unit, factor = _METRIC[unit]
            if (metric_key := f"{stem}_{metric_unit}") in data:
                raise ValueError(f"{key} and {metric_key} are both given{_inside(data)}; keep one")
            converted[metric_key] = _scaled(value, factor)
        else:
            converted[key] = value if key in _KEYED_BY_NAME else in_metric(value)
    return converted


def in_feet(table: dict[str, Any]) -> dict[str, Any]:
    """A table, and the lists of tables in it, with metres and km/h converted to feet and mph."""
    units = {metric_unit: (unit, factor) for unit, (metric_unit, factor) in _METRIC.items()}
    converted = {}
    for key, value in table.items():
        stem, _, metric_unit = key.rpartition("_")
        if metric_unit in units:
            unit, factor = units[metric_unit]
            converted[f"{stem}_{unit}"] = round(value / factor, 2)
        elif isinstance(value, list):
            converted[key] = [in_feet(each) if isinstance(each, dict) else each for each in value]
        else:
            converted[key] = value
    return converted


def with_both_units(schema: dict[str, Any]) -> dict[str, Any]:
    """A JSON Schema that allows those keys too."""
    for model in (schema, *schema.get("$defs", {}).values()):
        for unit, (metric_unit, _) in _METRIC.items():
            for key in [key for key in model["properties"] if key.endswith(f"_{metric_unit}")]:
                twin = key.removesuffix(metric_unit) + unit
                model["properties"][twin] = {"description": f"In place of {key}"}
                if key in model.get("required", ()):
                    model["required"].remove(key)
                    model.setdefault("allOf", []).append({"oneOf": [{"required": [key]}, {"required": [twin]}]})
    return schema


def _scaled(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_scaled(each, factor) for each in value]
    if isinstance(value, dict):
        return {key: _scaled(each, factor) for key, each in value.items()}
    is_number = type(value) in (int, float) and abs(value) < 1e12
    return round(value * factor, 6) if is_number else value


def _inside(table: dict[str, Any]) -> str:
    return f' in "{table["id"]}"' if "id" in table else ""
