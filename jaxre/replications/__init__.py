"""The results of published papers."""
