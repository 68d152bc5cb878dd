"""Turn the OpenAPI schema into the tables shown on the page /api."""

from typing import Any

from vkpipeline.web.data.reader import Row


def routes_in(schema: Row) -> list[Row]:
    """Return the path, description, parameters and response fields of each route in an OpenAPI `schema`."""
    models = schema["components"]["schemas"]
    routes = []
    for path, methods in schema["paths"].items():
        operation = methods["get"]
        answer = operation["responses"]["200"]["content"].get("application/json", {}).get("schema", {})
        parameters = [
            (item["name"], _type(item["schema"]), item.get("description", ""))
            for item in operation.get("parameters", [])
        ]
        fields = _fields(answer, models)
        routes.append(
            {"path": path, "text": operation["description"], "parameters": parameters, "fields": fields}
        )
    return routes


def _fields(schema: Row, models: Row, prefix: str = "") -> list[tuple[str, str, str]]:
    """Return (name, type, description) for each field of the OpenAPI model that `schema` refers to by $ref.

    `models` holds all models by name, and `prefix` goes before each field's name. The fields of a list's
    items follow the list, named like `rows[].hour`.
    """
    model = models.get(schema.get("$ref", "").rpartition("/")[2], {})
    fields = []
    for name, field in model.get("properties", {}).items():
        fields.append((prefix + name, _type(field), field.get("description", "")))
        fields += _fields(field.get("items", {}), models, f"{name}[].")
    return fields


def _type(schema: dict[str, Any]) -> str:
    """Describe a JSON schema's type in a few words: its alternatives, allowed values, format or type name."""
    if "anyOf" in schema:
        return " | ".join(map(_type, schema["anyOf"]))
    return " | ".join(schema.get("enum", [])) or schema.get("format") or schema.get("type", "")
