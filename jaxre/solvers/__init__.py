"""From a linear system to its stable decision rule."""
