"""From a source's gates to a layered circuit: building, layering, fusing and routing."""
