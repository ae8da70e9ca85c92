"""Tables and figures of plain arrays and frames."""
