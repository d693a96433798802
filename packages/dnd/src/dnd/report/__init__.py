"""Pages that are one file and work offline: `report.html` plays a result, and `comparison.html` sets two together."""
